"""The last few seconds of band-passed signal, with their faults and time stamps, in fixed memory."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray, IntArray, compiled
from bci_online.dsp.filterbank import Band, FilterBank
from bci_online.dsp.state import State, Stateful


@compiled(reorder_sums=True)
def _power(signal: FloatArray, band: int, start: int, stop: int) -> float:
    total = 0.0
    for channel in range(signal.shape[1]):
        for time in range(start, stop):
            total += float(signal[band, channel, time]) ** 2
    return total / (stop - start)


class SignalHistory(Stateful):
    """Positions count working samples since the start. The `depth` before the last chunk and that chunk are at hand."""

    stored_as = {"bank": "_bank", "end": "end"}

    def __init__(self, bands: Sequence[Band], sfreq: float, n_channels: int, depth: int, largest_chunk: int) -> None:
        self.depth, self.end, self._forgotten = depth, 0, 0
        self._bank = FilterBank.of(bands, sfreq, n_channels)
        self._numbers = {band: number for number, band in enumerate(bands)}
        size = 3 * depth + 2 * largest_chunk
        self._signal = np.full((len(bands), n_channels, size), 0, dtype=np.float32)
        self._faults = np.zeros((size, n_channels), dtype=np.uint8)
        self._timestamps = np.zeros(size)
        self._origin = 0  # the position of the buffers' first entry
        self._largest_chunk = largest_chunk

    def oldest(self, present: int) -> int:
        """The earliest position that may be read, as seen from one within the last chunk."""
        return max(self._forgotten, present - self.depth)

    def forget_before(self, position: int) -> None:
        self._forgotten = max(self._forgotten, position)

    def saved_state(self) -> State:
        kept = slice(self.oldest(self.end) - self._origin, self.end - self._origin)
        return super().saved_state() | {
            "signal": self._signal[..., kept].copy(),
            "faults": self._faults[kept].copy(),
            "timestamps": self._timestamps[kept].copy(),
        }

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore_state(state)
        count = len(state["timestamps"])
        self._origin = self._forgotten = self.end - count
        self._signal[..., :count] = state["signal"]
        self._faults[:count] = state["faults"]
        self._timestamps[:count] = state["timestamps"]

    @property
    def buffer(self) -> tuple[FloatArray, int]:
        """(n_bands, n_channels, size), and the position of its first entry."""
        return self._signal, self._origin

    def restart(self) -> None:
        self._bank.reset()

    def make_room(self) -> None:
        filled = self.end - self._origin
        if filled + self._largest_chunk > len(self._timestamps):
            count = self.depth + self._largest_chunk
            kept = slice(filled - count, filled)
            self._signal[..., :count] = self._signal[..., kept]
            self._faults[:count] = self._faults[kept]
            self._timestamps[:count] = self._timestamps[kept]
            self._origin = self.end - count

    def append(self, signal: FloatArray, faults: IntArray, timestamps: FloatArray) -> None:
        """signal, faults: (n_samples, n_channels); timestamps: (n_samples,)."""
        self.make_room()
        start = self.end - self._origin
        self._bank.process_into(signal, self._signal, start)
        self._faults[start : start + len(signal)] = faults
        self._timestamps[start : start + len(signal)] = timestamps
        self.end += len(signal)

    def power(self, band: Band, start: int, stop: int) -> float:
        """The band's mean square over a span, summed over the channels."""
        return _power(self._signal, self._numbers[band], start - self._origin, stop - self._origin)

    def faults(self, start: int, stop: int) -> IntArray:
        """A writable view, (n_times, n_channels)."""
        return self._faults[max(0, start - self._origin) : stop - self._origin]

    def timestamp(self, position: int) -> float:
        return float(self._timestamps[max(0, position - self._origin)])
