"""Which markers are cues, and for which class."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property

from bci_online.decoders.stored import Stored
from bci_online.intake.markers import Marker, marker_key
from bci_online.recordings.recording import Recording

REST = "rest"
DEFAULT_IMAGERY_S = 4.0
_LEAST_IMAGERY_S = 0.5  # a shorter annotation marks an instant, not the imagery


@dataclass(frozen=True)
class RunRule(Stored, kind="run_rule"):
    """In files whose names match a pattern, each of these markers stands for another."""

    files: tuple[str, ...]
    renames: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Cues(Stored, kind="cues"):
    """`markers` holds the markers of each class. `imagery_s` is what the protocol says, if it does."""

    classes: tuple[str, ...]
    markers: tuple[tuple[str, ...], ...]
    imagery_s: float | None = None
    runs: tuple[RunRule, ...] = ()

    @cached_property
    def _labels(self) -> dict[str, int]:
        return {marker_key(text): label for label, own in enumerate(self.markers) for text in own}

    @property
    def commands(self) -> tuple[int, ...]:
        """The classes other than rest."""
        return tuple(label for label, name in enumerate(self.classes) if name.casefold() != REST)

    def label_of(self, text: str) -> int | None:
        return self._labels.get(marker_key(text))

    def imagery_of(self, marker: Marker) -> float:
        own = marker.duration_s or 0.0
        return self.imagery_s or (own if own >= _LEAST_IMAGERY_S else DEFAULT_IMAGERY_S)

    def markers_of(self, recording: Recording) -> list[Marker]:
        """All of a recording's markers, renamed as the rules for its file say."""
        renames = {
            marker_key(old): new
            for rule in self.runs
            if any(fnmatchcase(recording.name.casefold(), pattern.casefold()) for pattern in rule.files)
            for old, new in rule.renames
        }
        return [marker._replace(text=renames.get(marker_key(marker.text), marker.text)) for marker in recording.markers]
