"""Labelled windows of EEG, served one band at a time so that many bands need little memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_online.arrays import FloatArray, IntArray
from bci_online.dsp.filterbank import Band

PAUSES = "pauses"  # the class that a sliding classifier learns last, beside the cued ones
_DRIFT_S, _DRIFT_SHARE = 30.0, 0.7
_CACHE_BYTES, _LEAST_BANDS = 200_000_000, 12
_BATCH_BYTES = 8_000_000  # larger batches leave the cache, and are fetched afresh from the system each time


def remember(filtered: Callable[[Band], FloatArray]) -> Callable[[Band], FloatArray]:
    """Cache a function's filtered bands, until they fill `_CACHE_BYTES`. A few huge ones would save little."""
    kept: dict[Band, FloatArray] = {}

    def remembered(band: Band) -> FloatArray:
        if band in kept:
            return kept[band]
        signal = filtered(band)
        if signal.nbytes * max(len(kept) + 1, _LEAST_BANDS) <= _CACHE_BYTES:
            kept[band] = signal
        return signal

    return remembered


@dataclass(frozen=True)
class Trials:
    """Labelled windows of equal length, which decoders learn from.

    filtered: gives a band's signal, float32 (n_channels, n_samples), in which the windows begin at `starts`.

    labels: (n_trials,) indices into `classes`. origins: (n_trials,) rising with time, and equal for windows that
    were cut from one trial, which folds keep together.
    """

    filtered: Callable[[Band], FloatArray]
    starts: IntArray
    n_times: int
    labels: IntArray
    origins: IntArray
    classes: tuple[str, ...]
    channels: tuple[str, ...]
    sfreq: float
    start_s: float = 0.0
    run_origins: tuple[int, ...] = ()  # the first origin of each run

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def duration_s(self) -> float:
        return self.n_times / self.sfreq

    def _every_window(self, signal: FloatArray) -> FloatArray:
        return sliding_window_view(signal, self.n_times, axis=1).swapaxes(0, 1)

    def band(self, band: Band) -> FloatArray:
        """The windows in one band, (n_trials, n_channels, n_times)."""
        return self._every_window(self.filtered(band))[self.starts]

    def windows_of(self, signal: FloatArray) -> FloatArray:
        """The windows of a signal (n, n_samples), read-only. Where they are evenly spaced, nothing is copied."""
        every, steps = self._every_window(signal), np.unique(np.diff(self.starts))
        is_even = len(steps) == 1 and steps[0] > 0
        return every[self.starts[0] : self.starts[-1] + 1 : steps[0]] if is_even else every[self.starts]

    def mean_products(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """Of each row of one signal (n, n_samples) with each of another (m, n_samples). Returns (n_windows, n, m)."""
        by_time = self.windows_of(np.asfortranarray(right)).swapaxes(1, 2)  # BLAS is several times faster this way
        return np.asarray(self.windows_of(left) @ by_time / np.float32(self.n_times))

    def subset(self, chosen: IntArray) -> "Trials":
        return replace(self, starts=self.starts[chosen], labels=self.labels[chosen], origins=self.origins[chosen])

    def shortened(self, n_times: int) -> "Trials":
        return replace(self, n_times=n_times)

    def pair(self, first: int, second: int) -> "Trials":
        """The trials of two classes, labelled 0 and 1."""
        both = self.subset(np.flatnonzero(np.isin(self.labels, (first, second))))
        names = (self.classes[first], self.classes[second])
        return replace(both, labels=(both.labels == second).astype(np.int64), classes=names)

    def batches(self, bands: Sequence[Band]) -> Iterator[FloatArray]:
        """All windows in order, as (n_batch, n_bands, n_channels, n_times) of bounded size."""
        size = max(1, _BATCH_BYTES // (4 * len(bands) * len(self.channels) * self.n_times))
        views = [self._every_window(self.filtered(band)) for band in bands]
        for first in range(0, len(self), size):
            starts = self.starts[first : first + size]
            batch = np.empty((len(starts), len(bands), len(self.channels), self.n_times), dtype=np.float32)
            for number, view in enumerate(views):
                batch[:, number] = view[starts]
            yield batch

    def without_drift(self, features: FloatArray) -> FloatArray:
        """Subtract most of their slow running level from features (n_trials, n_features).

        The engine does the same to the scores, so a linear classifier should learn from what is left.
        """
        from scipy.signal import lfilter

        seconds_each = (np.ptp(self.starts) + self.n_times) / self.sfreq / len(self)
        rate = min(0.1, seconds_each / _DRIFT_S)
        level = lfilter([0, rate], [1, rate - 1], features - features.mean(axis=0), axis=0)
        changes = np.count_nonzero(np.diff(self.labels))
        is_mixed = changes > 0.25 * len(np.unique(self.origins))  # or the level would hold the class itself
        return np.asarray(features - _DRIFT_SHARE * is_mixed * level)

    @property
    def _runs(self) -> IntArray:
        return np.unique(np.searchsorted(self.run_origins, self.origins, side="right"), return_inverse=True)[1]

    def n_runs_or(self, if_only_one: int) -> int:
        """The number of runs, or `if_only_one`."""
        return int(self._runs.max()) + 1 if self._runs.any() else if_only_one

    def fold_numbers(self, most: int) -> IntArray:
        """The fold that each window is held out in.

        Whole runs where there are enough, else blocks of each class that are contiguous in time. (n_trials,).
        """
        runs = self._runs
        counts = [np.bincount(self.labels[runs % most == fold], minlength=len(self.classes)) for fold in range(most)]
        if np.min(counts) > 0:
            return runs % most
        origins = [np.unique(self.origins[self.labels == label]) for label in np.unique(self.labels)]
        n_folds = max(2, min(most, *(len(of_class) for of_class in origins)))
        numbers = np.empty(len(self), dtype=np.int64)
        for label, of_class in zip(np.unique(self.labels), origins, strict=True):
            members = self.labels == label
            numbers[members] = np.searchsorted(of_class, self.origins[members]) * n_folds // len(of_class)
        return numbers

    def folds(self, most: int) -> list[tuple[IntArray, IntArray]]:
        """Training and held-out positions for each block of `fold_numbers`."""
        numbers = self.fold_numbers(most)
        return [(np.flatnonzero(numbers != fold), np.flatnonzero(numbers == fold)) for fold in np.unique(numbers)]
