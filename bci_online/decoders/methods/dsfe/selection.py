"""Choosing a band by correlation (FDCC), and features by ReliefF."""

from collections.abc import Callable
from itertools import groupby

import numpy as np
from scipy.spatial.distance import cdist

from bci_online.arrays import FloatArray, IntArray

Span = tuple[int, int]  # a run of sub-bands: the first, and one past the last


def label_correlation(features: FloatArray, labels: IntArray) -> float:
    """The mean absolute correlation of features (n_trials, n_features) with each class against the rest."""
    features, targets = features - features.mean(axis=0), np.eye(labels.max() + 1)[labels]
    targets -= targets.mean(axis=0)
    spreads = np.linalg.norm(features, axis=0)
    live = spreads > 1e-9 * spreads.max()
    if not live.any():
        return 0.0
    return float(
        np.abs(targets.T @ features[:, live] / spreads[live] / np.linalg.norm(targets, axis=0)[:, None]).mean()
    )


def candidate_spans(n_bands: int, score: Callable[[Span], float]) -> list[Span]:
    """For each T, merge the neighbours among the T best sub-bands, and keep the merged band that scores best."""
    order = np.argsort([-score((band, band + 1)) for band in range(n_bands)], kind="stable")
    candidates = []
    for count in range(1, max(2, n_bands)):
        best = set(order[:count].tolist())
        runs = (list(run) for is_best, run in groupby(range(n_bands), best.__contains__) if is_best)
        candidates.append(max(((run[0], run[-1] + 1) for run in runs), key=score))
    return list(dict.fromkeys(candidates))


def relieff(features: FloatArray, labels: IntArray, n_neighbours: int, most_probes: int = 0) -> FloatArray:
    """How much more each feature differs towards near trials of other classes than of the same. (n_features,)."""
    scaled = features / (np.ptp(features, axis=0) + 1e-12)
    probes = np.arange(len(labels))[:: -(-len(labels) // (most_probes or len(labels)))]
    priors, weights = np.bincount(labels) / len(labels), np.zeros(features.shape[1])
    for probe, distances in zip(probes, cdist(scaled[probes], scaled, "cityblock"), strict=True):
        order = np.argsort(distances, kind="stable")
        for label, prior in enumerate(priors):
            near = order[(labels[order] == label) & (order != probe)][:n_neighbours]
            if len(near):
                pull = -1 if label == labels[probe] else prior / (1 - priors[labels[probe]])
                weights += pull * np.abs(scaled[near] - scaled[probe]).mean(axis=0)
    return weights / len(probes)
