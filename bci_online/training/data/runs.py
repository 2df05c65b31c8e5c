"""Recordings after the engine's front end, and their division into training and held-out parts."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from threading import Lock
from typing import Any, TypeVar, cast

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.dsp.electrodes.monitor import most_failed
from bci_online.dsp.filterbank import Band, FilterBank
from bci_online.dsp.front_end import FrontEnd
from bci_online.dsp.presence import Traits
from bci_online.dsp.quality import GAP, NO_HEAD
from bci_online.errors import BciError
from bci_online.intake.blanking import covered
from bci_online.intake.breaks import Span
from bci_online.intake.channels import match_channels
from bci_online.model.cues import Cues
from bci_online.recordings.recording import Recording
from bci_online.training.data.trials import cut, is_sorted_by_class

T = TypeVar("T")

_MOST_FOLDS = 6
N_BLOCKS = 5
_LEAST_TRIALS = 2  # of each class, in every training set
MUCH_WITHOUT_HEAD = 0.2  # of a run
BLOCK_LEAD_S = 1.0  # a block begins this long before its first cue


@dataclass(frozen=True, eq=False)
class PreparedRun:
    """A recording after the front end.

    signal, faults: (n_samples, n_channels) at the working rate. Filters start afresh at each of `restarts`.

    `cues` and `ends` are where each trial's imagery begins and ends. The spans `ignored` were marked as bad.
    Those that are `blanked` are missing from the signal. Stretches without the `traits` of EEG are flagged.
    """

    signal: FloatArray
    faults: IntArray
    restarts: tuple[int, ...]
    sfreq: float
    cues: IntArray
    ends: IntArray
    labels: IntArray
    earlier_day: bool
    ignored: tuple[tuple[int, int], ...] = ()
    name: str = ""
    number: int = 0
    blanked: tuple[Span, ...] = ()
    traits: Traits | None = None

    def __len__(self) -> int:
        return len(self.signal)

    @cached_property
    def gaps(self) -> list[int]:
        """The positions that do not follow on from the one before."""
        return list((np.flatnonzero(self.faults[:, 0] & GAP) + 1).tolist())

    def tail(self, first: int) -> "PreparedRun":
        """A copy of the run from that position on."""
        is_kept = self.cues >= first
        return replace(
            self,
            signal=self.signal[first:].copy(),
            faults=self.faults[first:].copy(),
            restarts=tuple(position - first for position in self.restarts if position > first),
            cues=self.cues[is_kept] - first,
            ends=self.ends[is_kept] - first,
            labels=self.labels[is_kept],
            ignored=tuple((max(0, start - first), stop - first) for start, stop in self.ignored if stop > first),
            blanked=tuple((start - first, stop - first) for start, stop in self.blanked if stop > first),
        )

    def stretches(self) -> Iterator[slice]:
        return (slice(start, stop) for start, stop in pairwise((0, *self.restarts, len(self))))

    def filtered(self, band: Band) -> FloatArray:
        """Returns (n_channels, n_samples)."""
        return BandReader(self, band).read(0, len(self))


class BandReader:
    """One band of a run, read a span at a time. Spans may overlap, but their starts and stops must not go back."""

    def __init__(self, run: PreparedRun, band: Band) -> None:
        self._run, self._bank = run, FilterBank.of([band], run.sfreq, run.signal.shape[1])
        self._last, self._stop = np.empty((1, run.signal.shape[1], 0), dtype=np.float32), 0

    def read(self, start: int, stop: int) -> FloatArray:
        """Returns float32 (n_channels, stop - start)."""
        first, restarts = min(start, self._stop), self._run.restarts
        signal, n_known = np.empty((*self._last.shape[:2], stop - first), dtype=np.float32), self._stop - first
        signal[..., :n_known] = self._last[..., self._last.shape[2] - n_known :]
        for begin, end in pairwise((self._stop, *(at for at in restarts if self._stop < at < stop), stop)):
            if begin in restarts:
                self._bank.reset()
            self._bank.process_into(self._run.signal[begin:end], signal, begin - first)
        self._last, self._stop = signal, stop
        return np.asarray(signal[0, :, start - first :])


def prepare_run(
    recording: Recording,
    cues: Cues,
    channels: Sequence[str],
    sfreq: float,
    notch_hz: Sequence[float],
    earlier_day: bool,
    traits: Traits | None = None,
) -> PreparedRun:
    picks = match_channels(recording.channels, channels, recording.name)
    front = FrontEnd(recording.sfreq, sfreq, len(channels), notch_hz, most_failed(len(channels)), traits)
    n_samples = front.resampler.n_out(len(recording.samples))
    signal = np.empty((n_samples, len(channels)), dtype=np.float32)
    faults = np.empty(signal.shape, dtype=np.uint8)
    restarts, position, cutting, n_out = [], 0, cut(recording, cues), front.resampler.n_out
    edges = {*recording.gaps, *range(0, len(recording.samples), 50_000), len(recording.samples)}
    for start, stop in pairwise(sorted(edges)):
        if start in recording.gaps:
            front.interrupt()
            faults[max(0, position - 1) : position] |= GAP
        for piece in front.process(cutting.blanks.applied(recording.samples[start:stop, picks], start)):
            restarts += [position] * piece.fresh
            rows = slice(position, position + len(piece.signal))
            signal[rows], faults[rows], position = piece.signal, piece.faults, rows.stop
    trials = [
        (n_out(trial.start), round((trial.stop - trial.start) * sfreq / recording.sfreq), trial.label)
        for trial in cutting.trials
    ]
    starts, lengths, labels = np.array(trials, dtype=np.int64).reshape(-1, 3).T
    ends = np.minimum(starts + lengths, np.r_[starts[1:], n_samples][: len(starts)])
    ignored = tuple((max(0, n_out(start)), n_out(stop)) for start, stop in cutting.ignored)
    run = PreparedRun(signal, faults, tuple(restarts), sfreq, starts, ends, labels, earlier_day, ignored)
    return replace(run, name=recording.name, blanked=tuple(cutting.blanks.at_positions(n_out)), traits=traits)


def prepare_runs(
    recordings: Sequence[Recording],
    n_earlier: int,
    cues: Cues,
    channels: Sequence[str],
    sfreq: float,
    notch_hz: Sequence[float],
    warnings: list[str],
) -> list[PreparedRun]:
    """Stretches without EEG are flagged, unless nearly every run is much like that, as made-up signals are."""

    def prepared(traits: Traits | None) -> list[PreparedRun]:
        return [
            replace(prepare_run(recording, cues, channels, sfreq, notch_hz, number < n_earlier, traits), number=number)
            for number, recording in enumerate(recordings)
        ]

    runs = prepared(Traits())
    seconds = [np.count_nonzero(run.faults[:, 0] & NO_HEAD) / sfreq for run in runs]
    shares = [lost_s * sfreq / max(1, len(run)) for lost_s, run in zip(seconds, runs, strict=True)]
    if np.quantile(shares, 0.2, method="lower") > MUCH_WITHOUT_HEAD:
        warnings.append("Much of every run looks like noise or a loop rather than EEG. Check that the cap was on.")
        return prepared(None)
    warnings += [
        f"{lost_s:.0f} s of {run.name} hold noise, hum or a loop rather than EEG, and are not learnt from."
        for lost_s, run in zip(seconds, runs, strict=True)
        if lost_s >= 2
    ]
    return runs


@dataclass(frozen=True, eq=False)
class Part:
    """Those samples of a run that are `given` to one side of a fold."""

    run: PreparedRun
    given: BoolArray
    _known: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)
    _lock: Lock = field(default_factory=Lock, init=False, repr=False)

    @classmethod
    def whole(cls, run: PreparedRun) -> "Part":
        return cls(run, np.ones(len(run), dtype=bool))

    def __reduce__(self) -> tuple[type["Part"], tuple[PreparedRun, BoolArray]]:
        return Part, (self.run, self.given)  # another process gets no lock

    def once(self, work: Callable[..., T], *arguments: Hashable) -> T:
        """`work(self, *arguments)`, done once for all the folds that train on this part."""
        with self._lock:
            if (work, arguments) not in self._known:
                self._known[work, arguments] = work(self, *arguments)
            return cast(T, self._known[work, arguments])

    @property
    def usable(self) -> BoolArray:
        """The given samples that may be learnt from and scored. An engine hears the ignored ones too."""
        usable = self.given.copy()
        for start, stop in self.run.ignored:
            usable[start:stop] = False
        return usable

    @property
    def trials(self) -> IntArray:
        return np.flatnonzero(np.r_[self.usable, False][self.run.cues])

    @property
    def heard(self) -> BoolArray:
        """The usable samples that are not blanked."""
        return self.usable & ~covered(self.run.blanked, 0, len(self.run))

    def holds(self, starts: IntArray, length: int) -> BoolArray:
        """Whether each window lies wholly in the usable samples."""
        return lie_within(self.usable, starts, length)


def lie_within(samples: BoolArray, starts: IntArray, length: int) -> BoolArray:
    """Whether each window lies wholly in the chosen samples (n_samples,)."""
    count = np.r_[0, np.cumsum(samples)]
    first, last = np.clip([starts, starts + length], 0, len(samples))
    return np.asarray(count[last] - count[first] == length)


@dataclass(frozen=True)
class Fold:
    training: tuple[Part, ...]
    held_out: tuple[Part, ...]


def class_counts(parts: Sequence[Part], n_classes: int) -> IntArray:
    return np.bincount(np.concatenate([part.run.labels[part.trials] for part in parts]), minlength=n_classes)


def run_groups(labels: Sequence[Sequence[int] | IntArray], most: int) -> list[list[int]]:
    """The runs to hold out together. Where runs differ in their classes, each group gets some of every kind."""
    kinds: dict[frozenset[int], list[int]] = {}
    for index, of_run in enumerate(labels):
        kinds.setdefault(frozenset(of_run), []).append(index)
    if not any(len(kind) == 1 for kind in kinds):
        return [list(range(first, len(labels), most)) for first in range(min(len(labels), most))]
    n_runs_with = Counter(label for kind, members in kinds.items() for label in kind for _ in members)
    count = min(most, *n_runs_with.values())
    dealt = [index for members in kinds.values() for index in members]
    return [sorted(dealt[first::count]) for first in range(count)]


def trial_blocks(labels: Sequence[int] | IntArray, count: int) -> list[list[range]]:
    """For each fold, the stretches of one run's trials to hold out.

    In a run sorted by class, a plain block would hold one class, so each fold takes a share of every stretch.
    """
    changes = (np.flatnonzero(np.diff(labels)) + 1).tolist() if is_sorted_by_class(list(labels)) else []
    stretches = [range(start, stop) for start, stop in pairwise([0, *changes, len(labels)])]
    shares = [
        [span[len(span) * fold // count : len(span) * (fold + 1) // count] for span in stretches]
        for fold in range(count)
    ]
    return [[block for block in blocks if block] for blocks in shares]


def _one_of_each_class(labels: IntArray, count: int) -> list[list[range]]:
    """As `trial_blocks`, for a run with so few trials that a block could take most of one class."""
    ranks = [int(np.count_nonzero(labels[:index] == label)) for index, label in enumerate(labels)]
    return [
        [range(index, index + 1) for index, rank in enumerate(ranks) if rank % count == fold] for fold in range(count)
    ]


def _block_fold(
    runs: Sequence[PreparedRun], fold: int, count: int, split: Callable[[IntArray, int], list[list[range]]]
) -> Fold:
    training, held_out, lead = [], [], round(BLOCK_LEAD_S * runs[0].sfreq)
    for run in runs:
        outside = np.ones(len(run), dtype=bool)
        edges = np.r_[0, np.minimum(run.cues[1:], np.maximum(run.ends[:-1], run.cues[1:] - lead)), len(run)]
        for block in () if run.earlier_day else split(run.labels, count)[fold]:
            inside = np.zeros(len(run), dtype=bool)
            inside[edges[block.start] : edges[block.stop]] = True
            held_out.append(Part(run, inside))
            outside &= ~inside
        training.append(Part(run, outside))
    return Fold(tuple(training), tuple(held_out))


def _with_rest_held_out(folds: Sequence[Fold]) -> list[Fold]:
    """Each fold also holds out a stretch of every run without cues, so that all of it bears on the threshold."""
    divided = []
    for number, fold in enumerate(folds):
        training, held_out = [], list(fold.held_out)
        for part in fold.training:
            run = part.run
            if len(run.cues) or run.earlier_day:
                training.append(part)
                continue
            inside = np.zeros(len(run), dtype=bool)
            inside[len(run) * number // len(folds) : len(run) * (number + 1) // len(folds)] = True
            training.append(Part(run, ~inside))
            held_out.append(Part(run, inside))
        divided.append(Fold(tuple(training), tuple(held_out)))
    return divided


def make_folds(
    wholes: Sequence[Part], classes: Sequence[str], most: int = _MOST_FOLDS, least_share: float = 0.0
) -> tuple[list[Fold], str]:
    """Hold out whole runs where every class is left to train on, else blocks. Earlier days are never held out.

    Blocks are also taken if holding out runs would leave some fold under `least_share` of the trials.
    """

    def enough(folds: Sequence[Fold]) -> bool:
        return len(folds) > 1 and all(
            class_counts(fold.training, len(classes)).min() >= _LEAST_TRIALS for fold in folds
        )

    runs = [part.run for part in wholes]
    tested = [run for run in runs if len(run.cues) and not run.earlier_day]
    groups = [[tested[index] for index in group] for group in run_groups([run.labels for run in tested], most)]
    folds = [
        Fold(tuple(part for part in wholes if part.run not in group), tuple(map(Part.whole, group)))
        for group in groups
        if len(group) < len(tested)
    ]
    least_trials = least_share * class_counts(wholes, len(classes)).sum()
    if enough(folds) and all(class_counts(fold.training, len(classes)).sum() >= least_trials for fold in folds):
        return _with_rest_held_out(folds), "held-out runs"
    count = min(most, N_BLOCKS)
    for split in (trial_blocks, _one_of_each_class):
        folds = [fold for number in range(count) if (fold := _block_fold(runs, number, count, split)).held_out]
        if enough(folds):
            return _with_rest_held_out(folds), "held-out blocks of trials"
    counts = class_counts(wholes, len(classes))
    found = ", ".join(f"{count} {name}" for name, count in zip(classes, counts, strict=True))
    raise BciError(
        f"There are too few trials to hold some out ({found}). "
        "Record at least 5 of each class in mixed order; 30 or more give a useful decoder."
    )
