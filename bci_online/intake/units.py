"""From whatever a sender or file holds to microvolts. Headers are often wrong, so amplitude has the last word."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.dsp.filterbank import Band, FilterBank, design
from bci_online.dsp.resampling import front_filter

TYPICAL_UV = 6.0
_PLAUSIBLE_UV = (0.1, 1000.0)  # for a stated unit to be believed
_USUAL_UV = (0.2, 200.0)
_CHANNELS_AT_ONCE = 16  # bounds the memory that a long recording needs
_COUNTS_TOLERANCE = 3.0
_SELDOM_MOVING, _OFTEN_MOVING = 0.03, 0.6  # shares of the samples
_MICROVOLTS_PER = {
    "v": 1e6, "volt": 1e6, "mv": 1e3, "millivolt": 1e3, "uv": 1.0, "μv": 1.0, "microvolt": 1.0, "nv": 1e-3,
    "nanovolt": 1e-3, "-3": 1e3, "-6": 1.0,
}  # fmt: skip


class Scale(NamedTuple):
    """How to turn a source's values into microvolts.

    factors: (n_channels,), microvolts for one unit of each channel. `level_uv` is the amplitude that they give.
    """

    factors: FloatArray
    declared: bool
    warnings: tuple[str, ...]
    level_uv: float


@np.errstate(over="ignore", invalid="ignore")
def to_microvolts(values: FloatArray, factors: FloatArray | float) -> FloatArray:
    """Scale values (n_samples, n_channels) by each channel's factor.

    Rounded to float32, as LSL carries it, so that files and streams give the engine the very same numbers.
    """
    return np.multiply(values, factors, dtype=np.float64, out=np.empty(values.shape, np.float32))


def channel_amplitudes(samples: FloatArray, sfreq: float) -> FloatArray:
    """Each channel's robust 4–30 Hz amplitude over the first two minutes of whole rows, or 0 if it is flat there.

    samples: (n_samples, n_channels). Returns (n_channels,).
    """
    known = (samples < 1e30) & (samples > -1e30)
    present = np.flatnonzero(known.any(axis=0))
    rows = np.flatnonzero(known[:, present].all(axis=1))[: max(2, round(120 * sfreq))]
    if len(rows) > 2 and not samples[rows[0], present].any():
        rows = rows[1:]  # OpenBCI's first row is of zeros, far from the channels' offsets
    levels = np.zeros(samples.shape[1])
    for first in range(0, len(present) if len(rows) > 1 else 0, _CHANNELS_AT_ONCE):
        group = present[first : first + _CHANNELS_AT_ONCE]
        values = samples[np.ix_(rows, group)].astype(np.float64, copy=False)
        values -= values[0].copy()
        if size := np.abs(values).max():
            levels[group] = 1.48 * size * _median_while_moving(values / size, sfreq)
    return levels


def _median_while_moving(samples: FloatArray, sfreq: float) -> FloatArray:
    """The median size of each channel's wiggle, (n_channels,). A stuck channel shows only the filter dying away.

    samples: (n_samples, n_channels).
    """
    sizes, moves = np.abs(_wiggle(samples, sfreq)), (samples[1:] != samples[:-1]).T
    medians, shares = np.median(sizes, axis=1), moves.mean(axis=1)
    for channel in np.flatnonzero(shares < _OFTEN_MOVING):
        is_stuck = shares[channel] < _SELDOM_MOVING
        medians[channel] = 0 if is_stuck else np.median(sizes[channel, -moves.shape[1] :][moves[channel]])
    return np.asarray(medians)


def _wiggle(samples: FloatArray, sfreq: float) -> FloatArray:
    """The signal without drift and mains. samples: (n_samples, n_channels). Returns (n_channels, n_times)."""
    if sfreq <= 64:
        return np.diff(samples, axis=0).T
    sections = np.r_[front_filter(sfreq, sfreq, (50, 60)), design(Band(4, 30), sfreq)]
    return np.asarray(FilterBank([sections], samples.shape[1]).process(samples)[0])


def typical(levels: FloatArray) -> float:
    """The median of the channels' amplitudes that are not 0, or 0 if all are."""
    return float(np.median(levels[levels > 0])) if (levels > 0).any() else 0.0


def amplitude(samples: FloatArray, sfreq: float) -> float:
    """The robust 4–30 Hz amplitude of the median live channel, or 0 if all are flat.

    samples: (n_samples, n_channels).
    """
    return typical(channel_amplitudes(samples, sfreq))


def stated_microvolts(unit: str) -> float | None:
    """How many microvolts a unit is, or None if it is no voltage."""
    return _MICROVOLTS_PER.get(unit.strip().casefold().removesuffix("s"))


def choose_scale(samples: FloatArray, sfreq: float, units: Sequence[str], expected_uv: float = TYPICAL_UV) -> Scale:
    """Trust the declared units if they give a plausible amplitude; else take the nearest power of 1000.

    Nothing undeclared is taken as smaller than microvolts, since a loose cap also gives huge numbers.
    """
    known = [stated_microvolts(unit) for unit in units]
    declared = any(factor is not None for factor in known)
    usual = float(np.median([factor for factor in known if factor is not None])) if declared else 1.0
    factors = np.array([factor or usual for factor in known])
    level = typical(channel_amplitudes(samples, sfreq) * factors)
    if level == 0 or (declared and _PLAUSIBLE_UV[0] <= level <= _PLAUSIBLE_UV[1]):
        return Scale(factors, declared, (), level)
    change = max(1000.0 ** round(np.log10(expected_uv / level) / 3), min(1.0, 1000.0 ** round(-np.log10(usual) / 3)))
    warnings = []
    if declared and change != 1:
        warnings.append(f"The stated unit gives an amplitude of {level:.3g} µV, so values are scaled by {change:g}.")
    elif not declared:
        unit = {1.0: "microvolts", 1e3: "millivolts", 1e6: "volts"}.get(change, f"units of {change:g} µV")
        warnings.append(f"No unit is stated. Judging by the amplitude, the values are in {unit}.")
    return Scale(factors * change, declared, tuple(warnings), level * change)


def amplitude_remarks(level_uv: float) -> list[str]:
    """A warning if the typical channel's amplitude is not that of EEG."""
    if level_uv == 0 or _USUAL_UV[0] <= level_uv <= _USUAL_UV[1]:
        return []
    size = "small" if level_uv < _USUAL_UV[0] else "large"
    shown = f"{level_uv:.2g}" if level_uv < 1 else f"{level_uv:.0f}"
    return [f"An amplitude of {shown} µV is too {size} for EEG. Check the electrodes and gain."]


def gain_for_counts(samples: FloatArray, sfreq: float, expected_uv: float) -> float:
    """The factor for samples (n_samples, n_channels) that are integer counts.

    Integer counts have no natural unit: where they are far from the calibration's amplitude, scale them to it.
    """
    ratio = expected_uv / (amplitude(samples, sfreq) or expected_uv)
    return 1.0 if 1 / _COUNTS_TOLERANCE < ratio < _COUNTS_TOLERANCE else ratio
