"""Cutting labelled windows out of runs: one for each cue, crops for the sliding classifier, or one every hop."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.decoders.trials import Trials, remember
from bci_online.dsp.filterbank import Band
from bci_online.dsp.quality import ANY_BUT_SLOW, spoilt_windows
from bci_online.engine.tally import Truth
from bci_online.intake.blanking import touched
from bci_online.intake.breaks import Span
from bci_online.intake.trials import CUE_RESPONSE_S, Trial
from bci_online.training.data.runs import BandReader, Part, PreparedRun, lie_within

UNLABELLED = -1
_CROP_STEP_S = 0.25
_LEAST_CLEAN_S = 1.5  # from the cue, in the trials that the checks of a model look at
_WIND_DOWN_S = 0.5  # after the imagery, before the user counts as doing nothing


class Cut(NamedTuple):
    """Windows of one run. Those from one trial, or one pause, share an origin."""

    run: PreparedRun
    starts: IntArray
    labels: IntArray
    origins: IntArray

    def where(self, keep: BoolArray | slice) -> "Cut":
        return Cut(self.run, self.starts[keep], self.labels[keep], self.origins[keep])

    def spoilt(self, length: int, mask: int) -> BoolArray:
        return spoilt_windows(np.bitwise_or.reduce(self.run.faults, axis=1), mask, self.starts, length)

    def unblanked(self, length: int) -> "Cut":
        return self.where(~touched(self.run.blanked, self.starts, length))

    def clean(self, length: int, mask: int = ANY_BUT_SLOW) -> "Cut":
        return self.where(~self.spoilt(length, mask))


@dataclass(frozen=True, eq=False)
class HeldOutScores:
    """How a held-out part's windows of one `length` were scored. starts, labels: (n_windows,).

    scores: (n_windows, ..., n_scores), NaN where the Scorer would find a fault. powers: (n_windows,) of sliding
    windows, as `Sliding.idle_power` has them.
    """

    part: Part
    starts: IntArray
    length: int
    labels: IntArray
    scores: FloatArray
    powers: FloatArray = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def stops(self) -> IntArray:
        return self.starts + self.length

    @cached_property
    def truth(self) -> Truth:
        run, given = self.part.run, np.flatnonzero(self.part.given)
        trials = [Trial(int(run.cues[k]), int(run.ends[k]), int(run.labels[k])) for k in self.part.trials]
        return Truth(run.sfreq, int(given[0]), int(given[-1]) + 1, trials, [*run.ignored, *run.blanked])


def usual_imagery(parts: Sequence[Part]) -> int:
    """The median length of the trials' imagery, in samples, or what most of each class have before it is blanked."""
    lengths = np.concatenate([part.run.ends - part.run.cues for part in parts])
    usual = int(np.median(lengths)) if len(lengths) else 2
    if not (len(lengths) and any(part.run.blanked for part in parts)):
        return usual
    labels = np.concatenate([part.run.labels for part in parts])
    clean = np.array(
        [
            min([usual, *(start - cue for start, _ in part.run.blanked if start >= cue)])
            for part in parts
            for cue in part.run.cues.tolist()
        ]
    )
    shortest = min(np.quantile(clean[labels == label], 0.25, method="lower") for label in np.unique(labels))
    return min(usual, max(int(shortest), round(_LEAST_CLEAN_S * parts[0].run.sfreq)))


def after_the_cue(parts: Sequence[Part]) -> tuple[int, int]:
    """The start and length of the usual trial's imagery, without the brain's response to the cue."""
    whole = usual_imagery(parts)
    start = min(round(CUE_RESPONSE_S * parts[0].run.sfreq), whole // 2)
    return start, whole - start


def at_cues(part: Part, start: int, length: int) -> Cut:
    trials = part.trials
    cut = Cut(part.run, part.run.cues[trials] + start, part.run.labels[trials], trials)
    return cut.where(part.holds(cut.starts, length)).unblanked(length)


def _blanked_in_every_class(run: PreparedRun) -> list[Span]:
    """Each blanked span of a class's n-th trial, at the same time after the cue in the n-th trial of every class.

    Otherwise a stimulated class would be learnt from its first second alone, and told by the time since the cue.
    """
    ranks = np.array([np.count_nonzero(run.labels[:trial] == label) for trial, label in enumerate(run.labels)])
    return [
        (other + start - cue, min(other_end, other + stop - cue))
        for start, stop in run.blanked
        for cue, end, rank in zip(run.cues.tolist(), run.ends.tolist(), ranks, strict=True)
        if start < end and stop > cue
        for other, other_end in zip(run.cues[ranks == rank].tolist(), run.ends[ranks == rank].tolist(), strict=True)
    ]


def sliding(part: Part, length: int, step: int, idle_label: int) -> Cut:
    """Windows that end every `step`, labelled if they lie wholly in the imagery, or wholly in a pause."""
    run = part.run
    starts = np.arange(-length % step, len(run) - length + 1, step)
    previous = np.searchsorted(run.cues, starts, side="right")
    cue, end, label = (np.r_[-len(run), values][previous] for values in (run.cues, run.ends, run.labels))
    imagining = (starts >= cue + CUE_RESPONSE_S * run.sfreq) & (starts + length <= end)
    imagining &= ~touched(_blanked_in_every_class(run), starts, length)
    idle = (starts >= end + _WIND_DOWN_S * run.sfreq) & (starts + length <= np.r_[run.cues, len(run)][previous])
    labels = np.where(imagining, label, np.where(idle, idle_label, UNLABELLED))
    labels[~part.holds(starts, length)] = UNLABELLED
    return Cut(run, starts, labels, 2 * previous + idle).where(lie_within(part.given, starts, length))


def crops(parts: Sequence[Part], length: int, idle_label: int, most: int) -> list[Cut]:
    """Labelled sliding windows, thinned evenly to `most` in all, of which up to half are from pauses."""
    step = round(_CROP_STEP_S * parts[0].run.sfreq)
    cuts = [sliding(part, length, step, idle_label).unblanked(length) for part in parts]
    labels = np.concatenate([cut.labels for cut in cuts])
    keep = np.zeros(len(labels), dtype=bool)
    for wanted in (labels == idle_label, (labels != UNLABELLED) & (labels != idle_label)):
        rows = np.flatnonzero(wanted)
        count = min(len(rows), most - keep.sum() if keep.any() else most // 2)
        keep[rows[np.linspace(0, len(rows) - 1, count).astype(int)]] = True
    edges = np.cumsum([len(cut.starts) for cut in cuts])[:-1]
    return [cut.where(kept) for cut, kept in zip(cuts, np.split(keep, edges), strict=True)]


@dataclass(frozen=True)
class Montage:
    """The classes and channels that a decoder is trained for. It sees the signal times any `projection`."""

    classes: tuple[str, ...]
    channels: tuple[str, ...]
    projection: FloatArray | None = None

    def projected(self, signal: FloatArray) -> FloatArray:
        """(..., n_channels, n_times) in and out."""
        return signal if self.projection is None else self.projection.T.astype(np.float32) @ signal

    def trials(self, cuts: Sequence[Cut], length: int, start_s: float = 0.0) -> Trials:
        """Each band is filtered over whole runs, as it is live, and only the samples inside windows are kept."""
        kept, starts, origins, n_kept, run_origins = [], [], [], 0, [0]
        for cut in cuts:
            size = len(cut.run) + 1
            depth = np.cumsum(
                np.bincount(cut.starts, minlength=size) - np.bincount(cut.starts + length, minlength=size)
            )
            covered = np.flatnonzero(depth)
            kept.append(np.flatnonzero(np.diff(depth > 0, prepend=False)).reshape(-1, 2).tolist())
            starts.append(n_kept + np.searchsorted(covered, cut.starts))
            origins.append(run_origins[-1] + cut.origins)
            n_kept += len(covered)
            run_origins.append(run_origins[-1] + int(cut.origins.max(initial=0)) + 1)

        def filtered(band: Band) -> FloatArray:
            signal, position = np.empty((cuts[0].run.signal.shape[1], n_kept), dtype=np.float32), 0
            for cut, spans in zip(cuts, kept, strict=True):
                whole = BandReader(cut.run, band).read(0, spans[-1][1] if spans else 0)
                for start, stop in spans:
                    signal[:, position : position + stop - start] = whole[:, start:stop]
                    position += stop - start
            return self.projected(signal)

        return Trials(
            remember(filtered),
            np.concatenate(starts),
            length,
            np.concatenate([cut.labels for cut in cuts]),
            np.concatenate(origins),
            self.classes,
            self.channels,
            cuts[0].run.sfreq,
            start_s,
            tuple(run_origins),
        )

    def in_pieces(self, cut: Cut, length: int, most: int) -> Iterator[tuple[Cut, Trials]]:
        """Up to `most` windows at a time, not yet projected. Use each piece before taking the next.

        Each band is filtered as far as its piece goes, so that a long run needs little memory.
        """
        reader_of = cache(partial(BandReader, cut.run))

        def filtered(start: int, stop: int, band: Band) -> FloatArray:
            return reader_of(band).read(start, stop)

        for first in range(0, len(cut.starts), most):
            _, starts, labels, origins = piece = cut.where(slice(first, first + most))
            signal, about = cache(partial(filtered, starts[0], starts[-1] + length)), (self.classes, self.channels)
            yield piece, Trials(signal, starts - starts[0], length, labels, origins, *about, cut.run.sfreq)
