"""Statistics of windows of band-passed signal, whose mean is taken to be zero."""

from collections.abc import Callable

import numpy as np

from bci_online.arrays import FloatArray, IntArray, compiled


def covariances(windows: FloatArray) -> FloatArray:
    """windows: (..., n_channels, n_times). Returns (..., n_channels, n_channels)."""
    windows = windows.astype(np.float64)
    return np.asarray(windows @ windows.swapaxes(-1, -2) / windows.shape[-1])


def shrink(matrices: FloatArray, amount: float) -> FloatArray:
    """Move (..., n, n) matrices towards a multiple of the identity. The result is positive definite, even from zero."""
    size = matrices.shape[-1]
    level = np.trace(matrices, axis1=-2, axis2=-1)[..., None, None] / size
    return np.asarray((1 - amount) * matrices + (amount * level + 1e-30) * np.eye(size))


def map_eigenvalues(matrices: FloatArray, function: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """Apply a function to the eigenvalues of positive definite (..., n, n) matrices."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * function(np.maximum(values, 1e-100))[..., None, :]) @ vectors.swapaxes(-1, -2))


def matrix_power(matrices: FloatArray, exponent: float) -> FloatArray:
    return map_eigenvalues(matrices, lambda values: values**exponent)


@compiled()
def _running_products(signal: FloatArray, pairs: IntArray, spans: IntArray, out: FloatArray) -> None:
    n_times, n_trials = signal.shape[1:]
    sums = np.zeros((n_times + 1, n_trials))
    for pair in range(len(pairs)):
        left, right = signal[pairs[pair, 0]], signal[pairs[pair, 1]]
        for time in range(n_times):
            for trial in range(n_trials):
                sums[time + 1, trial] = sums[time, trial] + left[time, trial] * right[time, trial]
        for span in range(len(spans)):
            start, stop = spans[span, 0], spans[span, 1]
            scale = 1.0 / (stop - start)
            for trial in range(n_trials):
                out[span, pair, trial] = (sums[stop, trial] - sums[start, trial]) * scale


def span_covariances(windows: FloatArray, pairs: IntArray, spans: IntArray) -> FloatArray:
    """Covariances of chosen channel pairs over many overlapping spans, from running sums.

    windows: (n_trials, n_channels, n_times); pairs: (n_pairs, 2); spans: (n_spans, 2) as start and stop.
    Returns float32 (n_spans, n_pairs, n_trials).
    """
    out = np.empty((len(spans), len(pairs), len(windows)), dtype=np.float32)
    signal = np.ascontiguousarray(windows.transpose(1, 2, 0), dtype=np.float32)
    _running_products(signal, np.ascontiguousarray(pairs), np.ascontiguousarray(spans), out)
    return out


@compiled(reorder_sums=True)
def _filtered_power(windows: FloatArray, cells: IntArray, filters: FloatArray, out: FloatArray) -> None:
    line = np.empty(windows.shape[3], dtype=np.float32)
    for trial in range(len(windows)):
        for index in range(len(cells)):
            band, start, stop = cells[index, 0], cells[index, 1], cells[index, 2]
            length = stop - start
            for time in range(length):
                line[time] = 0
            for channel in range(filters.shape[1]):
                weight = filters[index, channel]
                if weight != 0:
                    row = windows[trial, band, channel, start:stop]
                    for time in range(length):
                        line[time] += weight * row[time]
            total = np.float32(0)
            for time in range(length):
                total += line[time] * line[time]
            out[trial, index] = total / length


def filtered_power(windows: FloatArray, cells: IntArray, filters: FloatArray) -> FloatArray:
    """Power along many spatial filters, each in its own band and span of time.

    windows: (n_trials, n_bands, n_channels, n_times); cells: (n_filters, 3) as band, start and stop, which the
    caller keeps inside the windows; filters: (n_filters, n_channels). Returns (n_trials, n_filters).
    """
    out = np.empty((len(windows), len(cells)))
    _filtered_power(
        np.ascontiguousarray(windows, dtype=np.float32),
        np.ascontiguousarray(cells, dtype=np.int64),
        np.ascontiguousarray(filters, dtype=np.float32),
        out,
    )
    return out
