"""What the ranking of segments shows about a subject."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.figures import Bars, Curves, Figure, ScalpMaps, TimeFrequencyMap
from bci_online.decoders.methods.fgsft.segments import Grid
from bci_online.decoders.trials import Trials

_RHYTHMS = (("Theta", 4, 8), ("Mu", 8, 13), ("Beta", 13, 30))
_VALUE = "Mean accuracy (%)"


def _cover(ranges: FloatArray | IntArray, edges: FloatArray) -> FloatArray:
    """Weights (n_cells, n_ranges) that average the ranges over each cell, the narrow ones counting most."""
    overlap = np.minimum(ranges[:, 1], edges[1:, None]) - np.maximum(ranges[:, 0], edges[:-1, None])
    weights = np.maximum(overlap, 0) / np.diff(ranges)[:, 0]
    return np.asarray(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-12))


def ranking_maps(accuracy: FloatArray, grid: Grid, trials: Trials) -> tuple[Figure, ...]:
    """Figures of where in time, frequency and space the classes differ. accuracy: (n_segments,)."""
    percent = 100 * accuracy.reshape(grid.shape)
    bands = np.array([(band.low_hz, band.high_hz) for band in grid.bands])
    spans_s = trials.start_s + grid.spans / trials.sfreq
    hz = np.unique(bands).astype(float)
    times = np.linspace(spans_s.min(), spans_s.max(), 31)
    reaction = _cover(bands, hz) @ percent.mean(axis=1) @ _cover(spans_s, times).T

    membership = np.array(
        [np.isin(np.arange(len(trials.channels)), group) / len(group) for group in grid.groups.values()]
    )
    shares = membership / np.where(membership.any(axis=0), membership.sum(axis=0), np.nan)
    periods = np.linspace(spans_s.min(), spans_s.max(), 4)
    labels, maps = [], []
    for name, low, high in _RHYTHMS:
        in_rhythm = _cover(bands, np.array([low, high], dtype=float))[0]
        if in_rhythm.any():
            labels += [f"{name}, {start:.1f}–{stop:.1f} s" for start, stop in pairwise(periods)]
            maps += list(np.einsum("b,bgs,ps->pg", in_rhythm, percent, _cover(spans_s, periods)) @ shares)
    scalp = ScalpMaps(
        "Time-frequency scalp maps",
        "The accuracy of the segments that include each electrode.",
        tuple(labels),
        np.array(maps),
        _VALUE,
        n_columns=3,
    )
    return (
        TimeFrequencyMap(
            "Time-frequency reaction map",
            "When and at which frequency single segments tell the classes apart. 50% is chance.",
            times,
            hz,
            reaction,
            _VALUE,
        ),
        *([scalp] if maps else []),
        Bars(
            "Electrode-group significance",
            "The accuracy of all segments of each electrode group.",
            tuple(grid.groups),
            percent.mean(axis=(0, 2)),
            _VALUE,
            baseline=50.0,
        ),
    )


def selection_curve(sizes: Sequence[int], merged: FloatArray, single: FloatArray, chosen: IntArray) -> Figure:
    """A figure of accuracy against the number of segments used.

    merged, single: (n_sizes,) accuracy of each set, and of its last segment alone.
    """
    return Curves(
        "Selection curve",
        "Dotted lines mark the sets in the ensemble. These accuracies chose the segments, so they are too high: "
        "trust the held-out estimate instead.",
        np.array(sizes, dtype=float),
        100 * np.array([merged, single]),
        ("Best segments together", "Last of them alone"),
        "Number of segments",
        "Accuracy during selection (%)",
        marks=tuple(float(sizes[index]) for index in chosen),
        log_x=True,
    )
