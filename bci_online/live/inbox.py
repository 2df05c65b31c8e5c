"""Markers from clients and streams, waiting for the samples that they belong to."""

import threading
from collections.abc import Callable

from bci_online.errors import ConflictError
from bci_online.limits import MOST_PENDING_CUES, MOST_PENDING_MARKERS
from bci_online.streams.marker_feed import TimedMarker


class Inbox:
    """Any thread may use it. It bounds the cues that are not yet answered: those here, and `n_open_trials`."""

    def __init__(self, is_cue: Callable[[str], bool]) -> None:
        self.n_open_trials = 0
        self._is_cue = is_cue
        self._lock = threading.Lock()
        self._markers: list[tuple[TimedMarker, bool]] = []  # each with whether it is a cue

    def put(self, marker: TimedMarker) -> None:
        with self._lock:
            is_cue = self._is_cue(marker.text)
            if is_cue and sum(cue for _, cue in self._markers) + self.n_open_trials >= MOST_PENDING_CUES:
                raise ConflictError(
                    f"{MOST_PENDING_CUES} cues are waiting for their samples, which is the limit, so more are refused. "
                    "Check that the stream is running."
                )
            if len(self._markers) >= MOST_PENDING_MARKERS:
                raise ConflictError(f"{MOST_PENDING_MARKERS} markers are waiting for samples, which is the limit.")
            self._markers.append((marker, is_cue))

    def take(self, is_wanted: Callable[[TimedMarker], bool] = lambda marker: True) -> list[TimedMarker]:
        """Remove the wanted markers, and return them in the order in which they came."""
        with self._lock:
            markers, self._markers, taken = self._markers, [], []
            for marker, is_cue in markers:
                if is_wanted(marker):
                    taken.append(marker)
                else:
                    self._markers.append((marker, is_cue))
            return taken
