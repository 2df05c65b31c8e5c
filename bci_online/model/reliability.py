"""How well one user's trials tell the classes apart, by which the rounds of a question are weighed."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from scipy.linalg import helmert

from bci_online.arrays import FloatArray
from bci_online.stored import Stored

_LEAST_PROBABILITY = 1e-12


@dataclass(frozen=True)
class Reliability(Stored, kind="reliability"):
    """`axes` (n_axes, n_classes) turn a trial's log probabilities into a point (n_axes,).

    The points of each class scatter around its row of `means` (n_classes, n_axes), with a variance of 1 on each axis.
    That holds for trials that are heard for `round_s`, or with None, to their end. An option is chosen only once
    the options explain the rounds `odds_to_answer` times better than someone who does not follow them.
    """

    axes: FloatArray
    means: FloatArray
    round_s: float | None = None
    odds_to_answer: float = 10.0

    @classmethod
    def of_accuracy(cls, accuracy: float, n_classes: int) -> "Reliability":
        """For a model whose held-out trials are not at hand: it is taken as calibrated, with all classes alike."""
        against_one_other = accuracy / (accuracy + (1 - accuracy) / (n_classes - 1))
        distance = math.sqrt(2) * NormalDist().inv_cdf(min(max(against_one_other, 0.54), 0.99))
        basis = helmert(n_classes)  # orthonormal contrasts, which ignore what all classes' scores share
        return cls(basis / distance, distance * basis.T)

    def fits(self, n_classes: int) -> bool:
        is_sound = np.isfinite(self.axes).all() and np.isfinite(self.means).all()
        is_sound &= (self.round_s is None or self.round_s > 0) and self.odds_to_answer >= 1
        return bool(self.axes.shape == self.means.shape[::-1] == (n_classes - 1, n_classes) and is_sound)

    def points(self, probabilities: FloatArray) -> FloatArray:
        """Place trials on the axes. probabilities: (..., n_classes); returns (..., n_axes)."""
        return np.asarray(log_of(probabilities) @ self.axes.T)


def log_of(probabilities: FloatArray) -> FloatArray:
    return np.log(np.maximum(probabilities, _LEAST_PROBABILITY))
