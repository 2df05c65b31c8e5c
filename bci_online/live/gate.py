"""The one place that decides whether an event may move a device. Every output is served from here."""

import math
import threading
from collections.abc import Callable, Sequence

from bci_online.clock import Clock
from bci_online.errors import ConflictError
from bci_online.events import LATE_AFTER_MS, Choice, Decision, Event, Round, Status, Verdict, Window
from bci_online.live.owner import Owner

_BLOCK_S = 0.05


class Gate:
    """Owns the session's `status`, and judges every decision and choice on its way out.

    The engine marks the decisions that are meant as commands. One stays a command only if it is fresh and new, and the
    session is running and not paused. Any thread may pause: from then on nothing passes, even if the session's own
    thread is busy. While `held_by` gives a reason, the pause cannot be lifted. The session holds `decoding` from
    handing the engine its controls until the events are sent. In practice, which is always paused, windows pass as
    feedback, and answers pass marked late.
    """

    def __init__(self, owner: Owner, clock: Clock, publish: Callable[[Sequence[Event]], None]) -> None:
        setup, self.n_pauses = owner.setup, 0
        self.status = Status(
            state="searching",
            reason="Looking for the stream.",
            threshold=setup.model.threshold_under(setup) if setup.model else None,
            paused=setup.paused,
            commands=setup.commands,
        )
        self.held_by: str | None = None
        self.decoding = threading.Lock()
        self._owner, self._clock, self._publish, self._last_command = owner, clock, publish, -math.inf

    def pause(self) -> None:
        """No command passes from here on. The status waits a moment for the windows that are being worked out."""
        with self._owner.lock:
            self.n_pauses += 1
            self._owner.set(paused=True)
        if (decoding := self.decoding).acquire(timeout=_BLOCK_S):
            decoding.release()
        with self._owner.lock:
            self.report(paused=self._owner.setup.paused)

    def resume(self, n_pauses_seen: int) -> None:
        with self._owner.lock:
            if self.held_by and self._owner.setup.paused:
                raise ConflictError(f"Commands stay paused: {self.held_by}")
            if n_pauses_seen == self.n_pauses:
                self._owner.set(paused=False)
                self.report(paused=False)

    def report(self, **changes: object) -> None:
        """Change fields of the status, and publish it if that is news."""
        with self._owner.lock:
            if any(getattr(self.status, name) != value for name, value in changes.items()):
                self.status = self.status.model_copy(update=changes)
                self._publish([self.status.model_copy()])

    def send(self, events: Sequence[Event]) -> None:
        """Judge the engine's events in place, and publish them."""
        with self._owner.lock:
            now = self._clock.now()
            for event in events:
                if isinstance(event, Verdict | Choice):
                    event.latency_ms = max(0.0, 1000 * (now - event.timestamp))
                if isinstance(event, Decision):
                    self._judge(event)
                elif isinstance(event, Round):
                    event.starts_in_s = event.timestamp - now
                elif isinstance(event, Choice):
                    event.late = event.is_answer and (self._is_late(event) or self.status.state != "running")
            if self.status.paused and self._owner.setup.abstains:  # the engine hears of a pause with the next samples
                events = [event for event in events if not (isinstance(event, Window) and event.label)]
            if events:
                self._publish(events)

    def _is_late(self, outcome: Decision | Choice) -> bool:
        is_overtaken = self._owner.setup.paused and outcome.is_answer
        return is_overtaken or not outcome.latency_ms <= LATE_AFTER_MS

    def _judge(self, decision: Decision) -> None:
        decision.late = self._is_late(decision)
        is_new = decision.timestamp > self._last_command
        decision.command = decision.command and is_new and not decision.late and self.status.state == "running"
        if decision.command:
            self._last_command = decision.timestamp
