"""What is on the network, and which stream a name means."""

import threading
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

from pydantic import BaseModel

from bci_online.errors import BciError, listing
from bci_online.intake.description import Description
from bci_online.streams.lsl import OWN_SOURCE, pylsl

MARKER_SUFFIX = "-markers"
_ROUND_S = 0.8  # liblsl asks known peers only half a second into a search
_FORGET_S = 2.0
_IDLE_S = 2.0


@dataclass(frozen=True)
class Found:
    """A stream that answered. Its description has no channel labels yet; those come with an inlet."""

    uid: str
    description: Description
    info: Any

    def __str__(self) -> str:
        stream = self.description
        sender = f"source_id {stream.source_id!r} on {stream.host}"
        return f"{stream.name!r} ({stream.type}, {len(stream.columns)} channels, {sender})"


class _Sighting(NamedTuple):
    """The rounds of discovery in which a stream first and last answered, and when the last began."""

    found: Found
    first: int
    last: int
    began: float


class StreamListing(BaseModel):
    """A stream on the network, as it is listed for the user."""

    name: str
    type: str
    kind: str
    n_channels: int
    sfreq: float
    source_id: str
    host: str

    @classmethod
    def of(cls, description: Description) -> "StreamListing":
        kind = "eeg" if description.eeg_rank else "markers" if description.marker_rank else "other"
        return cls.model_validate(vars(description) | {"kind": kind, "n_channels": len(description.columns)})


class Directory:
    """Looks for streams in a background thread, for as long as somebody keeps asking.

    liblsl's own continuous resolver would hold five of the 32 ports that outlets on this machine need to be found.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._seen: dict[str, _Sighting] = {}
        self._asked = 0.0
        self._rounds: int | None = None  # finished since the thread started, or None while there is none
        self._lost: dict[str, float] = {}

    def forget(self, found: Found) -> None:
        """Hide a stream that has just died, so that it cannot be confused with its successor."""
        with self._changed:
            self._seen.pop(found.uid, None)
            self._lost[found.uid] = time.monotonic()

    def streams(self) -> list[Found]:
        """The streams that have answered lately. It never waits, so after an idle spell it is empty for a moment."""
        with self._changed:
            self._asked = time.monotonic()
            if self._rounds is None:
                self._rounds = 0
                threading.Thread(target=self._look, name="discovery", daemon=True).start()
            return sorted((seen.found for seen in self._seen.values()), key=lambda found: found.description.name)

    def beside(self, found: Found) -> list[Found]:
        """The streams that were certainly there at the same time as this one. Sharing one round is not enough."""
        with self._changed:
            self.streams()
            mine = self._seen.get(found.uid)
            return [
                other.found
                for other in self._seen.values()
                if mine and other is not mine and max(mine.first, other.first) < min(mine.last, other.last)
            ]

    def settled(self, wait_s: float = _ROUND_S) -> list[Found]:
        """As `streams`, once everything has had that long to answer."""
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
                    found = Found(info.uid(), Description.from_xml(info.as_xml()), info)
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


def _named(streams: Sequence[Found], name: str) -> list[Found]:
    """The streams with this name or source_id, or failing that, with this name in any letter case."""
    exact = [stream for stream in streams if name in (stream.description.name, stream.description.source_id)]
    return exact or [stream for stream in streams if stream.description.name.casefold() == name.casefold()]


def choose_eeg(streams: Sequence[Found], name: str | None) -> Found | None:
    """The EEG stream with this name or source_id, or the only one there is. None if it has not appeared."""
    if name is None:
        candidates = [stream for stream in streams if stream.description.eeg_rank]
    else:
        candidates = [
            stream
            for stream in _named(streams, name)
            if stream.description.format != "string" and stream.description.sfreq > 0
        ]
    rank = max((stream.description.eeg_rank for stream in candidates), default=0)
    best = [stream for stream in candidates if stream.description.eeg_rank == rank]
    if len(best) > 1:
        raise BciError(
            f"More than one stream could be meant, so none is used: {listing(best)}. "
            "Stop or rename one, or give its name or source_id with --stream."
        )
    return best[0] if best else None


def _belongs_to(markers: Description, eeg: Description) -> bool:
    return bool(eeg.source_id) and markers.source_id in (eeg.source_id, eeg.source_id + MARKER_SUFFIX)


class MarkerChoice(NamedTuple):
    """Which marker stream to listen to.

    `name` is the user's choice. Without one, the calibration's source is `preferred`, and its others `shunned`.
    """

    name: str | None = None
    preferred: str | None = None
    shunned: tuple[str, ...] = ()


def choose_markers(streams: Sequence[Found], choice: MarkerChoice, eeg: Description) -> list[Found]:
    """The outlets of the chosen marker stream; else of the EEG stream's own; else all that are no other amplifier's."""
    markers = [
        stream
        for stream in streams
        if stream.description.marker_rank and not stream.description.source_id.startswith(OWN_SOURCE)
    ]
    # Two amplifiers of one name have marker streams of one name, and their ids tell whose is whose.
    amplifiers = [stream.description for stream in streams if stream.description.eeg_rank]
    rivals = [amp for amp in amplifiers if amp.source_id != eeg.source_id and (amp.name == eeg.name or not choice.name)]
    ours = [stream for stream in markers if not any(_belongs_to(stream.description, other) for other in rivals)]
    mistyped = [
        stream
        for stream in streams
        if stream.description.may_be_trigger_line
        and not (stream.description.marker_rank or stream.description.name == eeg.name)
    ]
    if choice.name is not None:
        by_id = [stream for stream in markers if stream.description.source_id == choice.name]
        by_name = _named(ours, choice.name) or _named(ours, choice.name + MARKER_SUFFIX)
        return by_id or by_name or _named(mistyped, choice.name)
    for name in (eeg.source_id + MARKER_SUFFIX, eeg.name + MARKER_SUFFIX, choice.preferred):
        if name and (named := _named([*ours, *mistyped], name)):
            return named
    others = {stream.description.name + MARKER_SUFFIX for stream in streams if stream.description.name != eeg.name}
    candidates = [stream for stream in ours if stream.description.name not in {*others, *choice.shunned}]
    return sorted(candidates, key=lambda stream: -stream.description.marker_rank)


def of_unknown_owner(
    streams: Sequence[Found], chosen: Sequence[Found], choice: MarkerChoice, eeg: Description
) -> list[Found]:
    """Those of the chosen outlets that could as well be another amplifier's of the same name, by their id and host."""
    namesakes = [
        stream.description for stream in streams if stream.description.eeg_rank and stream.description.name == eeg.name
    ]
    namesakes = [amp for amp in namesakes if amp.eeg_rank >= eeg.eeg_rank]
    others = [amp for amp in namesakes if (amp.source_id, amp.host) != (eeg.source_id, eeg.host)] or namesakes[1:]
    n_named = Counter(stream.description.name for stream in chosen)

    def is_doubtful(markers: Description) -> bool:
        ours_by_id = _belongs_to(markers, eeg) and not any(_belongs_to(markers, amp) for amp in others)
        ours_by_host = markers.host == eeg.host and all(amp.host != eeg.host for amp in others)
        if ours_by_id or ours_by_host or markers.source_id == choice.name:
            return False
        return n_named[markers.name] > 1 or (choice.name is None and markers.name == eeg.name + MARKER_SUFFIX)

    return [stream for stream in chosen if others and is_doubtful(stream.description)]
