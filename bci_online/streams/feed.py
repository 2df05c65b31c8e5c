"""Supervising one EEG stream: find it, check it, notice when it fails, and find it again."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from bci_online.errors import BciError, listing
from bci_online.events import State
from bci_online.streams.cleaning import Block, Cleaner
from bci_online.streams.discovery import Directory, Found, choose_eeg
from bci_online.streams.inlet import Inlet, StreamLostError
from bci_online.streams.lsl import local_clock
from bci_online.streams.marker_feed import MarkerFeed

POLL_S = 0.05
_SILENCE_S = 1.25
_RECONNECT_S = 5.0


@dataclass(frozen=True)
class Wanted:
    """Which streams to use. `check` is given each candidate's rate and channels, and raises BciError to refuse it."""

    stream: str | None = None
    markers: str | None = None
    channels: Sequence[str] | None = None
    expected_uv: float | None = None
    check: Callable[[float, Sequence[str], str], None] = field(default=lambda sfreq, channels, source: None)


class Feed:
    """Call `poll` in a loop. `trouble` is the state and reason while no fresh signal flows, and None while it does."""

    def __init__(self, directory: Directory, wanted: Wanted) -> None:
        self.wanted, self.name = wanted, wanted.stream
        self.markers = MarkerFeed(directory, wanted.markers)
        self.cleaner: Cleaner | None = None
        self.trouble: tuple[State, str] | None = ("searching", "Looking for the stream.")
        self._directory = directory
        self._inlet: Inlet | None = None
        self._heard = 0.0
        self._lost = ""
        self._refused: tuple[str, str] | None = None  # a stream's uid, and why

    def close(self) -> None:
        self._inlet = None
        self.markers.close()

    def expect(self, wanted: Wanted) -> None:
        """Check the stream against another model from now on."""
        self.wanted, self._refused = wanted, None

    def poll(self) -> list[Block]:
        """Returns within `POLL_S`, or a few seconds while connecting."""
        inlet, cleaner = self._inlet, self.cleaner
        if inlet is None or cleaner is None:
            self._search()
            return []
        try:
            values, stamps = inlet.pull(POLL_S)
        except StreamLostError:
            self._directory.forget(inlet.found)
            self._drop(f"Stream {self.name!r} was lost. ")
            return []
        now = local_clock()
        if not len(stamps):
            if now - self._heard > _SILENCE_S:
                self.trouble = ("stalled", f"Stream {self.name!r} is connected but silent. Is the amplifier sending?")
                # A pulled cable breaks no socket, so a sender that no longer answers queries counts as lost too.
                answers = inlet.found.uid in {own.uid for own in self._directory.streams()}
                if not answers and now - self._heard > _RECONNECT_S:
                    self._drop(f"Stream {self.name!r} was lost. ")
            return []
        self._heard = now
        blocks = cleaner.feed(values, stamps, inlet.offset_s, now)
        self.markers.eeg_offset_s = cleaner.own_clock_offset_s
        if blocks:
            distrust = blocks[-1].distrust
            self.trouble = (
                None if distrust is None else ("error" if cleaner.tracker.rate_is_wrong else "stalled", distrust)
            )
        elif cleaner.source is None:
            self.trouble = ("warming_up", "Connected. Waiting for a second of signal that is not flat.")
        return blocks

    def _drop(self, why: str) -> None:
        self._inlet = self.cleaner = None
        self._lost = why
        self.trouble = ("searching", f"{why}Waiting for it to come back.")

    def _search(self) -> None:
        time.sleep(POLL_S)
        try:
            streams = self._directory.streams()
            found = choose_eeg(streams, self.name)
            if found is None:
                others = [repr(own.description.name) for own in streams if own.description.eeg_rank]
                sought = "an EEG stream" if self.name is None else f"the stream {self.name!r}"
                seen = f" EEG on the network: {listing(others)}." if others else ""
                self.trouble = ("searching", f"{self._lost}Waiting for {sought}.{seen}")
            elif self._refused and self._refused[0] == found.uid:
                self.trouble = ("error", self._refused[1])
            else:
                self.markers.eeg = found.description
                self._connect(found)
        except BciError as error:
            self.trouble = ("error", str(error))

    def _connect(self, found: Found) -> None:
        try:
            inlet = Inlet(found)
            cleaner = Cleaner(inlet.description, self.wanted.channels, self.wanted.expected_uv)
            self.wanted.check(inlet.description.sfreq, cleaner.layout.names, f"Stream {inlet.description.name!r}")
        except StreamLostError:
            self._directory.forget(found)
            return
        except BciError as error:
            self._refused = (found.uid, str(error))
            raise
        # Having once settled on a stream, never wander to somebody else's.
        self.name = self.name or inlet.description.name
        self._inlet, self.cleaner, self._heard, self._lost = inlet, cleaner, local_clock(), ""
        self.trouble = ("warming_up", "Connected. Waiting for a second of signal that is not flat.")
