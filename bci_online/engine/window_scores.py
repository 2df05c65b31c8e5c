"""What the Decider is told about the signal. The Scorer supplies it live, and training from its held-out scores."""

from typing import NamedTuple, Protocol

from bci_online.arrays import FloatArray
from bci_online.engine.condition import Condition
from bci_online.intake.breaks import Span


class WindowScore(NamedTuple):
    """One window's calibrated `scores` (n_scores,), or None and the `fault` that spoilt it.

    `is_idle` says that its rhythms are too strong for imagery. `steady` are the scores for the axes, whose
    drift is not taken out during a long hold; None if they are the same.
    """

    scores: FloatArray | None
    fault: str | None = None
    is_idle: bool = False
    steady: FloatArray | None = None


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

    def sliding_score(self, stop: int) -> WindowScore:
        """Score the sliding window that ends at `stop`. This is asked once for each hop, in order."""

    def cued_score(self, stage: int, stop: int) -> WindowScore:
        """Score the window of that stage of the cue-locked classifier which ends at `stop`."""

    def fault(self, start: int, stop: int, mask: int) -> str | None:
        """Name the worst of the faults in `mask` that lies between two positions, outside what is blanked."""

    def condition(self, trust_signal: bool) -> Condition:
        """Say whether the electrodes and the set-up allow commands at present."""
