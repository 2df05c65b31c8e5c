"""Linear SVMs on growing sets of the best segments."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.classifier import Classifier, LogPower


@dataclass(frozen=True)
class SvmEnsemble(Classifier, kind="fgsft"):
    """Averages the probabilities of linear members. weights: (n_filters, n_members); offsets: (n_members,)."""

    features: LogPower
    weights: FloatArray
    offsets: FloatArray

    def scores(self, windows: FloatArray) -> FloatArray:
        log_odds = np.clip(self.features(windows) @ self.weights + self.offsets, -30, 30)
        return np.asarray(np.log((1 / (1 + np.exp(log_odds[..., None] * (1, -1)))).mean(axis=1)))


def _svm(gram: FloatArray, labels: IntArray, cost: float) -> tuple[FloatArray, float]:
    """Returns a dual weight for every trial, and the offset."""
    from sklearn.svm import SVC

    svm = SVC(kernel="precomputed", C=cost, class_weight="balanced").fit(gram, labels)
    dual = np.zeros(len(labels))
    dual[svm.support_] = svm.dual_coef_[0]
    return dual, float(svm.intercept_[0])


def held_out_margins(
    features: FloatArray, labels: IntArray, folds: IntArray, sizes: Sequence[int], cost: float
) -> FloatArray:
    """features: (n_segments, n_folds, n_filters, n_trials), best first. Returns (n_sizes, n_trials).

    Each set's Gram matrix is the one before plus that of the added segments.
    """
    margins = np.empty((len(sizes), len(labels)))
    for fold in range(features.shape[1]):
        train, test = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
        own = features[:, fold]
        own = (own - own[..., train].mean(axis=-1, keepdims=True)) / (own[..., train].std(-1, keepdims=True) + 1e-3)
        gram = np.zeros((len(labels), len(labels)))
        for index, (before, size) in enumerate(zip((0, *sizes), sizes, strict=False)):
            added = own[before:size].reshape(-1, len(labels))
            gram += added.T @ added
            kernel = gram[:, train] / (size * own.shape[1])
            dual, offset = _svm(kernel[train], labels[train], cost)
            margins[index, test] = kernel[test] @ dual + offset
    return margins


def linear_svm(features: FloatArray, labels: IntArray, cost: float) -> tuple[FloatArray, float]:
    """features: (n_trials, n_features). Returns weights on the unscaled features, and the offset."""
    centre, spread = features.mean(axis=0), features.std(axis=0) + 1e-3
    scaled = (features - centre) / spread
    dual, offset = _svm(scaled @ scaled.T / scaled.shape[1], labels, cost)
    weights = dual @ scaled / scaled.shape[1] / spread
    return weights, float(offset - centre @ weights)
