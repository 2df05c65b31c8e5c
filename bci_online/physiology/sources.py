"""The sources whose power differs between the classes: found in the trials, and named by the head model.

The source check and `--sources motor` both rest on these. A classifier finds the smallest leak, so a source is removed
by the pattern that the trials show of it, and not by the one that a model of the head expects.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import eigh, null_space

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.dsp.filterbank import Band, band_within
from bci_online.dsp.statistics import shrink
from bci_online.electrodes import positions
from bci_online.physiology.head_model import STRIP_HALF_WIDTH, region_of

Kind = Literal["motor", "posterior", "muscle", "eyes"]
KINDS: tuple[Kind, ...] = ("motor", "posterior", "muscle", "eyes")
ALPHA, BETA, FAST = range(3)
LEAST_CHANNELS = 8  # with known places; a dipole has six unknowns
LEAST_T = 3.0  # standard errors, from which an effect is taken as real

_MOST_SOURCES = 8
_N_FOLDS = 5
_SHRINKAGE = 0.02
_AS_STRONG = 0.8  # cortical rhythms fade above 30 Hz, so an effect that is this strong there is muscle
_RIM_FROM = 0.85


def source_bands(sfreq: float) -> tuple[Band, ...]:
    """In the order of `ALPHA`, `BETA` and `FAST`."""
    return Band(8.0, 13.0), Band(13.0, 30.0), band_within(32.0, 45.0, sfreq, 4)


def electrodes_over(kind: Kind, channels: Sequence[str]) -> IntArray:
    """The channels that lie over a kind of source. Without any, a montage cannot tell it from the others."""
    right, front = positions(channels).T
    is_over = {
        "motor": (np.abs(front) <= STRIP_HALF_WIDTH) & (np.abs(right) < _RIM_FROM),
        "posterior": front < -STRIP_HALF_WIDTH,
        "muscle": np.hypot(right, front) >= _RIM_FROM,
        "eyes": front > STRIP_HALF_WIDTH,
    }
    return np.flatnonzero(is_over[kind])


def n_placed(channels: Sequence[str]) -> int:
    return int(np.isfinite(positions(channels)[:, 0]).sum())


def can_tell_sources(channels: Sequence[str]) -> bool:
    return n_placed(channels) >= LEAST_CHANNELS


@dataclass(frozen=True)
class Sources:
    """patterns, filters: (n_sources, n_channels), the most telling first. Each filter passes its own source alone."""

    kinds: tuple[Kind, ...]
    patterns: FloatArray
    filters: FloatArray

    def are(self, *kinds: Kind) -> BoolArray:
        return np.array([kind in kinds for kind in self.kinds], dtype=bool)

    def share_of(self, *kinds: Kind) -> FloatArray:
        """The matrix (n_channels, n_channels) by which signal @ matrix is what these kinds add to the signal."""
        chosen = self.are(*kinds)
        return self.filters[chosen].T @ self.patterns[chosen]

    def without_others(self, kind: Kind) -> FloatArray:
        """The matrix that removes every other kind of source, as signal @ matrix."""
        return np.eye(self.patterns.shape[1]) - self.share_of(*(other for other in KINDS if other != kind))


class _Contrast(NamedTuple):
    """One class against the rest, along one filter in one band. effects: (n_bands,), in log power."""

    t: float
    band: int
    effects: FloatArray
    pattern: FloatArray


def log_powers(covariances: FloatArray, filters: FloatArray) -> FloatArray:
    """From covariances (..., n, n) and filters (n_filters, n) to (..., n_filters)."""
    return np.asarray(np.log(np.maximum((filters @ covariances * filters).sum(axis=-1), 1e-12)))


def _contrasts(
    covariances: FloatArray, tamed: FloatArray, is_class: BoolArray, free: FloatArray
) -> Iterator[_Contrast]:
    """The filters within the space `free` (n_channels, n_free) whose power most falls and most rises with a class.

    Each t comes from trials that did not choose the filter. On those that did, chance alone gives a t that grows with
    the number of channels.
    """
    folds = np.where(is_class, np.cumsum(is_class), np.cumsum(~is_class)) % _N_FOLDS

    def outermost(band: int, rows: BoolArray) -> tuple[FloatArray, FloatArray]:
        """The two filters (2, n_channels) that these trials give, and their patterns."""
        inside, outside = (tamed[rows & side, band].mean(axis=0) for side in (is_class, ~is_class))
        difference, total = free.T @ (inside - outside) @ free, free.T @ (inside + outside) @ free
        filters = (free @ eigh(difference, shrink(total, _SHRINKAGE))[1][:, [0, -1]]).T
        return filters, filters @ (inside - outside)

    for band in range(covariances.shape[1]):
        held_out = np.empty((len(folds), 2))
        for fold in np.unique(folds):
            held_out[folds == fold] = log_powers(covariances[folds == fold, band], outermost(band, folds != fold)[0])
        of_class, of_rest = held_out[is_class], held_out[~is_class]
        errors = np.sqrt(of_class.var(axis=0) / len(of_class) + of_rest.var(axis=0) / len(of_rest)) + 1e-9
        ts = (of_class.mean(axis=0) - of_rest.mean(axis=0)) / errors * (-1, 1)
        filters, patterns = outermost(band, np.ones(len(folds), dtype=bool))
        powers = log_powers(covariances, filters)
        effects = powers[is_class].mean(axis=0) - powers[~is_class].mean(axis=0)
        for number, pattern in enumerate(patterns):
            yield _Contrast(float(ts[number]), band, effects[:, number], pattern)


def find_sources(covariances: FloatArray, labels: IntArray, channels: Sequence[str]) -> Sources:
    """Find the source that best separates the classes, project it out, and repeat.

    covariances: (n_trials, n_bands, n_channels, n_channels) in `source_bands`.
    """
    n_channels, classes = len(channels), np.unique(labels)
    levels = np.einsum("tbcc->tb", covariances) + 1e-12
    tamed = covariances / np.maximum(1, levels / (2 * np.median(levels, axis=0)))[..., None, None]
    kinds, patterns, compared = list[Kind](), np.zeros((0, n_channels)), classes[1:] if len(classes) == 2 else classes
    while len(kinds) < min(_MOST_SOURCES, n_channels // 2):
        free = null_space(patterns) if kinds else np.eye(n_channels)
        found = (contrast for label in compared for contrast in _contrasts(covariances, tamed, labels == label, free))
        best = max(found, key=lambda contrast: contrast.t)
        if best.t < LEAST_T:
            break
        is_muscle = best.effects[FAST] / best.effects[best.band] > _AS_STRONG
        kinds.append("muscle" if is_muscle else region_of(best.pattern, channels))
        patterns = np.vstack([patterns, best.pattern / best.pattern[np.abs(best.pattern).argmax()]])
    # Of all filters that pass one source and no other, these let through the least of everything else.
    weighed = np.linalg.solve(shrink(tamed.mean(axis=0).sum(axis=0), _SHRINKAGE), patterns.T)
    return Sources(tuple(kinds), patterns, np.linalg.solve(patterns @ weighed, weighed.T))
