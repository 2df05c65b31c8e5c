"""The one place that decides whether an event may move a device. Every output is served from here."""

import math
import threading
from collections.abc import Callable, Sequence

from bci_online.axes import parse_axes
from bci_online.clock import Clock
from bci_online.engine import reasons
from bci_online.errors import ConflictError
from bci_online.events import (
    LATE_AFTER_MS,
    TOO_LATE,
    Choice,
    Control,
    Decision,
    Event,
    Perishable,
    Round,
    Status,
    Verdict,
    Window,
)
from bci_online.live.owner import Owner

_BLOCK_S, _REPEAT_S = 0.05, 0.5


class Gate:
    """Owns the session's `status`, and judges every decision, choice and axis on its way out.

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
            axes=setup.axes,
        )
        self.held_by: str | None = None
        self._last_control = Control(sample=0, timestamp=-math.inf, values={})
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
                self._stop_axes()

    def repeat_zeros(self) -> None:
        """While no hops come, say twice a second that the axes are 0."""
        if self.status.axes and self._clock.now() - self._last_control.timestamp >= _REPEAT_S:
            self._stop_axes()

    def _stop_axes(self) -> None:
        with self._owner.lock:
            if self.status.axes and (reason := self._reason_to_stop()):
                zeros, sample = {axis.name: 0.0 for axis in parse_axes(self.status.axes)}, self._last_control.sample
                self._last_control = Control(sample=sample, timestamp=self._clock.now(), values=zeros, reason=reason)
                self._publish([self._last_control])

    def send(self, events: Sequence[Event]) -> None:
        """Judge the engine's events in place, and publish them."""
        with self._owner.lock:
            now = self._clock.now()
            for event in events:
                if isinstance(event, Verdict | Choice | Control):
                    event.latency_ms = max(0.0, 1000 * (now - event.timestamp))
                if isinstance(event, Decision):
                    self._judge(event)
                elif isinstance(event, Control):
                    self._last_control = event
                    if reason := self._reason_to_stop() or (TOO_LATE if self._is_late(event) else None):
                        event.values, event.reason = dict.fromkeys(event.values, 0.0), event.reason or reason
                elif isinstance(event, Round):
                    event.starts_in_s = event.timestamp - now
                elif isinstance(event, Choice):
                    event.late = event.is_answer and (self._is_late(event) or self.status.state != "running")
            if self.status.paused and self._owner.setup.abstains:  # the engine hears of a pause with the next samples
                events = [event for event in events if not (isinstance(event, Window) and event.label)]
            if events:
                self._publish(events)

    def _reason_to_stop(self) -> str | None:
        if self._owner.setup.paused:
            return reasons.PAUSED
        return (
            self.status.held if self.status.state == "running" else f"gap: the session's state is {self.status.state}"
        )

    def _is_late(self, outcome: Perishable) -> bool:
        is_overtaken = self._owner.setup.paused and outcome.is_answer
        return is_overtaken or not outcome.latency_ms <= LATE_AFTER_MS

    def _judge(self, decision: Decision) -> None:
        decision.late = self._is_late(decision)
        is_new = decision.timestamp > self._last_command
        decision.command = decision.command and is_new and not decision.late and self.status.state == "running"
        if decision.command:
            self._last_command = decision.timestamp
