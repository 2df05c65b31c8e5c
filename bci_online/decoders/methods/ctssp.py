"""CTSSP: common temporal-spectral-spatial patterns, learnt by sparse Bayesian low-rank regression."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import ClassVar, Self

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.base import Decoder, Fit, one_against_one
from bci_online.decoders.classifier import Classifier, OneAgainstOne, two_class_scores
from bci_online.decoders.figures import Curves, Figure, ScalpMaps
from bci_online.decoders.maths.linear import margin_sharpness
from bci_online.decoders.maths.sparse_bayes import solve_low_rank
from bci_online.decoders.maths.spatial import rhythms_only
from bci_online.decoders.maths.tangent import tangent_matrices
from bci_online.decoders.trials import Trials
from bci_online.dsp.filterbank import Band
from bci_online.dsp.statistics import covariances, matrix_power, shrink
from bci_online.electrodes import sensorimotor

_SLIDING_ROUNDS = 5
_KEPT_SHARE = 0.05  # of the largest eigenvalue, for an eigenvector to count as a filter


def delayed_copies(windows: FloatArray, span: IntArray, delays: IntArray) -> FloatArray:
    """From (n_trials, n_channels, n_times) to one span's (n_trials, n_delays, n_channels, n_times), zero-padded."""
    start, stop = span
    stacked = np.zeros((len(windows), len(delays), windows.shape[1], stop - start))
    for index, delay in enumerate(delays):
        stacked[:, index, :, delay:] = windows[..., start : stop - delay]
    return stacked


def delayed_covariances(windows: FloatArray, spans: IntArray, delays: IntArray, shrinkage: float) -> FloatArray:
    """Unit-trace covariances of the signal stacked on its delayed copies, zero-padded at each span's start.

    windows: (n_trials, n_channels, n_times); spans: (n_spans, 2).
    Returns (n_trials, n_spans, size, size), where size = n_delays * n_channels.
    """
    size = len(delays) * windows.shape[1]
    blocks = [covariances(delayed_copies(windows, span, delays).reshape(len(windows), size, -1)) for span in spans]
    matrices = shrink(np.stack(blocks, axis=1), shrinkage)
    return np.asarray(matrices / np.trace(matrices, axis1=-2, axis2=-1)[..., None, None])


def split_filter(joint: FloatArray, n_delays: int) -> tuple[FloatArray, FloatArray]:
    """Split a filter over delayed copies into a spatial filter (n_channels,) and FIR taps (n_delays, n_channels)."""
    taps = joint.reshape(n_delays, -1)
    spatial = np.where(taps[0] < 0, -1, 1) * np.linalg.norm(taps, axis=0)
    return spatial, taps / np.where(spatial == 0, 1, spatial)


@dataclass(frozen=True)
class LowRankOnTangent(Classifier, kind="ctssp"):
    """whiteners and weights: (n_spans, size, size). The margin times `sharpness` is the log odds."""

    picked: IntArray
    spans: IntArray
    delays: IntArray
    shrinkage: float
    whiteners: FloatArray
    weights: FloatArray
    sharpness: float

    def tangents(self, windows: FloatArray) -> FloatArray:
        """Returns (n_windows, n_spans * size * size)."""
        matrices = delayed_covariances(windows[:, 0, self.picked], self.spans, self.delays, self.shrinkage)
        return tangent_matrices(matrices, self.whiteners).reshape(len(windows), -1)

    def scores(self, windows: FloatArray) -> FloatArray:
        return two_class_scores(self.sharpness * (self.tangents(windows) @ self.weights.ravel()))

    def filters_and_patterns(self, trials: Trials) -> tuple[FloatArray, FloatArray]:
        """The spatial half of each kept filter, span by span, and its source's pattern over all channels."""
        windows, filters, patterns = trials.band(self.bands[0]), [], []
        for span, (_, joint) in zip(self.spans, self.filters(), strict=True):
            stacked = delayed_copies(windows, span, self.delays)
            outputs = joint.T @ stacked[:, :, self.picked].reshape(len(windows), len(joint), -1)
            seen = np.einsum("wft,wdct->fdc", outputs, stacked, optimize=True)
            for column, by_delay, power in zip(joint.T, seen, np.square(outputs).sum(axis=(0, 2)), strict=True):
                filters.append(spatial := np.zeros(windows.shape[1]))
                spatial[self.picked] = split_filter(column, len(self.delays))[0]
                _, strengths, shapes = np.linalg.svd(by_delay / power, full_matrices=False)
                patterns.append(strengths[0] * shapes[0] * np.copysign(1, shapes[0] @ spatial))
        return np.reshape(filters, (-1, windows.shape[1])), np.reshape(patterns, (-1, windows.shape[1]))

    def filters(self) -> list[tuple[FloatArray, FloatArray]]:
        """For each span, the kept eigenvalues (n_filters,), largest first, and their filters (size, n_filters)."""
        values, vectors = np.linalg.eigh(self.weights)
        kept = []
        for strengths, joint in zip(values, self.whiteners @ vectors, strict=True):
            order = np.argsort(-np.abs(strengths))
            order = order[np.abs(strengths[order]) > _KEPT_SHARE * np.abs(values).max()]
            kept.append((strengths[order], joint[:, order]))
        return kept


@dataclass(frozen=True)
class PairsOnOneTangent(OneAgainstOne, kind="ctssp_pairs"):
    """Pairs that share their whiteners, so that a window's logarithm is taken once. Each class sums its log odds."""

    members: tuple[LowRankOnTangent, ...]

    @cached_property
    def _weights(self) -> FloatArray:
        """(n_features, n_classes)."""
        weights = np.zeros((self.members[0].weights.size, self.n_classes))
        for pair, member in zip(combinations(range(self.n_classes), 2), self.members, strict=True):
            weights[:, pair] += np.outer(member.sharpness * member.weights, (-1, 1)) / self.n_classes
        return weights

    def scores(self, windows: FloatArray) -> FloatArray:
        return self.members[0].tangents(windows) @ self._weights


@dataclass(eq=False, repr=False)
class CTSSP(Decoder):
    """Joint spatial and FIR filters in several time windows. `windows` are fractions of the trial."""

    band_hz: tuple[float, float] = (4.0, 32.0)
    filter_order: int = 2
    windows: tuple[tuple[float, float], ...] = ((0, 0.375), (0, 0.75), (0.25, 1))
    delays: tuple[int, ...] = (0, 1)
    most_channels: int = 20
    shrinkage: float = 1e-4
    most_rounds: int = 50
    tolerance: float = 2e-4
    stride: float = 100.0

    name: ClassVar[str] = "ctssp"
    locks_to_cue: ClassVar[bool] = True
    default_window_s: ClassVar[tuple[float, float]] = (0.0, 4.0)
    most_crops: ClassVar[int] = 750

    def for_sliding(self) -> Self:
        """Overlapping windows are not the independent trials that the solver assumes, so it is stopped early."""
        rounds = _SLIDING_ROUNDS if self.most_rounds == CTSSP.most_rounds else self.most_rounds
        return replace(self, windows=((0, 1),), band_hz=rhythms_only(self.band_hz), most_rounds=rounds)

    def learn(self, trials: Trials) -> Fit:
        self._check_fits(trials)
        return one_against_one(trials, lambda pair: [self._learn_pair(pair, None)])[0]

    def learn_sliding(self, trials: Trials, *, blend: bool) -> Fit:
        self._check_fits(trials)
        whitened_by = self._covariances(trials).mean(axis=0)
        fit = one_against_one(trials, lambda pair: [self._learn_pair(pair, whitened_by)])[0]
        if isinstance(pairs := fit.classifier, OneAgainstOne):
            # Leaving one of many overlapping windows out says little, and would scale each fold differently.
            members = tuple(replace(one, sharpness=1.0) for one in pairs.members if isinstance(one, LowRankOnTangent))
            return replace(fit, classifier=PairsOnOneTangent(pairs.bands, pairs.n_classes, members))
        return fit

    def _check_fits(self, trials: Trials) -> None:
        shortest = min((stop - start for start, stop in self.windows), default=0) * trials.n_times
        self.require(
            windows=shortest >= 2 and all(0 <= start < stop <= 1 for start, stop in self.windows),
            delays=len(self.delays) > 0 and all(0 <= delay < shortest - 1 for delay in self.delays),
            most_channels=self.most_channels >= 1,
            shrinkage=0 < self.shrinkage < 1,
            most_rounds=self.most_rounds >= 1,
            stride=1 <= self.stride <= 1000,
        )

    def _layout(self, trials: Trials) -> tuple[Band, IntArray, IntArray, IntArray]:
        """The band, the channels, the spans in samples, and the delays."""
        picked = sensorimotor(trials.channels, self.most_channels)
        spans = (np.array(self.windows) * trials.n_times).astype(np.int64)
        return Band(*self.band_hz, self.filter_order), picked, spans, np.array(self.delays)

    def _covariances(self, trials: Trials) -> FloatArray:
        band, picked, spans, delays = self._layout(trials)
        return delayed_covariances(trials.band(band)[:, picked], spans, delays, self.shrinkage)

    def _learn_pair(self, trials: Trials, whitened_by: FloatArray | None) -> Fit:
        """`whitened_by` (n_spans, size, size) takes the place of these trials' own mean covariances."""
        (band, picked, spans, delays), matrices = self._layout(trials), self._covariances(trials)
        means = matrices.mean(axis=0) if whitened_by is None else whitened_by
        whiteners = matrix_power(means, -0.5)
        weights, left_out = solve_low_rank(
            tangent_matrices(matrices, whiteners),
            2.0 * trials.labels - 1,
            self.most_rounds,
            self.tolerance,
            self.stride,
        )
        classifier = LowRankOnTangent(
            (band,),
            picked,
            spans,
            delays,
            self.shrinkage,
            whiteners,
            weights,
            margin_sharpness(left_out, trials.labels),
        )
        return Fit(classifier, _figures(classifier, means, trials))


def _figures(classifier: LowRankOnTangent, means: FloatArray, trials: Trials) -> tuple[Figure, ...]:
    hz = np.linspace(classifier.bands[0].low_hz, classifier.bands[0].high_hz, 49)
    phases = np.exp(-2j * np.pi * np.outer(hz, classifier.delays) / trials.sfreq)
    labels, patterns, responses = [], [], []
    for (values, filters), mean, span in zip(classifier.filters(), means, classifier.spans, strict=True):
        if not len(values):
            continue
        start_s, stop_s = trials.start_s + span / trials.sfreq
        labels.append(f"{start_s:.1f}–{stop_s:.1f} s")
        seen = (mean @ filters[:, 0]).reshape(len(classifier.delays), -1)
        shape = np.linalg.svd(seen)[2][0]
        pattern = np.full(len(trials.channels), np.nan)
        pattern[classifier.picked] = shape / shape[np.abs(shape).argmax()]
        patterns.append(pattern)
        spatial, taps = split_filter(filters[:, 0], len(classifier.delays))
        responses.append(np.abs(phases @ taps[:, np.abs(spatial).argmax()]))
    if not labels:
        return ()
    return (
        ScalpMaps(
            "Scalp pattern of each window",
            "Where the source behind each window's strongest filter shows on the scalp.",
            tuple(labels),
            np.array(patterns),
            "Relative amplitude",
            n_columns=3,
            signed=True,
        ),
        Curves(
            "FIR response of each window",
            "The spectral half of the same filter, at the electrode that it weighs most.",
            hz,
            np.array(responses),
            tuple(labels),
            "Frequency (Hz)",
            "Gain",
        ),
    )
