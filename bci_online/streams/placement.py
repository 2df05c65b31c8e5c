"""Placing live markers among the samples, by time stamp."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.intake.markers import Marker, nearest_sample
from bci_online.streams.marker_feed import TimedMarker

_MEMORY_S = 45.0


class MarkerPlacer:
    """Finds the sample of each live marker. It remembers the last stamps, since a marker may come late."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._blocks: deque[FloatArray] = deque()
        self._first = self._count = 0

    def add_samples(self, timestamps: FloatArray) -> None:
        while self._blocks and self._count - self._first - len(self._blocks[0]) > _MEMORY_S * self._sfreq:
            self._first += len(self._blocks.popleft())
        self._blocks.append(timestamps)
        self._count += len(timestamps)

    def place(self, markers: Sequence[TimedMarker]) -> list[tuple[Marker, str]]:
        """Each marker at its sample, with its track. None may be later than the newest sample."""
        if not markers:
            return []
        stamps, placed = np.maximum.accumulate(np.concatenate(self._blocks)), []
        for marker in markers:
            before = min(0, round((marker.timestamp - stamps[0]) * self._sfreq))
            sample = self._first + before + nearest_sample(stamps, marker.timestamp, 1 / self._sfreq)
            placed.append((Marker(sample, marker.text, marker.duration_s), marker.track))
        return placed
