"""Standing in for a failed channel.

Its regression on the others lacks the channel's own share of the power, which a decoder reads as imagery. So noise
with the spectrum of that share is added. The stand-in then looks like the calibration, and carries no news of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_online.arrays import BoolArray, FloatArray
from bci_online.dsp.filterbank import Band, band_within

NOISE_S = 67  # before the noise repeats
_RIDGE = 1e-3
_COMMON = 1e4  # a common signal this strong makes every regression indifferent to the reference


def rhythm_band(sfreq: float) -> Band:
    """Where channels are compared with one another."""
    return band_within(8.0, 30.0, sfreq)


def residual_filters(covariance: FloatArray, working: BoolArray, any_reference: bool) -> FloatArray:
    """Column c gives what the other working channels cannot explain of channel c. (n_channels, n_channels)."""
    level, size = np.trace(covariance) / len(covariance), len(covariance)
    model = covariance + level * (_RIDGE * np.eye(size) + _COMMON * any_reference) + 1e-12 * np.eye(size)
    precision = np.linalg.inv(model[np.ix_(working, working)])
    filters = np.eye(size)
    filters[np.ix_(working, working)] = precision / np.diag(precision)
    filters[np.ix_(working, ~working)] = -precision @ model[np.ix_(working, ~working)]
    return filters


def centring(n_channels: int, average: bool) -> FloatArray:
    """The matrix that gives the average reference, or that changes nothing."""
    return np.eye(n_channels) - average / n_channels


def stand_in_noise(spectrum: FloatArray, sfreq: float, seed: int) -> FloatArray:
    """`NOISE_S` of noise that joins up with itself. spectrum: (n_frequencies,) in µV²/Hz, at 0, 1, 2, ... Hz."""
    n_samples = round(NOISE_S * sfreq)
    hz = np.fft.rfftfreq(n_samples, 1 / sfreq)
    # NumPy's legacy generator never changes its numbers, and recordings must go on giving their decisions.
    white = np.fft.rfft(np.random.RandomState(seed).standard_normal(n_samples))
    return np.fft.irfft(white * np.sqrt(np.interp(hz, np.arange(len(spectrum)), spectrum) * sfreq / 2), n_samples)


class Imputation(NamedTuple):
    """signal @ matrix, plus the noise, is the signal with its failed channels filled in and in the model's reference.

    noise: (n_samples, n_channels), or None if every channel works. `expected` (n_channels,) is the calibration's
    power along each of the `residuals` (n_channels, n_channels).
    """

    matrix: FloatArray
    noise: FloatArray | None
    residuals: FloatArray
    expected: FloatArray

    @classmethod
    def of(
        cls, covariance: FloatArray, spectra: FloatArray, failed: Sequence[int], average: bool, sfreq: float
    ) -> "Imputation":
        working, to_reference = ~np.isin(np.arange(len(covariance)), failed), centring(len(covariance), average)
        residuals = residual_filters(covariance, working, average)
        matrix = np.eye(len(covariance)) - residuals * ~working
        noises = [
            np.outer(stand_in_noise(spectra[channel], sfreq, channel), to_reference[channel]) for channel in failed
        ]
        expected = np.einsum("cf,cd,df->f", residuals, covariance, residuals) + 1e-12
        return cls(matrix @ to_reference, np.sum(noises, axis=0) if noises else None, residuals, expected)
