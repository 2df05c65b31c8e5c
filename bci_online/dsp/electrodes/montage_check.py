"""Is this the set-up of the calibration? Neighbouring electrodes share much of their signal, and gains and moods
hardly change how much. So the correlations between channels show which cable went where.
"""

from typing import Literal, NamedTuple

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.dsp.electrodes.imputation import centring

MisfitKind = Literal["swapped", "mirrored", "order", "level", "other", "reference", "bridged"]

_RIDGE = 0.02
_LEAST_GAIN, _LEAST_SHARE = 6.0, 0.2  # of a swap: in divergence summed over channels, and as a share of all there is
_MIRROR_SHARE = 0.6
_MOST_SWAPS = 3
_FAR = 3.0  # divergence for each channel
_UNEXPLAINED = 1.2  # divergence for each channel that is more than a day's change
_POWER_RANGE = 12.0
_NEAR = 0.7  # divergence for each channel, as on another day
_REFERENCE_SHARE = 0.3
_BRIDGED = 0.05  # of the least that any two channels usually differ


class Misfit(NamedTuple):
    """`pairs` are the channels that look swapped or bridged. `amplitude` is against the calibration's."""

    kind: MisfitKind
    pairs: tuple[tuple[int, int], ...] = ()
    amplitude: float = 1.0


def _correlations(covariance: FloatArray) -> FloatArray:
    spreads = np.sqrt(np.maximum(np.diag(covariance), 0)) + 1e-9
    return covariance / spreads / spreads[:, None] + _RIDGE * np.eye(len(covariance))


def divergence(one: FloatArray, other: FloatArray) -> float:
    """Twice Jeffreys' divergence between two correlation matrices."""
    return float(np.trace(np.linalg.solve(one, other)) + np.trace(np.linalg.solve(other, one))) - 2 * len(one)


def _trace_changes(fixed: FloatArray, moved: FloatArray) -> FloatArray:
    """How trace(fixed @ moved) changes when each pair of channels is swapped in `moved`."""

    def contrast(matrix: FloatArray) -> FloatArray:
        return np.asarray(np.diag(matrix)[:, None] + np.diag(matrix) - matrix - matrix.T)

    return contrast(fixed) * contrast(moved) - 2 * contrast(fixed @ moved)


def _reordered(matrix: FloatArray, order: IntArray) -> FloatArray:
    return np.asarray(matrix[np.ix_(order, order)])


def likely_swaps(today: FloatArray, usual: FloatArray) -> list[tuple[int, int]]:
    """Undo the best swap for as long as one explains much. More than `_MOST_SWAPS` mean a wrong order."""
    precision, swaps = np.linalg.inv(usual), list[tuple[int, int]]()
    while len(swaps) <= _MOST_SWAPS:
        inverse = np.linalg.inv(today)
        whole = float(np.sum(precision * today) + np.sum(usual * inverse)) - 2 * len(usual)
        gains = -_trace_changes(precision, today) - _trace_changes(usual, inverse)
        first, second = sorted(map(int, np.unravel_index(gains.argmax(), gains.shape)))
        is_scrambled = whole > _UNEXPLAINED * len(usual)  # then no one swap explains much
        if gains[first, second] < max(_LEAST_GAIN, 0 if is_scrambled else _LEAST_SHARE * whole):
            break
        swaps.append((first, second))
        order = np.arange(len(usual))
        order[[first, second]] = second, first
        today = _reordered(today, order)
    return swaps


def has_another_reference(today: FloatArray, usual: FloatArray) -> bool:
    """Whether two covariances differ much as recorded, and little in the average reference."""
    size = len(usual)
    averaged = (
        _correlations(centring(size, True) @ covariance @ centring(size, True)) for covariance in (today, usual)
    )
    as_recorded = divergence(_correlations(today), _correlations(usual))
    return size > 2 and as_recorded > _NEAR * size and divergence(*averaged) < _REFERENCE_SHARE * as_recorded


def _unlikeness(covariance: FloatArray) -> FloatArray:
    """The power of each pair's difference, as a share of the pair's. Infinite for a channel and itself."""
    powers = np.diag(covariance)[:, None] + np.diag(covariance) + 1e-12
    return np.where(np.eye(len(covariance), dtype=bool), np.inf, 1 - 2 * covariance / powers)


def find_misfit(today: FloatArray, adapted: FloatArray, usual: FloatArray, mirror: IntArray) -> Misfit | None:
    """What is wrong with the set-up, if anything.

    The covariances (n_channels, n_channels) are today's, the same after adaptation, and the calibration's.
    mirror: (n_channels,), each channel's counterpart on the other side.
    """
    misfit = _misfit(today, adapted, usual, mirror)
    # Two channels that have become one upset the correlations as much as any wrong order does.
    if misfit and (unlike := _unlikeness(today)).min() < _BRIDGED * _unlikeness(usual).min():
        first, second = sorted(map(int, np.unravel_index(unlike.argmin(), unlike.shape)))
        return Misfit("bridged", ((first, second),))
    return misfit


def _misfit(today: FloatArray, adapted: FloatArray, usual: FloatArray, mirror: IntArray) -> Misfit | None:
    if has_another_reference(today, usual):  # never so for a model that works in the average reference
        return Misfit("reference")
    amplitude = float(np.sqrt(np.median(np.diag(adapted) / (np.diag(usual) + 1e-12))))
    if not 1 / _POWER_RANGE < amplitude**2 < _POWER_RANGE:
        return Misfit("level", amplitude=amplitude)
    today, adapted, usual = map(_correlations, (today, adapted, usual))
    whole = divergence(today, usual)
    if whole < min(_LEAST_GAIN, _NEAR * len(usual)):  # nothing could explain enough
        return None
    swaps = likely_swaps(today, usual)
    order = np.arange(len(usual))
    for first, second in swaps:
        order[[first, second]] = order[[second, first]]
    after_swaps = divergence(_reordered(today, order), usual) if swaps else whole
    if whole > _LEAST_GAIN:
        mirrored = divergence(_reordered(today, mirror), usual)
        if (
            mirrored < min(_MIRROR_SHARE * whole, after_swaps + 1e-6)
            and np.count_nonzero(mirror != np.sort(mirror)) > 2
        ):
            return Misfit("mirrored")
    if whole > _NEAR * len(usual):  # no single swap mends a list of names that has slipped, or is upside down
        plain = np.arange(len(usual))
        slipped = min(
            divergence(_reordered(today, shifted), usual)
            for shifted in (np.roll(plain, 1), np.roll(plain, -1), plain[::-1])
        )
        if slipped < _MIRROR_SHARE * after_swaps:
            return Misfit("order")
    if swaps and after_swaps < (1 - _LEAST_SHARE) * whole:
        is_explained = len(swaps) <= _MOST_SWAPS and after_swaps < max(_UNEXPLAINED * len(usual), whole / 3)
        return Misfit("swapped", tuple(swaps)) if is_explained else Misfit("order")
    if whole > _FAR * len(usual) and divergence(adapted, usual) > _FAR * len(usual):
        return Misfit("other")
    return None
