"""Recordings after the engine's front end, and their division into training and held-out parts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.dsp.filterbank import Band, FilterBank
from bci_online.dsp.front_end import FrontEnd
from bci_online.dsp.quality import GAP
from bci_online.errors import BciError
from bci_online.intake.channels import match_channels
from bci_online.model.cues import Cues
from bci_online.recordings.recording import Recording

_MOST_FOLDS = 6
_N_BLOCKS = 5
_LEAST_TRIALS = 2  # of each class, in every training set
_LEAD_S = 1.0  # a block begins this long before its first cue


@dataclass(frozen=True, eq=False)
class Run:
    """signal, faults: (n_samples, n_channels) at the working rate. Filters start afresh at each of `restarts`.

    `cues` and `ends` are where each trial's imagery begins and ends.
    """

    signal: FloatArray
    faults: IntArray
    restarts: tuple[int, ...]
    sfreq: float
    cues: IntArray
    ends: IntArray
    labels: IntArray
    earlier_day: bool

    def __len__(self) -> int:
        return len(self.signal)

    def stretches(self) -> Iterator[slice]:
        return (slice(start, stop) for start, stop in pairwise((0, *self.restarts, len(self))))

    def filtered(self, band: Band) -> FloatArray:
        """Returns (n_channels, n_samples)."""
        bank = FilterBank.of([band], self.sfreq, self.signal.shape[1])
        out = np.empty((1, self.signal.shape[1], len(self)), dtype=np.float32)
        for stretch in self.stretches():
            bank.reset()
            bank.process_into(self.signal[stretch], out, stretch.start)
        return np.asarray(out[0])


def prepare_run(
    recording: Recording,
    cues: Cues,
    channels: Sequence[str],
    sfreq: float,
    notch_hz: Sequence[float],
    earlier_day: bool,
) -> Run:
    picks = match_channels(recording.channels, channels, recording.name)
    front = FrontEnd(recording.sfreq, sfreq, len(channels), notch_hz)
    n_samples = front.resampler.n_out(len(recording.samples))
    signal = np.empty((n_samples, len(channels)), dtype=np.float32)
    faults = np.empty(signal.shape, dtype=np.uint8)
    restarts, position = [], 0
    edges = {*recording.gaps, *range(0, len(recording.samples), 50_000), len(recording.samples)}
    for start, stop in pairwise(sorted(edges)):
        if start in recording.gaps:
            front.interrupt()
            faults[max(0, position - 1) : position] |= GAP
        for piece in front.process(recording.samples[start:stop, picks]):
            restarts += [position] * piece.fresh
            own = slice(position, position := position + len(piece.signal))
            signal[own], faults[own] = piece.signal, piece.faults
    trials = sorted(
        (front.resampler.n_out(marker.sample), round(cues.imagery_of(marker) * sfreq), label)
        for marker in cues.markers_of(recording)
        if (label := cues.label_of(marker.text)) is not None and 0 <= marker.sample < len(recording.samples)
    )
    starts, lengths, labels = np.array(trials, dtype=np.int64).reshape(-1, 3).T
    ends = np.minimum(starts + lengths, np.r_[starts[1:], n_samples][: len(starts)])
    return Run(signal, faults, tuple(restarts), sfreq, starts, ends, labels, earlier_day)


@dataclass(frozen=True, eq=False)
class Part:
    """Those samples of a run that one side of a fold may use."""

    run: Run
    usable: BoolArray

    @classmethod
    def whole(cls, run: Run) -> "Part":
        return cls(run, np.ones(len(run), dtype=bool))

    @property
    def trials(self) -> IntArray:
        return np.flatnonzero(np.r_[self.usable, False][self.run.cues])

    def holds(self, starts: IntArray, length: int) -> BoolArray:
        """Whether each window lies wholly in the usable samples."""
        count = np.r_[0, np.cumsum(self.usable)]
        return np.asarray(
            count[np.clip(starts + length, 0, len(self.run))] - count[np.clip(starts, 0, len(self.run))] == length
        )


@dataclass(frozen=True)
class Fold:
    training: tuple[Part, ...]
    held_out: tuple[Part, ...]


def class_counts(parts: Sequence[Part], n_classes: int) -> IntArray:
    return np.bincount(np.concatenate([part.run.labels[part.trials] for part in parts]), minlength=n_classes)


def _block_fold(runs: Sequence[Run], block: int, lead: int) -> Fold:
    training, held_out = [], []
    for run in runs:
        inside = np.zeros(len(run), dtype=bool)
        first, last = (len(run.cues) * edge // _N_BLOCKS for edge in (block, block + 1))
        if last > first and not run.earlier_day:
            edges = np.r_[0, np.minimum(run.cues[1:], np.maximum(run.ends[:-1], run.cues[1:] - lead)), len(run)]
            inside[edges[first] : edges[last]] = True
            held_out.append(Part(run, inside))
        training.append(Part(run, ~inside))
    return Fold(tuple(training), tuple(held_out))


def make_folds(runs: Sequence[Run], classes: Sequence[str]) -> tuple[list[Fold], str]:
    """Hold out whole runs where every class is left to train on, else blocks. Earlier days are never held out."""

    def enough(folds: Sequence[Fold]) -> bool:
        return len(folds) > 1 and all(
            class_counts(fold.training, len(classes)).min() >= _LEAST_TRIALS for fold in folds
        )

    tested = [run for run in runs if len(run.cues) and not run.earlier_day]
    groups = [tested[first::_MOST_FOLDS] for first in range(min(len(tested), _MOST_FOLDS))]
    folds = [
        Fold(tuple(Part.whole(run) for run in runs if run not in group), tuple(map(Part.whole, group)))
        for group in groups
        if len(group) < len(tested)
    ]
    if enough(folds):
        return folds, "held-out runs"
    blocks = (_block_fold(runs, block, round(_LEAD_S * runs[0].sfreq)) for block in range(_N_BLOCKS))
    folds = [fold for fold in blocks if fold.held_out]
    if enough(folds):
        return folds, "held-out blocks of trials"
    counts = class_counts([Part.whole(run) for run in runs], len(classes))
    found = ", ".join(f"{count} {name}" for name, count in zip(classes, counts, strict=True))
    raise BciError(
        f"There are too few trials to hold some out ({found}). "
        "Record at least 5 of each class in mixed order; 30 or more give a useful decoder."
    )
