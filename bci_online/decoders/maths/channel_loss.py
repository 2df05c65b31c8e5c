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
        return self._mean_squares(self.errors)

    def power_along(self, filters: FloatArray) -> FloatArray:
        """filters: (n, n_filters). Returns (n_windows, 1 + n, n_filters): with every channel, then without each."""
        mean_products, reach = self.trials.mean_products, self.directions @ filters
        if len(filters) >= filters.shape[1]:
            outputs = filters.T @ self.signal
            intact, change = self._mean_squares(outputs), mean_products(self.errors, outputs)
        else:  # the channels are fewer rows to multiply than the filters' outputs
            intact = np.einsum("wcf,cf->wf", mean_products(self.signal, self.signal) @ filters, filters)
            change = mean_products(self.errors, self.signal) @ filters
        change -= reach / 2 * self.powers[..., None]
        change *= -2 * reach
        change += intact[:, None]
        return np.concatenate([intact[:, None], change], axis=1)

    def _mean_squares(self, signal: FloatArray) -> FloatArray:
        windows = self.trials.windows_of(signal)
        return np.asarray(np.vecdot(windows, windows) / np.float32(windows.shape[-1]))


ChangesIn = Callable[[Band], BandChanges]
