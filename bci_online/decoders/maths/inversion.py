"""Inverting many small positive definite matrices, for which a call of LAPACK costs more than the arithmetic."""

import math

import numpy as np

from bci_online.arrays import FloatArray, compiled


@compiled(reorder_sums=True)
def invert_in_place(matrices: FloatArray) -> FloatArray:
    """Gauss-Jordan on (n_matrices, n, n), without a choice of pivots. Returns the log determinants (n_matrices,)."""
    n_matrices, size, _ = matrices.shape
    lead, log_determinants = np.empty(size), np.zeros(n_matrices)
    for number in range(n_matrices):
        matrix = matrices[number]
        for pivot in range(size):
            value, matrix[pivot, pivot] = max(matrix[pivot, pivot], 1e-12), 1.0
            log_determinants[number] += math.log(value)
            scale = 1 / value
            for column in range(size):
                lead[column] = matrix[pivot, column] * scale
            for row in range(size):
                factor, matrix[row, pivot] = matrix[row, pivot], 0.0
                for column in range(size):
                    matrix[row, column] -= factor * lead[column]
            for column in range(size):
                matrix[pivot, column] = lead[column]
    return log_determinants


def inverted(matrices: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The inverses of (..., n, n) matrices, and their log determinants (...)."""
    inverses = np.array(matrices, dtype=np.float64, order="C")
    log_determinants = invert_in_place(inverses.reshape(-1, *inverses.shape[-2:]))
    return inverses, log_determinants.reshape(inverses.shape[:-2])
