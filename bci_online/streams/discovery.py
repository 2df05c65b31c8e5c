"""Which stream on the network a name means."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from pydantic import BaseModel

from bci_online.errors import BciError, Remedy, listing
from bci_online.intake.description import Description
from bci_online.streams.network import Found

OWN_SOURCE = "bci-online-session:"  # starts the source_id of what a session sends, which no session listens to
MARKER_SUFFIX = "-markers"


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
            f"More than one stream could be meant, so none is used: {listing(best)}.",
            Remedy("Stop or rename one, or give its name or source_id", "stream"),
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
