"""Which of the markers that streams send a session may act on."""

from collections import deque
from collections.abc import Callable, Sequence

from bci_online.errors import listing
from bci_online.intake.markers import marker_key
from bci_online.live.setup import Setup
from bci_online.streams.marker_feed import TimedMarker

_SAME_CUE_S = 0.5
FURTHEST_CUE_S = 30.0  # ahead of the present


class CueFilter:
    """Only one stream may give the cues: the first to send one. Another may repeat its cues; if it sends others, none
    is trusted. `warn` is given a topic, and its warning or None.
    """

    def __init__(self, warn: Callable[[str, str | None], None]) -> None:
        self.reserved: frozenset[str] = frozenset()
        self._warn = warn
        self._problem: str | None = None
        self._first: dict[int, str] = {}  # the stream that sends each class
        self._recent: deque[tuple[float, int]] = deque(maxlen=16)

    def reserve(self, markers: Sequence[str]) -> None:
        """The markers of a calibration, which no stream may send meanwhile."""
        self.reserved = frozenset(map(marker_key, markers))
        self._warn("stray", None)

    def forget_streams(self) -> None:
        self._problem, self._first = None, {}
        self._recent.clear()
        self._warn("cues", None)

    def is_stray(self, text: str, setup: Setup) -> bool:
        """Whether a stream's marker, or a trigger in the EEG, would be a cue while only a client may give those."""
        if not (self.reserved or setup.own_cues):
            return False
        is_stray = marker_key(text) in self.reserved or setup.begins_trial(text)
        if is_stray:
            self._warn("stray", "The stream sends cues of its own. They are ignored while the console gives the cues.")
        return is_stray

    def admits(self, marker: TimedMarker, setup: Setup, streams: Sequence[str], now: float) -> bool:
        """`streams` are the names of the marker streams that are heard."""
        if self.is_stray(marker.text, setup):
            return False
        if setup.begins_trial(marker.text):
            lead_s = marker.timestamp - now
            refusal = (
                f"A cue was refused, since it is stamped over {FURTHEST_CUE_S:g} s ahead. Check its sender's clock."
            )
            self._warn("ahead", refusal if lead_s > FURTHEST_CUE_S else None)
            if lead_s > FURTHEST_CUE_S:
                return False
        label = setup.model.cues.label_of(marker.text) if setup.model else None
        if label is None:
            return True
        if setup.commands == "cued" and len(streams) > 1:  # here even a first wrong cue would move a device
            names = listing(streams)
            self._warn("cues", f"Cues are ignored, since they could come from {names}. Choose one with --markers.")
            return False
        admitted = self._is_from_the_one_stream(marker, label)
        self._warn("cues", self._problem)
        return admitted

    def _is_from_the_one_stream(self, marker: TimedMarker, label: int) -> bool:
        first = self._first.setdefault(label, marker.track)
        if any(earlier == label and abs(moment - marker.timestamp) < _SAME_CUE_S for moment, earlier in self._recent):
            return marker.track == first and not self._problem
        self._recent.append((marker.timestamp, label))
        if marker.track != first:
            self._problem = (
                f"Cues are ignored, since they come from both {first!r} and {marker.track!r}. "
                "Choose one with --markers."
            )
        return not self._problem
