"""Telling whether a head is behind the signal, rather than a stuck driver, an amplifier's noise or mains hum.

It reads the input's own samples, before any filter: only there does a loop repeat to the bit, and does hum show.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray, compiled
from bci_online.dsp.state import Stateful
from bci_online.dsp.statistics import upper_median

_REVIEW_S = 0.25
_LONGEST_LOOP_S = 10.0
_MOST_CHANNELS = 16
_REVIEWS_TO_AGREE = 3
# A window lasts one second, so these ranges of its spectrum are in hertz.
_LOW, _HIGH, _ALL, _MAINS = (4, 14), (22, 39), (4, 39), ((49, 52), (59, 62))
_FLAT_BELOW = 2.5  # the low band's density over the high band's; scalp EEG has about 10
_CLEARLY_FALLING = 4.0  # the same in a calibration
_FAINT_BELOW = 0.5  # µV²/Hz in the low band
_UNRELATED_BELOW = 0.45  # a channel's highest correlation with another; chance gives up to 0.4, and a head about 0.8
_CLEARLY_RELATED, _LEAST_TO_RELATE = 0.55, 6  # in a calibration, and how many channels it takes to judge by that alone
_LEAST_TO_CENTRE = 4  # channels


class Absence(IntEnum):
    """What is there in place of EEG."""

    NONE = 0
    LOOP = 1
    NOISE = 2
    HUM = 3


class Traits(NamedTuple):
    """Which marks of a head a signal is expected to show: a spectrum that falls, and channels that share signal."""

    falling_spectrum: bool = True
    related_channels: bool = False

    @classmethod
    def of_calibration(cls, low_band: FloatArray, high_band: FloatArray, shares: FloatArray) -> "Traits":
        """The traits that a calibration showed. Both bands are covariances (n_states, n, n) per hertz.

        The spectrum must fall clearly in every state, on most channels. One that falls only by a rhythm is flat
        during imagery.
        """
        picks = _spread_over(low_band.shape[-1])
        bands = np.array([low_band, high_band])[..., picks, :][..., picks]
        relatedness = min(map(_relatedness, np.ascontiguousarray(np.einsum("bsij,s->bij", bands, shares))))
        low, high = np.einsum("bscc->bsc", bands)
        falls = np.quantile(low / (high + 1e-12), 0.25, axis=1, method="lower").min() > _CLEARLY_FALLING
        is_related = len(picks) >= _LEAST_TO_RELATE and relatedness > _CLEARLY_RELATED
        return cls(bool(falls or is_related), is_related)


def _spread_over(n_channels: int) -> IntArray:
    return np.linspace(0, n_channels - 1, min(n_channels, _MOST_CHANNELS)).round().astype(np.int64)


@compiled()
def _relatedness(covariance: FloatArray) -> float:
    """The typical channel's highest correlation with another. covariance: (n_channels, n_channels)."""
    highest = np.zeros(len(covariance))
    for row in range(len(covariance)):
        for column in range(row):
            square = covariance[row, column] ** 2 / (covariance[row, row] * covariance[column, column] + 1e-48)
            highest[row], highest[column] = max(highest[row], square), max(highest[column], square)
    return math.sqrt(upper_median(highest))


def _share_more_than_a_reference(products: FloatArray) -> bool:
    """Whether channels are related beyond what all of them share. products: (n_channels, n_channels)."""
    size, means = len(products), products.mean(axis=0)
    if size < _LEAST_TO_CENTRE:
        return False
    centred = products - means - means[:, None] + means.mean()
    # Centring makes even unrelated channels a little opposed, by this much.
    return _relatedness(centred + np.trace(centred) / (size * (size - 1))) >= _UNRELATED_BELOW


@compiled()
def _tapered(signal: FloatArray, step: int, taper: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Windows (n_windows, n_channels, n_times) of (n_samples, n_channels), and which of them are readable.

    Missing and stuck samples are not, and have reasons of their own.
    """
    n_windows, n_channels = (len(signal) - len(taper)) // step + 1, signal.shape[1]
    windows, is_readable = np.empty((n_windows, n_channels, len(taper))), np.empty(n_windows, dtype=np.bool_)
    for window in range(n_windows):
        n_moving, is_known = 0, True
        for channel in range(n_channels):
            first, moves = signal[window * step, channel], False
            for time in range(len(taper)):
                value = signal[np.uint64(window * step + time), channel]
                windows[window, channel, time] = value * taper[time]
                moves, is_known = moves | (value != first), is_known & (abs(value - first) < 1e12)
            n_moving += moves
        is_readable[window] = is_known and 2 * n_moving >= n_channels
    return windows, is_readable


@compiled(reorder_sums=True)
def _measure(spectrum: Any, products: FloatArray) -> tuple[float, float, float]:
    """The typical channel's density in the low band, that over the high band's, and how related the channels are.

    spectrum: complex (n_channels, n_frequencies). Fills `products` (n_channels, n_channels), in which every frequency
    counts alike, so that a tone cannot pass for shared signal.
    """
    size, stop = len(spectrum), min(_ALL[1], spectrum.shape[1])
    power, whitened, lows, falls = np.empty((size, stop)), np.zeros((size, 2 * stop)), np.empty(size), np.empty(size)
    for hz in range(_ALL[0], stop):
        total = 0.0
        for channel in range(size):
            power[channel, hz] = spectrum[channel, hz].real ** 2 + spectrum[channel, hz].imag ** 2
            total += power[channel, hz]
        scale = 1 / math.sqrt(total / size + 1e-30)
        for channel in range(size):
            value = spectrum[channel, hz]
            whitened[channel, hz], whitened[channel, stop + hz] = value.real * scale, value.imag * scale
    for row in range(size):
        lows[row] = power[row, _LOW[0] : _LOW[1]].sum() / (_LOW[1] - _LOW[0])
        falls[row] = lows[row] / (upper_median(power[row, _HIGH[0] : _HIGH[1]]) / math.log(2) + 1e-30)
        for column in range(row + 1):
            total = 0.0
            for index in range(2 * stop):
                total += whitened[row, index] * whitened[column, index]
            products[row, column] = products[column, row] = total
    return upper_median(lows), upper_median(falls), _relatedness(products)


def _is_hum(spectrum: Any) -> bool:
    power = np.abs(spectrum) ** 2
    eeg, *mains = (upper_median(power[:, low:high].sum(axis=1)) for low, high in (_ALL, *_MAINS))
    return max(mains) > eeg


@compiled()
def _row_checksums(samples: FloatArray) -> FloatArray:
    """One number for each row of (n_samples, n_channels), the same to the bit for equal rows."""
    checksums = np.zeros(len(samples))
    for time in range(len(samples)):
        for channel in range(samples.shape[1]):
            checksums[time] += samples[time, channel] * np.sqrt(channel + 2.5)
    return checksums


@compiled()
def _ends_in_a_repeat(checksums: FloatArray, length: int) -> bool:
    """Whether the last `length` values, which are not all the same, have come before."""
    last = len(checksums) - 1
    if not checksums[-length:].max() > checksums[-length:].min():
        return False
    for earlier in range(last - 1, length - 2, -1):
        n_equal = 0
        while n_equal < length and checksums[earlier - n_equal] == checksums[last - n_equal]:
            n_equal += 1
        if n_equal == length:
            return True
    return False


class PresenceDetector(Stateful):
    """Reviews the signal four times a second. `absence` is its verdict on the samples that come next."""

    stored_as = {
        "window": "_window",
        "checksums": "_checksums",
        "n_new": "_n_new",
        "is_looping": "_is_looping",
        "noise": "_noise",
        "n_against": "_n_against",
    }

    def __init__(self, sfreq: float, n_channels: int, traits: Traits) -> None:
        self._traits, self._picks, self._step = traits, _spread_over(n_channels), round(_REVIEW_S * sfreq)
        self._window = np.full((round(sfreq), len(self._picks)), np.nan)
        self._checksums = np.full(round(_LONGEST_LOOP_S * sfreq) + self._step, np.nan)
        hann = np.hanning(len(self._window) + 1)[:-1]
        self._taper = hann * np.sqrt(2 / sfreq / (hann @ hann))  # scaled so that powers are in µV²/Hz
        self._n_new = self._n_against = 0
        self._is_looping, self._noise = False, int(Absence.NONE)

    @property
    def absence(self) -> int:
        """As an `Absence`."""
        return int(Absence.LOOP if self._is_looping and not self._noise else self._noise)

    def interrupt(self) -> None:
        """The next sample does not follow on from the last, so no spectrum may span the two."""
        self.catch_up()
        self._window[self._n_new - self._step - 1] = np.nan

    def process(self, samples: FloatArray) -> IntArray:
        """samples: (n_samples, n_channels) in microvolts. Returns the `Absence` of each, (n_samples,)."""
        self.catch_up()
        verdicts, start = np.empty(len(samples), dtype=np.uint8), 0
        picked, checksums = samples.take(self._picks, axis=1), _row_checksums(samples)
        for second in (*self._seconds_ahead(picked), None):
            part = slice(start, min(len(samples), start + self._step - self._n_new))
            first, count = self._n_new - self._step, part.stop - start
            newest = slice(first, first + count or None)
            self._window[newest], self._checksums[newest] = picked[part], checksums[part]
            verdicts[part] = self.absence
            self._n_new, start = self._n_new + count, part.stop
            if second:
                self._review(*second)
        return verdicts

    def catch_up(self) -> None:
        """Review if that is due. `process` does so too; calling this when idle takes it off the critical path."""
        if self._n_new >= self._step:
            self._review(*self._seconds_of(self._window)[0])

    def _seconds_ahead(self, picked: FloatArray) -> list[tuple[Any, bool]]:
        """Those of every review that falls due within these samples, worked out in one batch for speed."""
        if self._n_new + len(picked) <= self._step:
            return []
        return self._seconds_of(np.concatenate([self._window[: self._n_new - self._step], picked[:-1]]))

    def _seconds_of(self, signal: FloatArray) -> list[tuple[Any, bool]]:
        """Each window's spectrum (n_channels, n_frequencies), and whether it is readable."""
        windows, is_readable = _tapered(np.ascontiguousarray(signal), self._step, self._taper)
        with np.errstate(all="ignore"):
            return list(zip(np.fft.rfft(windows), is_readable.tolist(), strict=True))

    def _review(self, spectrum: Any, is_readable: bool) -> None:
        self._is_looping = _ends_in_a_repeat(self._checksums, self._step)
        if is_readable:
            self._weigh(spectrum)
        self._window[: -self._step] = self._window[self._step :]
        self._checksums[: -self._step] = self._checksums[self._step :]
        self._n_new = 0

    def _weigh(self, spectrum: Any) -> None:
        """Muscle flattens a head's spectrum too, but leaves it loud and its channels related."""
        low, fall, relatedness = _measure(spectrum, products := np.empty((len(spectrum), len(spectrum))))
        is_flat = self._traits.falling_spectrum and fall < _FLAT_BELOW
        is_unrelated = relatedness < _UNRELATED_BELOW and len(spectrum) > 1
        # A near reference, or the average, can leave a head as faint as noise, but its neighbours still related.
        is_faint_noise = is_flat and low < _FAINT_BELOW and not _share_more_than_a_reference(products)
        is_absent = is_faint_noise or (is_unrelated and (is_flat or self._traits.related_channels))
        self._n_against = self._n_against + 1 if is_absent != bool(self._noise) else 0
        if self._n_against >= _REVIEWS_TO_AGREE or (is_faint_noise and is_unrelated):
            kind = Absence.HUM if _is_hum(spectrum) else Absence.NOISE
            self._noise, self._n_against = int(kind if is_absent else Absence.NONE), 0
