"""From an amplifier's rate to the working rate, without offset or mains hum."""

import math
from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.dsp.designs import kept_design
from bci_online.dsp.filterbank import FilterBank
from bci_online.dsp.state import Stateful

HIGH_PASS_HZ = 0.3
_NOTCH_WIDTH_HZ = 4.0
_PASS_FRACTION = 0.36  # of the working rate; the elliptic filter is 60 dB down before anything can alias below this


def working_rate(sfreq: float, lowest_sfreq: float) -> float:
    """The rate divided by the largest whole number that keeps it at or above `lowest_sfreq`."""
    return sfreq / max(1, math.floor(sfreq / lowest_sfreq + 1e-6))


def front_filter(input_sfreq: float, sfreq: float, notch_hz: Sequence[float]) -> FloatArray:
    """High-pass, mains notches and, where the rate falls, the anti-aliasing filter. Returns (n_sections, 6)."""
    passes_hz = _PASS_FRACTION * sfreq if input_sfreq > sfreq * 1.001 else None
    return _designed(float(input_sfreq), HIGH_PASS_HZ, tuple(notch_hz), _NOTCH_WIDTH_HZ, passes_hz)


@kept_design
def _designed(
    sfreq: float, high_pass_hz: float, notch_hz: tuple[float, ...], width_hz: float, low_pass_hz: float | None
) -> FloatArray:
    from scipy import signal

    parts = [signal.butter(1, high_pass_hz, "highpass", fs=sfreq, output="sos")]
    for hz in notch_hz:
        if hz < sfreq / 2 - 1:
            parts.append(np.concatenate(signal.iirnotch(hz, hz / width_hz, fs=sfreq))[None])
    if low_pass_hz:
        parts.append(signal.ellip(6, 0.1, 60, low_pass_hz, fs=sfreq, output="sos"))
    return np.concatenate(parts)


class Resampler(Stateful):
    """Filters causally, then keeps every n-th sample, or interpolates cubically where the ratio is not whole."""

    stored_as = {"filter": "_filter", "tail": "_tail", "n_in": "_n_in"}

    def __init__(self, input_sfreq: float, sfreq: float, n_channels: int, notch_hz: Sequence[float]) -> None:
        ratio = input_sfreq / sfreq
        self._whole = abs(ratio - round(ratio)) < 1e-9
        self._ratio = float(round(ratio)) if self._whole else ratio
        self._filter = FilterBank([front_filter(input_sfreq, sfreq, notch_hz)], n_channels)
        self._tail = np.zeros((3, n_channels))
        self._n_in = 0

    def reset(self) -> None:
        """Forget the signal so far, but go on counting samples."""
        self._filter.reset()
        self._tail[:] = 0

    def n_out(self, n_in: int) -> int:
        """How many working samples `n_in` input samples give."""
        return math.floor(n_in / self._ratio + 1e-6)

    def n_in(self, n_out: int) -> int:
        """How many input samples it takes to give `n_out` working samples."""
        return math.ceil((n_out - 1e-6) * self._ratio)

    def process(self, samples: FloatArray) -> tuple[FloatArray, IntArray]:
        """samples: (n_samples, n_channels).

        Returns the working samples (n_out, n_channels) and, for each, the newest row of `samples` behind it.
        """
        filtered = self._filter.process(samples)[0].T
        before, self._n_in = self._n_in, self._n_in + len(samples)
        if self._whole:
            first, step = (-before - 1) % int(self._ratio), int(self._ratio)
            return filtered[first::step].astype(np.float64, order="C"), np.arange(first, len(samples), step)
        counts = np.arange(self.n_out(before), self.n_out(self._n_in)) + 1
        newest = np.ceil((counts - 1e-6) * self._ratio)
        rows = np.clip(newest.astype(np.int64) - 1 - before, 0, len(samples) - 1)
        padded = np.concatenate([self._tail, filtered])
        self._tail = padded[-3:].copy()
        # Between the middle two of the newest four samples, which costs one sample of delay.
        t = (counts * self._ratio - newest + 1)[:, None]
        weights = (
            -t * (t - 1) * (t - 2) / 6,
            (t * t - 1) * (t - 2) / 2,
            -t * (t + 1) * (t - 2) / 2,
            t * (t * t - 1) / 6,
        )
        return np.sum([weight * padded[rows + tap] for tap, weight in enumerate(weights)], axis=0), rows
