"""A session: a thread that joins one stream to one model, and tells a sink what happens."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import partial
from typing import Any, Protocol

from bci_online.controls import Controls, split_off_controls
from bci_online.engine import reasons
from bci_online.errors import BciError, ConflictError
from bci_online.events import Decision, Event, Hello, Round, State, Status, Window
from bci_online.live.cue_filter import CueFilter
from bci_online.live.dead_threads import tell_of_dead_threads
from bci_online.live.gate import Gate
from bci_online.live.inbox import Inbox
from bci_online.live.learner import LiveLearner
from bci_online.live.pipeline import Pipeline
from bci_online.live.recorder import RecordingSeries
from bci_online.live.settings import SessionSettings
from bci_online.question import Question
from bci_online.streams.cleaning import Block, Cleaner, StreamLayout
from bci_online.streams.discovery import Directory
from bci_online.streams.feed import Feed
from bci_online.streams.lsl import local_clock
from bci_online.streams.marker_feed import TimedMarker

logger = logging.getLogger(__name__)
_BEAT_S = 0.5
_HEAD_START_S = 0.001  # for the thread that writes to the clients, which needs the interpreter too
_SAME_IMAGERY_S = 15.0  # how long one attempt may outlast the engine that answered it
_ROUND_MARKER = "BAD_question"  # so that neither learning nor training takes a round for doing nothing
_NOT_LEARNT = "The last cue came during a pause, so it was neither answered nor learnt from. Resume to learn."


class Sink(Protocol):
    """`publish` and `beat` must not block, since a pause waits for them."""

    @property
    def wants_traces(self) -> bool: ...

    def prepare(self, hello: Hello) -> None: ...

    def publish(self, events: Sequence[Event]) -> None: ...

    def beat(self, status: Status) -> None: ...

    def count_samples(self, received: int, dropped: int) -> None: ...

    def keep_model(self, file: bytes) -> str: ...


class Flow(Enum):
    """How far the engine is from a whole window, while the stream itself is in order."""

    FILLING = "Filling the first window."
    AFTER_GAP = "Samples were lost. Waiting for a whole window of signal."
    AFTER_BACKLOG = "Waiting for a whole window of fresh signal."
    MISSING = "Samples are missing or NaN. Waiting for a whole window."
    FLOWING = "The signal is flowing."


@dataclass
class SessionState:
    """All that a session's thread changes. What listeners were last told is the gate's `status`."""

    settings: SessionSettings
    feed: Feed
    series: RecordingSeries | None
    pipeline: Pipeline | None = None
    flow: Flow = Flow.FILLING
    source: StreamLayout | None = None  # the connection's, which the pipeline was last checked against
    n_senders: int = 0  # the feed's, when the pipeline began
    disarmed: list[str] = field(default_factory=list)  # commands that the last engine fired, which the next must not
    disarmed_until: float = 0.0
    learner: LiveLearner | None = None
    models: list[str] = field(default_factory=list)  # the names of those that have run, in order
    notices: dict[str, str] = field(default_factory=dict)  # warnings, by topic


class Session:
    """Other threads may read `state`, put markers in `inbox`, and use `gate`. They change nothing else directly."""

    def __init__(self, settings: SessionSettings, controls: Controls, directory: Directory, sink: Sink) -> None:
        settings.check_controls(controls)
        series = RecordingSeries(settings.record_to) if settings.record_to else None
        self.state = SessionState(settings, Feed(directory, settings.wanted()), series)
        self.gate = Gate(controls, sink.publish)
        self.inbox = Inbox(lambda text: self.state.settings.is_cue(text))
        self._directory, self._sink, self._cue_filter = directory, sink, CueFilter(self.warn)
        self._requests: queue.SimpleQueue[tuple[Callable[[], None], Future[None]]] = queue.SimpleQueue()
        self._stop = threading.Event()
        tell_of_dead_threads(self)
        self._thread = threading.Thread(target=self._run, name="session", daemon=True)

    def start(self) -> None:
        self._sink.prepare(self.hello())
        self._follow_set_up(SessionSettings(), False)
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._thread.join(15)

    def pause(self) -> None:
        """From any thread. Cues that were announced for later are dropped, unless they are a calibration's."""
        self.gate.pause()
        settings, now = self.state.settings, local_clock()
        if not self._cue_filter.reserved:
            self.inbox.take(lambda marker: marker.timestamp > now and settings.begins_trial(marker.text))

    def hello(self) -> Hello:
        settings, status = self.state.settings, self.gate.status
        return Hello(
            classes=list(settings.model.classes) if settings.model else [],
            decoder=settings.model.decoder if settings.model else None,
            model=settings.model_name,
            hop_s=settings.model.hop_s if settings.model else None,
            state=status.state,
            reason=status.reason,
            threshold=settings.threshold_under(self.gate.controls),
            paused=status.paused,
            held=status.held,
            commands=self.gate.controls.commands,
        )

    def change(self, **changes: Any) -> None:
        """Change settings and controls, and return once they are in force and a finished recording is on disk."""
        series = self.state.series
        self._call(partial(self._change, changes))
        if series:
            series.wait()

    def reset(self, adaptation: bool, metrics: bool) -> None:
        def act() -> None:
            pipeline = self.state.pipeline
            if pipeline and pipeline.engine and adaptation:
                pipeline.reset_adaptation()
            if pipeline and pipeline.engine and metrics:
                pipeline.engine.reset_metrics()

        self._call(act)

    def ask(self, question: Question, on_open: Callable[[Question], None]) -> None:
        """`on_open` is called before any of its events, unless the question is refused."""

        def act() -> None:
            pipeline = self.state.pipeline
            if not (pipeline and pipeline.engine):
                raise ConflictError("A question needs a session that runs a model on a stream. Choose both first.")
            self._apply_settings(pipeline)
            events = pipeline.ask(question)
            on_open(question)
            self._send(pipeline, events)

        self._call(act)

    def cancel(self, question_id: str) -> None:
        def act() -> None:
            pipeline = self.state.pipeline
            question = pipeline.engine.decider.question if pipeline and pipeline.engine else None
            if pipeline and question and question.id == question_id:
                self._send(pipeline, pipeline.ask(None))

        self._call(act)

    def reserve(self, markers: Sequence[str]) -> None:
        """For a calibration: ignore these markers from streams, and judge every channel. None ends that."""
        self._cue_filter.reserve(markers)

    def warn(self, topic: str, text: str | None) -> None:
        others = {other: notice for other, notice in self.state.notices.items() if other != topic}
        self.state.notices = others | ({topic: text} if text else {})

    def _call(self, act: Callable[[], None]) -> None:
        done: Future[None] = Future()
        self._requests.put((act, done))
        while self._thread.is_alive():
            with suppress(TimeoutError):
                return done.result(0.2)
        raise BciError("The session has stopped. Start it again.")

    def _change(self, changes: Mapping[str, Any]) -> None:
        state, old = self.state, self.state.settings
        moves = "stream" in changes and not state.feed.is_on(changes["stream"])
        is_someone_else = changes.get("participant", old.participant) != old.participant
        if is_someone_else:  # nothing that was set up for one person is left for the next
            unset = dict.fromkeys(("record_to", "model", "model_name", "threshold", "floor"))
            changes = {**unset, **changes}
        if moves and state.series and state.series.recorders:
            changes = {"record_to": None, **changes}  # what was begun for one person does not go on for another
        if moves or is_someone_else or changes.get("model", old.model) is not old.model:
            changes = {"trust_signal": False, "learn": False, "learn_from": (), **changes}
        if "record_to" in changes:
            changes = {"own_cues": False, **changes}
        if old.own_cues and changes.get("own_cues") is False:
            self.warn("stray", None)
        of_controls, of_settings = split_off_controls(changes)
        new = replace(old, **of_settings)
        new.check_controls(replace(self.gate.controls, **of_controls))
        renames, swaps = new.channels != old.channels, new.model is not old.model
        if (cleaner := state.feed.cleaner) and not (moves or renames):
            new.check(cleaner.description.sfreq, cleaner.layout.names, f"Stream {cleaner.description.name!r}")
        if moves or renames or swaps or is_someone_else or new.effective_adapt != old.effective_adapt:
            self._end_pipeline()
        if is_someone_else:
            state.feed.new_id_warning = None
        state.settings = new
        self.gate.set(**of_controls)
        if moves or swaps or "markers" in changes:
            self._cue_filter.forget_sources()
        if moves:
            state.feed.close()
            state.feed, state.disarmed = Feed(self._directory, new.wanted()), []
            self.inbox.take()
        else:
            state.feed.expect(new.wanted())
        self._follow_set_up(old, moves or is_someone_else)
        if "record_to" in changes:
            state.series = RecordingSeries(new.record_to) if new.record_to else None
            if state.pipeline:
                state.pipeline.record(state.series.next_file(state.pipeline.source) if state.series else None)
        self._report()
        if "model" in changes:
            self._sink.prepare(self.hello())
            self.gate.greet(self.hello)

    def _follow_set_up(self, old: SessionSettings, moves: bool) -> None:
        """Note the model, and start or stop learning."""
        state, new = self.state, self.state.settings
        state.models = [] if moves else state.models
        if new.model_name and new.model_name not in state.models:
            state.models = [*state.models, new.model_name]
        classes = [settings.model.classes if settings.model else () for settings in (old, new)]
        if state.learner and (moves or not new.learn or new.learn_from != old.learn_from or classes[0] != classes[1]):
            state.learner.close()
            state.learner = None
        if new.learn or new.model is not old.model:
            self.warn("swapped", None)
        if new.learn and state.learner is None:
            state.learner = LiveLearner(new.learn_from, self._sink.keep_model)

    def _learn(self, pipeline: Pipeline, learner: LiveLearner) -> None:
        state, settings = self.state, self.state.settings
        assert settings.model is not None
        assert pipeline.engine is not None
        if (ready := learner.tend(settings.model, pipeline.engine, self.gate.controls.paused)) is None:
            return
        if learner.loop.stopped_for:
            self.warn("swapped", learner.loop.stopped_for)
            self._change({"learn": False})
        if name := ready.news.model:
            state.models = [*state.models, name]
        if ready.successor and name:
            pipeline.swap(ready.successor, name, ready.file)
            state.settings = replace(settings, model=ready.successor.model, model_name=name)
            state.feed.expect(state.settings.wanted())
            self._sink.prepare(self.hello())
            self.gate.greet(self.hello)
        self.gate.send([ready.news])

    def _run(self) -> None:
        beaten = 0.0
        try:
            while not self._stop.is_set():
                self._serve_requests()
                self._step()
                if time.monotonic() - beaten >= _BEAT_S:
                    beaten = time.monotonic()
                    self.gate.beat(self._sink.beat)
        except Exception:
            logger.exception("The session failed")
            final = ("error", "The session failed; the service's log says why. Start it again.")
        else:
            final = ("stopped", "The session was stopped.")
        try:
            self._end_pipeline()
        finally:
            self.state.feed.close()
            if self.state.learner:
                self.state.learner.close()
            if self.state.series:
                self.state.series.wait()
            self.gate.report(state=final[0], reason=final[1], threshold=None, warnings=[])

    def _serve_requests(self) -> None:
        while not self._requests.empty():
            act, done = self._requests.get()
            try:
                act()
            except BciError as error:
                done.set_exception(error)
            else:
                done.set_result(None)

    def _step(self) -> None:
        state = self.state
        blocks = state.feed.poll()
        if state.feed.trouble and not blocks and state.pipeline:
            self._send(state.pipeline, state.pipeline.interrupt())
        for block in blocks:
            cleaner = state.feed.cleaner
            assert cleaner is not None
            assert cleaner.source is not None
            pipeline = self._pipeline_for(cleaner.source)
            with self.gate.decoding:
                n_dropped, has_sent = pipeline.n_dropped(block), self._decode(pipeline, block, cleaner)
            if has_sent and block is blocks[-1]:
                time.sleep(_HEAD_START_S)
            self._send(pipeline, pipeline.follow_up(cleaner.clock.offset_s, self._sink.wants_traces))
            self.inbox.n_open_trials = len(pipeline.engine.decider.trials.open) if pipeline.engine else 0
            self._sink.count_samples(len(block.stamps), n_dropped)
        if blocks and state.learner and state.pipeline:
            self._learn(state.pipeline, state.learner)
        self._report()

    def _decode(self, pipeline: Pipeline, block: Block, cleaner: Cleaner) -> bool:
        """Returns whether any event was sent."""
        engine = pipeline.engine
        if block.after_gap:
            self._enter(Flow.AFTER_GAP)
        self._apply_settings(pipeline)
        events = pipeline.decide(block, self._markers(cleaner, block))
        if block.distrust:
            self._enter(Flow.AFTER_BACKLOG)
            events = [event for event in events if not isinstance(event, Window)]
        elif not (engine and engine.model.sliding):
            self._enter(Flow.FLOWING)
        first = 0
        for index, event in enumerate(events):
            if isinstance(event, Window):
                whole = event.reason not in (reasons.GAP, reasons.MISSING)
                if whole != (self.state.flow is Flow.FLOWING):
                    self._send(pipeline, events[first:index])
                    self._enter(Flow.FLOWING if whole else Flow.MISSING)
                    first = index
        self._send(pipeline, events[first:])
        return bool(events)

    def _apply_settings(self, pipeline: Pipeline) -> None:
        """Between two blocks, so that the journal can say at which sample each took effect."""
        loop = self.state.learner.loop if self.state.learner else None
        if loop and pipeline.loop is not loop:
            loop.open(pipeline.source.description.name, pipeline.source.description.sfreq, pipeline.source.channels)
        pipeline.loop, pipeline.model_name = loop, self.state.settings.model_name
        pipeline.plain_quality = bool(self._cue_filter.reserved)
        for controls in self.gate.take_recent_controls():
            pipeline.set_controls(controls)

    def _markers(self, cleaner: Cleaner, block: Block) -> list[TimedMarker]:
        """Those that this block has reached."""
        state, newest = self.state, float(block.timestamps[-1])
        for marker in state.feed.markers.take(cleaner.clock):
            if self._cue_filter.admits(
                marker, state.settings, self.gate.controls, state.feed.markers.names, max(newest, local_clock())
            ):
                try:
                    self.inbox.put(marker)
                except ConflictError as error:
                    self.warn("flood", f"Markers were left out. {error}")
        return self.inbox.take(lambda marker: marker.timestamp <= newest)

    def _send(self, pipeline: Pipeline, events: Sequence[Event]) -> None:
        if events:
            self.gate.send(events)
        for event in events:
            if isinstance(event, Decision):
                pipeline.keep(event)
                if event.cue is not None:
                    self.warn("learning", _NOT_LEARNT if pipeline.loop and event.reason == reasons.PAUSED else None)
            elif isinstance(event, Round):
                span_s = event.starts_in_s + event.duration_s
                with suppress(ConflictError):
                    self.inbox.put(TimedMarker(event.timestamp - event.starts_in_s, _ROUND_MARKER, span_s))

    def _enter(self, flow: Flow) -> None:
        if flow is not self.state.flow:
            self.state.flow = flow
            self._report()

    def _pipeline_for(self, source: StreamLayout) -> Pipeline:
        state = self.state
        if source is not state.source:
            same_sender = state.n_senders == state.feed.n_senders
            if state.pipeline and not (same_sender and source.continues(state.pipeline.source)):
                self._end_pipeline()
            state.source, state.n_senders, state.flow = source, state.feed.n_senders, Flow.FILLING
        if state.pipeline is None:
            state.pipeline = Pipeline(source, state.settings.model, state.settings.adapt)
            state.pipeline.is_stray = lambda text: self._cue_filter.is_stray(text, state.settings)
            if state.pipeline.engine and local_clock() < state.disarmed_until:
                state.pipeline.engine.decider.disarm(state.disarmed)
            if state.series:
                state.pipeline.record(state.series.next_file(source))
        return state.pipeline

    def _end_pipeline(self) -> None:
        state = self.state
        pipeline, state.pipeline, state.flow = state.pipeline, None, Flow.FILLING
        if state.learner:
            state.learner.forget_work()
        if pipeline:
            if pipeline.engine:
                state.disarmed, state.disarmed_until = (
                    pipeline.engine.decider.disarmed,
                    pipeline.timestamp + _SAME_IMAGERY_S,
                )
            try:
                self._send(pipeline, pipeline.interrupt())
            finally:
                pipeline.record(None, goes_on=False)

    def _report(self) -> None:
        state, old = self.state, self.gate.status
        flowing: State = "running" if state.flow is Flow.FLOWING else "warming_up"
        word, reason = state.feed.trouble or (flowing, state.flow.value)
        # A reason that quotes a changing figure is no news while the state stays the same.
        if word == old.state and reason != old.reason and _wording(reason) == _wording(old.reason):
            reason = old.reason
        controls = self.gate.controls
        notices = (
            state.series.problem if state.series else None,
            state.settings.warning_under(controls),
            *state.notices.values(),
        )
        condition = state.pipeline.engine.condition if state.pipeline and state.pipeline.engine else None
        self.gate.report(
            without=list(condition.without) if condition else [],
            held=condition.held if condition else None,
            state=word,
            reason=reason,
            threshold=state.settings.threshold_under(controls),
            commands=controls.commands,
            warnings=[*filter(None, notices), *(condition.warnings if condition else ()), *state.feed.warnings],
        )


def _wording(reason: str) -> str:
    return "".join(letter for letter in reason if not letter.isdigit())
