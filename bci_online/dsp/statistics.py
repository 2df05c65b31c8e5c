"""Statistics of windows of band-passed signal, whose mean is taken to be zero."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray, IntArray, compiled

_LANES = 64  # passed as an argument: a loop of constant length is unrolled instead of vectorised
_FILTERS_AT_ONCE = 16
_VECTOR = 32  # floats that the compiler handles in one unrolled step


def covariances(windows: FloatArray) -> FloatArray:
    """windows: (..., n_channels, n_times). Returns (..., n_channels, n_channels)."""
    windows = windows.astype(np.float64)
    return np.asarray(windows @ windows.swapaxes(-1, -2) / windows.shape[-1])


@compiled()
def mix(signal: FloatArray, matrix: FloatArray, out: FloatArray) -> None:
    """signal @ matrix, summed in one fixed order. BLAS rounds differently for different chunk sizes."""
    for time in range(signal.shape[0]):
        for target in range(signal.shape[1]):
            out[time, target] = 0
        for origin in range(signal.shape[1]):
            for target in range(signal.shape[1]):
                out[time, target] += signal[time, origin] * matrix[origin, target]


@compiled()
def upper_median(values: FloatArray) -> float:
    """Of a few values (n,). Of two middle ones it takes the upper."""
    for value in values:
        n_below = n_equal = 0
        for index in range(len(values)):
            n_below, n_equal = n_below + (values[index] < value), n_equal + (values[index] == value)
        if n_below <= len(values) // 2 < n_below + n_equal:
            return float(value)
    return np.nan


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


@compiled(reorder_sums=True)
def _running_products(
    windows: FloatArray, pairs: IntArray, edges: IntArray, spans: IntArray, lanes: int, out: FloatArray
) -> None:
    """Vectors run across a block of trials that fits the cache. `spans` are indices into `edges`."""
    n_trials, n_channels, n_times = windows.shape
    signal = np.zeros((n_channels, n_times, lanes), dtype=np.float32)
    sums, total = np.zeros((len(edges), lanes), dtype=np.float32), np.zeros(lanes, dtype=np.float32)
    for first in range(0, n_trials, lanes):
        count = min(lanes, n_trials - first)
        for channel in range(n_channels):
            for lane in range(count):
                for time in range(n_times):
                    signal[channel, time, lane] = windows[first + lane, channel, time]
        for pair in range(len(pairs)):
            left, right = np.uint64(pairs[pair, 0]), np.uint64(pairs[pair, 1])
            for lane in range(lanes):
                total[lane] = 0
            for edge in range(1, len(edges)):
                for moment in range(np.uint64(edges[edge - 1]), np.uint64(edges[edge])):
                    for lane in range(lanes):
                        total[lane] += signal[left, moment, lane] * signal[right, moment, lane]
                for lane in range(lanes):
                    sums[edge, lane] = total[lane]
            for span in range(len(spans)):
                start, stop = np.uint64(spans[span, 0]), np.uint64(spans[span, 1])
                scale = np.float32(1 / (edges[stop] - edges[start]))
                for lane in range(count):
                    out[span, pair, np.uint64(first + lane)] = (sums[stop, lane] - sums[start, lane]) * scale


def span_covariances(windows: FloatArray, pairs: IntArray, spans: IntArray) -> FloatArray:
    """Covariances of chosen channel pairs over many overlapping spans, from running sums.

    windows: (n_trials, n_channels, n_times); pairs: (n_pairs, 2); spans: (n_spans, 2) as start and stop.
    Returns float32 (n_spans, n_pairs, n_trials).
    """
    out = np.empty((len(spans), len(pairs), len(windows)), dtype=np.float32)
    edges = np.unique(spans)
    windows = np.ascontiguousarray(windows, dtype=np.float32)
    _running_products(windows, np.ascontiguousarray(pairs), edges, np.searchsorted(edges, spans), _LANES, out)
    return out


@compiled()
def span_means(lines: FloatArray, starts: IntArray, spans: IntArray, out: FloatArray) -> None:
    """The mean square of each of `lines` over its span, counted from each of `starts`."""
    sums = np.zeros(lines.shape[1] + 1)
    for line in range(len(lines)):
        total, start, stop = 0.0, spans[line, 0], spans[line, 1]
        for time in range(lines.shape[1]):
            total += lines[line, time] * lines[line, time]
            sums[time + 1] = total
        for window in range(len(starts)):
            out[line, window] = (sums[starts[window] + stop] - sums[starts[window] + start]) / (stop - start)


def overlapping_power(signal: FloatArray, filters: FloatArray, starts: IntArray, spans: IntArray) -> FloatArray:
    """Power along spatial filters in windows that overlap much, from running sums.

    signal: (n_channels, n_samples); filters: (n_filters, n_channels); spans: (n_filters, 2), counted from each of
    `starts`. Returns (n_windows, n_filters).
    """
    power = np.empty((len(filters), len(starts)))
    for first in range(0, len(filters), _FILTERS_AT_ONCE):
        batch = slice(first, first + _FILTERS_AT_ONCE)
        span_means(filters[batch].astype(np.float32) @ signal, starts, np.ascontiguousarray(spans[batch]), power[batch])
    return power.T


class PowerPlan(NamedTuple):
    """Spatial filters laid out for `filtered_power`: in order of band, with only the channels that they weigh."""

    order: IntArray
    cells: IntArray
    ends: IntArray
    channels: IntArray
    weights: FloatArray
    needs: tuple[int, int, int]

    @classmethod
    def of(cls, cells: IntArray, filters: FloatArray) -> "PowerPlan":
        """cells: (n_filters, 3) as band, start and stop; filters: (n_filters, n_channels)."""
        band, start, stop = cells.T
        if len(cells) != len(filters) or band.min() < 0 or start.min() < 0 or (stop <= start).any():
            raise ValueError("spatial filters and their cells do not agree")
        order = np.argsort(band, kind="stable")
        padded = np.pad(filters[order], ((0, 0), (0, 3))).astype(np.float32)
        used = padded != 0
        used[:, -3:] = np.arange(3) < (-used.sum(axis=1) % 4)[:, None]  # the loop takes four channels at a time
        channels = np.nonzero(used)[1] % filters.shape[1]
        needs = (int(band.max()) + 1, filters.shape[1], int(stop.max()))
        ends = np.cumsum(used.sum(axis=1), dtype=np.int64)
        return cls(order, cells[order].astype(np.int64), ends, channels.astype(np.int32), padded[used], needs)


@compiled(reorder_sums=True)
def _filtered_power(
    windows: FloatArray,
    order: IntArray,
    cells: IntArray,
    ends: IntArray,
    channels: IntArray,
    weights: FloatArray,
    out: FloatArray,
) -> None:
    """Loops run on past a span's end to a whole vector, since a scalar remainder would cost more than all the rest."""
    n_trials, _, n_channels, n_times = windows.shape
    width = n_times + _VECTOR
    signal, line = np.zeros(n_channels * width, dtype=np.float32), np.zeros(width, dtype=np.float32)
    ramp = np.arange(width).astype(np.float32)
    for trial in range(n_trials):
        band, tap = -1, 0
        for index in range(len(cells)):
            if cells[index, 0] != band:
                band = cells[index, 0]
                for channel in range(n_channels):
                    for time in range(n_times):
                        signal[np.uint64(channel * width + time)] = windows[trial, band, channel, time]
            start, length = cells[index, 1], cells[index, 2] - cells[index, 1]
            padded, keep = np.uint64(-(-length // _VECTOR) * _VECTOR), np.float32(0)
            while tap < ends[index]:
                a, b = np.uint64(channels[tap] * width + start), np.uint64(channels[tap + 1] * width + start)
                c, d = np.uint64(channels[tap + 2] * width + start), np.uint64(channels[tap + 3] * width + start)
                wa, wb, wc, wd = weights[tap], weights[tap + 1], weights[tap + 2], weights[tap + 3]
                for t in range(padded):
                    line[t] = (
                        keep * line[t]
                        + wa * signal[a + t]
                        + wb * signal[b + t]
                        + wc * signal[c + t]
                        + wd * signal[d + t]
                    )
                tap, keep = tap + 4, np.float32(1)
            total, limit = np.float32(0), np.float32(length)
            for t in range(padded):
                total += line[t] * line[t] * (keep if ramp[t] < limit else np.float32(0))
            out[trial, order[index]] = total / length


def filtered_power(windows: FloatArray, plan: PowerPlan) -> FloatArray:
    """Power along many spatial filters, each in its own band and span of time.

    windows: (n_trials, n_bands, n_channels, n_times). Returns (n_trials, n_filters).
    """
    n_bands, n_channels, n_times = plan.needs
    if windows.shape[1] < n_bands or windows.shape[2] != n_channels or windows.shape[3] < n_times:
        raise ValueError(f"spatial filters do not fit windows of shape {windows.shape}")
    out = np.empty((len(windows), len(plan.order)))
    _filtered_power(np.ascontiguousarray(windows, dtype=np.float32), *plan[:5], out)
    return out
