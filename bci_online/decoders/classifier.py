"""Trained classifiers: plain arrays and the arithmetic to apply them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np

from bci_online.arrays import FloatArray, IntArray, compiled
from bci_online.decoders.maths.channel_loss import ChangesIn
from bci_online.decoders.trials import Trials
from bci_online.dsp.filterbank import Band
from bci_online.dsp.statistics import PowerPlan, filtered_power, overlapping_power
from bci_online.stored import Stored

_MUCH_OVERLAP = 5  # windows for each sample, beyond which running sums are quicker


# From a buffer of the filter bank's output (n_bands, n_channels, size), the position of its first entry and the
# position at which a window ends, to that window's calibrated scores (n_scores,).
WindowScorer = Callable[[FloatArray, int, int], FloatArray]


@dataclass(frozen=True)
class Classifier(Stored, ABC):
    """What a decoder has learnt. A subclass needs only `scores`; the other methods have defaults that build on it."""

    bands: tuple[Band, ...]

    @abstractmethod
    def scores(self, windows: FloatArray) -> FloatArray:
        """Log probabilities, up to a constant in each row.

        windows: float32 (n_trials, n_bands, n_channels, n_times). Returns (n_trials, n_classes).
        """

    @classmethod
    def of_pairs(cls, members: Sequence[Self], n_classes: int) -> "Classifier":
        """One classifier from a two-class one for each pair of classes."""
        return OneAgainstOne(members[0].bands, n_classes, tuple(members))

    def score_trials(self, trials: Trials) -> FloatArray:
        return np.concatenate([self.scores(windows) for windows in trials.batches(self.bands)])

    def window_scorer(
        self, bank: Sequence[Band], n_channels: int, length: int, sharpness: float, hop: int | None
    ) -> WindowScorer:
        """How the engine scores one window after another. With a `hop` they end only on hops, and can share work."""
        numbers = [bank.index(band) for band in self.bands]
        are_neighbours = numbers == list(range(numbers[0], numbers[-1] + 1))
        bands = slice(numbers[0], numbers[-1] + 1) if are_neighbours else numbers  # a slice spares one copy

        def score(signal: FloatArray, origin: int, stop: int) -> FloatArray:
            window = np.ascontiguousarray(signal[bands, :, stop - length - origin : stop - origin])
            return np.asarray(sharpness * self.scores(window[None])[0])

        return score

    @property
    def member_weights(self) -> dict[str, float]:
        """The parts whose scores are summed, and which training may weigh anew. Most classifiers are one part."""
        return {self.kind: 1.0}

    def member_scores(self, trials: Trials) -> FloatArray:
        """Each member's scores, not yet weighed: (n_windows, n_members, n_classes)."""
        return self.score_trials(trials)[:, None]

    def with_weights(self, weights: FloatArray) -> "Classifier":
        """This classifier with its members weighed so. weights: (n_members,), summing to one."""
        return self

    def scores_without_each(self, changes_in: ChangesIn, n_times: int) -> FloatArray:
        """Member scores with every channel and then without each: (n_windows, 1 + n_channels, n_members, n_classes).

        This scores the windows once for each channel. Override where the covariances give a shorter way.
        """
        changes = [changes_in(band) for band in self.bands]
        scores = [self.scores(np.stack([band.windows for band in changes], axis=1))]
        for channel in range(len(changes[0].directions)):
            scores.append(self.scores(np.stack([band.without(channel) for band in changes], axis=1)))
        return np.stack(scores, axis=1)[:, :, None]

    def filters_and_patterns(self, trials: Trials) -> tuple[FloatArray, FloatArray] | None:
        """Its spatial filters and where their sources show in these trials, both (n_components, n_channels)."""
        return None

    @property
    def libraries(self) -> tuple[str, ...]:
        """The distributions whose versions could change its scores."""
        return ()

    @property
    def attachments(self) -> dict[str, Any]:
        """Its decoder's `attached` settings, with which a model trains another of its kind."""
        return {}


def weights_of(classifier: Classifier) -> FloatArray:
    """Its members' weights, (n_members,)."""
    return np.array(list(classifier.member_weights.values()))


def weighted_sum(member_scores: FloatArray, weights: FloatArray) -> FloatArray:
    """Join members' scores (n_windows, n_members, n_classes) into (n_windows, n_classes). weights: (n_members,)."""
    return np.asarray(np.einsum("wmk,m->wk", member_scores, weights))


def softmax(scores: FloatArray) -> FloatArray:
    """Probabilities from scores, along the last axis."""
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=-1, keepdims=True))


@compiled()
def softmax_of_one(scores: FloatArray, factor: float) -> FloatArray:
    """`softmax(factor * scores)` for one window's (n_classes,), without the cost of five NumPy calls."""
    odds = np.exp(factor * scores - (factor * scores).max())
    return odds / odds.sum()  # type: ignore[no-any-return]


def two_class_scores(log_odds: FloatArray) -> FloatArray:
    """log_odds: (n_trials,) of the second class. Returns log probabilities (n_trials, 2)."""
    return np.asarray(-np.logaddexp(0, log_odds[:, None] * (1, -1)))


@cache
def _sides(n_classes: int) -> FloatArray:
    """Which class is the first, and which the second, of each pair. Returns (2, n_pairs, n_classes)."""
    return np.asarray(np.eye(n_classes)[np.array(list(combinations(range(n_classes), 2))).T])


def coupled(odds: FloatArray, n_classes: int) -> FloatArray:
    """Scores (n_trials, n_classes) from the odds (n_trials, n_pairs) of each pair's second class."""
    # If pairwise probabilities are p_i / (p_i + p_j), then 1 / p_i = 1 + the sum of the odds against i.
    first, second = _sides(n_classes)
    return np.asarray(-np.log(1 + odds @ first + (1 / odds) @ second))


@dataclass(frozen=True)
class OneAgainstOne(Classifier, kind="one_against_one"):
    """A two-class classifier for each pair of classes, in the order of `itertools.combinations`."""

    n_classes: int
    members: tuple[Classifier, ...]

    def scores(self, windows: FloatArray) -> FloatArray:
        log_odds = np.hstack([np.diff(member.scores(windows)) for member in self.members])
        return coupled(np.exp(np.clip(log_odds, -30, 30)), self.n_classes)

    def filters_and_patterns(self, trials: Trials) -> tuple[FloatArray, FloatArray] | None:
        found = [spatial for member in self.members if (spatial := member.filters_and_patterns(trials))]
        return (np.vstack([filters for filters, _ in found]), np.vstack([maps for _, maps in found])) if found else None


@dataclass(frozen=True)
class LogPower(Stored, kind="log_power"):
    """Log power along spatial filters that were scaled to about unit power on the training data.

    cells: (n_filters, 3) as band, start and stop; filters: (n_filters, n_channels). Where `relative_to` is not 0,
    each run of that many filters is divided by its mean power.
    """

    cells: IntArray
    filters: FloatArray
    relative_to: int = 0

    @cached_property
    def _plan(self) -> PowerPlan:
        return PowerPlan.of(self.cells, self.filters)

    def __call__(self, windows: FloatArray) -> FloatArray:
        """windows: (n_trials, n_bands, n_channels, n_times). Returns (n_trials, n_filters)."""
        return self.logged(filtered_power(windows, self._plan))

    def of_trials(self, trials: Trials, bands: tuple[Band, ...]) -> FloatArray:
        """The features (n_trials, n_filters) of a training's trials, with one band in memory at a time."""
        power = np.empty((len(trials), len(self.cells)))
        for number in np.unique(self.cells[:, 0]):
            in_band = self.cells[:, 0] == number
            cells, filters, signal = (
                self.cells[in_band] * (0, 1, 1),
                self.filters[in_band],
                trials.filtered(bands[number]),
            )
            if len(trials) * trials.n_times > _MUCH_OVERLAP * signal.shape[1]:
                power[:, in_band] = overlapping_power(signal, filters, trials.starts, cells[:, 1:])
            else:
                power[:, in_band] = filtered_power(trials.band(bands[number])[:, None], PowerPlan.of(cells, filters))
        return self.logged(power)

    def filters_and_patterns(self, trials: Trials, bands: tuple[Band, ...]) -> tuple[FloatArray, FloatArray]:
        """Each pattern is the covariance of the channels with the filter's output, in its own band and span of time.

        Neighbouring filters of the same cell and channels are taken together, so each passes its own pattern alone.
        """
        filters = self.filters.astype(np.float64)
        patterns, keys = np.empty(filters.shape), np.c_[self.cells, filters != 0]
        groups = np.split(np.arange(len(keys)), np.flatnonzero(np.diff(keys, axis=0).any(axis=1)) + 1)
        for number in np.unique(self.cells[:, 0]):
            windows = trials.band(bands[number])
            by_time = np.ascontiguousarray(windows.T)
            running = np.cumsum(by_time @ by_time.swapaxes(1, 2), axis=0, dtype=np.float64)
            sums = np.r_[0 * running[:1], running]
            for rows in (rows for rows in groups if self.cells[rows[0], 0] == number):
                seen = filters[rows] @ (sums[self.cells[rows[0], 2]] - sums[self.cells[rows[0], 1]])
                patterns[rows] = np.linalg.pinv(seen @ filters[rows].T, hermitian=True) @ seen
        return filters, patterns

    def logged(self, power: FloatArray) -> FloatArray:
        """The features of the filters' powers (n_trials, n_filters)."""
        runs = power.reshape(len(power), -1, self.relative_to or 1)
        return log_power(runs, -1 if self.relative_to else None).reshape(power.shape)


@dataclass(frozen=True)
class OnLogPower(Classifier):
    """A classifier whose margins are linear in the log power along spatial filters.

    weights: (n_filters, n_margins); offsets: (n_margins,).
    """

    features: LogPower
    weights: FloatArray
    offsets: FloatArray

    @abstractmethod
    def from_margins(self, margins: FloatArray) -> FloatArray:
        """margins: (n_trials, n_margins). Returns scores (n_trials, n_classes)."""

    def scores(self, windows: FloatArray) -> FloatArray:
        return self.from_margins(self.features(windows) @ self.weights + self.offsets)

    def score_trials(self, trials: Trials) -> FloatArray:
        return self.from_margins(self.features.of_trials(trials, self.bands) @ self.weights + self.offsets)

    def reads_whole_windows(self, n_times: int) -> bool:
        """Whether every feature is the plain power over a window of that length."""
        return not self.features.relative_to and bool(np.all(self.features.cells[:, 1:] == (0, n_times)))

    def filters_and_patterns(self, trials: Trials) -> tuple[FloatArray, FloatArray]:
        return self.features.filters_and_patterns(trials, self.bands)

    def scores_without_each(self, changes_in: ChangesIn, n_times: int) -> FloatArray:
        if not self.reads_whole_windows(n_times):
            return super().scores_without_each(changes_in, n_times)
        margins, band_numbers = self.offsets, self.features.cells[:, 0]
        for number in np.unique(band_numbers):
            in_band = band_numbers == number
            power = changes_in(self.bands[number]).power_along(self.features.filters[in_band].T)
            margins = margins + log_power(power, None) @ self.weights[in_band].astype(np.float32)
        return self.from_margins(margins.reshape(-1, len(self.offsets))).reshape(*margins.shape[:2], 1, -1)


def log_power(power: FloatArray, relative_axis: int | None) -> FloatArray:
    """The floor keeps a filter that sees nothing, as under the average reference, from amplifying rounding noise."""
    floored = np.maximum(power, 0)
    floored += 1e-4
    if relative_axis is not None:
        floored /= floored.mean(axis=relative_axis, keepdims=True)
    return np.asarray(np.log(floored, out=floored))
