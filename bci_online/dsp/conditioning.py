"""The stage between the front end and the filter bank: flag artefacts, and undo drift using only clean signal."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray, IntArray
from bci_online.dsp.alignment import Aligner, alignment_bands
from bci_online.dsp.electrodes.monitor import ElectrodeMonitor
from bci_online.dsp.filterbank import FilterBank
from bci_online.dsp.quality import PowerMeter, flag_power
from bci_online.dsp.state import Stateful
from bci_online.dsp.statistics import covariances, mix


class Conditioner(Stateful):
    """Flags artefacts, fills failed channels in, and undoes drift.

    usual, limits: (n_guards, n_channels) from `learn_limits`. Without an aligner, the signal passes unchanged.

    The `monitor` fills failed channels in and sets the reference. Each second that then has no fault goes to the
    aligner. The `projection` comes last, when the sources show as they did in the calibration.
    """

    stored_as = {
        "meter": "meter",
        "aligner": "_aligner",
        "bank": "_bank",
        "block": "_block",
        "block_faults": "_block_faults",
        "filled": "_filled",
        "watch": "monitor",
    }

    def __init__(
        self,
        sfreq: float,
        usual: FloatArray,
        limits: FloatArray,
        aligner: Aligner | None,
        monitor: ElectrodeMonitor,
        average: bool,
        projection: FloatArray | None = None,
    ) -> None:
        self.meter, self.monitor = PowerMeter(sfreq, usual, average), monitor
        self._sfreq, self._usual, self._limits, self._projection = sfreq, usual, limits, projection
        self._aligner = aligner
        self._bank = FilterBank.of(alignment_bands(sfreq), sfreq, usual.shape[1])
        self._block = np.zeros((round(sfreq), usual.shape[1]))
        self._block_faults = np.zeros(self._block.shape, dtype=np.uint8)
        self._filled = 0
        self._renewed: tuple[FilterBank, Aligner] | None = None
        self._unit_gains = np.ones(usual.shape[1])

    def restart(self) -> None:
        """The signal breaks off here. What was learnt about drift is kept."""
        self.meter.reset()
        self._bank.reset()
        self._filled, self._renewed = 0, None
        self.monitor.restart()

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore_state(state)
        self._renewed = None

    def forget_drift(self) -> None:
        self._filled, self._renewed = 0, None
        if self._aligner:
            self._aligner.reset()
        self.monitor.forget_montage()

    def catch_up(self) -> None:
        """Work out the next map if that is due. It takes effect only with the next sample, which a gap may forestall.

        `process` does so too; calling this when idle takes it off the critical path.
        """
        if self._aligner is None or self._filled < len(self._block) or self._renewed:
            return
        bank, aligner = self._renewed = self._bank.copied(), copy(self._aligner)
        if self._block_faults.any():
            bank.reset()
        else:
            aligner.update(covariances(bank.process(self._block)), len(self._block) / self._sfreq)

    def process(
        self, signal: FloatArray, faults: IntArray, on_change: Callable[[int], None] | None = None
    ) -> FloatArray:
        """signal, faults: (n_samples, n_channels). Adds to `faults` in place, and returns the aligned signal.

        `on_change` is called when the monitor's findings may have changed, with the number of samples so far.
        """
        conditioned, start, monitor = np.empty(signal.shape), 0, self.monitor
        while start < len(signal):
            self.catch_up()
            if self._renewed:
                (self._bank, self._aligner), self._filled, self._renewed = self._renewed, 0, None
            aligner, first = self._aligner, start
            stop = min(len(signal), start + len(self._block) - self._filled) if aligner else len(signal)
            gains, power = aligner.gains if aligner else self._unit_gains, self.meter.process(signal[start:stop])
            flag_power(power, self._usual, self._limits, gains, faults[start:stop])
            mended = self._block[self._filled : self._filled + stop - start] if aligner else conditioned
            while start < stop:
                part, findings = slice(start, min(stop, start + monitor.room)), monitor.findings
                out = mended[start - first : part.stop - first]
                monitor.process(signal[part], faults[part], aligner.matrix if aligner else None, out)
                start = part.stop
                if on_change and monitor.findings is not findings:
                    on_change(start)
            if aligner:
                mix(mended, aligner.matrix, conditioned[first:stop])
                self._block_faults[self._filled : self._filled + len(mended)] = faults[first:stop]
                self._filled += len(mended)
        if self._projection is not None:
            mix(conditioned.copy(), self._projection, conditioned)
        return conditioned
