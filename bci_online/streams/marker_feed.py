"""Listening to the marker stream, which may come and go independently of the EEG."""

import math
import threading
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from bci_online.errors import BciError
from bci_online.intake.description import Description
from bci_online.intake.markers import marker_text
from bci_online.limits import MOST_PENDING_MARKERS
from bci_online.streams.clock import SenderClock, foreign_offset
from bci_online.streams.discovery import Directory, Found, choose_markers
from bci_online.streams.inlet import Inlet, StreamLostError
from bci_online.streams.lsl import local_clock

_POLL_S = 0.05
_LOOK_S = 0.25
_FURTHEST_AHEAD_S = 3600.0  # a sender may announce its cues
_FUTURE_WEIGHT = 4.0  # but far more markers come after their moment than before it
_LONGEST_TEXT = 4000
_MOST_NAMESAKES = 8
_HAND_OVER_S = 15.0  # of silence, after which an outlet's namesake may take its place


class TimedMarker(NamedTuple):
    """`timestamp` is on this machine's LSL clock."""

    timestamp: float
    text: str
    duration_s: float | None = None


class Arrival(NamedTuple):
    """A marker whose clock is not yet known."""

    text: str
    stamp: float
    lsl_offset_s: float
    arrived: float


@dataclass
class _Outlet:
    inlet: Inlet
    heard: float = -math.inf


class MarkerFeed:
    """Listens from a thread of its own, so that connecting never holds up the EEG.

    The owner sets `eeg` to the stream that the markers belong to, and collects them with `take`. Programs often
    leave an outlet open beside its successor, so all of the chosen name are heard, and the one that sends is used.
    """

    def __init__(self, directory: Directory, name: str | None) -> None:
        self.eeg: Description | None = None
        self.connected_to: str | None = None
        self._directory, self._name = directory, name
        self._arrivals: deque[Arrival] = deque(maxlen=MOST_PENDING_MARKERS)
        self._outlets: dict[str, _Outlet] = {}
        self._sending: _Outlet | None = None
        self._problems: dict[str, str | None] = {"choice": None, "clock": None, "rival": None}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="markers", daemon=True)
        self._thread.start()

    @property
    def problems(self) -> list[str]:
        return [text for text in self._problems.values() if text]

    def close(self) -> None:
        self._stop.set()

    def take(self, clock: SenderClock) -> list[TimedMarker]:
        """The markers that can be dated, now that the EEG has caught up with their arrival."""
        dated = []
        while self._arrivals and self._arrivals[0].arrived <= clock.newest:
            arrival = self._arrivals.popleft()
            dated.append(TimedMarker(self._moment(arrival, clock), arrival.text))
        return dated

    def _moment(self, arrival: Arrival, clock: SenderClock) -> float:
        """The stamp is in the LSL clock or the EEG's, whichever fits better; failing that, the arrival counts."""
        _, stamp, lsl_offset_s, arrived = arrival

        def misfit(moment: float) -> float:
            return max(arrived - moment, _FUTURE_WEIGHT * (moment - arrived))

        if math.isfinite(stamp):
            best = min((stamp + lsl_offset_s, *clock.readings(stamp)), key=misfit)
            if foreign_offset(best, 0.0, arrived) is None or 0 < best - arrived < _FURTHEST_AHEAD_S:
                return best
        self._problems["clock"] = (
            "The markers are not stamped with the LSL clock or the EEG's, so they are timed by their arrival."
        )
        offset_s = foreign_offset(stamp, lsl_offset_s, arrived) if math.isfinite(stamp) else None
        return arrived if offset_s is None else stamp + offset_s

    def _run(self) -> None:
        looked = -math.inf
        while not self._stop.is_set():
            if self.eeg and local_clock() - looked > (_LOOK_S if self._outlets else 0):
                self._look(self.eeg)
                looked = local_clock()
            if not self._outlets:
                self._stop.wait(_POLL_S)
            for uid, outlet in list(self._outlets.items()):
                try:
                    self._pull(outlet)
                except StreamLostError:
                    self._directory.forget(outlet.inlet.found)
                    self._let_go(uid)
        self._outlets, self._sending = {}, None

    def _look(self, eeg: Description) -> None:
        try:
            chosen = choose_markers(self._directory.streams(), self._name, eeg, self.connected_to)
            for found in chosen[:_MOST_NAMESAKES]:
                if found.uid not in self._outlets:
                    self._connect(found)
        except BciError as error:
            self._problems["choice"] = str(error)
            return
        # An outlet that misses a round of discovery is kept, unless a better one has been found.
        for uid in self._outlets.keys() - {found.uid for found in chosen} if chosen else ():
            if (
                self._outlets[uid] is not self._sending
                or self._outlets[uid].inlet.description.name != self.connected_to
            ):
                self._let_go(uid)
        waiting = self._name and not self._outlets
        self._problems["choice"] = f"Waiting for the marker stream {self._name!r}." if waiting else None

    def _connect(self, found: Found) -> None:
        try:
            self._outlets[found.uid] = _Outlet(Inlet(found, subscribe_first=True))
            self.connected_to = found.description.name
        except StreamLostError:
            self._directory.forget(found)

    def _let_go(self, uid: str) -> None:
        if self._outlets.pop(uid) is self._sending:
            self._sending = None
        if len(self._outlets) < 2:
            self._problems["rival"] = None
        if not self._outlets:
            self.connected_to = None

    def _pull(self, outlet: _Outlet) -> None:
        inlet = outlet.inlet
        values, stamps = inlet.pull(_POLL_S / len(self._outlets))
        now = local_clock()
        if not (len(stamps) and self._may_send(outlet, now)):
            return
        self._sending, outlet.heard = outlet, now
        for row, stamp in zip(values, stamps.tolist(), strict=True):
            if text := marker_text(row[inlet.description.marker_column])[:_LONGEST_TEXT]:
                self._arrivals.append(Arrival(text, stamp, inlet.offset_s, now))

    def _may_send(self, outlet: _Outlet, now: float) -> bool:
        sending = self._sending
        if sending is None or sending is outlet or now - sending.heard > _HAND_OVER_S:
            return True
        created = float(outlet.inlet.found.info.created_at()) + outlet.inlet.offset_s
        if created > sending.heard:
            return True
        self._problems["rival"] = (
            f"Two marker streams named {self.connected_to!r} are both sending. Only {sending.inlet.found} is used. "
            "Stop the other, or give the right one's source_id with --markers."
        )
        return False
