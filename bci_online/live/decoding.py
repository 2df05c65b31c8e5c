"""A session's way from its stream to its gate: one step takes the blocks that have come, and sends their events."""

from collections.abc import Sequence
from contextlib import suppress
from enum import Enum

from bci_online.clock import Clock
from bci_online.engine import reasons
from bci_online.engine.condition import Condition, switched_off, threshold_in_force
from bci_online.engine.engine import Engine
from bci_online.errors import ConflictError
from bci_online.events import Decision, Event, Round, State, Window
from bci_online.learning.loop import LearningLoop
from bci_online.live.cue_filter import CueFilter
from bci_online.live.gate import Gate
from bci_online.live.inbox import Inbox
from bci_online.live.owner import Owner
from bci_online.live.pipeline import Pipeline
from bci_online.live.recorder import RecordingSeries
from bci_online.live.sink import Sink
from bci_online.streams.cleaning import Block, Cleaner, StreamLayout
from bci_online.streams.feed import Feed
from bci_online.streams.marker_feed import TimedMarker

_HEAD_START_S = 0.001  # for the thread that writes to the clients, which needs the interpreter too
_SAME_IMAGERY_S = 15.0  # how long one attempt may outlast the engine that answered it
_ROUND_MARKER = "BAD_question"  # so that neither learning nor training takes a round for doing nothing
_NOT_LEARNT = "The last cue came during a pause, so it was neither answered nor learnt from. Resume to learn."
_NOT_RECORDED = "This sitting is part of a blinded trial, but it is not being recorded, so its trials are lost."
_NO_SCORES = "The decoder raises errors or gives no finite scores, so there are no commands. Choose another model."


class Flow(Enum):
    """How far the engine is from a whole window, while the stream itself is in order."""

    FILLING = "Filling the first window."
    AFTER_GAP = "Samples were lost. Waiting for a whole window of signal."
    AFTER_BACKLOG = "Waiting for a whole window of fresh signal."
    MISSING = "Samples are missing or NaN. Waiting for a whole window."
    FLOWING = "The signal is flowing."


class GivenUpError(Exception):
    """A decoder has returned after the session gave it up for stuck."""


class Decoding:
    """Only one thread at a time may call this. `loop` is given every block and answer while the session learns."""

    def __init__(self, owner: Owner, gate: Gate, clock: Clock, feed: Feed, sink: Sink) -> None:
        self.feed, self.inbox, self.cue_filter = (
            feed,
            Inbox(lambda text: owner.setup.is_cue(text)),
            CueFilter(owner.warn),
        )
        self.series: RecordingSeries | None = None
        self.pipeline: Pipeline | None = None
        self.loop: LearningLoop | None = None
        self._owner, self._gate, self._clock, self._sink = owner, gate, clock, sink
        self._flow = Flow.FILLING
        self._layout: StreamLayout | None = None  # the connection's, which the pipeline was last checked against
        self._n_senders = 0  # the feed's, when the pipeline began
        self._disarmed: list[str] = []  # commands that the last engine fired, which the next must not
        self._disarmed_until = 0.0

    @property
    def engine(self) -> Engine | None:
        pipeline = self.pipeline
        return pipeline.engine if pipeline else None

    def move_to(self, feed: Feed) -> None:
        self.feed.close()
        self.feed, self._disarmed = feed, []
        self.inbox.take()

    def record(self, series: RecordingSeries | None) -> None:
        self.series = series
        if self.pipeline:
            self.pipeline.record(series.next_file(self.pipeline.layout) if series else None)

    def decode(self, blocks: Sequence[Block]) -> None:
        """Take what the feed's last poll gave."""
        if self.feed.trouble and not blocks and self.pipeline:
            self.send(self.pipeline, self.pipeline.interrupt())
        for block in blocks:
            cleaner = self.feed.cleaner
            assert cleaner is not None
            assert cleaner.layout is not None
            pipeline = self._pipeline_for(cleaner.layout)
            with self._gate.decoding:
                n_dropped, has_sent = pipeline.n_dropped(block), self._decide(pipeline, block, cleaner)
            if has_sent and block is blocks[-1]:
                self._clock.sleep(_HEAD_START_S)
            self.send(pipeline, pipeline.follow_up(cleaner.clock.offset_s, self._sink.wants_traces))
            self.inbox.n_open_trials = len(pipeline.engine.decider.trials.open) if pipeline.engine else 0
            self._sink.count_samples(len(block.stamps), n_dropped)
            self.check_is_current(pipeline)

    def hand_over_setup(self, pipeline: Pipeline) -> None:
        """Between two blocks, so that the journal can say at which sample each setting took effect."""
        if self.loop and pipeline.loop is not self.loop:
            self.loop.open(
                pipeline.layout.description.name, pipeline.layout.description.sfreq, pipeline.layout.channels
            )
        pipeline.loop, pipeline.model_name = self.loop, self._owner.setup.model_name
        pipeline.blank = self._owner.setup.blank
        pipeline.set_blinding(self._owner.setup.blinding)
        pipeline.plain_quality = bool(self.cue_filter.reserved)
        for controls in self._owner.take_recent_controls():
            pipeline.set_controls(controls)

    def check_is_current(self, pipeline: Pipeline) -> None:
        """Call this after anything that may take long."""
        if pipeline is not self.pipeline:
            raise GivenUpError

    def send(self, pipeline: Pipeline, events: Sequence[Event]) -> None:
        if events:
            self._gate.send(events)
        for event in events:
            if isinstance(event, Decision):
                pipeline.keep(event)
                if event.cue is not None:
                    is_wasted = pipeline.loop and event.reason == reasons.PAUSED
                    self._owner.warn("learning", _NOT_LEARNT if is_wasted else None)
            elif isinstance(event, Round):
                span_s = event.starts_in_s + event.duration_s
                with suppress(ConflictError):
                    self.inbox.put(TimedMarker(event.timestamp - event.starts_in_s, _ROUND_MARKER, span_s))

    def end_pipeline(self) -> None:
        """Open cues and questions end unanswered, and the file is finished. The next block begins another engine."""
        pipeline, self.pipeline, self._flow = self.pipeline, None, Flow.FILLING
        if pipeline:
            if pipeline.engine:
                self._disarmed = pipeline.engine.decider.disarmed
                self._disarmed_until = pipeline.timestamp + _SAME_IMAGERY_S
            try:
                self.send(pipeline, pipeline.interrupt())
            finally:
                pipeline.record(None, goes_on=False)

    def report(self) -> None:
        """Bring the status up to date."""
        setup, engine, old = self._owner.setup, self.engine, self._gate.status
        state, reason = self.feed.trouble or self._state_of_engine()
        # A reason that quotes a changing figure is no news while the state stays the same.
        if state == old.state and reason != old.reason and _wording(reason) == _wording(old.reason):
            reason = old.reason
        condition = engine.condition if engine else Condition({})
        off = setup.model and switched_off(setup.model, setup)
        misfit = setup.model and setup.model.why_no_axes(setup.axes)
        of_setup = [off and f"Commands are {off}.", misfit and f"The axes stay at 0, since {misfit}."]
        is_lost = setup.blinding and setup.model and not (self.series or setup.paused)
        of_setup += (_NOT_RECORDED if is_lost else None,)
        notices = (self.series and self.series.problem, *of_setup, *self._owner.notices.values())
        self._gate.report(
            without=list(condition.without),
            held=condition.held,
            state=state,
            reason=reason,
            threshold=threshold_in_force(setup.model, setup, condition) if setup.model else None,
            commands=setup.commands,
            axes=setup.axes,
            warnings=[*filter(None, notices), *condition.warnings, *self.feed.warnings],
        )

    def _state_of_engine(self) -> tuple[State, str]:
        engine, flowing = self.engine, Flow.FLOWING.value
        if self._flow is not Flow.FLOWING:
            return "warming_up", self._flow.value
        if engine is None:
            return "running", f"{flowing} There is no model, so there are no commands."
        if engine.scorer.is_failing:
            return "error", _NO_SCORES
        return (
            "running",
            f"{flowing} A question is open, so there are no commands." if engine.decider.question else flowing,
        )

    def _decide(self, pipeline: Pipeline, block: Block, cleaner: Cleaner) -> bool:
        """Returns whether any event was sent."""
        engine = pipeline.engine
        if block.after_gap:
            self._enter(Flow.AFTER_GAP)
        self.hand_over_setup(pipeline)
        events = pipeline.decide(block, self._markers(cleaner, block))
        self.check_is_current(pipeline)
        if block.distrust:
            self._enter(Flow.AFTER_BACKLOG)
            events = [event for event in events if not isinstance(event, Window)]
        elif not (engine and engine.model.sliding):
            self._enter(Flow.FLOWING)
        if self._gate.status.state == "error":  # the decoder may have recovered with this very answer
            self.report()
        first = 0
        for index, event in enumerate(events):
            if isinstance(event, Window):
                whole = event.reason not in (reasons.GAP, reasons.MISSING)
                if whole != (self._flow is Flow.FLOWING):
                    self.send(pipeline, events[first:index])
                    self._enter(Flow.FLOWING if whole else Flow.MISSING)
                    first = index
        self.send(pipeline, events[first:])
        return bool(events)

    def _markers(self, cleaner: Cleaner, block: Block) -> list[TimedMarker]:
        """Those that this block has reached."""
        markers, newest = self.feed.markers, float(block.timestamps[-1])
        for marker in markers.take(cleaner.clock):
            if self.cue_filter.admits(marker, self._owner.setup, markers.names, max(newest, self._clock.now())):
                try:
                    self.inbox.put(marker)
                except ConflictError as error:
                    self._owner.warn("flood", f"Markers were left out. {error}")
        return self.inbox.take(lambda marker: marker.timestamp <= newest)

    def _enter(self, flow: Flow) -> None:
        if flow is not self._flow:
            self._flow = flow
            self.report()

    def _pipeline_for(self, layout: StreamLayout) -> Pipeline:
        if layout is not self._layout:
            same_sender = self._n_senders == self.feed.n_senders
            if self.pipeline and not (same_sender and layout.continues(self.pipeline.layout)):
                self.end_pipeline()
            self._layout, self._n_senders, self._flow = layout, self.feed.n_senders, Flow.FILLING
        if self.pipeline is None:
            self.pipeline = Pipeline(layout, self._owner.setup.model, self._owner.setup.adapt)
            self.pipeline.is_stray = lambda text: self.cue_filter.is_stray(text, self._owner.setup)
            if self.pipeline.engine and self._clock.now() < self._disarmed_until:
                self.pipeline.engine.decider.disarm(self._disarmed)
            self.record(self.series)
        return self.pipeline


def _wording(reason: str) -> str:
    return "".join(letter for letter in reason if not letter.isdigit())
