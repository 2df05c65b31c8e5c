"""CTSSP: common temporal-spectral-spatial patterns, learnt by sparse Bayesian low-rank regression."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.base import Decoder, Fit, one_against_one
from bci_online.decoders.classifier import Classifier, two_class_scores
from bci_online.decoders.figures import Curves, Figure, ScalpMaps
from bci_online.decoders.maths.linear import margin_sharpness
from bci_online.decoders.maths.sparse_bayes import solve_low_rank
from bci_online.decoders.maths.tangent import tangent_matrices
from bci_online.decoders.trials import Trials
from bci_online.dsp.filterbank import Band
from bci_online.dsp.statistics import covariances, matrix_power, shrink
from bci_online.electrodes import sensorimotor

_KEPT_SHARE = 0.05  # of the largest eigenvalue, for an eigenvector to count as a filter


def delayed_covariances(windows: FloatArray, spans: IntArray, delays: IntArray, shrinkage: float) -> FloatArray:
    """Unit-trace covariances of the signal stacked on its delayed copies, zero-padded at each span's start.

    windows: (n_trials, n_channels, n_times); spans: (n_spans, 2).
    Returns (n_trials, n_spans, size, size), where size = n_delays * n_channels.
    """
    blocks = []
    for start, stop in spans:
        stacked = np.zeros((len(windows), len(delays), windows.shape[1], stop - start))
        for index, delay in enumerate(delays):
            stacked[:, index, :, delay:] = windows[..., start : stop - delay]
        blocks.append(covariances(stacked.reshape(len(windows), -1, stop - start)))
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

    def scores(self, windows: FloatArray) -> FloatArray:
        matrices = delayed_covariances(windows[:, 0, self.picked], self.spans, self.delays, self.shrinkage)
        margins = tangent_matrices(matrices, self.whiteners).reshape(len(windows), -1) @ self.weights.ravel()
        return two_class_scores(self.sharpness * margins)

    def filters(self) -> list[tuple[FloatArray, FloatArray]]:
        """For each span, the kept eigenvalues (n_filters,), largest first, and filters on the signal (size,
        n_filters).
        """
        values, vectors = np.linalg.eigh(self.weights)
        kept = []
        for strengths, joint in zip(values, self.whiteners @ vectors, strict=True):
            order = np.argsort(-np.abs(strengths))
            order = order[np.abs(strengths[order]) > _KEPT_SHARE * np.abs(values).max()]
            kept.append((strengths[order], joint[:, order]))
        return kept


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
    default_window_s: ClassVar[tuple[float, float]] = (0.0, 4.0)
    most_crops: ClassVar[int] = 750
    # It hardly shrinks its covariances, and loses about two points where the average takes a dimension away.
    usual_reference: ClassVar[str] = "as_recorded"

    def for_sliding(self) -> Self:
        return replace(self, windows=((0, 1),), band_hz=(max(8.0, self.band_hz[0]), self.band_hz[1]))

    def learn(self, trials: Trials) -> Fit:
        shortest = min((stop - start for start, stop in self.windows), default=0) * trials.n_times
        self.require(
            windows=shortest >= 2 and all(0 <= start < stop <= 1 for start, stop in self.windows),
            delays=len(self.delays) > 0 and all(0 <= delay < shortest - 1 for delay in self.delays),
            most_channels=self.most_channels >= 1,
            shrinkage=0 < self.shrinkage < 1,
            most_rounds=self.most_rounds >= 1,
            stride=1 <= self.stride <= 1000,
        )
        return one_against_one(trials, lambda pair: [self._learn_pair(pair)])[0]

    def _learn_pair(self, trials: Trials) -> Fit:
        band = Band(*self.band_hz, self.filter_order)
        picked = sensorimotor(trials.channels, self.most_channels)
        spans = (np.array(self.windows) * trials.n_times).astype(np.int64)
        delays = np.array(self.delays)
        matrices = delayed_covariances(trials.band(band)[:, picked], spans, delays, self.shrinkage)
        means = matrices.mean(axis=0)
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
