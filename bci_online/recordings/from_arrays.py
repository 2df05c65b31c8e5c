"""A recording from arrays, as loaded from a `.mat` or `.npy` file."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bci_online.arrays import FloatArray
from bci_online.errors import BciError
from bci_online.intake.channels import Column
from bci_online.intake.markers import Marker, MarkerTrack, marker_text
from bci_online.recordings.assembly import Contents, ReadOptions, assemble
from bci_online.recordings.recording import Recording


def make_recording(
    samples: ArrayLike,
    sfreq: float,
    channels: Sequence[str],
    markers: Iterable[Sequence[Any]] = (),
    *,
    unit: str = "",
    name: str = "recording",
) -> Recording:
    """Build one run from arrays. Names, units and trigger channels are treated as in a file.

    samples: (n_samples, n_channels), or the other way round. Each marker is `(onset_s, text)` or
    `(onset_s, text, duration_s)`, in seconds from the first sample. Without a `unit`, such as `"uV"` or `"V"`, the
    amplitude decides.
    """
    if isinstance(channels, str):
        raise BciError(f"channels must be a list of names, as in ['C3', 'Cz', 'C4'], but is {channels!r}.")
    rate, labels = _rate(sfreq), [str(label) for label in channels]
    values = _by_sample(samples, len(labels))
    placed = tuple(_marker(entry, rate) for entry in markers)
    if 2 * sum(marker.sample >= len(values) for marker in placed) > len(placed):
        raise BciError(
            f"Most markers lie after the end of the {len(values) / rate:g} s of EEG. "
            "Onsets are in seconds, so divide sample numbers by sfreq."
        )
    tracks = [MarkerTrack("markers", placed)] if placed else []
    return assemble(Contents(values, rate, [Column(label, "", unit) for label in labels], tracks), name, ReadOptions())


def _rate(sfreq: Any) -> float:
    try:
        rate = float(np.asarray(sfreq).item())  # MATLAB's numbers load as arrays
    except (TypeError, ValueError):
        rate = math.nan
    if not 1 <= rate <= 1e6:
        raise BciError(f"sfreq must be a rate in hertz, such as 250, but is {sfreq!r}.")
    return rate


def _by_sample(samples: ArrayLike, n_channels: int) -> FloatArray:
    """The samples as (n_samples, n_channels), whichever way round they came."""
    try:
        values = np.asarray(samples)
    except ValueError:
        raise BciError("samples must be an array of numbers, but its rows differ in length.") from None
    if values.dtype.kind not in "fiu" or values.ndim != 2 or n_channels not in values.shape:
        raise BciError(
            f"samples must be numbers of shape (n_samples, {n_channels}), one column for each name in channels, but "
            f"is {values.dtype} of shape {values.shape}. For trials that are already cut, pass an mne.EpochsArray."
        )
    return values if values.shape[1] == n_channels else values.T


def _marker(entry: Any, sfreq: float) -> Marker:
    if isinstance(entry, Marker):
        return entry
    try:
        if isinstance(entry, str) or len(entry) not in (2, 3):
            raise ValueError
        onset_s, text, duration_s = (*entry, 0)[:3]
        lasting_s = float(duration_s or 0)
        return Marker(round(float(onset_s) * sfreq), marker_text(text), lasting_s if 0 < lasting_s < math.inf else None)
    except (TypeError, ValueError, OverflowError):
        raise BciError(f"A marker is (onset_s, text) or (onset_s, text, duration_s), but one is {entry!r}.") from None
