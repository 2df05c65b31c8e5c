"""Listening to the marker stream, which may come and go independently of the EEG."""

import threading
from collections import deque
from typing import NamedTuple

from bci_online.errors import BciError
from bci_online.intake.description import Description
from bci_online.intake.markers import marker_text
from bci_online.limits import MOST_PENDING_CUES
from bci_online.streams.discovery import Directory, choose_markers
from bci_online.streams.inlet import Inlet, StreamLostError, foreign_offset
from bci_online.streams.lsl import local_clock

_POLL_S = 0.2
_FURTHEST_AHEAD_S = 3600.0  # a sender may announce its cues, or run ahead of the clock as a whole
_LONGEST_TEXT = 4000


class TimedMarker(NamedTuple):
    """`timestamp` is on this machine's LSL clock."""

    timestamp: float
    text: str
    duration_s: float | None = None


class MarkerFeed:
    """Fills `markers` from a thread of its own, so that connecting never holds up the EEG.

    The owner sets `eeg` to the stream that the markers belong to, and `eeg_offset_s` if that has a foreign clock.
    """

    def __init__(self, directory: Directory, name: str | None) -> None:
        self.markers: deque[TimedMarker] = deque(maxlen=16 * MOST_PENDING_CUES)
        self.eeg: Description | None = None
        self.eeg_offset_s: float | None = None
        self.connected_to: str | None = None
        self.problem: str | None = None
        self._directory, self._name = directory, name
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="markers", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join(5)

    def _run(self) -> None:
        while not self._stop.wait(_POLL_S / 4):
            if self.eeg is None:
                continue
            try:
                found = choose_markers(self._directory.streams(), self._name, self.eeg)
                self.problem = None if found or not self._name else f"Waiting for the marker stream {self._name!r}."
                if found:
                    self._listen(Inlet(found, subscribe_first=True))
            except BciError as error:
                self.problem = str(error)
            except StreamLostError:
                assert found is not None
                self._directory.forget(found)
            self.connected_to = None
            self._stop.wait(_POLL_S / 2)

    def _listen(self, inlet: Inlet) -> None:
        self.connected_to = inlet.description.name
        while not self._stop.is_set():
            values, stamps = inlet.pull(_POLL_S)
            for index, stamp in enumerate(stamps.tolist()):
                if text := marker_text(values[index][inlet.description.marker_column])[:_LONGEST_TEXT]:
                    self.markers.append(TimedMarker(self._on_our_clock(stamp, inlet.offset_s), text))

    def _on_our_clock(self, stamp: float, lsl_offset_s: float) -> float:
        """The stamp is in the LSL clock or the EEG's, whichever fits better; failing that, the marker is dated
        by its arrival.
        """
        now, offsets_s = local_clock(), (lsl_offset_s, self.eeg_offset_s or lsl_offset_s)
        nearest = min((stamp + offset_s for offset_s in offsets_s), key=lambda moment: abs(moment - now))
        offset_s = foreign_offset(nearest, 0.0) and foreign_offset(stamp, lsl_offset_s)
        if offset_s is None or 0 < nearest - now < _FURTHEST_AHEAD_S:
            return nearest
        self.problem = (
            "The markers are not stamped with the LSL clock or the EEG's, so they are timed by their arrival."
        )
        return stamp + offset_s
