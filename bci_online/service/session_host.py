"""A named session: where its events go, and where its set-up is stored."""

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from pydantic import Field

from bci_online.controls import Of
from bci_online.errors import BciError, ConflictError, listing
from bci_online.events import Choice, Decision, Event, Hello, Learnt, Metrics, Round, Status, Verdict
from bci_online.files import write_new
from bci_online.live.cue_filter import FURTHEST_CUE_S
from bci_online.live.info import SessionInfo, describe
from bci_online.live.outputs import LslOutput
from bci_online.live.session import Session
from bci_online.live.setup import Setup, stored_fields
from bci_online.live.sink import Sink
from bci_online.question import Question
from bci_online.service.hub import Hub
from bci_online.service.question_log import QuestionLog
from bci_online.service.resources import Resources
from bci_online.service.saved_sittings import Sitting
from bci_online.simulation.live_subject import LiveSubject
from bci_online.simulation.simulator import IMAGERY_S
from bci_online.streams.marker_feed import TimedMarker
from bci_online.study.layout import Place

UNDER_WAY = "a calibration is under way. Wait for it, or stop it first."
_LOGGED_DECISIONS = 50


class LoggedDecision(Decision):
    """For showing, and never to be acted on."""

    unix_s: float = Field(description="When it was made.")
    counts: bool = Field(default=True, description="False for an answer whose trial the scores leave out.")


class SessionHost(Sink):
    """Runs one session. `decisions` and `learnt` are the present participant's latest."""

    def __init__(self, name: str, setup: Setup, service: Resources) -> None:
        self.name, self.hub, self._service = name, Hub(service.loop, service.clients_time), service
        self.questions, self.decisions = QuestionLog(), deque[LoggedDecision](maxlen=_LOGGED_DECISIONS)
        self.learnt: Learnt | None = None
        service_id, network = service.restart_store.service_id, service.network
        self._output = LslOutput(name, service_id, network) if service.config.lsl_output else None
        self.session = Session(setup, *service.streams.world_of(setup.stream), self)
        self._changing, self._keeping_pause = threading.RLock(), threading.Lock()
        self._stored: Sitting | None = None
        self._is_closed = False
        self._keep_pause()
        meters, hub = service.instruments, self.hub
        self._latency, self._decisions = meters.latency.labels(name), meters.decisions.labels(name)
        self._samples, self._dropped = meters.samples.labels(name), meters.dropped_samples.labels(name)
        meters.watch(
            name, lambda: len(hub.subscribers), lambda: hub.n_dropped, lambda: self.session.status.state == "running"
        )

    @property
    def wants_traces(self) -> bool:
        return self.hub.wants_traces

    @property
    def subject(self) -> LiveSubject | None:
        """The simulated subject, if this session listens to it."""
        subject = self._service.streams.subject
        is_stepped = self.session.clock is not self._service.clock
        return subject if subject and (is_stepped or self.session.is_on(subject.name, subject.source_id)) else None

    def info(self) -> SessionInfo:
        service, n_stimulations = self._service, None
        if code := self.session.setup.participant:
            with suppress(BciError):
                n_stimulations = service.study.participant(code).stimulations.get(service.recordings.today(), 0)
        return describe(self.session, self.name, len(self.hub.subscribers), n_stimulations, service.study.name_of)

    def count_stimulation(self) -> None:
        """With the participant, so that a stimulator's cap outlasts a restart of it or of the service."""
        if code := self.session.setup.participant:
            with self._service.files_lock:
                counts, day = self._service.study.participant(code).stimulations, self._service.recordings.today()
                self.remember(stimulations=counts | {day: counts.get(day, 0) + 1})

    def check_not_calibrating(self) -> None:
        if self.session.is_calibrating:
            raise ConflictError(f"That is not possible now, since {UNDER_WAY}")

    @contextmanager
    def changing(self, *, settles: bool = False) -> Iterator[None]:
        """Changes are made inside this, one at a time, and what they leave is stored.

        With `settles`, the result takes the place of a sitting that a restart had interrupted.
        """
        with self._changing:
            self._store()  # what the session has done by itself is still the last participant's
            try:
                yield
                if settles:
                    self._service.saved_sittings.settle(self.name)
            finally:
                self._store()

    def follow_world(self) -> None:
        """If its stream has moved to a stepped world or from one, begin the session anew there, as it is set up."""
        with self.changing():
            old = self.session
            clock, network = self._service.streams.world_of(old.stream_name)
            if clock is not old.clock and not self._is_closed:
                old.stop()
                self.session = Session(replace(old.setup, paused=True), clock, network, self)
                if not old.setup.paused:  # only now, so that a pause that came meanwhile is not lost
                    self.session.resume(0)
                self.session.start()

    def tend(self) -> None:
        """Store what the session has done by itself, as when it connects or learns. A change under way will do that."""
        if self._changing.acquire(blocking=False):
            try:
                self._store()
            finally:
                self._changing.release()

    def remember(self, **used: object) -> None:
        """Note what the participant uses, for their next sitting."""
        service = self._service
        if code := self.session.setup.participant:
            with suppress(BciError, OSError), service.files_lock:  # a sitting can do without
                if "model" in used and used["model"] != service.study.participant(code).model:
                    used["model_since"] = service.clock.date().timestamp()
                service.study.change(code, **used)

    def ask(self, question: Question) -> None:
        def note(opened: Question) -> None:
            code, service = self.session.setup.participant, self._service
            place = Place(code, service.recordings.today()) if code else None
            self.questions.add(opened, service.clock.date().timestamp(), place)

        self.session.ask(question, note)

    def pause(self) -> None:
        self.session.pause()
        self._keep_pause()

    def resume(self, n_pauses_seen: int) -> None:
        self.session.resume(n_pauses_seen)
        self._keep_pause()

    def prepare(self, hello: Hello) -> None:
        if self._output:
            self._output.prepare(hello)

    def publish(self, events: Sequence[Event]) -> None:
        if (world := self._service.streams.stepped) and world.clock is self.session.clock:
            for event in events:
                world.note(self.name, event)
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
                self.decisions.appendleft(LoggedDecision(**dict(event), unix_s=self._service.clock.date().timestamp()))
            elif isinstance(event, Metrics):
                if answer := next((decision for decision in self.decisions if decision.cue), None):
                    answer.counts = self.session.counts_last_trial
            elif isinstance(event, Learnt):
                self.learnt = event
            elif isinstance(event, Round | Choice):
                self.questions.follow(event)
                if subject := self.subject:
                    subject.follow(event)
            for listener in self._service.listeners:
                listener(self.name, event)

    def beat(self, status: Status) -> None:
        self.hub.beat()
        if output := self._output:
            output.beat(status)
        if self._service.osc:
            self._service.osc.beat(self.name, status)

    def count_samples(self, received: int, dropped: int) -> None:
        self._samples.inc(received)
        if dropped:
            self._dropped.inc(dropped)

    def keep_model(self, participant: str | None, file: bytes) -> str:
        with self._service.files_lock:  # so that nothing is written for someone who is being erased
            path = self._service.models.dated(self.name, participant).with_suffix(".bci")
            return self._service.study.name_of(write_new(path, file))

    def checked_timestamp(self, timestamp: float | None) -> float:
        now = self.session.clock.now()
        if self.session.clock is not self._service.clock:  # a stepped session's present is all that an app can mean
            return now
        if timestamp is not None and abs(timestamp - now) > FURTHEST_CUE_S:
            raise BciError(
                f"The timestamp is {timestamp - now:+.0f} s from the service's clock. See GET /api/v1/clock."
            )
        return now if timestamp is None else timestamp

    def mark(self, text: str, timestamp: float | None, duration_s: float | None, meaning: str | None) -> TimedMarker:
        """A client's marker. The name of one of the model's classes stands for that class's cue.

        Where the model waits for a start marker, a cue by name or with a duration brings its own.
        """
        if not self.session.setup.spoils(text, duration_s):
            self.check_not_calibrating()
        model, name, starts_now = self.session.setup.model, meaning or text, False
        if model and (label := model.cues.label_of(text)) is not None:
            name, starts_now = model.classes[label], bool(duration_s)
        if model and text in model.classes and text not in (markers := model.cues.markers[model.classes.index(text)]):
            if model.cues.label_of(text) is None:
                text = markers[0]
            starts_now = True
        marker = TimedMarker(self.checked_timestamp(timestamp), text, duration_s)
        self.send_marker(marker, name, with_start=starts_now)
        return marker

    def warning_about(self, marker: str, duration_s: float | None) -> str | None:
        setup = self.session.setup
        model = setup.model
        if model is None or setup.begins_trial(marker) or model.cues.rules.among(marker, model.cues.end):
            return None
        if setup.spoils(marker, duration_s):
            return None
        if setup.spoils(marker, 1.0):
            return f"The marker {marker!r} has no duration_s, so it marks nothing as bad."
        return (
            f"The marker {marker!r} means nothing to the model, so no decision follows. Its classes are "
            f"{listing(model.classes)}. To let the person choose, ask a question."
        )

    def send_marker(self, marker: TimedMarker, meaning: str, *, with_start: bool = False) -> None:
        """To the session, to LSL and to the simulated subject. `with_start` adds the model's start marker, if any."""
        self.session.mark(marker)
        if self._output:
            self._output.send_cue(marker.text, marker.timestamp)
        is_imagery = marker.duration_s and not self.session.setup.spoils(marker.text, marker.duration_s)
        if (subject := self.subject) and (is_imagery or meaning in subject.subject.classes):
            subject.autopilot = False
            subject.intend(meaning, marker.duration_s or IMAGERY_S, cued=True)
        if with_start and (model := self.session.setup.model) and model.cues.start:
            self.send_marker(TimedMarker(marker.timestamp, model.cues.start[0]), model.cues.start[0])

    def close(self) -> None:
        self.session.stop()
        self._output, self._is_closed = None, True
        self.hub.close(1000, "The session was stopped.")
        self._service.instruments.forget(self.name)

    def _sitting(self) -> Sitting:
        streams, stream, subject = self._service.streams, self.session.stream_name, self.subject
        origin = {
            "stream": stream,
            "board": streams.board_request if streams.bridge and streams.bridge.name == stream else None,
            "difficulty": subject.subject.difficulty if subject else None,
        }
        return Sitting.model_validate(self.session.setup.named(self._service.study.name_of) | origin)

    def _store(self) -> None:
        """Keep the sitting for a restart, and for the participant's next one."""
        for place, asked in self.questions.take_unfiled():
            with suppress(BciError, OSError), self._service.files_lock:  # a sitting can do without
                self._service.study.note_question(place, asked)
        if self._is_closed:
            return
        before, saved = self._stored, self._service.saved_sittings
        self._stored = sitting = self._sitting()
        if sitting.participant or (before and sitting.model and sitting.model != before.model):
            saved.settle(self.name)
        saved.keep(self.name, sitting)
        if sitting == before:
            return
        if not before or sitting.participant != before.participant:
            setup = self.session.setup
            self.session.warn("trial", self._service.blind.warning_about(setup.participant, setup.blinding))
        if before and sitting.participant != before.participant:
            self.decisions.clear()
            self.learnt, self.questions.of_others = None, {question.id for question in self.questions.latest}
        used = {"stream", "board", *stored_fields({Of.PERSON, Of.MODEL} if sitting.model else {Of.PERSON})}
        used -= set() if sitting.stream else {"stream", "markers", "channels"}
        used -= set() if sitting.board else {"board"}
        self.remember(**sitting.model_dump(include=used))

    def _keep_pause(self) -> None:
        try:
            with self._keeping_pause:
                self._service.restart_store.keep_pause(self.name, self.session.setup.paused)
        except OSError as error:
            self.session.warn("pause", f"A restart would forget whether commands are paused: {error.strerror}.")
        else:
            self.session.warn("pause", None)
