"""The one place that decides whether an event may move a device. Every output is served from here."""

import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from bci_online.controls import Controls
from bci_online.errors import ConflictError
from bci_online.events import LATE_AFTER_MS, Choice, Decision, Event, Hello, Round, Status, Verdict, Window
from bci_online.streams.lsl import local_clock

_BLOCK_S = 0.05
_MOST_CHANGES = 256  # of the controls, between two blocks of samples


class Gate:
    """Owns the session's `controls` and `status`, and judges every decision and choice on its way out.

    The engine marks the decisions that are meant as commands. One stays a command only if it is fresh and new, and the
    session is running and not paused. Any thread may pause: from then on nothing passes, even if the session's own
    thread is busy. While `held_by` gives a reason, the pause cannot be lifted. The session holds `decoding` from
    handing the engine its controls until the events are sent. In practice, which is always paused, windows pass as
    feedback, and answers pass marked late.
    """

    def __init__(self, controls: Controls, publish: Callable[[Sequence[Event]], None]) -> None:
        self.controls, self.n_pauses = controls, 0
        self.status = Status(
            state="searching", reason="Looking for the stream.", paused=controls.paused, commands=controls.commands
        )
        self.held_by: str | None = None
        self.decoding = threading.Lock()
        self._publish, self._lock, self._last_command = publish, threading.RLock(), -math.inf
        self._recent = deque([controls], maxlen=_MOST_CHANGES)

    def set(self, **changes: Any) -> None:
        """Change fields of the controls. The pause has `pause` and `resume`."""
        with self._lock:
            if (controls := replace(self.controls, **changes)) != self.controls:
                self.controls = controls
                self._recent.append(controls)

    def take_recent_controls(self) -> list[Controls]:
        """Each value that the controls have had since the last call, so that no engine misses a short pause."""
        with self._lock:
            recent, self._recent = list(self._recent), deque([self.controls], maxlen=_MOST_CHANGES)
            return recent

    def pause(self) -> None:
        """No command passes from here on. The status waits a moment for the windows that are being worked out."""
        with self._lock:
            self.n_pauses += 1
            self.set(paused=True)
        if self.decoding.acquire(timeout=_BLOCK_S):
            self.decoding.release()
        with self._lock:
            self.report(paused=self.controls.paused)

    def resume(self, n_pauses_seen: int) -> None:
        """`n_pauses_seen` is `n_pauses` as it was when the user asked. A pause that has come since then wins."""
        with self._lock:
            if self.held_by and self.controls.paused:
                raise ConflictError(f"Commands stay paused: {self.held_by}")
            if n_pauses_seen == self.n_pauses:
                self.set(paused=False)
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
                if isinstance(event, Verdict | Choice):
                    event.latency_ms = max(0.0, 1000 * (now - event.timestamp))
                if isinstance(event, Decision):
                    self._judge(event)
                elif isinstance(event, Round):
                    event.starts_in_s = event.timestamp - now
                elif isinstance(event, Choice):
                    event.late = event.is_answer and (self._is_late(event) or self.status.state != "running")
            if self.status.paused and self.controls.abstains:  # the engine hears of a pause only with the next samples
                events = [event for event in events if not (isinstance(event, Window) and event.label)]
            if events:
                self._publish(events)

    def _is_late(self, outcome: Decision | Choice) -> bool:
        is_overtaken = self.controls.paused and outcome.is_answer
        return is_overtaken or not outcome.latency_ms <= LATE_AFTER_MS

    def _judge(self, decision: Decision) -> None:
        decision.late = self._is_late(decision)
        is_new = decision.timestamp > self._last_command
        decision.command = decision.command and is_new and not decision.late and self.status.state == "running"
        if decision.command:
            self._last_command = decision.timestamp
