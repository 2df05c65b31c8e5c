"""Placing live markers among the samples, by time stamp."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.intake.markers import Marker, nearest_sample
from bci_online.limits import MOST_PENDING_MARKERS
from bci_online.streams.marker_feed import TimedMarker

_MEMORY_S = 45.0


class MarkerPlacer:
    """Holds each marker until the samples have reached its moment."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._blocks: deque[FloatArray] = deque()
        self._first = self._count = 0
        self.waiting: deque[TimedMarker] = deque(maxlen=MOST_PENDING_MARKERS)

    def add_samples(self, timestamps: FloatArray) -> None:
        while self._blocks and self._count - self._first - len(self._blocks[0]) > _MEMORY_S * self._sfreq:
            self._first += len(self._blocks.popleft())
        self._blocks.append(timestamps)
        self._count += len(timestamps)

    def place(self, arrived: Iterable[TimedMarker]) -> list[tuple[Marker, str]]:
        """Add to the waiting markers, and return those whose samples are now known, each with its source."""
        self.waiting.extend(arrived)
        if not (self.waiting and self._blocks):
            return []
        newest = self._blocks[-1][-1]
        ready = [marker for marker in self.waiting if marker.timestamp <= newest]
        if not ready:
            return []
        stamps, placed = np.maximum.accumulate(np.concatenate(self._blocks)), []
        for marker in ready:
            self.waiting.remove(marker)
            before = min(0, round((marker.timestamp - stamps[0]) * self._sfreq))
            sample = self._first + before + nearest_sample(stamps, marker.timestamp, 1 / self._sfreq)
            placed.append((Marker(sample, marker.text, marker.duration_s), marker.source))
        return placed
