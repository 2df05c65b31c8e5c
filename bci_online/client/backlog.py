"""Events that wait for an app, and what their age does to them."""

import asyncio
import time
from collections import deque
from typing import Literal, TypeGuard

from pydantic import BaseModel

from bci_online.errors import BciError
from bci_online.events import (
    EXPENDABLE,
    LATE_AFTER_MS,
    LONGEST_WAIT_S,
    Control,
    Event,
    Hello,
    Perishable,
    Round,
    Status,
)

_OVERTAKEN_S = 0.25  # a window this old gives way to a decision or status behind it
_MOST_QUEUED = 4096


class Silence(BaseModel):
    """Made by the client, once, when the service cannot be reached or stops talking. `hello` says that it is back."""

    type: Literal["silence"] = "silence"
    reason: str


ClientEvent = Event | Silence


class Backlog:
    """Events that wait for the app. Each is judged by its age on our own clock at the moment that it is handed over."""

    def __init__(self) -> None:
        self.waiting: deque[tuple[float, ClientEvent | BciError]] = deque(maxlen=_MOST_QUEUED)
        self._n_urgent, self._ready = 0, asyncio.Event()

    def put(self, sent: float, event: ClientEvent | BciError) -> None:
        """Queue an event. A pause makes the answers before it late, and a full queue keeps only what is urgent."""
        if isinstance(event, Hello | Status) and event.paused:
            withdrawn = [(at, queued.marked_late() if _is_answer(queued) else queued) for at, queued in self.waiting]
            self.waiting = deque(withdrawn, maxlen=_MOST_QUEUED)
        if len(self.waiting) == _MOST_QUEUED:
            kept = [entry for entry in self.waiting if _is_urgent(entry[1])]
            self.waiting = deque(kept[-_MOST_QUEUED // 2 :], maxlen=_MOST_QUEUED)
            self._n_urgent = len(self.waiting)
        self.waiting.append((sent, event))
        self._n_urgent += _is_urgent(event)
        self._ready.set()

    async def next(self) -> ClientEvent:
        while (event := self.take()) is None:
            self._ready.clear()
            await self._ready.wait()
        return event

    def take(self) -> ClientEvent | None:
        """The next event that is still worth having, if there is one."""
        while self.waiting:
            sent, event = self.waiting[0]
            if isinstance(event, BciError):
                raise event
            self.waiting.popleft()
            self._n_urgent -= _is_urgent(event)
            age_s = time.monotonic() - sent
            if isinstance(event, Round):
                return event.after(age_s)
            is_fresh = age_s <= (_OVERTAKEN_S if self._n_urgent else LONGEST_WAIT_S)
            if (
                isinstance(event, Control)
                and not is_fresh
                and any(isinstance(later, Control) for _, later in self.waiting)
            ):
                continue  # the newest is always handed over, since it may say to stop
            if isinstance(event, Perishable):
                late = age_s > LONGEST_WAIT_S or event.latency_ms + 1000 * age_s > LATE_AFTER_MS
                return event.marked_late() if late else event
            if _is_urgent(event) or is_fresh:
                return event
        return None


def _is_answer(event: ClientEvent | BciError) -> TypeGuard[Perishable]:
    return isinstance(event, Perishable) and event.is_answer


def _is_urgent(event: ClientEvent | BciError) -> bool:
    return isinstance(event, BciError) or event.type not in EXPENDABLE
