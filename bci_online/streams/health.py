"""How a signal looks without any model to compare it with: for fitting a cap, and for `doctor`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from bci_online.arrays import FloatArray
from bci_online.dsp.filterbank import Band, FilterBank
from bci_online.dsp.front_end import FrontEnd
from bci_online.dsp.quality import FLAT, MISSING
from bci_online.dsp.resampling import working_rate
from bci_online.events import ChannelQuality, Event, Quality, Signal

_FLAT_UV, _NOISY_UV = 0.2, 75.0
_FRAME_S = 0.1


class Monitor:
    """Gives filtered traces ten times a second, and each channel's state once a second."""

    def __init__(self, sfreq: float, channels: Sequence[str]) -> None:
        self._channels, self._sfreq = list(channels), working_rate(sfreq, 100)
        self._front = FrontEnd(sfreq, self._sfreq, len(channels), (50, 60))
        self._bank = FilterBank.of([Band(1.0, min(40.0, 0.4 * self._sfreq))], self._sfreq, len(channels))
        self._frame: list[FloatArray] = []
        self._second: list[FloatArray] = []
        self._faults = np.zeros(len(channels), dtype=np.uint8)

    def interrupt(self) -> None:
        self._front.interrupt()

    def process(self, samples: FloatArray) -> list[Event]:
        """The events that are due after these samples (n_samples, n_channels)."""
        for piece in self._front.process(samples):
            if piece.fresh:
                self._bank.reset()
            self._frame.append(self._bank.process(piece.signal)[0].T)
            self._faults |= np.bitwise_or.reduce(piece.faults, axis=0)
        if sum(map(len, self._frame)) < _FRAME_S * self._sfreq:
            return []
        frame, self._frame = np.concatenate(self._frame), []
        self._second.append(frame)
        shown = frame[-round(2 * self._sfreq) :].astype(np.float64).round(1)
        events: list[Event] = [Signal(sfreq=self._sfreq, channels=self._channels, samples=shown.tolist())]
        if sum(map(len, self._second)) >= self._sfreq:
            levels = np.concatenate(self._second).std(axis=0).tolist()
            states = map(_judge, levels, self._faults.tolist())
            events.append(Quality(channels=dict(zip(self._channels, states, strict=True))))
            self._second, self._faults = [], np.zeros_like(self._faults)
        return events


def _judge(amplitude_uv: float, faults: int) -> ChannelQuality:
    flat, noisy = faults & FLAT or amplitude_uv < _FLAT_UV, amplitude_uv > _NOISY_UV
    return ChannelQuality(
        state="missing" if faults & MISSING else "flat" if flat else "noisy" if noisy else "good",
        amplitude_uv=round(amplitude_uv, 1),
    )


class Hum(NamedTuple):
    """Mains interference at one frequency. amplitudes_uv: (n_channels,)."""

    hz: float
    amplitudes_uv: FloatArray


def mains_hum(samples: FloatArray, sfreq: float) -> Hum | None:
    """The stronger of 50 and 60 Hz, with each channel's RMS amplitude there. samples: (n_samples, n_channels)."""
    samples = samples[np.isfinite(samples).all(axis=1)].astype(np.float64)
    if len(samples) < sfreq:
        return None
    hz, density = signal.welch(samples, sfreq, nperseg=round(sfreq), axis=0)
    hums = [
        Hum(mains, np.sqrt(density[np.abs(hz - mains) <= 1.5].sum(axis=0))) for mains in (50, 60) if mains < sfreq / 2
    ]
    return max(hums, key=lambda hum: np.median(hum.amplitudes_uv), default=None)
