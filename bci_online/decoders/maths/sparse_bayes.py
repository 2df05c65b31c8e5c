"""Sparse Bayesian learning of a low-rank, block-diagonal weight matrix."""

import numpy as np

from bci_online.arrays import FloatArray


def solve_low_rank(
    blocks: FloatArray, targets: FloatArray, most_rounds: int, tolerance: float, stride: float = 1.0
) -> tuple[FloatArray, FloatArray]:
    """Fit targets ≈ <W, R>, where every column of W has the Gaussian prior N(0, Ψ) and Ψ is learnt too.

    blocks: (n_trials, n_blocks, size, size), the symmetric diagonal blocks of each trial's R; targets: (n_trials,).
    Ψ and W stay block-diagonal, so the full matrices are never built.
    Each round moves Ψ about as far as `stride` plain rounds would, towards the same fixed point.
    Returns W's blocks (n_blocks, size, size) and each trial's leave-one-out prediction under the final prior.
    """
    from scipy.linalg.lapack import dtrtri

    n_trials, n_blocks, size, _ = blocks.shape
    n_columns = n_blocks * size
    # columns[k, j] is (n_trials, size): column j of block k, for every trial.
    columns = np.ascontiguousarray(blocks.transpose(1, 2, 0, 3))
    column_grams = columns.swapaxes(-1, -2) @ columns
    by_block = np.ascontiguousarray(blocks.transpose(1, 0, 2, 3)).reshape(n_blocks, -1, size)
    flat = blocks.reshape(n_trials, -1)
    prior: FloatArray = np.tile(np.eye(size), (n_blocks, 1, 1))
    noise, last_loss = 1.0, np.inf
    for _ in range(most_rounds):
        prior_root = np.linalg.cholesky(prior)
        shaped = (by_block @ prior_root).reshape(n_blocks, n_trials, -1)
        signal = np.sum([part @ part.T for part in shaped], axis=0)
        root = np.linalg.cholesky(signal + noise * np.eye(n_trials))
        whitener = dtrtri(root.T)[0].T  # the inverse of a triangular matrix
        dual = whitener.T @ (whitener @ targets)
        unsymmetric = prior @ (dual @ flat).reshape(prior.shape)
        weights = (unsymmetric + unsymmetric.swapaxes(-1, -2)) / 2

        loss = targets @ dual + 2 * np.log(np.diag(root)).sum()
        if abs(loss - last_loss) < tolerance * abs(loss):
            break
        last_loss = loss

        whitened = (whitener @ flat).reshape(blocks.shape).transpose(1, 2, 0, 3)
        explained = prior[:, None] @ (whitened.swapaxes(-1, -2) @ whitened) @ prior[:, None]
        # Column by column, as in the authors' program. The textbook posterior trace decodes several points worse.
        uncertainty = np.trace(signal) - np.vdot(explained, column_grams)
        noise = max((np.sum((targets - flat @ weights.ravel()) ** 2) + uncertainty) / n_trials, 1e-9)
        prior = _next_prior(prior_root, weights / np.sqrt(n_columns), explained.sum(axis=1) / n_columns, stride)
    return weights, targets - dual / (whitener**2).sum(axis=0)


def _next_prior(root: FloatArray, gain_root: FloatArray, drop: FloatArray, stride: float) -> FloatArray:
    """A plain round's step, from root² to root² + gain_root² - drop, made up to `stride` times as long.

    The larger the share of its variance that a direction loses in a plain round, the shorter the step along it and
    between it and any other, or it would overshoot. The lengths form a Cauchy matrix, so the prior stays positive
    definite. All arrays are (n_blocks, size, size).
    """
    inverse = np.linalg.inv(root)
    shares, directions = np.linalg.eigh(inverse @ drop @ inverse.swapaxes(-1, -2))
    shares = np.clip(shares, 0, 1)[:, None]
    lengths = stride / (1 + (stride - 1) * (shares + shares.swapaxes(-1, -2)))
    gained, identity = directions.swapaxes(-1, -2) @ inverse @ gain_root, np.eye(root.shape[-1])
    basis = root @ directions
    step = lengths * (gained @ gained.swapaxes(-1, -2) - shares * identity)
    prior = basis @ (identity + step) @ basis.swapaxes(-1, -2)
    # Rounding must neither grow into asymmetry nor turn an unused direction's tiny variance negative.
    return np.asarray((prior + prior.swapaxes(-1, -2)) / 2 + 1e-13 * prior.max() * identity)
