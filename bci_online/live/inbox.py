"""Markers on their way from clients and streams to the session's thread."""

import threading
from collections.abc import Callable, Iterable

from bci_online.errors import ConflictError
from bci_online.limits import MOST_PENDING_CUES, MOST_PENDING_MARKERS
from bci_online.streams.marker_feed import TimedMarker


class Inbox:
    """Bounds the cues that are not yet answered. `n_further_on` counts those that have left it and still wait."""

    def __init__(self, is_cue: Callable[[str], bool]) -> None:
        self._is_cue = is_cue
        self._lock = threading.Lock()
        self._markers: list[TimedMarker] = []
        self._n_cues = self._n_further_on = 0

    def put(self, marker: TimedMarker) -> None:
        with self._lock:
            is_cue = self._is_cue(marker.text)
            if is_cue and self._n_cues + self._n_further_on >= MOST_PENDING_CUES:
                raise ConflictError(
                    f"{MOST_PENDING_CUES} cues are waiting for their samples, which is the limit, so more are refused. "
                    "Check that the stream is running."
                )
            if len(self._markers) >= MOST_PENDING_MARKERS:
                raise ConflictError(f"{MOST_PENDING_MARKERS} markers are waiting for samples, which is the limit.")
            self._markers.append(marker)
            self._n_cues += is_cue

    def take(self) -> list[TimedMarker]:
        with self._lock:
            markers, self._markers = self._markers, []
            self._n_further_on, self._n_cues = self._n_further_on + self._n_cues, 0
            return markers

    def recount(self, unplaced: Iterable[TimedMarker], n_open_trials: int) -> None:
        self._n_further_on = n_open_trials + sum(self._is_cue(marker.text) for marker in unplaced)
