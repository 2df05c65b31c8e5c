"""The streams on LSL."""

import threading
import time
from contextlib import suppress
from itertools import count
from typing import NamedTuple

from bci_online.intake.description import Description
from bci_online.streams.inlet import LslInlet, clock_offset
from bci_online.streams.lsl import open_outlet, pylsl
from bci_online.streams.network import Found

_ROUND_S = 0.8  # liblsl asks known peers only half a second into a search
_FORGET_S = 2.0
_IDLE_S = 2.0


class _Sighting(NamedTuple):
    """The rounds of discovery in which a stream first and last answered, and when the last began."""

    found: Found
    first: int
    last: int
    began: float


class LslNetwork:
    """A `Network` that looks for streams in a background thread, for as long as somebody keeps asking.

    liblsl's own continuous resolver would hold five of the 32 ports that outlets on this machine need to be found.
    """

    connect, clock_offset, open_outlet = staticmethod(LslInlet), staticmethod(clock_offset), staticmethod(open_outlet)

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._seen: dict[str, _Sighting] = {}
        self._asked = 0.0
        self._rounds: int | None = None  # finished since the thread started, or None while there is none
        self._lost: dict[str, float] = {}

    def forget(self, found: Found) -> None:
        with self._changed:
            self._seen.pop(found.uid, None)
            self._lost[found.uid] = time.monotonic()

    def streams(self) -> list[Found]:
        with self._changed:
            self._asked = time.monotonic()
            if self._rounds is None:
                self._rounds = 0
                threading.Thread(target=self._look, name="discovery", daemon=True).start()
            return sorted((seen.found for seen in self._seen.values()), key=lambda found: found.description.name)

    def beside(self, found: Found) -> list[Found]:
        """Sharing one round of discovery is not enough."""
        with self._changed:
            self.streams()
            mine = self._seen.get(found.uid)
            return [
                other.found
                for other in self._seen.values()
                if mine and other is not mine and max(mine.first, other.first) < min(mine.last, other.last)
            ]

    def settled(self, wait_s: float = _ROUND_S) -> list[Found]:
        with self._changed:
            self.streams()
            while (self._rounds or 0) * _ROUND_S < wait_s and self._changed.wait(10):
                self.streams()
            return self.streams()

    def _look(self) -> None:
        for number in count(1):
            began, answers, known = time.monotonic(), [], dict(self._seen)
            for info in pylsl.resolve_streams(_ROUND_S):
                if seen := known.get(info.uid()):
                    answers.append(seen._replace(last=number, began=began))
                    continue
                with suppress(ValueError, SyntaxError):  # another program's malformed stream must not hide the rest
                    found = Found(info.uid(), Description.from_xml(info.as_xml()), info.created_at(), info)
                    answers.append(_Sighting(found, number, number, began))
            with self._changed:
                self._lost = {uid: when for uid, when in self._lost.items() if when > began}
                self._seen = {uid: seen for uid, seen in self._seen.items() if began - seen.began < _FORGET_S}
                self._seen |= {seen.found.uid: seen for seen in answers if seen.found.uid not in self._lost}
                self._rounds = number
                self._changed.notify_all()
                if began - self._asked > _IDLE_S:
                    self._rounds, self._seen = None, {}
                    return
