"""Spotting artefacts, sample by sample, against limits learnt from the calibration."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray, compiled
from bci_online.dsp.filterbank import Band, FilterBank, band_within
from bci_online.dsp.state import Stateful

# Faults are bits. The first three say that the power in the guard band of that number is too high.
# MISSING is a whole sample's; a single channel without a value is ABSENT, and FLAT too.
SLOW, RHYTHM, FAST, FLAT, MISSING, GAP, ABSENT, NO_HEAD = 1, 2, 4, 8, 16, 32, 64, 128
ANY = 0xFF
ANY_BUT_SLOW = ANY & ~SLOW  # what spoils the rhythms
BROKEN = MISSING | GAP | NO_HEAD  # these are on every channel at once

_GUARDS_HZ = ((1.0, 8.0), (8.0, 20.0), (20.0, 45.0))
_SMOOTHING_S = 0.1
# The limit is a margin above what the calibration's worst 1% reached, kept between two multiples of its median,
# so that neither a spotless nor a spoilt calibration makes it useless. All are ratios of power.
_MARGIN = 7.0
_LEAST = np.array([[60.0], [30.0], [25.0]])
_MOST = np.array([[3000.0], [300.0], [700.0]])
# A clenched jaw shows over much of the head. One tense muscle under an electrode or two is common and does little harm.
_WIDESPREAD, _LOCAL_LEEWAY = 0.25, 5.0
_DEAD = 1 / 400
_BLOCK = 128  # samples


def guard_bands(sfreq: float) -> list[Band]:
    return [band_within(low, high, sfreq) for low, high in _GUARDS_HZ]


def faults_that_spoil(bands: Sequence[Band]) -> int:
    """The faults that a classifier of these bands must not decide on. Muscle noise is broad, so it always counts."""
    mask = FAST | FLAT | BROKEN
    for bit, (low, high) in enumerate(_GUARDS_HZ):
        if any(band.low_hz < high and band.high_hz > low for band in bands):
            mask |= 1 << bit
    return mask


@cache
def _sorting_network(size: int) -> IntArray:
    """Batcher's odd-even merge sort. Putting each of these pairs (n_pairs, 2) in order sorts any `size` values."""
    powers = [1 << exponent for exponent in range((size - 1).bit_length())]
    pairs = [
        (low, low + step)
        for number, run in enumerate(powers)
        for step in powers[number::-1]
        for first in range(step % run, size - step, 2 * step)
        for low in range(first, min(first + step, size - step))
        if low // (2 * run) == (low + step) // (2 * run)
    ]
    return np.array(pairs, dtype=np.uint64).reshape(-1, 2)


@compiled()
def _less_the_middle(guarded: FloatArray, network: IntArray) -> None:
    """Take from (n_guards, n_channels, n_samples) the mean of the middle half of the channels at each sample.

    That removes the reference, as the average would, without spreading one channel's fault over the others.
    A sorting network has no branches, so vectors run along time.
    """
    n_guards, n_channels, n_times = guarded.shape
    first, last = n_channels // 4, n_channels - n_channels // 4
    ordered, middle = np.empty((n_channels, _BLOCK), dtype=np.float32), np.empty(_BLOCK)
    for guard in range(n_guards):
        for start in range(0, n_times, _BLOCK):
            count = min(_BLOCK, n_times - start)
            for channel in range(n_channels):
                for time in range(count):
                    ordered[channel, time] = guarded[guard, channel, np.uint64(start + time)]
            for pair in range(len(network)):
                low, high = network[pair, 0], network[pair, 1]
                for time in range(count):
                    one, other = ordered[low, time], ordered[high, time]
                    ordered[low, time], ordered[high, time] = min(one, other), max(one, other)
            middle[:] = 0
            for place in range(first, last):
                for time in range(count):
                    middle[time] += ordered[place, time]
            for channel in range(n_channels):
                for time in range(count):
                    guarded[guard, channel, np.uint64(start + time)] -= middle[time] / (last - first)


@compiled()
def _smooth_power(guarded: FloatArray, level: FloatArray, rate: float) -> None:
    """Replace (n_guards, n_channels, n_samples) by its running power."""
    for guard in range(guarded.shape[0]):
        for channel in range(guarded.shape[1]):
            power = level[guard, channel]
            for time in range(guarded.shape[2]):
                power += rate * (np.float64(guarded[guard, channel, time]) ** 2 - power)
                guarded[guard, channel, time] = power
            level[guard, channel] = power


@compiled()
def flag_power(power: FloatArray, usual: FloatArray, limits: FloatArray, gains: FloatArray, faults: IntArray) -> None:
    """Add the faults that `power` shows to `faults` (n_samples, n_channels). gains: (n_channels,) scale the limits."""
    n_guards, n_channels, n_times = power.shape
    for time in range(n_times):
        n_tense = 0
        for channel in range(n_channels):
            n_tense += power[-1, channel, time] > limits[-1, channel] * gains[channel]
        leeway = _LOCAL_LEEWAY if n_tense < _WIDESPREAD * n_channels else 1.0
        for channel in range(n_channels):
            for guard in range(n_guards):
                limit = limits[guard, channel] * gains[channel] * (leeway if guard == n_guards - 1 else 1.0)
                if power[guard, channel, time] > limit:
                    faults[time, channel] |= 1 << guard
            if power[1, channel, time] < usual[1, channel] * _DEAD:
                faults[time, channel] |= FLAT


class PowerMeter(Stateful):
    """Running power in each guard band. `level` is its newest value (n_guards, n_channels)."""

    stored_as = {"bank": "_bank", "level": "level"}

    def __init__(self, sfreq: float, usual: FloatArray, any_reference: bool = False) -> None:
        self._network = _sorting_network(usual.shape[1]) if any_reference else None
        self._bank = FilterBank.of(guard_bands(sfreq), sfreq, usual.shape[1])
        self._rate = 1 - np.exp(-1 / (_SMOOTHING_S * sfreq))
        self._usual = usual
        self.level = usual.astype(np.float64)

    def reset(self) -> None:
        self._bank.reset()
        self.level = self._usual.astype(np.float64)

    def process(self, signal: FloatArray) -> FloatArray:
        """signal: (n_samples, n_channels). Returns (n_guards, n_channels, n_samples)."""
        power = self._bank.process(signal)
        if self._network is not None:
            _less_the_middle(power, self._network)
        _smooth_power(power, self.level, self._rate)
        return power


def learn_limits(power: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The usual power and its limit, (n_guards, n_channels) each, from `PowerMeter`'s output on a calibration."""
    usual, high = np.quantile(power, (0.5, 0.99), axis=-1).astype(np.float64) + 1e-12
    return usual, np.clip(_MARGIN * high, _LEAST * usual, _MOST * usual)


def spoilt_windows(faults: IntArray, mask: int, starts: IntArray, length: int) -> BoolArray:
    """Whether each window holds a fault in `mask`. faults: (n_samples,), joined over channels."""
    count = np.r_[0, np.cumsum((faults & mask) > 0)]
    return np.asarray(count[starts + length] > count[starts])
