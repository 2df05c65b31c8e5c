"""The hand and foot areas, and the Laplacians that look at them."""

from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.electrodes import positions

LEFT_SIDE, MIDDLE, RIGHT_SIDE = (-0.5, 0.0), (0.0, 0.0), (0.5, 0.0)  # C3, Cz and C4
_NEAR = 0.4
_DIAGONALS = 0.25 * np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])  # one step of the 10-10 system each way
_NEIGHBOUR_WITHIN = 0.5  # of where it would be on a full cap
_TIE = 0.01


def laplacian(channels: Sequence[str], place: tuple[float, float]) -> FloatArray | None:
    """The electrode nearest to a place, less the mean of its diagonal neighbours: for C3, FC5, FC1, CP5 and CP1.

    On a smaller cap the nearest ones stand in. Returns (n_channels,), or None if no electrode is near.
    """
    places = np.nan_to_num(positions(channels), nan=np.inf)
    distances = np.linalg.norm(places - place, axis=1)
    if distances.min() > _NEAR:
        return None
    centre = distances <= distances.min() + _TIE
    to_corners = np.linalg.norm(places[:, None] - (place + _DIAGONALS), axis=-1)
    to_corners[centre] = np.inf
    surround = (to_corners <= np.minimum(to_corners.min(axis=0) + _TIE, _NEIGHBOUR_WITHIN)).any(axis=1)
    return np.asarray(centre / centre.sum() - surround / max(1, surround.sum()))


def motor_strip(channels: Sequence[str]) -> FloatArray:
    """The Laplacians (n_areas, n_channels) at those of C3, Cz and C4 that have an electrode near."""
    areas = (laplacian(channels, place) for place in (LEFT_SIDE, MIDDLE, RIGHT_SIDE))
    return np.reshape([spatial for spatial in areas if spatial is not None], (-1, len(channels)))
