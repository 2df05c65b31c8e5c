"""Telling whether a head is behind the signal, rather than a stuck driver, an amplifier's noise or mains hum.

It reads the input's own samples, before any filter: only there does a loop repeat to the bit, and does hum show.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_online.arrays import BoolArray, FloatArray, IntArray, compiled
from bci_online.dsp.state import Stateful
from bci_online.dsp.statistics import upper_median

_REVIEW_S = 0.25
_LONGEST_LOOP_S = 10.0
_MOST_CHANNELS = 16
_REVIEWS_TO_AGREE = 3
# A window lasts one second, so these ranges of its spectrum are in hertz.
_LOW, _HIGH, _ALL, _MAINS = slice(4, 14), slice(22, 39), slice(4, 39), (slice(49, 52), slice(59, 62))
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
        relatedness = float(_relatedness(np.einsum("bsij,s->bij", bands, shares)).min())
        low, high = np.einsum("bscc->bsc", bands)
        falls = np.quantile(low / (high + 1e-12), 0.25, axis=1, method="lower").min() > _CLEARLY_FALLING
        is_related = len(picks) >= _LEAST_TO_RELATE and relatedness > _CLEARLY_RELATED
        return cls(bool(falls or is_related), is_related)


def _spread_over(n_channels: int) -> IntArray:
    return np.linspace(0, n_channels - 1, min(n_channels, _MOST_CHANNELS)).round().astype(np.int64)


def _relatedness(covariances: FloatArray) -> FloatArray:
    """The typical channel's highest correlation with another. covariances: (..., n_channels, n_channels)."""
    spreads = np.sqrt(np.einsum("...cc->...c", covariances)) + 1e-12
    correlations = np.abs(covariances / spreads[..., None] / spreads[..., None, :])
    return upper_median((correlations * (1 - np.eye(spreads.shape[-1]))).max(axis=-1))


def _share_more_than_a_reference(products: FloatArray) -> BoolArray:
    """Whether channels are related beyond what all of them share. products: (n_windows, n_channels, n_channels)."""
    size = products.shape[-1]
    if size < _LEAST_TO_CENTRE:
        return np.zeros(len(products), dtype=bool)
    means = products.mean(axis=1, keepdims=True)
    centred = products - means - means.swapaxes(1, 2) + means.mean(axis=2, keepdims=True)
    # Centring makes even unrelated channels a little opposed, by this much.
    centred += np.einsum("wcc->w", centred)[:, None, None] / (size * (size - 1))
    return _relatedness(centred) >= _UNRELATED_BELOW


class _Marks(NamedTuple):
    """What one second's spectrum shows. Missing and stuck samples are not readable, and have reasons of their own."""

    is_readable: bool
    is_flat: bool
    is_faint: bool
    is_unrelated: bool
    is_hum: bool


def _marks_of(windows: FloatArray, taper: FloatArray) -> list[_Marks]:
    """windows: (n_windows, n_channels, n_times), of one second each."""
    windows = np.ascontiguousarray(windows)
    with np.errstate(all="ignore"):
        spans = np.ptp(windows, axis=-1)
        spectra = np.fft.rfft(windows * taper)[..., : _MAINS[-1].stop]
        power = spectra.real**2 + spectra.imag**2
        # Every frequency counts alike, so that a tone cannot pass for shared signal.
        whitened = spectra[..., _ALL] / np.sqrt(power[..., _ALL].mean(axis=1, keepdims=True) + 1e-30)
        parts = whitened.view(np.float64)  # real and imaginary, side by side
        products = parts @ parts.swapaxes(1, 2)
        low, high = power[..., _LOW].mean(axis=-1), upper_median(power[..., _HIGH]) / np.log(2)
        hum = np.maximum(*(upper_median(power[..., mains].sum(axis=-1)) for mains in _MAINS))
        marks = (
            (spans.max(axis=1) < 1e12) & (upper_median(spans) > 0),
            upper_median(low / (high + 1e-30)) < _FLAT_BELOW,
            # A near reference, or the average, can leave a head as faint as noise, but its neighbours still related.
            (upper_median(low) < _FAINT_BELOW) & ~_share_more_than_a_reference(products),
            (_relatedness(products) < _UNRELATED_BELOW) & (windows.shape[1] > 1),
            hum > upper_median(power[..., _ALL].sum(axis=-1)),
        )
    return list(map(_Marks._make, np.transpose(marks).tolist()))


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
    def absence(self) -> Absence:
        return Absence(self._noise or (Absence.LOOP if self._is_looping else Absence.NONE))

    def interrupt(self) -> None:
        """The next sample does not follow on from the last, so no spectrum may span the two."""
        self.catch_up()
        self._window[self._n_new - self._step - 1] = np.nan

    def process(self, samples: FloatArray) -> IntArray:
        """samples: (n_samples, n_channels) in microvolts. Returns the `Absence` of each, (n_samples,)."""
        self.catch_up()
        verdicts, start = np.empty(len(samples), dtype=np.uint8), 0
        picked, checksums = samples[:, self._picks], _row_checksums(samples)
        for marks in (*self._marks_ahead(picked), None):
            part = slice(start, min(len(samples), start + self._step - self._n_new))
            first, count = self._n_new - self._step, part.stop - start
            newest = slice(first, first + count or None)
            self._window[newest], self._checksums[newest] = picked[part], checksums[part]
            verdicts[part] = self.absence
            self._n_new, start = self._n_new + count, part.stop
            if marks:
                self._review(marks)
        return verdicts

    def catch_up(self) -> None:
        """Review if that is due. `process` does so too; calling this when idle takes it off the critical path."""
        if self._n_new >= self._step:
            self._review(*_marks_of(self._window.T[None], self._taper))

    def _marks_ahead(self, picked: FloatArray) -> list[_Marks]:
        """The marks for every review that falls due within these samples, worked out in one batch for speed."""
        if self._n_new + len(picked) <= self._step:
            return []
        signal = np.concatenate([self._window[: self._n_new - self._step], picked[:-1]])
        return _marks_of(sliding_window_view(signal, len(self._window), axis=0)[:: self._step], self._taper)

    def _review(self, marks: _Marks) -> None:
        self._is_looping = _ends_in_a_repeat(self._checksums, self._step)
        if marks.is_readable:
            self._weigh_spectrum(marks)
        self._window[: -self._step] = self._window[self._step :]
        self._checksums[: -self._step] = self._checksums[self._step :]
        self._n_new = 0

    def _weigh_spectrum(self, marks: _Marks) -> None:
        """Muscle flattens a head's spectrum too, but leaves it loud and its channels related."""
        is_white_noise = self._traits.falling_spectrum and marks.is_flat and (marks.is_faint or marks.is_unrelated)
        is_absent = is_white_noise or (self._traits.related_channels and marks.is_unrelated)
        self._n_against = self._n_against + 1 if is_absent != bool(self._noise) else 0
        is_beyond_doubt = is_white_noise and marks.is_faint and marks.is_unrelated
        if self._n_against >= _REVIEWS_TO_AGREE or is_beyond_doubt:
            kind = Absence.HUM if marks.is_hum else Absence.NOISE
            self._noise, self._n_against = int(kind if is_absent else Absence.NONE), 0
