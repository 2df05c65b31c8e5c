"""The one place that decides whether an event may move a device. Every output is served from here."""

import math
import threading
from collections.abc import Callable, Sequence

from bci_online.errors import ConflictError
from bci_online.events import LATE_AFTER_MS, Decision, Event, Hello, Status, Verdict, Window
from bci_online.streams.lsl import local_clock

_BLOCK_S = 0.05


class Gate:
    """The engine marks the decisions that are meant as commands. One stays a command only if it is fresh and new,
    and the status that listeners last heard is running and not paused.

    `status` is the session's state. Any thread may pause: from then on nothing passes, even if the session's own
    thread is busy. While `held_by` gives a reason, the pause cannot be lifted. The session holds `decoding` from
    telling the engine whether it is paused until the events are sent. While `practising`, which is always paused,
    windows pass as feedback, and answers pass marked late.
    """

    def __init__(self, status: Status, publish: Callable[[Sequence[Event]], None]) -> None:
        self.status = status
        self.n_pauses = 0
        self.held_by: str | None = None
        self.practising = False
        self._publish = publish
        self._lock = threading.RLock()
        self._last_command = -math.inf
        self._n_closing = 0
        self.decoding = threading.Lock()

    @property
    def paused(self) -> bool:
        return self.status.paused or self._n_closing > 0

    def pause(self) -> None:
        """No command passes from here on. The status waits a moment for the windows that are being worked out."""
        with self._lock:
            self.n_pauses += 1
            self._n_closing += 1
        if self.decoding.acquire(timeout=_BLOCK_S):
            self.decoding.release()
        with self._lock:
            self._n_closing -= 1
            self.report(paused=True)

    def resume(self, n_pauses_seen: int) -> None:
        """`n_pauses_seen` is `n_pauses` as it was when the user asked. A pause that has come since then wins."""
        with self._lock:
            if self.held_by and self.paused:
                raise ConflictError(f"Commands stay paused: {self.held_by}")
            if n_pauses_seen == self.n_pauses:
                self.report(paused=False)

    def report(self, **changes: object) -> None:
        """Change fields of the status, and publish it if that is news."""
        with self._lock:
            if any(getattr(self.status, name) != value for name, value in changes.items()):
                self.status = self.status.model_copy(update=changes)
                self._publish([self.status.model_copy()])

    def beat(self, send: Callable[[Status], None]) -> None:
        """Repeat the status, such that no beat from before a pause can follow it."""
        with self._lock:
            send(self.status)

    def greet(self, hello: Callable[[], Hello]) -> None:
        with self._lock:
            self._publish([hello()])

    def send(self, events: Sequence[Event]) -> None:
        """Judge the engine's events in place, and publish them."""
        with self._lock:
            now = local_clock()
            for event in events:
                if isinstance(event, Verdict):
                    event.latency_ms = max(0.0, 1000 * (now - event.timestamp))
                if isinstance(event, Decision):
                    self._judge(event)
            if self.status.paused and not self.practising:  # the engine hears of a pause only with the next samples
                events = [event for event in events if not (isinstance(event, Window) and event.label)]
            if events:
                self._publish(events)

    def _judge(self, decision: Decision) -> None:
        overtaken = self.paused and decision.label is not None
        decision.late = overtaken or not decision.latency_ms <= LATE_AFTER_MS
        is_new = decision.timestamp > self._last_command
        decision.command = decision.command and is_new and not decision.late and self.status.state == "running"
        if decision.command:
            self._last_command = decision.timestamp
