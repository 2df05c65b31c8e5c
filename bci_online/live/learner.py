"""Learning in a running session. Retraining has a process of its own, and a new engine warms up beside the old."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from bci_online.clock import Chore, Clock
from bci_online.engine.engine import Engine
from bci_online.errors import BciError
from bci_online.events import Learnt
from bci_online.learning.loop import LearningLoop, Retraining, RetrainingInput, Successor
from bci_online.model.cues import Origin
from bci_online.model.model import Model
from bci_online.model.storage import model_bytes
from bci_online.recordings.assembly import ReadOptions
from bci_online.recordings.recording import Recording
from bci_online.training.data.origins import opened_for
from bci_online.workers import Worker, WorkerDiedError

if TYPE_CHECKING:
    from bci_online.learning.retraining import Retrainer

logger = logging.getLogger(__name__)
KeepModel = Callable[[bytes], str]  # stores a model file, and gives its name
_BREATH_S = 0.002  # between two pieces of a warm-up, in which the session's thread has the interpreter
_PIECE_S = 0.25
_LOAD_AFTER_S = 5.0  # so that choosing a few models in a row starts no process for each
_TOO_LATE = "It was ready only after free control had begun, so it is saved but not in use."


@cache
def _retrainer() -> "Retrainer":
    """The worker's own, which lives as long as it does. Only the worker loads all of training."""
    from bci_online.learning.retraining import Retrainer

    return Retrainer()


def _load_training() -> None:
    _retrainer()


@cache
def _earlier_run(origin: Origin, path: Path) -> Recording:
    return opened_for(origin, path, ReadOptions())


def _study_with(lesson: RetrainingInput, files: tuple[Path, ...]) -> tuple[Retraining, bytes]:
    try:
        earlier = [_earlier_run(lesson.model.cues.origin, path) for path in files]
    except BciError as error:
        return Retraining(None, Learnt(taken=False, trials=lesson.n_scored, reason=str(error))), b""
    outcome = _retrainer().study(replace(lesson, earlier=earlier))
    return outcome, model_bytes(outcome.model) if outcome.model else b""


class Ready(NamedTuple):
    """What a retraining gave. `successor` and `file` are those of a model that is to be taken."""

    news: Learnt
    successor: Successor | None = None
    file: bytes = b""


class LiveLearner:
    """Only the session's thread calls this, and no call waits. `earlier` are the user's runs from before."""

    def __init__(self, earlier: tuple[Path, ...], keep: KeepModel, clock: Clock) -> None:
        self.loop = LearningLoop(has_earlier=bool(earlier))
        self._earlier, self._keep, self._clock = earlier, keep, clock
        self._work: Future[Ready] | None = None
        self._last_work: Future[Ready] | None = None  # that has outlived its sitting
        self._engine: Engine | None = None  # that the work is meant to follow
        self._worker = Worker()
        clock.start("learner", self._load_libraries())

    @property
    def is_busy(self) -> bool:
        return self._work is not None

    def close(self, *, finish: bool = False) -> None:
        """With `finish`, a retraining that is under way goes on, and its model is saved."""
        work, self._work = self._work, None
        if work and finish:
            self._last_work = work
            work.add_done_callback(lambda _: self._worker.close())
        else:
            self._worker.close()

    def tend(self, model: Model, engine: Engine, is_paused: bool) -> Ready | None:
        """Start a retraining if one is due, and hand a finished one over between trials.

        A user who has resumed commands since the last cue is steering, and keeps the model that they began with.
        """
        if engine is not self._engine:
            self._work, self._engine = None, engine
        work, is_steering = self._work, not is_paused and self.loop.last_cue < engine.decider.paused_until
        if news := self.loop.check_for_swapped_cues(model):
            return Ready(news)
        if work is None and not is_steering and (lesson := self.loop.lesson(model, engine)):
            self._work = Future()
            self._clock.start("learner", self._learn(lesson, engine, self._work))
        if work and work.done() and self.loop.is_between_trials(engine):
            self._work = None
            ready = work.result()
            if is_steering and ready.successor:
                return Ready(ready.news.model_copy(update={"taken": False, "reason": _TOO_LATE}))
            return ready
        return None

    def _load_libraries(self) -> Chore:
        """The worker loads the libraries during the first trials, rather than at the first retraining."""
        yield _LOAD_AFTER_S
        with suppress(WorkerDiedError):
            self._worker.call(_load_training)

    def _study(self, lesson: RetrainingInput) -> tuple[Retraining, bytes]:
        """A process that dies on a lesson is replaced, and given it once more."""
        try:
            return self._worker.call(_study_with, lesson, self._earlier)
        except WorkerDiedError:
            return self._worker.call(_study_with, lesson, self._earlier)

    def _learn(self, lesson: RetrainingInput, engine: Engine, work: Future[Ready]) -> Chore:
        log = self.loop.log
        yield None
        try:
            (model, news), file = self._study(lesson)
            if model and work in (self._work, self._last_work):
                news.model = self._keep(file)
            if model is None or work is not self._work:
                return work.set_result(Ready(news))
            successor = Successor(model, log, engine)
            while len(chunks := successor.unheard()) > 2 and work is self._work:
                size = max(1, round(_PIECE_S * log.sfreq / len(chunks[0].samples)))
                for first in range(0, len(chunks), size):
                    successor.hear(chunks[first : first + size])
                    self._clock.sleep(_BREATH_S)
            return work.set_result(Ready(news, successor, file))
        except Exception as error:
            if work is self._work and not isinstance(error, BciError | OSError):
                logger.exception("Learning failed")
            return work.set_result(
                Ready(Learnt(taken=False, trials=lesson.n_scored, reason=f"Learning failed: {error}"))
            )
