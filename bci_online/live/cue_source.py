"""Where several marker streams are heard, only one may give the cues."""

from collections import deque

from bci_online.streams.marker_feed import TimedMarker

_SAME_CUE_S = 0.5


class CueSource:
    """The first stream to send a cue is taken. Another may repeat its cues; if it sends others, none is trusted."""

    def __init__(self) -> None:
        self.problem: str | None = None
        self._first: dict[int, str] = {}  # the stream that sends each class
        self._recent: deque[tuple[float, int]] = deque(maxlen=16)

    def admits(self, marker: TimedMarker, label: int) -> bool:
        first = self._first.setdefault(label, marker.source)
        if any(own == label and abs(moment - marker.timestamp) < _SAME_CUE_S for moment, own in self._recent):
            return marker.source == first and not self.problem
        self._recent.append((marker.timestamp, label))
        if marker.source != first:
            self.problem = (
                f"Cues are ignored, since they come from both {first!r} and {marker.source!r}. "
                "Choose one with --markers."
            )
        return not self.problem
