"""Causal IIR filters that keep their state between chunks."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray, IntArray, compiled
from bci_online.dsp.designs import kept_design
from bci_online.dsp.state import Stateful, like
from bci_online.errors import BciError

# Added in every section, so that a flat channel never decays into denormal numbers, which are very slow.
_DENORMAL_GUARD = 1e-18
_BLOCK, _VECTOR = 32, 8


@dataclass(frozen=True, order=True)
class Band:
    """A Butterworth pass band. From 0 Hz it is a low-pass."""

    low_hz: float
    high_hz: float
    order: int = 2

    def __post_init__(self) -> None:
        if not (0 <= self.low_hz < self.high_hz and 1 <= self.order <= 8):
            raise BciError(f"A band needs 0 <= low < high and an order from 1 to 8, but got {self}.")


def band_within(low_hz: float, high_hz: float, sfreq: float, order: int = 2) -> Band:
    """The band, ending lower where the rate would not leave room for it."""
    return Band(low_hz, min(high_hz, 0.45 * sfreq), order)


@kept_design
def design(band: Band, sfreq: float) -> FloatArray:
    """Second-order sections of a band. Returns (n_sections, 6)."""
    if band.high_hz >= sfreq / 2:
        raise BciError(
            f"The band {band.low_hz:g}–{band.high_hz:g} Hz needs a sampling rate above {2 * band.high_hz:g} Hz, "
            f"but the rate is {sfreq:g} Hz. Use a recipe with lower bands, or record faster."
        )
    from scipy import signal

    edges, kind = ((band.low_hz, band.high_hz), "bandpass") if band.low_hz else (band.high_hz, "lowpass")
    return np.asarray(signal.butter(band.order, edges, kind, fs=sfreq, output="sos"))


@kept_design
def _step_state(sections: bytes) -> FloatArray:
    from scipy import signal

    return np.asarray(signal.sosfilt_zi(np.frombuffer(sections).reshape(-1, 6)))


@compiled()
def _filter(
    sections: FloatArray, counts: IntArray, state: FloatArray, samples: FloatArray, out: FloatArray, offset: int
) -> None:
    """state: (n_bands, n_sections, 2, n_lanes), with the channels padded to whole vectors.

    No view is taken inside a loop: counting its references would cost more than the arithmetic.
    """
    n_samples, n_channels = samples.shape
    lanes = state.shape[-1]
    block, first, second = np.zeros((_BLOCK, lanes)), np.empty(lanes), np.empty(lanes)
    for band in range(len(counts)):
        for start in range(0, n_samples, _BLOCK):
            count = min(_BLOCK, n_samples - start)
            for time in range(count):
                for lane in range(n_channels):
                    block[time, lane] = samples[np.uint64(start + time), lane]
                for lane in range(np.uint64(n_channels), np.uint64(lanes)):
                    block[time, lane] = 0
            for index in range(counts[band]):
                b0, b1, b2 = sections[band, index, 0], sections[band, index, 1], sections[band, index, 2]
                a1, a2 = sections[band, index, 4], sections[band, index, 5]
                for lane in range(lanes):
                    first[lane], second[lane] = state[band, index, 0, lane], state[band, index, 1, lane]
                for time in range(count):
                    for lane in range(lanes):
                        x = block[time, lane] + _DENORMAL_GUARD
                        y = b0 * x + first[lane]
                        first[lane] = b1 * x - a1 * y + second[lane]
                        second[lane] = b2 * x - a2 * y
                        block[time, lane] = y
                for lane in range(lanes):
                    state[band, index, 0, lane], state[band, index, 1, lane] = first[lane], second[lane]
            for lane in range(n_channels):
                for time in range(count):
                    out[band, lane, np.uint64(offset + start + time)] = block[time, lane]


class FilterBank(Stateful):
    """Parallel filters over one stream.

    The state is seeded as if the first sample had always been there, so an amplifier's offset does not ring.
    """

    stored_as = {"state": "_state"}

    def __init__(self, filters: Sequence[FloatArray], n_channels: int) -> None:
        """filters: for each band, its sections (n_sections, 6)."""
        self._counts = np.array([len(sections) for sections in filters], dtype=np.int64)
        shape = (len(filters), int(self._counts.max()))
        self._sections = np.zeros((*shape, 6))
        self._step_state = np.zeros((*shape, 2, 1))
        for index, sections in enumerate(filters):
            self._sections[index, : len(sections)] = sections
            self._step_state[index, : len(sections), :, 0] = _step_state(sections.tobytes())
        self._n_channels = n_channels
        self._state: FloatArray | None = None

    @classmethod
    def of(cls, bands: Sequence[Band], sfreq: float, n_channels: int) -> "FilterBank":
        return cls([design(band, sfreq) for band in bands], n_channels)

    def copied(self) -> "FilterBank":
        """One that goes on from here by itself."""
        bank = copy(self)
        bank._state = None if self._state is None else self._state.copy()
        return bank

    def reset(self) -> None:
        """Forget the past. The next sample seeds the state again."""
        self._state = None

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        lanes = np.zeros(self._n_channels + -self._n_channels % _VECTOR)
        self._state = like(self._step_state * lanes, state["state"]) if "state" in state else None

    def process(self, samples: FloatArray) -> FloatArray:
        """samples: (n_samples, n_channels). Returns float32 (n_bands, n_channels, n_samples)."""
        out = np.empty((len(self._counts), self._n_channels, len(samples)), dtype=np.float32)
        self.process_into(samples, out, 0)
        return out

    def process_into(self, samples: FloatArray, out: FloatArray, offset: int) -> None:
        """As `process`, writing to out[:, :, offset:]."""
        if not len(samples):
            return
        if samples.shape[1] != self._n_channels or offset + len(samples) > out.shape[2]:
            raise ValueError(f"Samples of shape {samples.shape} do not fit {out.shape} at offset {offset}.")
        samples = np.ascontiguousarray(samples, dtype=np.float32 if samples.dtype == np.float32 else np.float64)
        if self._state is None:
            self._state = self._step_state * np.pad(samples[0], (0, -self._n_channels % _VECTOR))
        _filter(self._sections, self._counts, self._state, samples, out, offset)


def filter_epochs(epochs: FloatArray, band: Band, sfreq: float) -> FloatArray:
    """Filter each epoch causally from its first sample. (n_trials, n_channels, n_times) in and out."""
    rows = epochs.reshape(-1, epochs.shape[-1])
    return FilterBank.of([band], sfreq, len(rows)).process(rows.T).reshape(epochs.shape)
