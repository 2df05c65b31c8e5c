"""One run of EEG, as the rest of the package sees it."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from bci_online.arrays import FloatArray
from bci_online.controls import Controls
from bci_online.dsp.state import State
from bci_online.errors import listing
from bci_online.intake.channels import Column
from bci_online.intake.markers import Marker, MarkerTrack
from bci_online.question import Question


class NewControls(NamedTuple):
    """After `sample` samples, the engine was given these controls."""

    sample: int
    controls: Controls


class AdaptationReset(NamedTuple):
    sample: int


class ModelSwap(NamedTuple):
    """After `sample` samples, an engine in this `state` took over. `model` is the file of its model."""

    sample: int
    model: bytes
    state: State


class QuestionChange(NamedTuple):
    """After `sample` samples, this question was asked, or with None, the open one was cancelled."""

    sample: int
    question: Question | None


Change = NewControls | AdaptationReset | ModelSwap | QuestionChange  # what was done to a live engine


@dataclass(frozen=True)
class SessionTrace:
    """What a recorded session adds to its EEG. `arrivals` holds, for each marker, the sample count when it came.

    `state` is what the engine remembered when the recording began. With `goes_on`, the engine outlived the recording.
    """

    model: str | None
    adapt: bool
    changes: tuple[Change, ...]
    arrivals: tuple[int, ...]
    state: State | None = None
    goes_on: bool = False
    model_file: bytes | None = None  # in a blinded run


class OtherChannel(NamedTuple):
    """A channel of a file that is not used as EEG.

    values: (n_samples,) as in the file, or None if they are no numbers. A voltage is `microvolts_per_unit` times that.
    """

    column: Column
    values: FloatArray | None
    microvolts_per_unit: float = 1.0


@dataclass(frozen=True, repr=False)
class Recording:
    """samples: float32 (n_samples, n_channels) in microvolts, EEG only, NaN where missing.

    `gaps` are the indices of samples that do not follow on from the one before. `in_counts` says that the file
    held integers without a unit, so that the scale is a guess. `former_name` is that of the file from which a BIDS
    file was made. `others` are read only for an export, and `mains_hz` is what the file states.
    """

    samples: FloatArray
    sfreq: float
    channels: tuple[str, ...]
    markers: tuple[Marker, ...] = ()
    gaps: tuple[int, ...] = ()
    name: str = "recording"
    warnings: tuple[str, ...] = ()
    in_counts: bool = False
    session: SessionTrace | None = None
    marker_sources: tuple[MarkerTrack, ...] = ()
    former_name: str | None = None
    others: tuple[OtherChannel, ...] = ()
    mains_hz: float | None = None

    def __repr__(self) -> str:
        return (
            f"<Recording {self.name!r}: {self.duration_s:.1f} s at {self.sfreq:g} Hz, "
            f"{len(self.channels)} channels ({listing(self.channels, 6):.80}), {len(self.markers)} markers, "
            f"{len(self.gaps)} gaps, {len(self.warnings)} warnings>"
        )

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.sfreq

    def marker_counts(self) -> dict[str, int]:
        return dict(Counter(marker.text for marker in self.markers).most_common())
