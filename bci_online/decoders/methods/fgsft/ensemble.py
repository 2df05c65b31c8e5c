"""Linear SVMs on growing sets of the best segments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.classifier import Classifier, OnLogPower, coupled


@dataclass(frozen=True)
class SvmEnsemble(OnLogPower, kind="fgsft"):
    """Averages the probabilities of linear members, for each pair of classes.

    Its margins are the log odds of each pair's members in turn.
    """

    n_classes: int = 2

    @classmethod
    def of_pairs(cls, members: Sequence[Self], n_classes: int) -> Classifier:
        """Joined, the pairs share one pass over the window."""
        parts = [member.features for member in members]
        features = replace(
            parts[0], cells=np.vstack([p.cells for p in parts]), filters=np.vstack([p.filters for p in parts])
        )
        weights, offsets = (
            block_diag(*(member.weights for member in members)),
            np.hstack([member.offsets for member in members]),
        )
        return cls(members[0].bands, features, weights, offsets, n_classes)

    def from_margins(self, margins: FloatArray) -> FloatArray:
        odds = np.exp(np.clip(margins, -30, 30)).reshape(len(margins), math.comb(self.n_classes, 2), -1)
        against = 1 / (1 + odds)
        return coupled((odds * against).sum(axis=-1) / against.sum(axis=-1), self.n_classes)


def dual_svm(gram: FloatArray, labels: IntArray, cost: float) -> tuple[FloatArray, float]:
    """Returns a dual weight for every trial, and the offset."""
    from sklearn import config_context
    from sklearn.svm import SVC

    balance = dict(enumerate(len(labels) / 2 / np.bincount(labels)))
    with config_context(assume_finite=True, skip_parameter_validation=True):  # the checks take longer than the fit
        svm = SVC(kernel="precomputed", C=cost, class_weight=balance).fit(gram, labels)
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
        order, n_train = np.argsort(folds == fold, kind="stable"), np.count_nonzero(folds != fold)
        scaled = features[:, fold].take(order, axis=-1)  # the training trials come first, so that slices will do
        scaled -= scaled[..., :n_train].mean(axis=-1, keepdims=True)
        scaled /= scaled[..., :n_train].std(axis=-1, keepdims=True) + 1e-3
        gram = np.zeros((len(labels), n_train))
        for index, (before, size) in enumerate(zip((0, *sizes), sizes, strict=False)):
            added = scaled[before:size].reshape(-1, len(labels))
            gram += added.T @ added[:, :n_train]
            kernel = gram / (size * scaled.shape[1])
            dual, offset = dual_svm(kernel[:n_train], labels[order[:n_train]], cost)
            margins[index, order[n_train:]] = kernel[n_train:] @ dual + offset
    return margins


def linear_svm(features: FloatArray, labels: IntArray, cost: float) -> tuple[FloatArray, float]:
    """features: (n_trials, n_features). Returns weights on the unscaled features, and the offset."""
    centre, spread = features.mean(axis=0), features.std(axis=0) + 1e-3
    scaled = (features - centre) / spread
    dual, offset = dual_svm(scaled @ scaled.T / scaled.shape[1], labels, cost)
    weights = dual @ scaled / scaled.shape[1] / spread
    return weights, float(offset - centre @ weights)
