"""A world of its own for the simulated subject and its sessions, in which time passes only when an app asks."""

import threading
from collections.abc import Callable
from itertools import count

from bci_online.events import ON_REQUEST, Event
from bci_online.simulation.local_network import LocalNetwork
from bci_online.simulation.stepped_clock import SteppedClock


class SteppedWorld:
    def __init__(self) -> None:
        self.clock = SteppedClock()
        self.network = LocalNetwork(self.clock)
        self._events: dict[str, list[Event]] = {}  # by session, since its last step
        self._seq, self._stepping = count(1), threading.Lock()

    def note(self, session: str, event: Event) -> None:
        """Keep a copy of an event, numbered and dated in this world, so that the same steps give the same events."""
        if event.type not in ON_REQUEST:
            copy = event.model_copy(update={"seq": next(self._seq), "sent_s": self.clock.now()})
            self._events.setdefault(session, []).append(copy)

    def step(self, seconds: float, session: str, prepare: Callable[[], None]) -> list[Event]:
        """Call `prepare`, and let the time pass. Returns that session's events since the last step."""
        with self._stepping:
            prepare()
            self.clock.advance(seconds)
            events, self._events = self._events, {}
        return events.get(session, [])
