"""Playing a recording into an engine as a session would, with its changes of model or while learning."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bci_online.controls import Controls
from bci_online.dsp.state import State
from bci_online.engine.condition import Condition
from bci_online.engine.engine import Engine
from bci_online.errors import BciError
from bci_online.events import Event
from bci_online.intake.markers import Marker
from bci_online.learning.loop import LearningLoop, Retraining, Successor
from bci_online.learning.signal_log import BASELINE, Chunk
from bci_online.model.model import Core, Model
from bci_online.model.storage import model_from_bytes
from bci_online.recordings.recording import Change, ModelSwap, NewControls, QuestionChange, Recording

_BLOCK_S = 16  # at once, unless a learner must look in every second


class _Pending(NamedTuple):
    outcome: Retraining
    n_answered: int


class OfflineLearner:
    """Learns from files. Live, a retraining takes about as long as a trial, so here too it counts after the next."""

    def __init__(self, model: Model, earlier: Sequence[Recording], on_model: Callable[[Model], None] | None) -> None:
        from bci_online.learning.retraining import Retrainer  # here, since it loads all of training

        self.model, self.loop, self.n_taken = model, LearningLoop(has_earlier=bool(earlier)), 0
        self._earlier, self._on_model, self._retrainer = earlier, on_model, Retrainer(n_jobs=None)
        self._pending: _Pending | None = None
        self._n_answered = 0

    def step(self, engine: Engine, chunk: Chunk, markers: Sequence[Marker], events: list[Event]) -> Engine:
        """Returns the engine to go on with, and adds any news to `events`."""
        self.loop.log.add(chunk, markers)
        self.loop.score(events)
        self._n_answered += sum(event.type == "metrics" for event in events)
        if news := self.loop.check_for_swapped_cues(self.model):
            self._pending = None
            events.append(news)
        pending = self._pending
        if pending and self._n_answered > pending.n_answered and self.loop.is_between_trials(engine):
            self._pending = None
            events.append(pending.outcome.news)
            if model := pending.outcome.model:
                self.model, self.n_taken = model, self.n_taken + 1
                engine = Successor(model, self.loop.log, engine).take_over(engine)
                if self._on_model:
                    self._on_model(model)
        if self._pending is None and (lesson := self.loop.lesson(self.model, engine)):
            self._pending = _Pending(self._retrainer.study(replace(lesson, earlier=self._earlier)), self._n_answered)
        return engine


class Playback:
    """Feeds one recording to an engine. `overrides` are fields of `Controls` that hold whatever the session did.

    `engine` is the one in charge, and `first` its count of samples where the recording begins.
    """

    def __init__(
        self,
        model: Core,
        recording: Recording,
        adapt: bool | None,
        overrides: Mapping[str, Any],
        learner: OfflineLearner | None,
    ) -> None:
        self._recording, self._overrides, self._learner, session = recording, overrides, learner, recording.session
        adapt = session.adapt if session and adapt is None else adapt
        self.engine = engine = Engine(model, recording.sfreq, recording.channels, adapt=adapt)
        engine.controls = Controls(**overrides)
        if session and session.state:
            self._restore(engine, session.state)
        self.first = engine.n_samples

    def events(self, markers: Sequence[Marker], each_second: Callable[[Condition], None]) -> Iterator[Event]:
        recording, session = self._recording, self._recording.session
        n_samples = len(recording.samples)
        due, changes = defaultdict[int, list[Marker]](list), defaultdict[int, list[Change]](list)
        arrivals = session.arrivals if session else [min(max(0, marker.sample), n_samples) for marker in markers]
        for arrival, marker in zip(arrivals, markers, strict=True):
            due[arrival].append(marker._replace(sample=self.first + marker.sample))
        for change in session.changes if session else ():
            changes[min(change.sample, n_samples)].append(change)
        if self._learner:
            self._learner.loop.open(recording.name, recording.sfreq, recording.channels)
            self._learner.loop.log.markers.append(Marker(self.first, BASELINE))
        start, step = 0, round(recording.sfreq * (1 if self._learner else _BLOCK_S))
        for stop in sorted({*due, *changes, *recording.gaps, n_samples, *range(0, n_samples, step)}):
            self.engine.each_second = each_second
            samples, stamps = recording.samples[start:stop], np.arange(start, stop) / recording.sfreq
            events = self.engine.push(samples, (), stamps)
            # In the order of a live session: settings, then a gap, then the markers that come with the next samples.
            for change in changes.get(stop, ()):
                self._change(change)
            events += self.engine.interrupt() if stop in recording.gaps else []
            events += self.engine.push((), due.get(stop, ()))
            if self._learner:
                chunk = Chunk(self.first + start, samples, stamps, start in recording.gaps)
                self.engine = self._learner.step(self.engine, chunk, due.get(stop, ()), events)
            yield from events
            start = stop
        if not (session and session.goes_on):
            yield from self.engine.interrupt()

    def _change(self, change: Change) -> None:
        if isinstance(change, NewControls):
            self.engine.controls = replace(change.controls, **self._overrides)
        elif isinstance(change, ModelSwap):
            self._swap(change)
        elif isinstance(change, QuestionChange) and change.question:
            self.engine.cancel()  # under other settings than the session's, the last one may still be open
            self.engine.decider.ask(change.question, self.engine.n_samples)
        elif isinstance(change, QuestionChange):
            self.engine.cancel()
        else:
            self.engine.reset_adaptation()

    def _swap(self, change: ModelSwap) -> None:
        recording = self._recording
        model = model_from_bytes(change.model, f"A model in {recording.name}")
        successor = Engine(model, recording.sfreq, recording.channels, adapt=self.engine.adapt)
        successor.take_over(self.engine)
        self._restore(successor, change.state)
        self.engine = successor

    def _restore(self, engine: Engine, state: State) -> None:
        try:
            engine.restore_state(state)
        except (ValueError, KeyError, IndexError, TypeError) as error:
            name = self._recording.name
            raise BciError(f"{name} is damaged: its journal does not fit the model ({error}).") from None
