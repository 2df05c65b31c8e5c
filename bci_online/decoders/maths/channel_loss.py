"""How windows and their covariances change when a failed channel is filled in.

That changes the signal along one direction only. So for a classifier of whole windows' covariances, the scores without
each channel in turn cost about as much as scoring the windows once more.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.dsp.filterbank import Band


@dataclass(frozen=True)
class BandChanges:
    """One band's windows. Without channel c, they lose `directions[c]` times that channel's error.

    windows, errors: (n_windows, n, n_times); directions: (n, n).
    """

    windows: FloatArray
    errors: FloatArray
    directions: FloatArray

    def without(self, channel: int) -> FloatArray:
        return self.windows - self.directions[channel, :, None] * self.errors[:, None, channel]

    @cached_property
    def covariances(self) -> FloatArray:
        """(n_windows, n, n)."""
        return np.asarray(self.windows @ self.windows.swapaxes(1, 2) / self.windows.shape[2])

    @cached_property
    def crosses(self) -> FloatArray:
        """The signal against each channel's error, (n_windows, n, n)."""
        return np.asarray(self.windows @ self.errors.swapaxes(1, 2) / self.windows.shape[2])

    @cached_property
    def powers(self) -> FloatArray:
        """Of the errors, (n_windows, n)."""
        return np.asarray(np.square(self.errors).mean(axis=-1))

    def power_along(self, filters: FloatArray) -> FloatArray:
        """filters: (n, n_filters). Returns (n_windows, 1 + n, n_filters): with every channel, then without each."""
        intact = ((self.covariances @ filters) * filters).sum(axis=1, keepdims=True)
        reach = self.directions @ filters
        changes = reach * (reach * self.powers[..., None] - 2 * self.crosses.swapaxes(1, 2) @ filters)
        return np.concatenate([intact, intact + changes], axis=1)


ChangesIn = Callable[[Band], BandChanges]
