"""How windows and their covariances change when a failed channel is filled in.

That changes the signal along one direction only. So for a classifier of whole windows' covariances, the scores without
each channel in turn cost about as much as scoring the windows once more.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoders.trials import Trials
from bci_online.dsp.filterbank import Band


@dataclass(frozen=True)
class BandChanges:
    """One band's signal, in which the `trials` lie. Without channel c, it loses `directions[c]` times its error.

    signal, errors: (n, n_samples); directions: (n, n).
    """

    trials: Trials
    signal: FloatArray
    errors: FloatArray
    directions: FloatArray

    @property
    def windows(self) -> FloatArray:
        return self.trials.windows_of(self.signal)

    def without(self, channel: int) -> FloatArray:
        return self.trials.windows_of(self.signal - self.directions[channel, :, None] * self.errors[channel])

    @cached_property
    def powers(self) -> FloatArray:
        """Of the errors, (n_windows, n)."""
        return _mean_squares(self._error_windows)

    def crosses(self, windows: FloatArray) -> FloatArray:
        """Each row of windows (n_windows, n_rows, n_times) against each channel's error. (n_windows, n_rows, n)."""
        return windows @ self._error_windows.swapaxes(1, 2) / np.float32(self.trials.n_times)

    def power_along(self, filters: FloatArray) -> FloatArray:
        """filters: (n, n_filters). Returns (n_windows, 1 + n, n_filters): with every channel, then without each."""
        outputs = self.trials.windows_of(filters.T.astype(np.float32) @ self.signal)
        reach = self.directions @ filters
        power = np.zeros((len(outputs), 1 + len(reach), filters.shape[1]), dtype=np.float32)
        power[:, 1:] = reach * (reach * self.powers[..., None] - 2 * self.crosses(outputs).swapaxes(1, 2))
        return power + _mean_squares(outputs)[:, None]

    @cached_property
    def _error_windows(self) -> FloatArray:
        return self.trials.windows_of(self.errors)


def _mean_squares(windows: FloatArray) -> FloatArray:
    return np.asarray(np.vecdot(windows, windows) / np.float32(windows.shape[-1]))


ChangesIn = Callable[[Band], BandChanges]
