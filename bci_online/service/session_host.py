"""A named session, and all the places that its events go."""

import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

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
from bci_online.service.sittings import Sitting
from bci_online.simulation.live_subject import LiveSubject
from bci_online.simulation.simulator import IMAGERY_S
from bci_online.streams.lsl import local_clock
from bci_online.streams.marker_feed import TimedMarker
from bci_online.study.layout import split_name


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
        self.has_untried_model = False  # it came with a sitting, and has yet to meet the stream
        self._set_aside: dict[str, Any] = {}
        self._remembered: Sitting | None = None
        self._nobodys = Sitting()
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

    @property
    def sitting(self) -> Sitting:
        state, controls, service = self.session.state, self.session.gate.controls, self._service
        settings, attachment = state.settings, state.feed.attachment
        stream = attachment.found.description.name if attachment else state.feed.name
        return Sitting(
            participant=settings.participant,
            stream=stream,
            markers=settings.markers,
            channels=list(settings.channels) if settings.channels else None,
            board=service.board_request if service.bridge and service.bridge.name == stream else None,
            difficulty=self.subject.subject.difficulty if self.subject else None,
            commands=controls.commands,
            adapt=settings.adapt,
            model=settings.model_name,
            threshold=controls.threshold,
            floor=controls.floor,
            learn=settings.learn,
            learn_from=[service.study.name_of(path) for path in settings.learn_from],
        )

    @property
    def needs_tending(self) -> bool:
        return self.has_untried_model or self.sitting != self._remembered

    def tend(self) -> None:
        """Follow what the session does by itself, as when it connects or learns. Hold the calibrations' lock."""
        if self.has_untried_model:
            with suppress(BciError):  # the session has stopped
                self._try_model()
        if self.sitting != self._remembered:
            self.remember_set_up()

    def remember_set_up(self) -> None:
        """Keep the sitting for a restart, and for the participant's next one."""
        before, sitting = self._remembered, self.sitting
        self._remembered = sitting
        if sitting.participant or (before and sitting.model and sitting.model != before.model):
            self._service.sittings.settle(self.name)
        self._service.sittings.keep(self.name, sitting)
        used = {"commands", "adapt"} | ({"board"} if sitting.board else set())
        used |= {"stream", "markers", "channels"} if sitting.stream else set()
        used |= {"model", "threshold", "floor"} if sitting.model else set()
        self.remember(**sitting.model_dump(include=used))

    def change(self, changes: Mapping[str, Any]) -> None:
        """Change the session. The next participant starts from how it was set up while it was nobody's."""
        self.remember_set_up()
        present = self.sitting
        if changes.get("participant", present.participant) != present.participant:
            self._nobodys = self._nobodys if present.participant else present
            changes = self._without_personal_settings(changes.get("stream", present.stream)) | dict(changes)
        self.session.change(**changes)
        if self.participant != present.participant:
            self.session.warn("sender", None)
        if "model" in changes or self.participant != present.participant:
            self.has_untried_model, self._set_aside = False, {}
            self.session.warn("sitting", None)
        self.remember_set_up()

    def say_left_out(self, model_name: str, error: BciError) -> None:
        self.session.warn(
            "sitting", f"The sitting has begun without its last model, {split_name(model_name)[1]}. {error}"
        )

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

    def _without_personal_settings(self, stream: str | None) -> dict[str, Any]:
        usual = self._nobodys
        of_stream = usual if usual.stream in (None, stream) else Sitting()
        return {
            "commands": usual.commands or Controls.commands,
            "adapt": usual.adapt,
            "markers": of_stream.markers,
            "channels": tuple(of_stream.channels) if of_stream.channels else None,
        }

    def _try_model(self) -> None:
        """Set the model aside while the stream is refused. Once that is connected, it shows whether the model fits."""
        settings, controls = self.session.state.settings, self.session.gate.controls
        if self.session.state.feed.cleaner:
            self.has_untried_model, set_aside, self._set_aside = False, self._set_aside, {}
            if set_aside:
                self.pause()
                try:
                    self.session.change(**set_aside)
                except BciError as error:
                    self.say_left_out(set_aside["model_name"], error)
        elif settings.model and self.session.gate.status.state == "error":
            self._set_aside = {name: getattr(settings, name) for name in ("model", "model_name", "learn", "learn_from")}
            self._set_aside |= {"threshold": controls.threshold, "floor": controls.floor}
            self.session.change(model=None, model_name=None, threshold=None, floor=None)

    def _keep_pause(self) -> None:
        try:
            with self._keeping:
                self._service.restart_store.keep_pause(self.name, self.session.gate.controls.paused)
        except OSError as error:
            self.session.warn("pause", f"A restart would forget whether commands are paused: {error.strerror}.")
        else:
            self.session.warn("pause", None)
