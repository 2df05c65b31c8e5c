"""Divergence-based CSP with a within-class penalty, for many segments at once.

Throughout, matrices is (n_segments, n_channels, n_channels, n_trials), labels is (n_trials,) of 0 and 1, and
filters is (n_segments, n_channels, n_filters).
"""

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.maths.inversion import inverted
from bci_online.decoders.maths.spatial import csp, most_telling


class Objective:
    """What the filters are to maximise.

    (1 - penalty) × the symmetric divergence between the classes - penalty × the mean divergence within them.
    """

    def __init__(self, matrices: FloatArray, labels: IntArray, penalty: float, shrinkage: float) -> None:
        members = np.eye(2)[labels] / np.bincount(labels)
        size = matrices.shape[1]
        level = np.einsum("scct->s", matrices)[:, None, None, None] / (size * len(labels))
        self._matrices = (1 - shrinkage) * matrices + (shrinkage * level + 1e-30) * np.eye(size)[..., None]
        self.means = np.moveaxis(self._matrices @ members, -1, 0)
        self._trial_weights = members.sum(axis=1) / 2
        self._penalty = penalty

    def __call__(self, filters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Returns the value (n_segments,) and its gradient, shaped as the filters."""
        n_segments, size, n_filters = filters.shape
        spread = self.means @ filters
        seen = filters.swapaxes(-1, -2) @ spread
        inverse, mean_log = inverted(seen)
        ratio = seen[::-1] @ inverse
        between = np.einsum("ksdd->s", ratio) / 2 - n_filters
        between_gradient = ((spread[::-1] - spread @ ratio.swapaxes(-1, -2)) @ inverse).sum(axis=0)

        # Averaged over a class's trials, the trace term of the divergence is constant and only determinants remain.
        flat = self._matrices.reshape(n_segments, size * size, -1)
        outer = np.einsum("sci,sdj->sijcd", filters, filters).reshape(n_segments, n_filters**2, -1)
        by_trial = (flat.swapaxes(1, 2) @ outer.swapaxes(1, 2)).reshape(n_segments, -1, n_filters, n_filters)
        trial_inverse, trial_log = inverted(by_trial)
        within = (mean_log.mean(axis=0) - trial_log @ self._trial_weights) / 2
        weighted = trial_inverse.reshape(n_segments, -1, n_filters**2) * self._trial_weights[:, None]
        mixed = (flat @ weighted).reshape(n_segments, size, size * n_filters, n_filters)
        trial_gradient = (filters.reshape(n_segments, 1, 1, -1) @ mixed)[:, :, 0]
        within_gradient = (spread @ inverse).mean(axis=0) - trial_gradient

        keep = 1 - self._penalty
        return keep * between - self._penalty * within, keep * between_gradient - self._penalty * within_gradient


def divcsp(
    matrices: FloatArray, labels: IntArray, n_filters: int, penalty: float, shrinkage: float, n_steps: int
) -> FloatArray:
    """Climb from the CSP solution, each segment with a step size of its own. Returns the filters."""
    objective = Objective(matrices, labels, penalty, shrinkage)
    first, second = objective.means
    filters = most_telling(*csp(first, second, 0.0), n_filters)
    if n_steps and penalty and n_filters < filters.shape[1]:
        # The objective depends on the subspace alone, so steps in the whitened space need no retraction.
        metric = np.linalg.inv(first + second)
        value, gradient = objective(filters)
        step = np.full(len(filters), 0.5)
        for _ in range(n_steps):
            tried = filters + step[:, None, None] * (metric @ gradient)
            new_value, new_gradient = objective(tried)
            better = new_value > value
            filters[better], value[better], gradient[better] = tried[better], new_value[better], new_gradient[better]
            step *= np.where(better, 1.5, 0.3)
    across = filters.swapaxes(-1, -2)
    return filters @ csp(across @ first @ filters, across @ second @ filters, 0.0)[1]
