"""A session joins one stream to one model, and tells a sink what happens. Any thread may call its methods."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from bci_online.clock import Chore, Clock
from bci_online.engine.input_channels import check_rate, columns_for
from bci_online.errors import BciError, ConflictError
from bci_online.events import Hello, Status
from bci_online.limits import LOWEST_SFREQ
from bci_online.live.dead_threads import tell_of_dead_threads
from bci_online.live.decoding import Decoding
from bci_online.live.gate import Gate
from bci_online.live.learner import LiveLearner
from bci_online.live.owner import Owner
from bci_online.live.recorder import RecordingSeries
from bci_online.live.setup import Setup, apply, renewed
from bci_online.live.sink import Sink
from bci_online.live.turns import Turns
from bci_online.model.cues import Origin
from bci_online.model.model import Model
from bci_online.question import Question
from bci_online.streams.discovery import MarkerChoice
from bci_online.streams.feed import Feed, Wanted
from bci_online.streams.marker_feed import TimedMarker
from bci_online.streams.network import Network

logger = logging.getLogger(__name__)
_STUCK_BEATS = 4  # at least 1.5 s, after which whatever a decoder gives is no command anyway
_STUCK = "The decoder has stopped answering, so there are no commands. If that lasts, choose another model."


def _check_fit(model: Model | None, sfreq: float, channels: Sequence[str], stream: str) -> None:
    if model:
        check_rate(sfreq, model, stream)
        columns_for(model, channels, stream)
    elif sfreq < LOWEST_SFREQ:
        raise BciError(f"{stream} runs at {sfreq:g} Hz, and EEG needs at least {LOWEST_SFREQ:g} Hz.")


def _wanted(setup: Setup) -> Wanted:
    expected_uv = setup.model.baseline.amplitude_uv if setup.model else None
    origin = setup.model.cues.origin if setup.model else Origin()
    markers = MarkerChoice(setup.markers, origin.source, origin.passed_over)
    return Wanted(setup.stream, markers, setup.channels, expected_uv, partial(_check_fit, setup.model))


class Session:
    """`gate`, `decoding` and `learner` are for the rest of `live` to read. `models` are the names of those that ran."""

    def __init__(self, setup: Setup, clock: Clock, network: Network, sink: Sink) -> None:
        self._owner = Owner(setup.checked())
        self.clock, self._network, self._sink = clock, network, sink
        self.warn, self.gate = self._owner.warn, Gate(self._owner, clock, sink.publish)
        self.decoding = Decoding(self._owner, self.gate, clock, Feed(clock, network, _wanted(setup)), sink)
        self.decoding.record(RecordingSeries(setup.record, clock) if setup.record else None)
        self.learner: LiveLearner | None = None
        self.models: list[str] = []
        self._usual = Setup()  # as it was set up while it was nobody's
        self._on_misfit: Callable[[str], None] | None = None
        self._turns, self._has_ended, self._n_given_up = Turns(), False, 0
        self._is_busy, self._n_busy_beats = False, 0  # the beats since the decoding that is under way began
        tell_of_dead_threads(self._owner)

    @property
    def setup(self) -> Setup:
        return self._owner.setup

    @property
    def stream_name(self) -> str | None:
        """The name of the stream that it has settled on, or else of the one that it looks for."""
        feed = self.decoding.feed
        return feed.attachment.found.description.name if feed.attachment else feed.name

    @property
    def status(self) -> Status:
        """What listeners were last told."""
        return self.gate.status

    @property
    def n_pauses(self) -> int:
        return self.gate.n_pauses

    @property
    def sender_uid(self) -> str | None:
        attachment = self.decoding.feed.attachment
        return attachment.found.uid if attachment else None

    @property
    def series(self) -> RecordingSeries | None:
        return self.decoding.series

    @property
    def counts_last_trial(self) -> bool:
        """Whether the trial that was answered last is in the score."""
        return (engine := self.decoding.engine) is not None and engine.decider.scoreboard.counts_last

    @property
    def is_calibrating(self) -> bool:
        return bool(self.decoding.cue_filter.reserved)

    def start(self) -> None:
        self._sink.prepare(self.hello())
        self._follow_model(Setup(), starts_afresh=True)
        self.clock.start("session", self._run())

    def stop(self) -> None:
        with self._turns.take(self._give_up_if_stuck):
            self._end("stopped", "The session was stopped.")

    def beat(self) -> None:
        """Call this twice a second. It gives the sink a beat, or if the decoder is stuck, reports that instead."""
        with self._owner.lock:
            self._n_busy_beats += self._is_busy
            if self._is_stuck():
                self.gate.report(state="stalled", reason=_STUCK)
            elif self.gate.status.reason != _STUCK:  # a decoder that was just given up has no successor yet
                self._sink.beat(self.gate.status)

    def hello(self) -> Hello:
        model = self.setup.model
        return Hello(
            classes=list(model.classes) if model else [],
            decoder=model.decoder if model else None,
            model=self.setup.model_name,
            hop_s=model.hop_s if model else None,
            **self.gate.status.model_dump(
                include={"state", "reason", "threshold", "paused", "held", "commands", "axes"}
            ),
        )

    def pause(self) -> None:
        """It waits for no turn. Cues that were announced for later are dropped, unless they are a calibration's."""
        self.gate.pause()
        setup, now = self.setup, self.clock.now()
        if not self.is_calibrating:
            self.decoding.inbox.take(lambda marker: marker.timestamp > now and setup.begins_trial(marker.text))

    def resume(self, n_pauses_seen: int) -> None:
        """`n_pauses_seen` is `n_pauses` as it was when the user asked. A pause that has come since then wins."""
        self.gate.resume(n_pauses_seen)

    def hold_pause(self, reason: str | None) -> None:
        """Refuse to resume, until this is called with None."""
        self.gate.held_by = reason

    def mark(self, marker: TimedMarker) -> None:
        self.decoding.inbox.put(marker)

    def is_on(self, *names: str) -> bool:
        """Whether it uses, or looks for, the stream with one of these names or source_ids."""
        return self.decoding.feed.name in names

    def fits(self, model: Model) -> bool:
        """Whether the model could run on the stream that is connected."""
        if (cleaner := self.decoding.feed.cleaner) is None:
            return False
        try:
            _check_fit(model, cleaner.description.sfreq, cleaner.columns.names, "The stream")
        except BciError:
            return False
        return True

    def change(self, change: Mapping[str, Any], on_misfit: Callable[[str], None] | None = None) -> None:
        """Return once these fields of the set-up are in force, and a finished recording is on disk.

        With `on_misfit`, a model that the stream later turns out not to fit is dropped, and that is given the reason.
        """
        series = self.series
        with self._turn(self._give_up_if_stuck):
            self._change(change)
            self._on_misfit = on_misfit or self._on_misfit
        if series:
            series.wait()

    def rename_model(self, old_name: str, new_name: str) -> None:
        self.models = [new_name if name == old_name else name for name in self.models]

    def reset(self, adaptation: bool, metrics: bool) -> None:
        with self._turn(self._refuse_if_stuck):
            pipeline = self.decoding.pipeline
            if pipeline and adaptation:
                pipeline.reset_adaptation()
            if pipeline and pipeline.engine and metrics:
                pipeline.engine.reset_metrics()

    def ask(self, question: Question, on_open: Callable[[Question], None]) -> None:
        """`on_open` is called before any of its events, unless the question is refused."""
        with self._turn(self._refuse_if_stuck):
            pipeline = self.decoding.pipeline
            if not (pipeline and pipeline.engine):
                raise ConflictError("A question needs a session that runs a model on a stream. Choose both first.")
            if self.setup.blinding:
                raise ConflictError(
                    "A blinded sitting takes no questions, since they would follow the person's own EEG."
                )
            self.decoding.hand_over_setup(pipeline)
            events = pipeline.ask(question)
            on_open(question)
            self.decoding.send(pipeline, events)

    def cancel(self, question_id: str) -> None:
        with self._turn(self._refuse_if_stuck):
            pipeline, engine = self.decoding.pipeline, self.decoding.engine
            if pipeline and engine and (question := engine.decider.question) and question.id == question_id:
                self.decoding.send(pipeline, pipeline.ask(None))

    def reserve(self, markers: Sequence[str]) -> None:
        """For a calibration: ignore these markers from streams, and judge every channel. No markers end that."""
        self.decoding.cue_filter.reserve(markers)

    def set_practising(self, practising: bool) -> None:
        self._owner.set(practising=practising)

    @contextmanager
    def _turn(self, if_stuck: Callable[[], bool]) -> Iterator[None]:
        with self._turns.take(if_stuck):
            if self._has_ended:
                raise BciError("The session has stopped. Start it again.")
            yield

    def _is_stuck(self) -> bool:
        return self._n_busy_beats >= _STUCK_BEATS

    def _refuse_if_stuck(self) -> bool:
        if self._is_stuck():
            raise ConflictError(_STUCK)
        return False

    def _give_up_if_stuck(self) -> bool:
        """A thread cannot be killed, so it is left behind with its engine, and another goes on with the stream."""
        with self._owner.lock:
            if not self._is_stuck():
                return False
            self._is_busy, self._n_busy_beats, self.gate.decoding = False, 0, threading.Lock()
            self._n_given_up += 1
            self.decoding.end_pipeline()
        self.clock.start("session", self._run())
        return True

    def _change(self, change: Mapping[str, Any]) -> None:
        decoding, old = self.decoding, self.setup
        change = {name: value for name, value in change.items() if name != "stream" or not decoding.feed.is_on(value)}
        news, has_recorded = renewed(old, change), bool(decoding.series and decoding.series.recorders)
        usual = self._usual if old.participant else replace(old, stream=self.stream_name)
        is_usual_stream = usual.stream in (None, change.get("stream", self.stream_name))
        of_stream = usual if is_usual_stream else replace(usual, markers=None, channels=None)
        new = apply(old, change, of_stream, has_recorded=has_recorded)
        if (cleaner := decoding.feed.cleaner) and "stream" not in news and new.channels == old.channels:
            stream = cleaner.description
            _check_fit(new.model, stream.sfreq, cleaner.columns.names, f"Stream {stream.name!r}")

        if news - {"record"} or (new.channels, new.effective_adapt) != (old.channels, old.effective_adapt):
            decoding.end_pipeline()
        self._usual = usual
        self._owner.set(**{name: value for name, value in vars(new).items() if value is not getattr(old, name)})
        if "participant" in news:
            decoding.feed.new_id_warning = None
            self.warn("sender", None)
        if "participant" in news or "model" in change:
            self._on_misfit = None
            self.warn("sitting", None)
        if old.own_cues and not new.own_cues:
            self.warn("stray", None)
        if news - {"record"} or "markers" in change:
            decoding.cue_filter.forget_streams()
        if "stream" in news:
            decoding.move_to(Feed(self.clock, self._network, _wanted(new)))
        else:
            decoding.feed.expect(_wanted(new))
        self._follow_model(old, starts_afresh=bool(news & {"stream", "participant"}))
        if "record" in news or new.record != old.record:
            decoding.record(RecordingSeries(new.record, self.clock) if new.record else None)
        decoding.report()
        if "model" in change or "participant" in news or new.axes != old.axes:
            self._greet()

    def _greet(self) -> None:
        self._sink.prepare(self.hello())
        with self._owner.lock:
            self._sink.publish([self.hello()])

    def _follow_model(self, old: Setup, *, starts_afresh: bool) -> None:
        """Note the model's name, and start or stop learning."""
        new = self.setup
        self.models = list(dict.fromkeys(filter(None, [*([] if starts_afresh else self.models), new.model_name])))
        before, now = ((setup.learn, setup.learn_from, setup.model and setup.model.classes) for setup in (old, new))
        if self.learner and (starts_afresh or before != now):
            self.learner.close(finish=new.participant != old.participant)
            self.learner = None
        if new.learn or new.model is not old.model:
            self.warn("swapped", None)
        if new.learn and self.learner is None:
            self.learner = LiveLearner(new.learn_from, partial(self._sink.keep_model, new.participant), self.clock)
        self.decoding.loop = self.learner.loop if self.learner else None

    def _learn(self, learner: LiveLearner) -> None:
        pipeline, model = self.decoding.pipeline, self.setup.model
        if not (pipeline and pipeline.engine and model):
            return
        if (ready := learner.tend(model, pipeline.engine, self.setup.paused)) is None:
            return
        if learner.loop.stopped_for:
            self.warn("swapped", learner.loop.stopped_for)
            self._change({"learn": False})
        if name := ready.news.model:
            self.models = [*self.models, name]
        if ready.successor and name:
            pipeline.swap(ready.successor, name, ready.file)
            self.decoding.check_is_current(pipeline)
            self._owner.set(model=ready.successor.model, model_name=name)
            self.decoding.feed.expect(_wanted(self.setup))
            self.decoding.report()
            self._greet()
        self.gate.send([ready.news])

    def _run(self) -> Chore:
        n_given_up = self._n_given_up
        while True:
            with self._turns.take():
                if self._has_ended or n_given_up != self._n_given_up:
                    return
                try:
                    self._step()
                except Exception:
                    if n_given_up != self._n_given_up:
                        return
                    logger.exception("The session failed")
                    self._end("error", "The session failed; the service's log says why. Start it again.")
            yield None

    def _step(self) -> None:
        feed = self.decoding.feed
        blocks = feed.poll()
        self._is_busy = True
        self.decoding.decode(blocks)
        if blocks and self.learner:
            self._learn(self.learner)
        with self._owner.lock:  # or `beat` could report it stuck just after it has reported otherwise
            self._is_busy, self._n_busy_beats = False, 0
        if (on_misfit := self._on_misfit) and (refusal := feed.refusal):
            self._change({"model": None})
            on_misfit(refusal)
        elif feed.cleaner:
            self._on_misfit = None
        self.decoding.report()
        self.gate.repeat_zeros()

    def _end(self, state: str, reason: str) -> None:
        if self._has_ended:
            return
        self._has_ended, self._is_busy, self._n_busy_beats = True, False, 0
        try:
            self.decoding.end_pipeline()
        finally:
            self.decoding.feed.close()
            if self.learner:
                self.learner.close()
            if self.decoding.series:
                self.decoding.series.wait()
            self.gate.report(state=state, reason=reason, threshold=None, warnings=[])
