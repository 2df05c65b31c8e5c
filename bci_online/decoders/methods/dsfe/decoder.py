"""The DSFE estimator and its trained ensemble."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import combinations
from typing import ClassVar, Self

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.base import Decoder, Fit
from bci_online.decoders.classifier import Classifier, softmax
from bci_online.decoders.figures import Curves
from bci_online.decoders.maths.learners import FeatureClassifier, Forest, NaiveBayes, RbfSvm
from bci_online.decoders.maths.spatial import rhythms_only
from bci_online.decoders.maths.tangent import tangent_matrices, whitener_of
from bci_online.decoders.methods.dsfe.selection import Span, candidate_spans, label_correlation, relieff
from bci_online.decoders.trials import Trials
from bci_online.dsp.filterbank import Band
from bci_online.dsp.statistics import covariances, shrink
from bci_online.electrodes import spread
from bci_online.stored import Stored

_SHARPNESS = 4.0  # a unanimous vote of two classes is 98% sure
_TIE_BREAK = 0.005  # less than any difference between two sums of the paper's vote weights


@dataclass(frozen=True)
class Extraction(Stored, kind="dsfe_extraction"):
    """Both kinds of feature, from windows (n_trials, n_channels, n_times) of one band."""

    picked: IntArray
    average_reference: bool
    keep_phase: bool
    shrinkage: float

    def _referenced(self, windows: FloatArray) -> FloatArray:
        windows = windows[:, self.picked].astype(np.float64)
        return windows - windows.mean(axis=1, keepdims=True) if self.average_reference else windows

    def spectra(self, windows: FloatArray) -> FloatArray:
        """Fourier features (n_trials, n_bins, n_values): real and imaginary parts, or log magnitudes."""
        values = np.fft.rfft(self._referenced(windows), norm="ortho").swapaxes(1, 2)
        return np.concatenate([values.real, values.imag], axis=-1) if self.keep_phase else np.log(np.abs(values) + 1e-3)

    def matrices(self, windows: FloatArray) -> FloatArray:
        """Shrunk covariances (n_trials, n_picked, n_picked)."""
        return shrink(covariances(self._referenced(windows)), self.shrinkage)


def tangent_vectors(matrices: FloatArray, whitener: FloatArray) -> FloatArray:
    """Covariances (n_trials, n, n) as vectors in the tangent space, (n_trials, n * (n + 1) / 2)."""
    rows, columns = np.triu_indices(len(whitener))
    return np.asarray(tangent_matrices(matrices, whitener)[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2)))


@dataclass(frozen=True)
class FeatureSet(Stored, kind="dsfe_feature_set"):
    """Fourier `bins` and the tangent vector of one `band`, cut down to `kept`, with the learners that vote on them."""

    bins: tuple[int, int]
    band: int
    whitener: FloatArray
    kept: IntArray
    centre: FloatArray
    spread: FloatArray
    learners: tuple[FeatureClassifier, ...]


@dataclass(frozen=True)
class WeightedVote(Classifier, kind="dsfe"):
    """The trained ensemble, in which every learner of every feature set votes.

    The first band is the whole range, for the Fourier features. `weights` belong to each set's learners.
    Without `votes`, each set has only its SVM, whose margins are the scores.
    """

    extraction: Extraction
    sets: tuple[FeatureSet, ...]
    weights: tuple[float, ...]
    votes: bool = True

    def scores(self, windows: FloatArray) -> FloatArray:
        spectra, votes = self.extraction.spectra(windows[:, 0]), []
        for feature_set in self.sets:
            tangents = tangent_vectors(self.extraction.matrices(windows[:, feature_set.band]), feature_set.whitener)
            fused = np.hstack([spectra[:, slice(*feature_set.bins)].reshape(len(windows), -1), tangents])
            features = (fused[:, feature_set.kept] - feature_set.centre) / feature_set.spread
            for learner, weight in zip(feature_set.learners, self.weights, strict=True):
                votes.append(weight * self._say(learner, features))
        return np.asarray(_SHARPNESS * np.sum(votes, axis=0) / (len(self.sets) * sum(self.weights)))

    def _say(self, learner: FeatureClassifier, features: FloatArray) -> FloatArray:
        if isinstance(learner, RbfSvm) and not self.votes:
            pairs = np.array(list(combinations(np.eye(learner.n_classes), 2)))
            return np.asarray(learner.margins(features) @ (pairs[:, 1] - pairs[:, 0]) / _SHARPNESS)
        support = learner.support(features)
        return np.asarray(np.eye(support.shape[1])[support.argmax(axis=1)] + _TIE_BREAK * softmax(support))


def _standardised(features: FloatArray, by: IntArray | slice) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Features (n_trials, n_features) standardised `by` some rows, with the centre and scale used."""
    centre, scale = features[by].mean(axis=0), features[by].std(axis=0)
    scale = scale + 1e-4 * scale.max() + 1e-9
    return (features - centre) / scale, centre, scale


@dataclass(eq=False, repr=False)
class DSFE(Decoder):
    """Fourier and Riemannian features from bands chosen for each, fused by ReliefF, and a vote of nine models."""

    range_hz: tuple[float, float] = (0.0, 30.0)
    band_width_hz: float = 2.0
    filter_order: int = 4
    most_channels: int = 24
    average_reference: bool = True
    keep_phase: bool = True
    shrinkage: float = 0.01
    n_folds: int = 3
    n_neighbours: int = 20
    kept_share: float = 0.25
    n_trees: int = 100
    n_selection_trees: int = 15
    vote_weights: tuple[float, float, float] = (0.16, 0.09, 0.08)
    most_probes: int = 300  # of the trials that ReliefF looks at; 0 for all
    votes: bool = True  # or else the SVM alone, by its margins

    name: ClassVar[str] = "dsfe"
    locks_to_cue: ClassVar[bool] = True
    default_window_s: ClassVar[tuple[float, float]] = (0.0, 1.5)
    most_crops: ClassVar[int] = 600

    def for_sliding(self) -> Self:
        """Only the SVM decides, since the forest and naive Bayes give more false commands in a later run."""
        return replace(self, range_hz=rhythms_only(self.range_hz), keep_phase=False, votes=False)

    def _learners(self, n_trees: int) -> list[Callable[[FloatArray, IntArray], FeatureClassifier]]:
        return [RbfSvm.fit, partial(Forest.fit, n_trees=n_trees), NaiveBayes.fit] if self.votes else [RbfSvm.fit]

    def _best_spans(
        self, features: Callable[[Span], FloatArray], n_bands: int, trials: Trials
    ) -> tuple[list[Span], list[float]]:
        """FDCC: the band for each learner, and every sub-band's correlation."""
        labels = trials.labels
        score = cache(lambda span: label_correlation(features(span), labels))
        candidates = candidate_spans(n_bands, score)
        right = np.zeros((len(self._learners(self.n_trees)), len(candidates)))
        for index, span in enumerate(candidates):
            for train, test in trials.folds(self.n_folds):
                scaled = _standardised(features(span), train)[0]
                for kind, fit in enumerate(self._learners(self.n_selection_trees)):
                    answers = fit(scaled[train], labels[train]).support(scaled[test]).argmax(axis=1)
                    right[kind, index] += np.count_nonzero(answers == labels[test])
        return [candidates[index] for index in right.argmax(axis=1)], [score((b, b + 1)) for b in range(n_bands)]

    def learn(self, trials: Trials) -> Fit:
        self.require(
            most_probes=self.most_probes >= 0,
            band_width_hz=0.5 <= self.band_width_hz <= self.range_hz[1] - self.range_hz[0],
            most_channels=self.most_channels >= 1,
            shrinkage=0 < self.shrinkage < 1,
            n_folds=self.n_folds >= 2,
            n_neighbours=self.n_neighbours >= 1,
            kept_share=0 < self.kept_share <= 1,
            n_trees=self.n_trees >= 1,
            n_selection_trees=self.n_selection_trees >= 1,
            vote_weights=min(self.vote_weights) >= 0 and sum(self.vote_weights) > 0,
        )
        edges = np.arange(self.range_hz[0], self.range_hz[1] + 1e-9, self.band_width_hz, dtype=float).tolist()
        n_bands, picked = len(edges) - 1, spread(len(trials.channels), self.most_channels)
        extraction = Extraction(picked, self.average_reference and len(picked) > 3, self.keep_phase, self.shrinkage)

        def band_of(span: Span) -> Band:
            return Band(edges[span[0]], edges[span[1]], self.filter_order)

        def bins_of(span: Span) -> tuple[int, int]:
            low, high = (int(np.ceil(edges[edge] * trials.duration_s - 1e-9)) for edge in span)
            return low, max(high, low + 1)

        spectra = extraction.spectra(trials.band(band_of((0, n_bands))))

        def fourier(span: Span) -> FloatArray:
            return spectra[:, slice(*bins_of(span))].reshape(len(trials), -1)

        @cache
        def riemannian(span: Span) -> tuple[FloatArray, FloatArray]:
            matrices = extraction.matrices(trials.band(band_of(span)))
            whitener = whitener_of(matrices)
            return tangent_vectors(matrices, whitener), whitener

        fourier_spans, fourier_scores = self._best_spans(fourier, n_bands, trials)
        tangent_spans, tangent_scores = self._best_spans(lambda span: riemannian(span)[0], n_bands, trials)
        bands = tuple(dict.fromkeys(map(band_of, [(0, n_bands), *tangent_spans])))

        @cache
        def feature_set(fourier_span: Span, tangent_span: Span) -> FeatureSet:
            tangents, whitener = riemannian(tangent_span)
            scaled, centre, scale = _standardised(np.hstack([fourier(fourier_span), tangents]), slice(None))
            weights = relieff(scaled, trials.labels, self.n_neighbours, self.most_probes)
            kept = np.sort(np.argsort(-weights, kind="stable")[: max(1, round(self.kept_share * len(weights)))])
            learners = tuple(fit(scaled[:, kept], trials.labels) for fit in self._learners(self.n_trees))
            band = bands.index(band_of(tangent_span))
            return FeatureSet(bins_of(fourier_span), band, whitener, kept, centre[kept], scale[kept], learners)

        def named(spans: list[Span]) -> str:
            return ", ".join(f"{edges[low]:g}–{edges[high]:g}" for low, high in spans)

        figure = Curves(
            "Band scores",
            f"Bands chosen for the SVM{', forest and naive Bayes' if self.votes else ''}: "
            f"{named(fourier_spans)} Hz for Fourier features, "
            f"and {named(tangent_spans)} Hz for Riemannian ones.",
            np.array(edges[:-1]) + self.band_width_hz / 2,
            np.array([fourier_scores, tangent_scores]),
            ("Fourier features", "Riemannian features"),
            "Frequency (Hz)",
            "Mean correlation with the class",
        )
        sets = tuple(map(feature_set, fourier_spans, tangent_spans))
        weights = self.vote_weights if self.votes else (1.0,)
        return Fit(WeightedVote(bands, extraction, sets, weights, self.votes), (figure,))
