"""Which markers are cues, for which class, and where their trials start and end."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property

from bci_online.intake.breaks import Span
from bci_online.intake.markers import Marker, marker_key
from bci_online.intake.trials import DEFAULT_IMAGERY_S, TrialRules
from bci_online.recordings.assembly import PATH
from bci_online.recordings.markers.tracks import bad_spans
from bci_online.recordings.recording import Recording
from bci_online.stored import Stored

REST = "rest"


@dataclass(frozen=True)
class RunRule(Stored, kind="run_rule"):
    """In files whose names match a pattern, each of these markers stands for another."""

    files: tuple[str, ...]
    renames: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Origin(Stored, kind="origin"):
    """Where the calibration's cues came from, for files and streams that have the same.

    `source` is the track of the cues, `passed_over` those left out. `channels` named a file's channels, if it had none.
    """

    source: str | None = None
    passed_over: tuple[str, ...] = ()
    marker_file: str | None = None
    marker_column: int | None = None
    channels: tuple[str, ...] = ()
    label_cue: str | None = None


@dataclass(frozen=True)
class Cues(Stored, kind="cues"):
    """`markers` holds the markers of each class. `imagery_s` is what the protocol says, if it does.

    The rest is as in `TrialRules`. Only with `patterns` may a marker hold wildcards. `blank` are the
    markers from which the signal is not used, each as MARKER[:SECONDS].
    """

    classes: tuple[str, ...]
    markers: tuple[tuple[str, ...], ...]
    imagery_s: float | None = None
    runs: tuple[RunRule, ...] = ()
    start: tuple[str, ...] = ()
    end: tuple[str, ...] = ()
    end_is_guess: bool = False
    usual_s: float = DEFAULT_IMAGERY_S
    patterns: bool = False
    origin: Origin = field(default_factory=Origin)
    blank: tuple[str, ...] = ()

    @cached_property
    def rules(self) -> TrialRules:
        return TrialRules(
            self.markers, self.start, self.end, self.end_is_guess, self.imagery_s, self.usual_s, self.patterns
        )

    @property
    def commands(self) -> tuple[int, ...]:
        """The classes other than rest."""
        return tuple(label for label, name in enumerate(self.classes) if name.casefold() != REST)

    def label_of(self, text: str) -> int | None:
        return self.rules.label_of(text)

    def bad_spans(self, markers: Iterable[Marker], sfreq: float) -> list[Span]:
        return bad_spans((marker for marker in markers if self.label_of(marker.text) is None), sfreq)

    def markers_of(self, recording: Recording) -> list[Marker]:
        """All of a recording's markers, renamed as the rules for its file say, and as the classes name them."""
        names = [name.casefold() for name in (recording.name, recording.former_name) if name]
        renames = {
            marker_key(old): new
            for rule in self.runs
            if any(fnmatchcase(name, pattern.casefold()) for name in names for pattern in rule.files)
            for old, new in rule.renames
        }
        # A file's own name outranks its folder's, as in left_vs_right/right_01.csv.
        outranked = [
            track.markers[0]
            for track in recording.marker_sources
            if track.name == PATH and len(track.markers) == 2 and self.label_of(track.markers[1].text) is not None
        ]
        with_track = {
            marker[:2]: spelt
            for track in recording.marker_sources
            for marker in track.markers
            if track.used and (spelt := self.rules.spelt_for(marker.text, track.name)) != marker.text
        }
        return [
            marker._replace(text=with_track.get(marker[:2]) or renames.get(marker_key(marker.text), marker.text))
            for marker in recording.markers
            if marker not in outranked
        ]
