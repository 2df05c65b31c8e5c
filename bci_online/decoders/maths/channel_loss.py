"""How covariances change when a failed channel is filled in.

That changes the signal along one direction only. So the scores without each channel in turn follow from one set of
covariances, at about the cost of scoring the windows once more.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.dsp.filterbank import Band


class BandChanges(NamedTuple):
    """One band's windows. Without channel c, the signal loses `directions[c]` times an error.

    covariances: (n_windows, n, n); crosses: (n_windows, n, n), the signal against each channel's error;
    powers: (n_windows, n) of the errors.
    """

    covariances: FloatArray
    crosses: FloatArray
    powers: FloatArray
    directions: FloatArray

    def power_along(self, filters: FloatArray) -> FloatArray:
        """filters: (n, n_filters). Returns (n_windows, 1 + n, n_filters): with every channel, then without each."""
        intact = ((self.covariances @ filters) * filters).sum(axis=1, keepdims=True)
        reach = self.directions @ filters
        changes = reach * (reach * self.powers[..., None] - 2 * self.crosses.swapaxes(1, 2) @ filters)
        return np.concatenate([intact, intact + changes], axis=1)


ChangesIn = Callable[[Band], BandChanges]
