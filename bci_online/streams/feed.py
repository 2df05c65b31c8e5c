"""Supervising one EEG stream: find it, check it, notice when it fails, and find it again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from bci_online.clock import Clock
from bci_online.errors import BciError, listing
from bci_online.events import State
from bci_online.streams.cleaning import Block, Cleaner
from bci_online.streams.discovery import MarkerChoice, choose_eeg
from bci_online.streams.identity import Attachment
from bci_online.streams.marker_feed import MarkerFeed
from bci_online.streams.network import Found, Inlet, Network, StreamLostError

POLL_S = 0.05
_SILENCE_S = 1.25
_RECONNECT_S = 5.0
_LOOK_S = 0.4


@dataclass(frozen=True)
class Wanted:
    """Which streams to use. `check` is given each candidate's rate and channels, and raises BciError to refuse it."""

    stream: str | None = None
    markers: MarkerChoice = field(default_factory=MarkerChoice)
    channels: Sequence[str] | None = None
    expected_uv: float | None = None
    check: Callable[[float, Sequence[str], str], None] = field(default=lambda sfreq, channels, source: None)


class Feed:
    """Delivers one amplifier's EEG, and reconnects when it is lost.

    Call `poll` in a loop. `trouble` is the state and reason while no fresh signal flows, and None while it does.

    Once it has connected, it holds on to that sender. `n_senders` rises when the sender returns under a new id.
    """

    def __init__(self, clock: Clock, network: Network, wanted: Wanted) -> None:
        self.wanted, self.name = wanted, wanted.stream
        self.markers = MarkerFeed(clock, network, wanted.markers)
        self.cleaner: Cleaner | None = None
        self.attachment: Attachment | None = None
        self.n_senders = 0
        self.trouble: tuple[State, str] | None = ("searching", "Looking for the stream.")
        self._clock, self._network = clock, network
        self._inlet: Inlet | None = None
        self._looked = 0.0
        self.new_id_warning: str | None = None
        self._refused: tuple[str, str] | None = None  # a stream's uid, and why

    @property
    def warnings(self) -> list[str]:
        cleaner = self.cleaner
        of_stream = (*(cleaner.layout.warnings if cleaner.layout else ()), cleaner.clock.warning) if cleaner else ()
        return [text for text in (self.new_id_warning, *self.markers.problems, *of_stream) if text]

    @property
    def refusal(self) -> str | None:
        """Why the stream that was found is not used, while that is so."""
        return self._refused[1] if self._refused and self.trouble == ("error", self._refused[1]) else None

    def is_on(self, name: str | None) -> bool:
        """Whether choosing this name or source_id would mean the stream that is connected."""
        connected = self.cleaner.description if self.cleaner else None
        return connected is not None and name in (self.wanted.stream, connected.name, connected.source_id)

    def close(self) -> None:
        self._inlet = None
        self.markers.close()

    def expect(self, wanted: Wanted) -> None:
        """Go on with the same sender, under another model, other channel names or another marker stream."""
        old, self.wanted, self._refused = self.wanted, wanted, None
        self.markers.choice = wanted.markers
        if wanted.channels != old.channels:
            self._inlet = self.cleaner = None
            self.trouble = ("searching", "Looking for the stream.")

    def poll(self) -> list[Block]:
        """The blocks that have come since the last call. Returns within `POLL_S`, or a few seconds while connecting."""
        inlet, cleaner, attachment = self._inlet, self.cleaner, self.attachment
        if inlet is None or cleaner is None or attachment is None:
            self._search()
            return []
        asked = self._clock.now()
        if asked - self._looked > _LOOK_S:
            self._looked = asked
            attachment.look_around()
        try:
            values, stamps = inlet.pull(POLL_S)
        except StreamLostError:
            self._network.forget(inlet.found)
            self._drop()
            return []
        now = self._clock.now()
        if not len(stamps):
            self._wait(inlet, now - attachment.heard)
            return []
        attachment.heard, attachment.offset_s = asked, inlet.offset_s
        blocks = cleaner.feed(values, stamps, inlet.offset_s, now)
        if blocks:
            distrust = blocks[-1].distrust
            state: State = "error" if cleaner.tracker.rate_is_wrong else "stalled"
            self.trouble = None if distrust is None else (state, distrust)
        elif cleaner.layout is None:
            self.trouble = ("warming_up", f"Connected. Waiting for {cleaner.waiting_for}.")
        return blocks

    def _wait(self, inlet: Inlet, silence_s: float) -> None:
        if silence_s > _SILENCE_S:
            self.trouble = ("stalled", f"Stream {self.name!r} is connected but silent. Is the amplifier sending?")
        # A pulled cable breaks no socket, so a sender that no longer answers queries counts as lost too.
        if silence_s > _RECONNECT_S and inlet.found.uid not in {stream.uid for stream in self._network.streams()}:
            self._drop()

    def _drop(self) -> None:
        self._inlet = self.cleaner = None
        self.trouble = ("searching", self._lost())

    def _lost(self) -> str:
        return f"Stream {self.name!r} was lost. Waiting for it to come back."

    def _search(self) -> None:
        self._clock.sleep(POLL_S)
        try:
            found = self._find(self._network.streams())
            if found and self._refused and self._refused[0] == found.uid:
                self.trouble = ("error", self._refused[1])
            elif found:
                self.markers.eeg = found.description
                self._connect(found)
        except BciError as error:
            self.trouble = ("error", str(error))

    def _find(self, streams: Sequence[Found]) -> Found | None:
        if self.attachment:
            candidates, remark = self.attachment.successors(streams)
            certain = [stream for stream in candidates if self.attachment.has_same_id(stream)]
            found, reason = choose_eeg(certain or candidates, self.name), self._lost() + remark
        else:
            others = [repr(stream.description.name) for stream in streams if stream.description.eeg_rank]
            sought = "an EEG stream" if self.name is None else f"the stream {self.name!r}"
            found = choose_eeg(streams, self.name)
            reason = f"Waiting for {sought}." + (f" EEG on the network: {listing(others)}." if others else "")
        if found is None:
            self.trouble = ("searching", reason)
        return found

    def _connect(self, found: Found) -> None:
        try:
            inlet = self._network.connect(found)
            cleaner = Cleaner(
                inlet.description, self.wanted.channels, self.wanted.expected_uv, self._clock.unix_offset_s()
            )
            self.wanted.check(inlet.description.sfreq, cleaner.columns.names, f"Stream {inlet.description.name!r}")
        except StreamLostError:
            self._network.forget(found)
            return
        except BciError as error:
            self._refused = (found.uid, str(error))
            raise
        self._attach(found).offset_s = inlet.offset_s
        self._inlet, self.cleaner = inlet, cleaner
        self.trouble = ("warming_up", f"Connected. Waiting for {cleaner.waiting_for}.")

    def _attach(self, found: Found) -> Attachment:
        """Settle on this sender, and note if it has come back under a new id."""
        stream = found.description
        if self.attachment is None:
            self.name = self.name or stream.name
            self.attachment = Attachment(found, self._network, by_id=self.name.casefold() != stream.name.casefold())
        elif not self.attachment.has_same_id(found):
            self.n_senders += 1
            self.new_id_warning = (
                f"Stream {stream.name!r} came back on {stream.host} with a new source_id, {stream.source_id!r}. "
                "Check that it is the same person. A recording goes on in a new file."
            )
        self.attachment.found, self.attachment.heard = found, self._clock.now()
        return self.attachment
