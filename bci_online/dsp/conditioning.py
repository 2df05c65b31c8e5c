"""The stage between the front end and the filter bank: flag artefacts, and undo drift using only clean signal."""

import numpy as np

from bci_online.arrays import FloatArray, IntArray, compiled
from bci_online.dsp.alignment import Aligner, Reference, alignment_bands
from bci_online.dsp.filterbank import FilterBank
from bci_online.dsp.quality import PowerMeter, flag_power
from bci_online.dsp.state import Stateful
from bci_online.dsp.statistics import covariances


@compiled()
def _mix(signal: FloatArray, matrix: FloatArray, out: FloatArray) -> None:
    """signal @ matrix, summed in one fixed order. BLAS rounds differently for different chunk sizes."""
    for time in range(signal.shape[0]):
        for target in range(signal.shape[1]):
            out[time, target] = 0
        for source in range(signal.shape[1]):
            for target in range(signal.shape[1]):
                out[time, target] += signal[time, source] * matrix[source, target]


class Conditioner(Stateful):
    """usual, limits: (n_guards, n_channels) from `learn_limits`. Without a reference, the signal passes unchanged.

    Each second of signal that had no fault goes to the aligner.
    """

    remembers = ("meter", "_aligner", "_bank", "_block", "_block_faults", "_filled")

    def __init__(self, sfreq: float, usual: FloatArray, limits: FloatArray, reference: Reference | None) -> None:
        self.meter = PowerMeter(sfreq, usual)
        self._sfreq, self._usual, self._limits = sfreq, usual, limits
        self._aligner = None if reference is None else Aligner(reference)
        self._bank = FilterBank.of(alignment_bands(sfreq), sfreq, usual.shape[1])
        self._block = np.zeros((round(sfreq), usual.shape[1]))
        self._block_faults = np.zeros(self._block.shape, dtype=np.uint8)
        self._filled = 0
        self._unit_gains = np.ones(usual.shape[1])

    def restart(self) -> None:
        """The signal breaks off here. What was learnt about drift is kept."""
        self.meter.reset()
        self._bank.reset()
        self._filled = 0

    def forget_drift(self) -> None:
        self._filled = 0
        if self._aligner:
            self._aligner.reset()

    def catch_up(self) -> None:
        """Renew the map if that is due.

        `process` does so too; calling this when idle takes it off the critical path.
        """
        if self._aligner is None or self._filled < len(self._block):
            return
        self._filled = 0
        if self._block_faults.any():
            self._bank.reset()
        else:
            self._aligner.update(covariances(self._bank.process(self._block)), len(self._block) / self._sfreq)

    def process(self, signal: FloatArray, faults: IntArray) -> FloatArray:
        """signal, faults: (n_samples, n_channels). Adds to `faults` in place, and returns the aligned signal."""
        if self._aligner is None:
            flag_power(self.meter.process(signal), self._usual, self._limits, self._unit_gains, faults)
            return signal
        aligned = np.empty(signal.shape)
        start = 0
        while start < len(signal):
            self.catch_up()
            count = min(len(signal) - start, len(self._block) - self._filled)
            part, own = signal[start : start + count], faults[start : start + count]
            flag_power(self.meter.process(part), self._usual, self._limits, self._aligner.gains, own)
            _mix(part, self._aligner.matrix, aligned[start : start + count])
            self._block[self._filled : self._filled + count] = part
            self._block_faults[self._filled : self._filled + count] = own
            self._filled += count
            start += count
        return aligned
