"""How sources in the head show at the electrodes, by a spherical model of brain, fluid, skull and scalp."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.electrodes import positions

Region = Literal["motor", "posterior", "eyes"]

STRIP_HALF_WIDTH = 0.38  # as in `positions`: from between the F and FC rows to between the CP and P rows
# MNE's default sphere, as three dipoles in a uniform one (Berg and Scherg): each one's radius and moment against the
# real dipole's. MNE takes a second to fit these, and several more for a forward solution.
_EQUIVALENT_DIPOLES = ((0.9448, 0.4147), (0.6678, 2.0718), (-0.2913, -0.0309))
_DEPTHS = (0.55, 0.8)  # of the head's radius; the brain ends at 0.9
_STEP, _REACH = 0.125, 1.25  # of the grid, where the 10-10 rows are 0.25 apart


def on_sphere(places: FloatArray) -> FloatArray:
    """From (n, 2) as in `positions` to unit vectors (n, 3): right, front and up."""
    polar, azimuth = np.radians(72) * np.hypot(*places.T), np.arctan2(places[:, 1], places[:, 0])
    return np.asarray(np.c_[np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])


def lead_fields(channels: Sequence[str], dipoles: FloatArray) -> FloatArray:
    """What a dipole along each axis gives at each channel, in some unit. dipoles: (n_dipoles, 3), in head radii.

    Returns (n_dipoles, n_channels, 3). Every channel's place must be known.
    """
    electrodes, fields = on_sphere(positions(channels)), np.zeros((len(dipoles), len(channels), 3))
    for radius, moment in _EQUIVALENT_DIPOLES:
        offsets = electrodes - radius * dipoles[:, None]
        distances = np.linalg.norm(offsets, axis=-1, keepdims=True)
        along_electrode = (offsets * electrodes).sum(axis=-1, keepdims=True)
        of_boundary = (electrodes + offsets / distances) / (along_electrode + distances)
        fields += moment * (2 * offsets / distances**3 + of_boundary)
    return fields


@lru_cache(maxsize=8)
def _dipole_grid(channels: tuple[str, ...]) -> tuple[FloatArray, FloatArray]:
    """Places (n_dipoles, 2), and for each an orthonormal basis (n_dipoles, n_channels, 3) of what it can show."""
    axis = np.arange(-_REACH, _REACH + _STEP / 2, _STEP) + _STEP / 4  # so that none lies on a region's border
    grid = np.array([(x, y) for x in axis for y in axis if np.hypot(x, y) <= _REACH])
    fields = lead_fields(channels, np.concatenate([depth * on_sphere(grid) for depth in _DEPTHS]))
    bases = np.linalg.svd(fields - fields.mean(axis=1, keepdims=True), full_matrices=False)[0]
    return np.tile(grid, (len(_DEPTHS), 1)), bases


def region_of(pattern: FloatArray, channels: Sequence[str]) -> Region:
    """Where the dipole lies that best explains a pattern (n_channels,), whatever the reference."""
    is_placed = np.isfinite(positions(channels)[:, 0])
    places, bases = _dipole_grid(tuple(name for name, placed in zip(channels, is_placed, strict=True) if placed))
    front = places[np.square(pattern[is_placed] @ bases).sum(axis=1).argmax(), 1]
    return "motor" if abs(front) <= STRIP_HALF_WIDTH else "eyes" if front > 0 else "posterior"
