"""What the Decider is told about the signal. The Scorer supplies it live, and training from its held-out scores."""

from typing import NamedTuple, Protocol

from bci_online.arrays import BoolArray, FloatArray
from bci_online.engine.condition import Condition
from bci_online.intake.breaks import Span


class WindowScore(NamedTuple):
    """One window's calibrated `scores` (n_scores,), or None and the `fault` that spoilt it."""

    scores: FloatArray | None
    fault: str | None = None


class SlidingScores(NamedTuple):
    """The windows of some hops in a row, under one `Condition`. Live there is mostly just one.

    scores: (n_hops, n_scores), NaN where there is one of the `faults`. `steady` are the same for the axes, whose drift
    is not taken out during a long hold. is_idle: (n_hops,), whether the rhythms are too strong for imagery.
    """

    scores: FloatArray
    steady: FloatArray
    faults: list[str | None]
    is_idle: BoolArray


class Scoring(Protocol):
    """Time is counted in two ways: a sample is one of the input's, at `sfreq`, and a position is a working sample."""

    @property
    def sfreq(self) -> float: ...

    @property
    def oldest(self) -> int:
        """The earliest position at which a window can still begin."""

    @property
    def end(self) -> int:
        """The position that the signal has reached."""

    @property
    def blanked(self) -> list[Span]:
        """The positions that are blanked, as far back as a trial can need."""

    def position(self, sample: int) -> int: ...

    def sample(self, position: int) -> int: ...

    def timestamp(self, stop: int) -> float:
        """The time of the last sample before a position."""

    def sliding_scores(self, stop: int, most: int) -> SlidingScores:
        """Score the sliding window that ends at `stop`, and up to `most` in all. Each is asked for once, in order."""

    def cued_score(self, stage: int, stop: int) -> WindowScore:
        """Score the window of that stage of the cue-locked classifier which ends at `stop`."""

    def fault(self, start: int, stop: int, mask: int) -> str | None:
        """Name the worst of the faults in `mask` that lies between two positions, outside what is blanked."""

    def condition(self, trust_signal: bool) -> Condition:
        """Say whether the electrodes and the set-up allow commands at present."""
