"""A linear classifier on the tangent space, at a tenth of the cost.

For a whitened covariance C, 2 (C - I) / (C + I) is the first Padé approximant of log C. It takes one inverse in
place of an eigendecomposition, and it is bounded, so that one loud channel cannot carry a score away.
"""

from dataclasses import dataclass

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.classifier import Classifier
from bci_online.decoders.maths.channel_loss import ChangesIn
from bci_online.decoders.maths.inversion import inverted
from bci_online.decoders.maths.linear import ridge_lda
from bci_online.decoders.trials import Trials
from bci_online.dsp.filterbank import Band
from bci_online.dsp.statistics import matrix_power, shrink
from bci_online.electrodes import sensorimotor

BANDS = (Band(8.0, 13.0), Band(13.0, 20.0), Band(20.0, 32.0))
_MOST_CHANNELS = 21
_SHRINKAGE = 0.005


def _products(windows: FloatArray) -> FloatArray:
    return np.asarray((windows @ windows.swapaxes(-1, -2)).astype(np.float64) / windows.shape[-1])


def _dots(left: FloatArray, right: FloatArray) -> FloatArray:
    """Of matching columns."""
    return np.asarray(np.einsum("...rc,...rc->...c", left, right))


@dataclass(frozen=True)
class QuickTangent(Classifier, kind="quick_tangent"):
    """The scores are linear in the inverse of each band's covariance plus its anchor.

    anchors: (n_bands, n_picked, n_picked); weights: (n_bands * n_picked * n_picked, n_classes).
    """

    picked: IntArray
    anchors: FloatArray
    weights: FloatArray
    offsets: FloatArray

    def scores(self, windows: FloatArray) -> FloatArray:
        picked = windows if len(self.picked) == windows.shape[2] else windows[:, :, self.picked]
        return self._from_covariances(_products(picked))

    def score_trials(self, trials: Trials) -> FloatArray:
        return self._from_covariances(band_covariances(trials, self.picked))

    def _from_covariances(self, matrices: FloatArray) -> FloatArray:
        inverses, _ = inverted(matrices + self.anchors)
        return np.asarray(inverses.reshape(len(inverses), -1) @ self.weights + self.offsets)

    def scores_without_each(self, changes_in: ChangesIn, n_times: int) -> FloatArray:
        """By Woodbury's identity, since each covariance changes by a matrix of rank two."""
        picked, size = self.picked, len(self.picked)
        weights, by_band = self.weights.T.reshape(-1, len(self.bands), size, size), []
        for number, band in enumerate(map(changes_in, self.bands)):
            signal = band.signal[picked]
            inverse, _ = inverted(band.trials.mean_products(signal, signal) + self.anchors[number])
            directions = band.directions[:, picked].T
            partners = directions * band.powers[:, None] / 2 - band.trials.mean_products(signal, band.errors)
            first, second = (inverse.astype(np.float32) @ vectors for vectors in (directions, partners))
            aa, ab, bb = _dots(directions, first), 1 + _dots(directions, second), _dots(partners, second)
            symmetric = (weights[:, number] + weights[:, number].swapaxes(1, 2))[:, None].astype(np.float32) / 2
            weighed_first, weighed_second = symmetric @ first, symmetric @ second
            lost = bb * _dots(first, weighed_first) + aa * _dots(second, weighed_second)
            lost = (lost - 2 * ab * _dots(first, weighed_second)) / (aa * bb - ab * ab)
            intact = (symmetric * inverse).sum(axis=(2, 3))[..., None]
            by_band.append(np.concatenate([intact, intact - lost], axis=2))
        return np.asarray(np.moveaxis(np.sum(by_band, axis=0), 0, -1) + self.offsets)[:, :, None]


def band_covariances(trials: Trials, picked: IntArray) -> FloatArray:
    """Returns (n_trials, n_bands, n_picked, n_picked)."""
    signals = (trials.filtered(band)[picked] for band in BANDS)
    return np.stack([trials.mean_products(signal, signal) for signal in signals], axis=1, dtype=np.float64)


def anchors_of(means: FloatArray) -> FloatArray:
    """means: (n_bands, n, n). Windows scatter below their plain mean, which the loud ones pull up."""
    return 0.7 * shrink(means, _SHRINKAGE) + 1e-6 * np.eye(means.shape[-1])


def learn_quick_tangent(trials: Trials) -> QuickTangent:
    picked = sensorimotor(trials.channels, _MOST_CHANNELS)
    matrices = band_covariances(trials, picked)
    anchors = anchors_of(matrices.mean(axis=0))
    roots = matrix_power(anchors, 0.5)
    rows, columns = np.triu_indices(len(picked))
    lengths = np.where(rows == columns, 1, np.sqrt(2))
    inverses, _ = inverted(matrices + anchors)
    features = ((roots @ inverses @ roots)[..., rows, columns] * lengths).reshape(len(trials), -1)
    # The fewer trials there are for each feature, the less their covariance is trusted.
    n_features, n_trials = features.shape[1], len(np.unique(trials.origins))
    shrinkage = float(np.clip(n_features / (n_trials + n_features), 0.5, 0.9))
    slopes, offsets = ridge_lda(trials.without_drift(features), trials.labels, shrinkage)
    whitened = np.zeros((len(offsets), len(BANDS), len(picked), len(picked)))
    whitened[..., rows, columns] = slopes.T.reshape(len(offsets), len(BANDS), -1) * lengths
    weights = np.ascontiguousarray((roots @ whitened @ roots).reshape(len(offsets), -1).T)
    return QuickTangent(BANDS, picked, anchors, weights, offsets)
