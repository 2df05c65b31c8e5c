"""Array types, and the decorator for compiled loops.

Shapes in docstrings use one vocabulary: n_samples (a stream), n_times (a window), n_trials, n_bands, n_channels,
n_classes. Streams are (n_samples, n_channels), as LSL delivers them; windows are (..., n_channels, n_times).
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]

F = TypeVar("F", bound=Callable[..., Any])


def compiled(*, reorder_sums: bool = False) -> Callable[[F], F]:
    """Compile a loop with Numba, cached on disk and free of the GIL. Reordered sums can use vector instructions."""
    import numba

    fastmath = {"reassoc", "contract", "nsz"} if reorder_sums else False

    def decorate(function: F) -> F:
        return cast(F, numba.njit(cache=True, nogil=True, fastmath=fastmath, error_model="numpy")(function))

    return decorate
