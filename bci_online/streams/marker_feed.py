"""Listening to the marker stream, which may come and go independently of the EEG."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bci_online.clock import Chore, Clock
from bci_online.errors import BciError, listing
from bci_online.intake.description import Description
from bci_online.intake.marker_streams import MarkerStream
from bci_online.limits import MOST_PENDING_MARKERS
from bci_online.streams.discovery import MarkerChoice, choose_markers, of_unknown_owner
from bci_online.streams.network import Found, Inlet, Network, StreamLostError
from bci_online.streams.sender_clock import SenderClock, foreign_offset

_POLL_S = 0.05
_LOOK_S = 0.25
_FURTHEST_AHEAD_S = 3600.0  # a sender may announce its cues
_FUTURE_WEIGHT = 4.0  # but far more markers come after their moment than before it
_ON_TIME_S = 1.0
_MOST_OUTLETS = 12
_HAND_OVER_S = 15.0  # of silence, after which an outlet's namesake may take its place


class TimedMarker(NamedTuple):
    """A live marker that has a time, but no sample yet. `timestamp` is on this machine's LSL clock."""

    timestamp: float
    text: str
    duration_s: float | None = None
    track: str = "clients"


class Arrival(NamedTuple):
    """A marker whose clock is not yet known."""

    text: str
    stamp: float
    lsl_offset_s: float
    arrived: float
    track: str
    duration_s: float | None = None


@dataclass
class _Outlet:
    inlet: Inlet
    stream: MarkerStream
    heard: float = -math.inf


class MarkerFeed:
    """Receives the markers that belong to an EEG stream.

    It listens in a chore of its own, so that connecting never holds up the EEG.

    The owner sets `eeg` to the stream that the markers belong to, and collects them with `take`. Programs often
    leave an outlet open beside its successor, so all of one name are heard, and the one that sends is used.
    """

    def __init__(self, clock: Clock, network: Network, choice: MarkerChoice) -> None:
        self.eeg: Description | None = None
        self.choice = choice
        self._clock, self._network = clock, network
        self._arrivals: deque[Arrival] = deque(maxlen=MOST_PENDING_MARKERS)
        self._outlets: dict[str, _Outlet] = {}  # by uid
        self._sending: dict[str, _Outlet] = {}  # by name
        self._problems: dict[str, str | None] = dict.fromkeys(("choice", "clock", "lead", "rival"))
        self._task = clock.start("markers", self._listen())

    @property
    def names(self) -> list[str]:
        return sorted({outlet.inlet.description.name for outlet in self._outlets.values()})

    @property
    def connected_to(self) -> str | None:
        return ", ".join(self.names) or None

    @property
    def problems(self) -> list[str]:
        guesses = (outlet.stream.guess for outlet in self._outlets.values())
        return [text for text in (*self._problems.values(), *guesses) if text]

    def close(self) -> None:
        self._task.stop()

    def take(self, clock: SenderClock) -> list[TimedMarker]:
        """The markers that can be dated. With a sender's own clock, the EEG must first catch up with their arrival."""
        dated = []
        while self._arrivals and (clock.is_plain or self._arrivals[0].arrived <= clock.newest):
            arrival = self._arrivals.popleft()
            dated.append(TimedMarker(self._moment(arrival, clock), arrival.text, arrival.duration_s, arrival.track))
        return dated

    def _moment(self, arrival: Arrival, clock: SenderClock) -> float:
        """When a marker happened, on our clock.

        The stamp is in the LSL clock or the EEG's, whichever fits better; failing that, the arrival counts.
        """
        stamp, lsl_offset_s, arrived = arrival.stamp, arrival.lsl_offset_s, arrival.arrived

        def misfit(moment: float) -> float:
            return max(arrived - moment, _FUTURE_WEIGHT * (moment - arrived))

        if math.isfinite(stamp):
            best = min((stamp + lsl_offset_s, *clock.readings(stamp)), key=misfit)
            if (
                foreign_offset(best, 0.0, arrived, clock.unix_offset_s) is None
                or 0 < best - arrived < _FURTHEST_AHEAD_S
            ):
                self._tell_lead(best - arrived)
                return best
        self._problems["clock"] = (
            "The markers are not stamped with the LSL clock or the EEG's, so they are timed by their arrival."
        )
        offset_s = foreign_offset(stamp, lsl_offset_s, arrived, clock.unix_offset_s) if math.isfinite(stamp) else None
        return arrived if offset_s is None else stamp + offset_s

    def _tell_lead(self, lead_s: float) -> None:
        """Warn of markers that arrive far from their stamps.

        A marker that is announced or held back looks just like one from a wrong clock.
        """
        side, meant = ("before", "announces them") if lead_s > 0 else ("after", "sends them late")
        self._problems["lead"] = None
        if abs(lead_s) > _ON_TIME_S:
            self._problems["lead"] = (
                f"Markers arrive {abs(lead_s):.0f} s {side} their time stamps, and are placed by the stamps. Unless "
                f"the sender {meant}, its clock is wrong and so is every cue: make it stamp with the LSL clock."
            )

    def _listen(self) -> Chore:
        looked = -math.inf
        try:
            while True:
                if self.eeg and self._clock.now() - looked > (_LOOK_S if self._outlets else 0):
                    self._look(self.eeg)
                    looked = self._clock.now()
                for uid, outlet in list(self._outlets.items()):
                    try:
                        self._pull(outlet)
                    except StreamLostError:
                        self._network.forget(outlet.inlet.found)
                        self._let_go(uid)
                yield None if self._outlets else _POLL_S
        finally:
            self._outlets, self._sending = {}, {}

    def _look(self, eeg: Description) -> None:
        """Connect to the outlets that should be heard, and let go of the others."""
        streams = self._network.streams()
        chosen, problem = self._choose(streams, eeg)
        # An outlet that only misses a round of discovery is kept.
        for uid in self._outlets.keys() & {stream.uid for stream in streams} - {stream.uid for stream in chosen}:
            self._let_go(uid)
        for found in (stream for stream in chosen if stream.uid not in self._outlets):
            try:
                inlet = self._network.connect(found, subscribe_first=True)
                self._outlets = self._outlets | {found.uid: _Outlet(inlet, MarkerStream(inlet.description))}
            except StreamLostError:
                self._network.forget(found)
            except BciError as error:
                problem = str(error)
        if self.choice.name and not self._outlets:
            problem = problem or f"Waiting for the marker stream {self.choice.name!r}."
        self._problems["choice"] = problem

    def _choose(self, streams: Sequence[Found], eeg: Description) -> tuple[list[Found], str | None]:
        """The outlets to hear, and why some are not. One that had its name to itself stays when a namesake comes."""
        chosen = choose_markers(streams, self.choice, eeg)
        n_heard = Counter(outlet.inlet.description.name for outlet in self._outlets.values())
        doubtful = [
            stream
            for stream in of_unknown_owner(streams, chosen, self.choice, eeg)
            if stream.uid not in self._outlets or n_heard[stream.description.name] > 1
        ]
        chosen = [stream for stream in chosen if all(stream is not other for other in doubtful)][:_MOST_OUTLETS]
        if not {stream.description.name for stream in doubtful} - {stream.description.name for stream in chosen}:
            return chosen, None
        return chosen, (
            f"Another amplifier is named {eeg.name!r} too, and these markers could be its, so they are not used: "
            f"{listing(doubtful, 4)}. Give the right one's source_id with --markers."
        )

    def _let_go(self, uid: str) -> None:
        gone = self._outlets[uid]
        self._outlets = {other: outlet for other, outlet in self._outlets.items() if outlet is not gone}
        self._sending = {name: outlet for name, outlet in self._sending.items() if outlet is not gone}
        self._problems["rival"] = None

    def _pull(self, outlet: _Outlet) -> None:
        inlet, name = outlet.inlet, outlet.inlet.description.name
        values, stamps = inlet.pull(_POLL_S / len(self._outlets))
        now = self._clock.now()
        rows = zip(values, stamps.tolist(), strict=True) if len(stamps) else ()
        found = [event for row, stamp in rows for event in outlet.stream.read(row, stamp)]
        if found and self._may_send(outlet, now):
            self._sending[name], outlet.heard = outlet, now
            self._arrivals.extend(
                Arrival(text, stamp, inlet.offset_s, now, name, duration_s) for stamp, text, duration_s in found
            )

    def _may_send(self, outlet: _Outlet, now: float) -> bool:
        """Whether to use this outlet's markers: not while an outlet of the same name is sending too."""
        name = outlet.inlet.description.name
        sending = self._sending.get(name)
        if sending is None or sending is outlet or now - sending.heard > _HAND_OVER_S:
            return True
        if outlet.inlet.found.created + outlet.inlet.offset_s > sending.heard:
            return True
        self._problems["rival"] = (
            f"Two marker streams named {name!r} are both sending. Only {sending.inlet.found} is used. "
            "Stop the other, or give the right one's source_id with --markers."
        )
        return False
