"""A session: a thread that joins one stream to one model, and tells a sink what happens."""

import logging
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Protocol

from bci_online.engine import reasons
from bci_online.engine.engine import Engine, check_rate
from bci_online.errors import BciError
from bci_online.events import Decision, Event, Hello, State, Status, Verdict, Window
from bci_online.intake.channels import match_channels
from bci_online.limits import LOWEST_SFREQ
from bci_online.live.pipeline import Pipeline
from bci_online.live.recorder import Recorder, unused_name
from bci_online.model.model import Model
from bci_online.streams.cleaning import Block, Source
from bci_online.streams.discovery import Directory
from bci_online.streams.feed import Feed, Wanted
from bci_online.streams.lsl import local_clock

logger = logging.getLogger(__name__)
_LATE_MS = 1500.0


class Sink(Protocol):
    @property
    def wants_traces(self) -> bool: ...

    def publish(self, events: Sequence[Event]) -> None: ...

    def count_samples(self, received: int, dropped: int) -> None: ...


@dataclass(frozen=True)
class Setup:
    """None for `adapt` or `threshold` means the model's own."""

    stream: str | None = None
    markers: str | None = None
    channels: tuple[str, ...] | None = None
    model: Model | None = None
    model_name: str | None = None
    adapt: bool | None = None
    threshold: float | None = None
    paused: bool = False
    record_to: Path | None = None

    def __post_init__(self) -> None:
        if self.threshold is not None:
            if self.model is None:
                raise BciError("A threshold needs a model. Choose one first.")
            Engine(self.model, adapt=False).threshold = self.threshold

    @property
    def effective_threshold(self) -> float | None:
        return self.threshold or (self.model.sliding.rule.threshold if self.model and self.model.sliding else None)

    def wanted(self) -> Wanted:
        return Wanted(
            self.stream,
            self.markers,
            self.channels,
            self.model.baseline.amplitude_uv if self.model else None,
            self.check,
        )

    def check(self, sfreq: float, channels: Sequence[str], source: str) -> None:
        if self.model:
            check_rate(sfreq, self.model, source)
            match_channels(channels, self.model.channels, source)
        elif sfreq < LOWEST_SFREQ:
            raise BciError(f"{source} runs at {sfreq:g} Hz, and EEG needs at least {LOWEST_SFREQ:g} Hz.")


class Session:
    """Other threads read its attributes, and change it only through `change`, `reset` and `stop`."""

    def __init__(self, setup: Setup, directory: Directory, sink: Sink) -> None:
        self.setup, self.feed = setup, Feed(directory, setup.wanted())
        self.pipeline: Pipeline | None = None
        self.status = Status(state="searching", reason="Looking for the stream.")
        self._directory, self._sink = directory, sink
        self._requests: queue.SimpleQueue[tuple[Callable[[], None], Future[None]]] = queue.SimpleQueue()
        self._stop = threading.Event()
        self._source: Source | None = None  # the connection's, which the pipeline was last checked against
        self._settling: str | None = None  # why the session is warming up, while it is
        self._recording_problem: str | None = None
        self._thread = threading.Thread(target=self._run, name="session", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._thread.join(15)

    def hello(self) -> Hello:
        setup, status = self.setup, self.status
        return Hello(
            classes=list(setup.model.classes) if setup.model else [],
            decoder=setup.model.decoder if setup.model else None,
            hop_s=setup.model.hop_s if setup.model else None,
            state=status.state,
            reason=status.reason,
            threshold=setup.effective_threshold,
            paused=setup.paused,
        )

    def change(self, **changes: object) -> None:
        """Change fields of the set-up, and return once they are in force."""
        self._call(partial(self._change, changes))

    def reset(self, adaptation: bool, metrics: bool) -> None:
        def act() -> None:
            if self.pipeline and self.pipeline.engine and adaptation:
                self.pipeline.apply("reset")
            if self.pipeline and self.pipeline.engine and metrics:
                self.pipeline.engine.reset_metrics()

        self._call(act)

    def _call(self, act: Callable[[], None]) -> None:
        done: Future[None] = Future()
        self._requests.put((act, done))
        while self._thread.is_alive():
            with suppress(TimeoutError):
                return done.result(0.2)
        raise BciError("The session has stopped. Start it again.")

    def _change(self, changes: dict[str, object]) -> None:
        old, new = self.setup, replace(self.setup, **changes)  # type: ignore[arg-type]
        cleaner = self.feed.cleaner
        reconnect = (new.stream, new.markers, new.channels) != (old.stream, old.markers, old.channels)
        if cleaner and not reconnect:
            new.check(cleaner.description.sfreq, cleaner.layout.names, f"Stream {cleaner.description.name!r}")
        swapped = new.model is not old.model
        if reconnect or swapped or (new.adapt, new.record_to) != (old.adapt, old.record_to):
            # A recording holds an engine's whole life, or evaluation could not reproduce it.
            self._end_pipeline()
            self._recording_problem = None
        self.setup = new
        if reconnect:
            self.feed.close()
            self.feed = Feed(self._directory, new.wanted())
        elif swapped:
            self.feed.expect(new.wanted())
        if self.pipeline and new.paused != old.paused:
            self.pipeline.apply("paused", new.paused)
        if self.pipeline and new.effective_threshold and new.threshold != old.threshold:
            self.pipeline.apply("threshold", new.effective_threshold)
        self._report()
        if swapped:
            self._sink.publish([self.hello()])

    def _run(self) -> None:
        try:
            while not self._stop.is_set():
                self._serve_requests()
                self._step()
        except Exception:
            logger.exception("The session failed")
            final = Status(state="error", reason="The session failed; the service's log says why. Start it again.")
        else:
            final = Status(state="stopped", reason="The session was stopped.")
        try:
            self._end_pipeline()
        finally:
            self.feed.close()
            self.status = final
            self._sink.publish([final])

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
        feed = self.feed
        blocks = feed.poll()
        if feed.trouble and not blocks and self.pipeline:
            self._publish(self.pipeline.interrupt())
        for block in blocks:
            assert feed.cleaner is not None
            assert feed.cleaner.source is not None
            self._decode(self._pipeline_for(feed.cleaner.source), block, feed.cleaner.offset_s)
        self._report()

    def _decode(self, pipeline: Pipeline, block: Block, offset_s: float) -> None:
        if pipeline.recorder:
            pipeline.recorder.offset_s = offset_s
        n_dropped = pipeline.n_dropped(block)
        if block.after_gap:
            self._settling = "Samples were lost. Waiting for a whole window of signal."
            self._report()
        events = pipeline.process(block, self.feed.markers.markers, self._sink.wants_traces)
        if block.distrust:
            self._report()
            self._settling = "Waiting for a whole window of fresh signal."
            events = [event for event in events if not isinstance(event, Window)]
        elif not (pipeline.engine and pipeline.engine.model.sliding):
            self._settling = None
        for event in events:
            if isinstance(event, Window) and (event.reason in (reasons.GAP, reasons.MISSING)) != bool(self._settling):
                self._settling = None if self._settling else "Samples are missing or NaN. Waiting for a whole window."
                self._report()
        self._publish(events)
        self._sink.count_samples(len(block.stamps), n_dropped)

    def _publish(self, events: Sequence[Event]) -> None:
        now = local_clock()
        for event in events:
            if isinstance(event, Verdict):
                event.latency_ms = max(0.0, 1000 * (now - event.timestamp))
                if isinstance(event, Decision):
                    event.late = event.latency_ms > _LATE_MS
        if events:
            self._sink.publish(events)

    def _pipeline_for(self, source: Source) -> Pipeline:
        if self.pipeline and source is not self._source and not source.continues(self.pipeline.source):
            self._end_pipeline()
        if source is not self._source or self.pipeline is None:
            self._source, self._settling = source, "Filling the first window."
        if self.pipeline is None:
            setup, recorder = self.setup, None
            if setup.record_to:
                try:
                    recorder = Recorder(unused_name(setup.record_to), source)
                except BciError as error:
                    self._recording_problem = f"{error} Decoding goes on."
            self.pipeline = Pipeline(source, setup.model, setup.adapt, recorder)
            self.pipeline.apply("paused", setup.paused)
            if setup.threshold:
                self.pipeline.apply("threshold", setup.threshold)
        return self.pipeline

    def _end_pipeline(self) -> None:
        pipeline, self.pipeline = self.pipeline, None
        if pipeline:
            try:
                self._publish(pipeline.interrupt())
            finally:
                if pipeline.recorder:
                    pipeline.recorder.close()

    @property
    def recording_problem(self) -> str | None:
        pipeline = self.pipeline
        return self._recording_problem or (pipeline.recorder.problem if pipeline and pipeline.recorder else None)

    def _report(self) -> None:
        """Publish the status if it has changed."""
        feed, setup, old = self.feed, self.setup, self.status
        settling = self._settling if self.pipeline else "Filling the first window."
        flowing: tuple[State, str] = ("warming_up", settling) if settling else ("running", "The signal is flowing.")
        state, reason = feed.trouble or flowing
        source = feed.cleaner and feed.cleaner.source
        warnings = [
            text
            for text in (self.recording_problem, feed.markers.problem, *(source.warnings if source else ()))
            if text
        ]
        threshold = setup.effective_threshold
        # A reason that quotes a changing figure is no news while the state stays the same.
        news = state != old.state or (reason != old.reason and _wording(reason) != _wording(old.reason))
        if news or (warnings, threshold, setup.paused) != (old.warnings, old.threshold, old.paused):
            self.status = Status(
                state=state, reason=reason, threshold=threshold, paused=setup.paused, warnings=warnings
            )
            self._sink.publish([self.status])


def _wording(reason: str) -> str:
    return "".join(letter for letter in reason if not letter.isdigit())
