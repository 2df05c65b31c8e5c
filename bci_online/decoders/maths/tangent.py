"""The tangent space of covariance matrices."""

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.dsp.statistics import map_eigenvalues, matrix_power

_MOST_MATRICES = 80  # more hardly move the mean, and each costs an eigendecomposition per round


def whitener_of(matrices: FloatArray, riemannian: bool = True) -> FloatArray:
    """The inverse square root of the mean of (n_trials, n, n) matrices. The plain mean spares loading pyRiemann."""
    if not riemannian:
        return matrix_power(matrices.mean(axis=0), -0.5)
    from pyriemann.geometry.mean import mean_riemann

    sample = matrices[:: -(-len(matrices) // _MOST_MATRICES)]
    return matrix_power(mean_riemann(sample, tol=1e-2, maxiter=200), -0.5)


def tangent_matrices(matrices: FloatArray, whiteners: FloatArray) -> FloatArray:
    """The logarithm of whitened matrices. matrices: (..., n, n); whiteners broadcast against them."""
    return map_eigenvalues(whiteners @ matrices @ whiteners, np.log)
