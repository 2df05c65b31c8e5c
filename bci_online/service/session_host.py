"""A named session, and all the places that its events go."""

import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from bci_online.controls import Controls
from bci_online.errors import BciError
from bci_online.events import Choice, Decision, Event, Hello, Metrics, Round, Status, Verdict
from bci_online.files import write_new
from bci_online.live.cue_filter import FURTHEST_CUE_S
from bci_online.live.outputs import LslOutput
from bci_online.live.session import Session
from bci_online.live.settings import SessionSettings
from bci_online.service.hub import Hub
from bci_online.service.question_log import QuestionLog
from bci_online.service.resources import Resources
from bci_online.simulation.live_subject import LiveSubject
from bci_online.simulation.simulator import IMAGERY_S
from bci_online.streams.lsl import local_clock
from bci_online.streams.marker_feed import TimedMarker


def checked_timestamp(timestamp: float | None) -> float:
    now = local_clock()
    if timestamp is not None and abs(timestamp - now) > FURTHEST_CUE_S:
        raise BciError(f"The timestamp is {timestamp - now:+.0f} s from the service's clock. See GET /api/v1/clock.")
    return now if timestamp is None else timestamp


class SessionHost:
    """Runs one session, and is its `Sink`: it passes events to clients, outputs and meters."""

    def __init__(self, name: str, settings: SessionSettings, controls: Controls, service: Resources) -> None:
        self.name, self.hub, self._service = name, Hub(service.loop), service
        self.questions = QuestionLog()
        self.session = Session(settings, controls, service.directory, self)
        self._output = LslOutput(name, service.restart_store.service_id) if service.config.lsl_output else None
        self._keeping = threading.Lock()
        self._keep_pause()
        meters = service.instruments
        self._latency, self._decisions = meters.latency.labels(name), meters.decisions.labels(name)
        self._samples, self._dropped = meters.samples.labels(name), meters.dropped_samples.labels(name)
        hub, gate = self.hub, self.session.gate
        meters.watch(name, lambda: len(hub.subscribers), lambda: hub.n_dropped, lambda: gate.status.state == "running")

    @property
    def wants_traces(self) -> bool:
        return self.hub.wants_traces

    @property
    def subject(self) -> LiveSubject | None:
        """The simulated subject, if this session listens to it."""
        subject = self._service.subject
        return subject if subject and self.session.state.feed.name in (subject.name, subject.source_id) else None

    @property
    def participant(self) -> str | None:
        return self.session.state.settings.participant

    @property
    def metrics(self) -> Metrics | None:
        pipeline = self.session.state.pipeline
        metrics = pipeline.engine.decider.scoreboard.metrics() if pipeline and pipeline.engine else None
        return metrics if metrics and metrics.trials + metrics.not_counted else None

    def remember(self, **used: object) -> None:
        """Note what the participant uses, for their next sitting."""
        if code := self.participant:
            with suppress(BciError, OSError), self._service.files_lock:  # a sitting can do without
                if "model" in used and used["model"] != self._service.study.participant(code).model:
                    used["model_since"] = time.time()
                self._service.study.change(code, **used)

    def remember_set_up(self) -> None:
        state = self.session.state
        if name := state.feed.attachment.found.description.name if state.feed.attachment else state.feed.name:
            channels = list(state.settings.channels) if state.settings.channels else None
            self.remember(stream=name, markers=state.settings.markers, channels=channels)
            if (bridge := self._service.bridge) and bridge.name == name and self._service.board_request:
                self.remember(board=self._service.board_request)
        if model := state.settings.model_name:
            self.remember(model=model)

    def pause(self) -> None:
        self.session.pause()
        self._keep_pause()

    def resume(self, n_pauses_seen: int) -> None:
        self.session.gate.resume(n_pauses_seen)
        self._keep_pause()

    def prepare(self, hello: Hello) -> None:
        if self._output:
            self._output.prepare(hello)

    def publish(self, events: Sequence[Event]) -> None:
        self.hub.publish(events)
        for event in events:
            if self._output:
                self._output.send(event)
            if self._service.osc:
                self._service.osc.send(self.name, event)
            if isinstance(event, Verdict):
                self._latency.observe(event.latency_ms / 1000)
            if isinstance(event, Decision):
                self._decisions.inc()
            elif isinstance(event, Round | Choice):
                self.questions.follow(event)
                if subject := self.subject:
                    subject.follow(event)
            for listener in self._service.listeners:
                listener(self.name, event)

    def beat(self, status: Status) -> None:
        if self._output:
            self._output.beat(status)
        if self._service.osc:
            self._service.osc.beat(self.name, status)

    def count_samples(self, received: int, dropped: int) -> None:
        self._samples.inc(received)
        if dropped:
            self._dropped.inc(dropped)

    def keep_model(self, file: bytes) -> str:
        path = self._service.models.folder_for(self.participant) / f"{self.name}-{datetime.now():%Y%m%d-%H%M%S}.bci"
        return self._service.study.name_of(write_new(path, file))

    def mark(self, text: str, timestamp: float | None, duration_s: float | None, meaning: str | None) -> TimedMarker:
        """A client's marker. The name of one of the model's classes stands for that class's cue.

        Where the model waits for a start marker, a cue by name or with a duration brings its own.
        """
        model, name, starts_now = self.session.state.settings.model, meaning or text, False
        if model and (label := model.cues.label_of(text)) is not None:
            name, starts_now = model.classes[label], bool(duration_s)
        if model and text in model.classes and text not in (markers := model.cues.markers[model.classes.index(text)]):
            if model.cues.label_of(text) is None:
                text = markers[0]
            starts_now = True
        marker = TimedMarker(checked_timestamp(timestamp), text, duration_s)
        self.send_marker(marker, name)
        if model and model.cues.start and starts_now:
            self.send_marker(TimedMarker(marker.timestamp, model.cues.start[0]), model.cues.start[0])
        return marker

    def send_marker(self, marker: TimedMarker, meaning: str) -> None:
        self.session.inbox.put(marker)
        if self._output:
            self._output.send_cue(marker.text, marker.timestamp)
        if (subject := self.subject) and (marker.duration_s or meaning in subject.subject.classes):
            subject.autopilot = False
            subject.intend(meaning, marker.duration_s or IMAGERY_S, cued=True)

    def close(self) -> None:
        self.session.stop()
        self._output = None
        self._service.loop.call_soon_threadsafe(self.hub.close, 1000, "The session was stopped.")
        self._service.instruments.forget(self.name)

    def _keep_pause(self) -> None:
        try:
            with self._keeping:
                self._service.restart_store.keep_pause(self.name, self.session.gate.controls.paused)
        except OSError as error:
            self.session.warn("pause", f"A restart would forget whether commands are paused: {error.strerror}.")
        else:
            self.session.warn("pause", None)
