"""The grid of segments: time spans, bands and electrode groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.maths.spatial import most_voted
from bci_online.dsp.filterbank import Band
from bci_online.electrodes import nearest_pairs, positions, spread

# Name, a point on the right half of the head (see `positions`), and size as a multiple of a small group.
_REGIONS = (
    ("Hand areas", (0.5, 0.0), 1),
    ("Motor strip", (0.35, 0.0), 2),
    ("Midline", (0.0, 0.0), 1),
    ("Frontal", (0.35, 0.7), 1),
    ("Fronto-central", (0.4, 0.28), 1.5),
    ("Centro-parietal", (0.4, -0.28), 1.5),
    ("Posterior", (0.35, -0.8), 1),
    ("Temporal", (1.0, 0.0), 1),
)
_LARGEST_GROUP = 22
_VOTED_SIZES = (8, 12)


def time_spans(n_times: int, sfreq: float, lengths_s: Sequence[float]) -> IntArray:
    """Spans of each length that overlap by half, the last ending with the trial. Returns (n_spans, 2)."""
    spans = set()
    for length in (min(n_times, max(2, round(length_s * sfreq))) for length_s in lengths_s):
        starts = np.arange(0, n_times - length * 1.1, length / 2).astype(int)
        spans |= {(int(start), int(start) + length) for start in (*starts, n_times - length)}
    return np.array(sorted(spans))


def _over_the_head(places: FloatArray) -> IntArray:
    """A symmetric, evenly spread choice of channels from a dense montage."""
    folded = np.c_[np.abs(places[:, 0]), places[:, 1]]
    distance = np.where(np.isfinite(folded[:, 0]), np.inf, -1.0)
    newest = np.nanargmin(np.hypot(*(folded - (0.5, 0)).T))
    while np.count_nonzero(distance == 0) < _LARGEST_GROUP - 1 and distance.max() > 0:
        distance = np.fmin(distance, np.hypot(*(folded - folded[newest]).T))
        newest = distance.argmax()
    return np.flatnonzero(distance == 0)


def electrode_groups(channels: Sequence[str], votes: FloatArray, smallest: int) -> dict[str, IntArray]:
    """Left-right symmetric regions, the whole head, and two groups chosen by `channel_votes`.

    Channels with no known place are grouped with their neighbours in the channel order.
    """
    places = positions(channels)
    unplaced = np.flatnonzero(np.isnan(places[:, 0]))
    n_placed = len(channels) - len(unplaced)
    dense = len(channels) > _LARGEST_GROUP and n_placed > len(unplaced)
    groups = {"Whole head": _over_the_head(places) if dense else spread(len(channels), _LARGEST_GROUP)}
    small = min(8, max(smallest, round(n_placed / 4)))
    groups |= {name: nearest_pairs(places, anchor, round(small * size)) for name, anchor, size in _REGIONS}
    if len(unplaced) >= smallest:
        size = min(len(unplaced), max(smallest, min(16, len(unplaced) // 3)))
        starts = np.linspace(0, len(unplaced) - size, min(8, 2 * len(unplaced) // size - 1)).astype(int)
        for block in (unplaced[start : start + size] for start in starts):
            groups[f"{channels[block[0]]} to {channels[block[-1]]}"] = block
    groups |= {f"{size} most correlated": most_voted(votes, size) for size in _VOTED_SIZES}
    distinct: dict[bytes, tuple[str, IntArray]] = {}
    for name, members in groups.items():
        if len(members) >= smallest:
            distinct.setdefault(members.tobytes(), (name, members))
    return dict(distinct.values())


@dataclass(frozen=True)
class Grid:
    """Every combination of a band, an electrode group and a time span.

    Segments are numbered in the order of `shape`: band, group, span.
    """

    bands: tuple[Band, ...]
    groups: dict[str, IntArray]
    spans: IntArray

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.bands), len(self.groups), len(self.spans)

    @cached_property
    def channel_pairs(self) -> tuple[IntArray, list[IntArray]]:
        """The pairs (n_pairs, 2) that any group needs, and for each group the pair behind each matrix entry."""
        numbers: dict[tuple[int, int], int] = {}
        entries = [
            np.array([[numbers.setdefault((min(a, b), max(a, b)), len(numbers)) for b in members] for a in members])
            for members in self.groups.values()
        ]
        return np.array(list(numbers)), entries
