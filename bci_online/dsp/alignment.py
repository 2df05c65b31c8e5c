"""Following drift without labels: a spatial map that carries today's covariances back to the calibration's.

A shifted cap or a changed gain mixes every band in the same way, whereas imagery and rest change some bands and
not others. So the target is not the calibration's mean, but the blend of its mental states that best explains the
differences between bands. A long rest, or one class repeated, then moves the blend and leaves the map alone.
"""

import numpy as np
from scipy.optimize import nnls

from bci_online.arrays import FloatArray
from bci_online.dsp.filterbank import Band, band_within
from bci_online.dsp.state import Stateful
from bci_online.dsp.statistics import matrix_power

MEMORY_S = 120.0
_BANDS_HZ = ((4.0, 8.0), (8.0, 13.0), (13.0, 26.0), (26.0, 42.0))
_BAND_WEIGHTS = np.array([1.0, 1.0, 2.0, 2.0])
_RHYTHM_WEIGHTS = np.array([0.0, 1.0, 2.0, 0.0])  # people differ too much in their blinks and muscles
_RIDGE = 1e-3  # of the mean power, so that directions with no signal are left as they are
_PRIOR_S_PER_CHANNEL = 0.5
_CONVINCING = 0.5  # the share of every band's departure that a map must explain to be applied in full
_UPDATES_PER_MAP = 4  # a new map costs many eigendecompositions, and drift is slow
_LARGEST_GAIN = 3.0
_COHORT_S = 2.0  # of signal, that the shape of the cohort's covariances counts as


def alignment_bands(sfreq: float) -> list[Band]:
    return [band_within(low, high, sfreq) for low, high in _BANDS_HZ]


def _ridged(matrices: FloatArray) -> FloatArray:
    size = matrices.shape[-1]
    level = np.trace(matrices, axis1=-2, axis2=-1)[..., None, None] / size
    return np.asarray(matrices + (_RIDGE * level + 1e-12) * np.eye(size))


class Reference:
    """The calibration as the target of alignment.

    states: (n_states, n_bands, n_channels, n_channels) covariances; shares: (n_states,) of the calibration's time.
    """

    def __init__(self, states: FloatArray, shares: FloatArray, band_weights: FloatArray = _BAND_WEIGHTS) -> None:
        self._states, self.shares = states, shares
        self.mean = np.tensordot(shares, states, 1)
        self._weights = band_weights / (np.einsum("bcc->b", self.mean) + 1e-12)
        self._pooled_states = np.array([self.pool(state) for state in states])
        self._whiteners = matrix_power(_ridged(self.mean), -0.5)
        self._contrasts = np.array([self._contrast(state) for state in states])
        self._gram = self._contrasts @ self._contrasts.T
        self._gram += 1e-3 * (np.trace(self._gram) + 1e-9) * np.eye(len(states))

    def pool(self, covariances: FloatArray) -> FloatArray:
        return _ridged(np.tensordot(self._weights, covariances, 1))

    def _contrast(self, covariances: FloatArray) -> FloatArray:
        """How the bands' departures from the calibration differ from one another, which drift cannot cause."""
        departures = self._whiteners @ (covariances - self.mean) @ self._whiteners
        return np.asarray((departures - np.average(departures, axis=0, weights=_BAND_WEIGHTS)).ravel())

    def blend(self, covariances: FloatArray) -> FloatArray:
        """The shares of the states (n_states,) that best explain aligned covariances (n_bands, n, n)."""
        pull = (self._gram - self._contrasts @ self._contrasts.T) @ self.shares
        heavy = 1e3 * np.trace(self._gram)  # holds the sum at one
        root = np.linalg.cholesky(self._gram + heavy)
        shares = nnls(root.T, np.linalg.solve(root, self._contrasts @ self._contrast(covariances) + pull + heavy))[0]
        return np.asarray(shares / shares.sum())

    def transport(self, covariances: FloatArray, shares: FloatArray) -> FloatArray:
        """The one symmetric positive map that takes the pooled covariances to a blend's. It undoes gains exactly."""
        values, vectors = np.linalg.eigh(self.pool(covariances))
        root, inverse_root = ((vectors * values**power) @ vectors.T for power in (0.5, -0.5))
        target = np.tensordot(shares, self._pooled_states, 1)
        return np.asarray(inverse_root @ matrix_power(root @ target @ root, 0.5) @ inverse_root)

    def warranted(self, matrix: FloatArray, covariances: FloatArray, shares: FloatArray) -> FloatArray:
        """Weaken a map, unless it brings every band closer to the calibration.

        Within a day, most change is muscle tension or drowsiness. Each shows in some bands only, and undoing it
        would distort the others.
        """
        whiteners = np.linalg.inv(np.linalg.cholesky(_ridged(np.tensordot(shares, self._states, 1))))
        both = _ridged(np.array([covariances, matrix @ covariances @ matrix]))
        before, after = (np.log(np.linalg.eigvalsh(whiteners @ both @ whiteners.swapaxes(1, 2))) ** 2).sum(axis=-1)
        explained = np.min(1 - after / (before + 1e-9))
        return matrix_power(matrix, float(np.clip(explained / _CONVINCING, 0, 1)))


class Aligner(Stateful):
    """Running covariances and the map that they give. `gains` is each channel's power against the calibration's."""

    stored_as = {
        "matrix": "matrix",
        "gains": "gains",
        "full": "_full",
        "n_updates": "_n_updates",
        "weight_s": "_weight_s",
        "running": "_running",
    }

    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self.reset()

    def reset(self) -> None:
        n_channels = self._reference.mean.shape[-1]
        self.matrix: FloatArray = np.eye(n_channels)
        self._full: FloatArray = self.matrix
        self._n_updates = 0
        self.gains: FloatArray = np.ones(n_channels)
        self._weight_s = _PRIOR_S_PER_CHANNEL * n_channels
        self._running: FloatArray = self._reference.mean

    def update(self, covariances: FloatArray, duration_s: float) -> None:
        """covariances: (n_bands, n_channels, n_channels) of a clean stretch of unaligned signal.

        No array is changed in place, so a shallow copy can be updated by itself.
        """
        self._weight_s = min(self._weight_s + duration_s, MEMORY_S)
        # A stretch that is loud, though not loud enough to be an artefact, counts for less.
        loudness = np.einsum("bcc->bc", covariances) / (np.einsum("bcc->bc", self._running) + 1e-12)
        step = duration_s / self._weight_s * np.minimum(1, 4 / (loudness.max(axis=1) + 1e-12))[:, None, None]
        self._running = self._running + step * (covariances - self._running)
        self._n_updates += 1
        if self._is_due():
            reference, self.matrix = self._reference, self._next_map()
            ratios = np.diag(reference.pool(self._running)) / np.diag(reference.pool(reference.mean))
            self.gains = np.clip(ratios, 1, _LARGEST_GAIN**2)

    def _is_due(self) -> bool:
        return self._n_updates % _UPDATES_PER_MAP == 0

    def _next_map(self) -> FloatArray:
        shares = self._reference.blend(self._full @ self._running @ self._full)
        self._full = self._reference.transport(self._running, shares)
        return self._reference.warranted(self._full, self._running, shares)


class Centring(Aligner):
    """Carries a new person's rhythms to a cohort's: by the whole map, or with `level_only`, by one gain for all."""

    def __init__(self, states: FloatArray, shares: FloatArray, *, level_only: bool) -> None:
        super().__init__(Reference(states, shares, _RHYTHM_WEIGHTS))
        self._level_only = level_only

    def update(self, covariances: FloatArray, duration_s: float) -> None:
        if not self._n_updates:
            levels = (np.einsum("bcc->b", covariances) + 1e-12) / np.einsum("bcc->b", self._running)
            self._running, self._weight_s = self._running * levels[:, None, None], _COHORT_S
        super().update(covariances, duration_s)

    def _is_due(self) -> bool:
        return self._n_updates < _UPDATES_PER_MAP or super()._is_due()

    def _next_map(self) -> FloatArray:
        reference = self._reference
        if self._level_only:
            usual, present = (np.trace(reference.pool(bands)) for bands in (reference.mean, self._running))
            return np.asarray(np.sqrt(usual / present) * np.eye(len(self.matrix)))
        return reference.transport(self._running, reference.shares)
