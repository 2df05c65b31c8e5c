"""The two standard methods, fitted with pyRiemann: CSP with LDA, and the filter-bank tangent space."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.base import Decoder, Fit
from bci_online.decoders.classifier import Classifier, LogPower, OnLogPower
from bci_online.decoders.figures import ScalpMaps
from bci_online.decoders.maths.linear import shrunk_lda, softmax_regression
from bci_online.decoders.maths.spatial import SENSORIMOTOR_FROM_HZ
from bci_online.decoders.maths.tangent import tangent_matrices, whitener_of
from bci_online.decoders.trials import Trials
from bci_online.dsp.filterbank import Band
from bci_online.dsp.statistics import covariances, shrink
from bci_online.electrodes import sensorimotor


@dataclass(frozen=True)
class LinearOnPower(OnLogPower, kind="linear_on_power"):
    """Its margins are the classes' scores."""

    def from_margins(self, margins: FloatArray) -> FloatArray:
        return margins


@dataclass(eq=False, repr=False)
class CSP(Decoder):
    """Common spatial patterns in one band, and linear discriminant analysis."""

    band_hz: tuple[float, float] = (8.0, 30.0)
    filter_order: int = 4
    n_filters: int = 6
    shrinkage: float = 0.01

    name: ClassVar[str] = "csp"
    locks_to_cue: ClassVar[bool] = True
    default_window_s: ClassVar[tuple[float, float]] = (0.5, 2.5)

    def learn(self, trials: Trials) -> Fit:
        from pyriemann.spatialfilters import CSP as RiemannCSP

        self.require(n_filters=self.n_filters >= 1, shrinkage=0 < self.shrinkage < 1)
        bands = (Band(*self.band_hz, self.filter_order),)
        matrices = shrink(covariances(trials.band(bands[0])), self.shrinkage)
        mean = matrices.mean(axis=0)
        if len(mean) == 1:
            filters = np.ones((1, 1))
        else:
            filters = RiemannCSP(nfilter=min(self.n_filters, len(mean))).fit(matrices, trials.labels).filters_
        filters = filters / np.sqrt(np.einsum("fc,cd,fd->f", filters, mean, filters))[:, None]
        features = LogPower(np.tile((0, 0, trials.n_times), (len(filters), 1)), filters.astype(np.float32))
        weights, offsets = shrunk_lda(features.of_trials(trials, bands), trials.labels)
        patterns = filters @ mean
        figure = ScalpMaps(
            "Spatial patterns",
            "Where on the scalp each filter's source shows, the most telling first. The sign is arbitrary.",
            tuple(f"Pattern {index + 1}" for index in range(len(filters))),
            patterns / np.abs(patterns).max(axis=1, keepdims=True),
            "Relative amplitude",
            n_columns=3,
            signed=True,
        )
        return Fit(LinearOnPower(bands, features, weights, offsets), (figure,))


@dataclass(frozen=True)
class LinearOnTangent(Classifier, kind="linear_on_tangent"):
    """Linear in the tangent space.

    whiteners: (n_bands, n_picked, n_picked); weights: (n_bands * n_picked * n_picked, n_classes)."""

    picked: IntArray
    shrinkage: float
    whiteners: FloatArray
    weights: FloatArray
    offsets: FloatArray

    def scores(self, windows: FloatArray) -> FloatArray:
        matrices = shrink(covariances(windows[:, :, self.picked]), self.shrinkage)
        return tangent_matrices(matrices, self.whiteners).reshape(len(windows), -1) @ self.weights + self.offsets


@dataclass(eq=False, repr=False)
class Riemann(Decoder):
    """Covariances of several bands in the tangent space at their mean, and logistic regression."""

    bands_hz: tuple[tuple[float, float], ...] = ((4, 8), (8, 13), (13, 20), (20, 30), (8, 30))
    filter_order: int = 2
    most_channels: int = 24
    shrinkage: float = 0.005
    cost: float = 15.0
    riemannian_mean: bool = True

    name: ClassVar[str] = "riemann"
    locks_to_cue: ClassVar[bool] = True
    default_window_s: ClassVar[tuple[float, float]] = (0.3, 1.5)

    def for_sliding(self) -> Self:
        bands = tuple(band for band in self.bands_hz if band[0] >= SENSORIMOTOR_FROM_HZ)
        return replace(self, bands_hz=bands or self.bands_hz)

    def learn(self, trials: Trials) -> Fit:
        self.require(
            bands_hz=len(self.bands_hz) > 0,
            most_channels=self.most_channels >= 1,
            shrinkage=0 < self.shrinkage < 1,
            cost=self.cost > 0,
        )
        bands = tuple(Band(float(low), float(high), self.filter_order) for low, high in self.bands_hz)
        picked = sensorimotor(trials.channels, self.most_channels)
        matrices = shrink(np.stack([covariances(trials.band(band)[:, picked]) for band in bands], 1), self.shrinkage)
        whiteners = np.stack([whitener_of(matrices[:, index], self.riemannian_mean) for index in range(len(bands))])
        tangents = tangent_matrices(matrices, whiteners)
        weights, offsets = softmax_regression(tangents.reshape(len(trials), -1), trials.labels, self.cost)
        effects = np.full((len(bands), len(trials.channels)), np.nan)
        powers = np.log10(np.einsum("tbcc->tbc", matrices)) * 10
        effects[:, picked] = np.ptp([powers[trials.labels == label].mean(0) for label in np.unique(trials.labels)], 0)
        figure = ScalpMaps(
            "Power difference by band",
            "The largest difference in power between two classes, at each electrode that the decoder uses.",
            tuple(f"{band.low_hz:g}–{band.high_hz:g} Hz" for band in bands),
            effects,
            "dB",
            n_columns=3,
        )
        return Fit(LinearOnTangent(bands, picked, self.shrinkage, whiteners, weights, offsets), (figure,))
