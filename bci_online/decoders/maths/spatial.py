"""Spatial filters and channel choice that several decoders share."""

from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.dsp.filterbank import Band, band_within
from bci_online.dsp.statistics import shrink

SENSORIMOTOR_FROM_HZ = 8.0


def rhythms_only(range_hz: tuple[float, float]) -> tuple[float, float]:
    """The part of a range that a sliding classifier may read."""
    return max(SENSORIMOTOR_FROM_HZ, range_hz[0]), range_hz[1]


def widths_within(widths_hz: Sequence[float], range_hz: tuple[float, float]) -> tuple[float, ...]:
    return tuple(sorted({min(width, range_hz[1] - range_hz[0]) for width in widths_hz}))


def csp(first: FloatArray, second: FloatArray, shrinkage: float) -> tuple[FloatArray, FloatArray]:
    """Common spatial patterns of many pairs of class-mean covariances (..., n_channels, n_channels) at once.

    Returns the first class's share of the power (..., n_channels), rising, and the filters as columns
    (..., n_channels, n_channels), scaled so that the two classes' powers sum to one.
    """
    first, second = shrink(first, shrinkage), shrink(second, shrinkage)
    whitener = np.linalg.inv(np.linalg.cholesky(first + second))
    shares, rotation = np.linalg.eigh(whitener @ first @ whitener.swapaxes(-1, -2))
    return shares, whitener.swapaxes(-1, -2) @ rotation


def outermost(filters: FloatArray, count: int) -> FloatArray:
    """Up to `count` of `csp`'s filters, half from each end."""
    size = filters.shape[-1]
    count = min(count, size)
    return filters[..., np.r_[: count // 2, size - (count + 1) // 2 : size]]


def most_telling(shares: FloatArray, filters: FloatArray, count: int) -> FloatArray:
    """The `count` of `csp`'s filters along which the classes diverge most."""
    order = np.argsort(-np.abs(shares - 0.5), axis=-1, kind="stable")[..., None, :count]
    return np.take_along_axis(filters, order, axis=-1)


def channel_votes(windows: FloatArray) -> FloatArray:
    """Each trial votes for the channel that correlates best, on average, with all others.

    windows: (n_trials, n_channels, n_times). Returns (n_channels,): votes, plus under half a vote of mean
    correlation, which orders the many channels that tie.
    """
    common = np.empty(windows.shape[:2])
    for trial, window in enumerate(windows):
        centred = window - window.mean(axis=-1, keepdims=True, dtype=np.float64)
        standard = centred / (np.sqrt(np.vecdot(centred, centred))[:, None] + 1e-9)
        common[trial] = standard @ standard.mean(axis=0)
    return np.asarray(np.bincount(common.argmax(axis=1), minlength=windows.shape[1]) + (common.mean(axis=0) + 1) / 5)


def most_voted(votes: FloatArray, count: int) -> IntArray:
    """The indices, in order, of the `count` channels with the most votes (n_channels,)."""
    return np.sort(np.argsort(-votes, kind="stable")[:count])


def broadband(sfreq: float, low_hz: float) -> Band:
    """The band that channels vote on."""
    return band_within(low_hz, 42.0, sfreq)


def overlapping_bands(low_hz: float, high_hz: float, widths_hz: Sequence[float], order: int) -> tuple[Band, ...]:
    """For each width, bands that overlap by half."""
    return tuple(
        Band(float(start), float(start + width), order)
        for width in widths_hz
        for start in np.arange(low_hz, high_hz - width + 1e-9, width / 2)
    )
