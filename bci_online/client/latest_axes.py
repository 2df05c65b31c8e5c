"""The axes as they are now. Values that are not renewed in time turn to 0."""

import asyncio
import time
from collections.abc import Callable

from bci_online.client.backlog import ClientEvent, Silence
from bci_online.events import Control, Hello

_LASTS_S, _LASTS_HOPS = 0.5, 3


class LatestAxes:
    """`put` is given a `control` event of zeros once values stop coming. Any thread may read `values`."""

    def __init__(self, put: Callable[[Control], None]) -> None:
        self._put, self._lasts_s = put, _LASTS_S
        self._latest: tuple[Control, float] | None = None  # and when it expires
        self._timer: asyncio.TimerHandle | None = None

    @property
    def values(self) -> dict[str, float]:
        if (latest := self._latest) is None:
            return {}
        control, expires = latest
        return dict((control if time.monotonic() <= expires else control.marked_late()).values)

    def hear(self, event: ClientEvent, sent: float) -> None:
        if isinstance(event, Hello):
            self._lasts_s = max(_LASTS_S, _LASTS_HOPS * (event.hop_s or 0))
        elif isinstance(event, Silence):
            self.expire()
        elif isinstance(event, Control):
            self._latest = (event, sent + self._lasts_s)
            if self._timer:
                self._timer.cancel()
            self._timer = asyncio.get_running_loop().call_later(self._lasts_s, self.expire)

    def expire(self) -> None:
        if self._latest and self._latest[0].is_answer:
            self._put(self._latest[0].marked_late())
