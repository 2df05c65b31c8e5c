"""The simulated subject as a live amplifier."""

import threading
from collections.abc import Iterator, Mapping

import numpy as np

from bci_online.clock import Chore, Clock
from bci_online.events import Choice, Round
from bci_online.intake.markers import Marker
from bci_online.simulation.player import BLOCK_S
from bci_online.simulation.sender import Chunk, Sender, Sending
from bci_online.simulation.simulator import IMAGERY_S, PAUSE_S, Simulator, Subject
from bci_online.streams.network import Network

SIMULATED_STREAM = "Simulated subject"
_FIRST_CUE_S = 1.5


class LiveSubject:
    """Sends a simulated subject's EEG as a stream.

    Imagines what `intend` says. While `autopilot` is on, it also cues itself and sends those cues as markers.
    In a question, it follows the rounds for the option that it has in mind as its `answer`, or else only rests.
    """

    def __init__(
        self, subject: Subject, how: Sending, seed: int, autopilot: bool, clock: Clock, network: Network
    ) -> None:
        self.subject, self.name, self.autopilot = subject, how.name, autopilot
        self._simulator, self._rng = Simulator(subject, seed, BLOCK_S), np.random.default_rng(seed)
        self._sender = Sender(how, subject.sfreq, subject.channels, clock, network)
        self.source_id = self._sender.source_id
        self._size = how.chunk_size(subject.sfreq)
        self._clock, self._lock = clock, threading.Lock()
        self.answer: str | None = None
        self._relax_in_s = np.inf
        self._round: Round | None = None  # one that is yet to start

    def send(self) -> Chore:
        return self._sender.send(self._chunks())

    def intend(self, name: str | None, duration_s: float, *, cued: bool) -> None:
        """Imagine a class for a while, or with None, relax."""
        with self._lock:
            self._simulator.intend(name, cued=cued)
            self._relax_in_s = duration_s

    def hold(self, strengths: Mapping[str, float], duration_s: float) -> None:
        """Imagine these classes steadily for a while, without a cue."""
        with self._lock:
            self._simulator.hold(strengths)
            self.autopilot, self._relax_in_s = False, duration_s

    def follow(self, event: Round | Choice) -> None:
        self.autopilot, self._round = False, event if isinstance(event, Round) else None
        self.intend(None, np.inf, cued=False)

    def _start_round_if_due(self) -> None:
        if (coming := self._round) and self._clock.now() >= coming.timestamp:
            self._round = None
            if (name := coming.assignment.get(self.answer or "")) in self.subject.classes:
                self.intend(name, coming.duration_s, cued=True)

    def _chunks(self) -> Iterator[Chunk]:
        chunk_s, cue_in_s = self._size / self.subject.sfreq, _FIRST_CUE_S
        order: list[str] = []
        while True:
            markers = []
            self._start_round_if_due()
            cue_in_s = cue_in_s - chunk_s if self.autopilot else PAUSE_S[0]
            if cue_in_s <= 0:
                order = order or [str(name) for name in self._rng.permutation(self.subject.classes * 2)]
                markers.append(Marker(0, order.pop()))
                self.intend(markers[0].text, IMAGERY_S, cued=True)
                cue_in_s = IMAGERY_S + self._rng.uniform(*PAUSE_S)
            with self._lock:
                self._relax_in_s -= chunk_s
                if self._relax_in_s <= 0:
                    self._simulator.intend(None)
                    self._relax_in_s = np.inf
                samples = self._simulator.generate(self._size)
            yield Chunk(samples, markers)
