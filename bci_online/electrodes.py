"""Electrode names and their places on the head."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

from bci_online.arrays import FloatArray, IntArray

_BERLIN_ROWS = {"FAF": ("AFF", (1, 2, 5, 6)), "CFC": ("FCC", range(1, 7)), "PCP": ("CPP", range(1, 7))}
_BERLIN_RIMS = {"FFC": "FFT", "CFC": "FTT", "CCP": "TTP", "PCP": "TPP"}
# From before the 10-10 system, and from the Berlin caps of the BCI competitions.
_OLD_NAMES = {
    "T3": "T7",
    "T4": "T8",
    "T5": "P7",
    "T6": "P8",
    "OPO1": "POO1",
    "OPO2": "POO2",
    **{f"{old}{number}": f"{new}{number}h" for old, (new, numbers) in _BERLIN_ROWS.items() for number in numbers},
    **{f"{old}{number}": f"{new}{number}h" for old, new in _BERLIN_RIMS.items() for number in (7, 8)},
}
_PREFIX = re.compile(r"^eeg[\s_:.-]*", re.IGNORECASE)
_REFERENCE = re.compile(r"\s*[-_:/]\s*(ref|le|avg|av|car|a1|a2|m1|m2|a1a2|cms)$", re.IGNORECASE)


@cache
def _standard() -> dict[str, tuple[str, float, float]]:
    """Lower-case 10-05 name -> its usual spelling and place, as in `positions`."""
    from mne.channels import make_standard_montage

    places = {}
    for name, (x, y, z) in make_standard_montage("spherical_1005").get_positions()["ch_pos"].items():
        radius, angle = np.arctan2(np.hypot(x, y), z) / np.radians(72), np.arctan2(y, x)
        places[name.lower()] = (name, round(radius * np.cos(angle), 3), round(radius * np.sin(angle), 3))
    return places | {old.lower(): (old, *places[new.lower()][1:]) for old, new in _OLD_NAMES.items()}


def standard_places() -> dict[str, list[float]]:
    return {name: [x, y] for name, x, y in _standard().values()}


def tidy_name(label: str) -> str:
    """An electrode's usual spelling.

    `EEG C3-Ref`, `c3` and `C3..` become `C3`. A label that is no standard electrode is only trimmed.
    """
    label = label.strip()
    bare = _REFERENCE.sub("", _PREFIX.sub("", label)).strip(". ").lower()
    return _standard()[bare][0] if bare in _standard() else label


def name_key(label: str) -> str:
    """The form in which names are compared: the same for every spelling of one electrode, old names included."""
    name = tidy_name(label)
    return re.sub(r"[\s_]", "", _OLD_NAMES.get(name, name)).lower()


def is_standard(label: str) -> bool:
    return name_key(label) in _standard()


def positions(channels: Sequence[str]) -> FloatArray:
    """Where channels lie on the head, seen from above: Cz at the origin, T8 at (1, 0) and Fpz at (0, 1).

    Returns (n_channels, 2), NaN if unknown.
    """
    return np.array([_standard().get(name_key(name), ("", np.nan, np.nan))[1:] for name in channels]).reshape(-1, 2)


def mirror_image(channels: Sequence[str]) -> IntArray:
    """Each channel's counterpart on the other side of the head, or itself if it has none here."""
    places = positions(channels)
    distances = np.nan_to_num(np.linalg.norm(places[:, None] * (-1, 1) - places, axis=-1), nan=np.inf)
    return np.where(distances.min(axis=1) < 0.02, distances.argmin(axis=1), np.arange(len(channels)))


def nearest_pairs(places: FloatArray, anchor: tuple[float, float], count: int) -> IntArray:
    """The `count` placed channels nearest to an anchor or its mirror image, and any that tie with the last."""
    distance = np.hypot(np.abs(places[:, 0]) - anchor[0], places[:, 1] - anchor[1])
    known = np.sort(distance[np.isfinite(distance)])
    if not len(known):
        return np.empty(0, dtype=np.int64)
    return np.flatnonzero(distance <= known[min(count, len(known)) - 1] + 1e-9)


def spread(n_channels: int, count: int) -> IntArray:
    """Up to `count` channels, evenly spaced in their order."""
    return np.unique(np.linspace(0, n_channels - 1, min(count, n_channels)).round().astype(np.int64))


def sensorimotor(channels: Sequence[str], count: int) -> IntArray:
    """About `count` channels around C3, Cz and C4; all of a small montage; an even spread where places are unknown."""
    if len(channels) <= count:
        return np.arange(len(channels))
    stretched = positions(channels) * (0.5, 1.0)  # the motor strip is wide and shallow
    chosen = nearest_pairs(stretched, (0.18, -0.03), count)
    return chosen if len(chosen) >= count else spread(len(channels), count)
