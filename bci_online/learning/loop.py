"""Learning from cued trials as they come. A live session and `evaluate` run this same loop."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bci_online.arrays import IntArray
from bci_online.engine.engine import Engine
from bci_online.errors import BciError
from bci_online.events import Decision, Event, Learnt
from bci_online.learning.signal_log import Chunk, SignalLog
from bci_online.limits import WARM_UP_S
from bci_online.model.model import Model
from bci_online.recordings.recording import Recording
from bci_online.training.checks.advice import looks_swapped

_LEAST_OF_EACH = 4  # trials of each class
_STEP_SHARE, _STEPS = 0.15, (4, 10)  # new trials between lessons: a share of all, within these bounds
_MOST_IN_DOUBT = 30  # answers below chance, after which they count as bad luck unless they are clearly so


@dataclass(frozen=True)
class RetrainingInput:
    """All that a retraining needs. `n_right` of today's `n_scored` trials were right as they came."""

    model: Model
    today: Sequence[Recording]
    earlier: Sequence[Recording]
    n_right: int
    n_scored: int


class Retraining(NamedTuple):
    """`model` is None if the present one stays."""

    model: Model | None
    news: Learnt


def check_can_learn(model: Model | None) -> None:
    if model is None or not model.answers_cues:
        raise BciError("Learning needs a model that answers cues. Choose one, or make a starter model.")


class LearningLoop:
    """Today's trials over one or more streams or files, and when to learn from them.

    `stopped_for` says why learning has stopped for good, if it has.
    """

    def __init__(self, *, has_earlier: bool) -> None:
        self._has_earlier = has_earlier
        self._logs: list[SignalLog] = []
        self._unstudied: list[tuple[str, str]] = []  # the cue and the answer of each trial since the last lesson
        self._n_checked = 0
        self.stopped_for: str | None = None

    @property
    def log(self) -> SignalLog:
        return self._logs[-1]

    @property
    def _answers(self) -> list[bool]:
        return [right for log in self._logs for right in log.answers.values() if right is not None]

    @property
    def last_cue(self) -> int:
        """The sample of the present stream at which the last trial began, or -1."""
        return next(reversed(self.log.answers), -1)

    def open(self, name: str, sfreq: float, channels: Sequence[str]) -> None:
        """Begin another stream or file."""
        self._logs = [*(log for log in self._logs if log.answers), SignalLog(name, sfreq, channels)]

    def score(self, events: Iterable[Event]) -> None:
        """A trial is learnt from only once it has been answered, and never if the answer was an abstention."""
        for event in events:
            if isinstance(event, Decision) and event.cue is not None:
                start = event.sample - round(event.decision_time_s * self.log.sfreq)
                self.log.answers[start] = None if event.label is None else event.label == event.cue
                if event.label is not None:
                    self._unstudied.append((event.cue, event.label))

    def check_for_swapped_cues(self, model: Model) -> Learnt | None:
        """Stop learning if the new answers are clearly below chance. Returns the news, once."""
        is_new, self._n_checked = self._n_checked != len(self._unstudied), len(self._unstudied)
        if self.stopped_for or not (is_new and looks_swapped(confusion := self._new_confusion(model))):
            return None
        self.stopped_for = (
            f"Learning has stopped, and the model stays: only {np.trace(confusion)} of the last {confusion.sum()} "
            "answers were right, which is below chance. The cues or the cables may be swapped. Check both."
        )
        return Learnt(taken=False, trials=model.summary.trials, reason=self.stopped_for)

    def _new_confusion(self, model: Model) -> IntArray:
        """Of the answers since the last lesson. Only a model that has beaten chance with this user can tell."""
        confusion, estimate = np.zeros((len(model.classes),) * 2, dtype=np.int64), model.summary.estimate
        if estimate and estimate.beats_chance and not model.centres_itself:
            for cue, answer in self._unstudied:
                confusion[model.classes.index(cue), model.classes.index(answer)] += 1
        return confusion

    def _is_in_doubt(self, model: Model) -> bool:
        """Whether the new answers lean towards a swap, so that more must be seen before they are learnt from."""
        confusion = self._new_confusion(model)
        n_right = np.diag(confusion)
        leans = (confusion + confusion.T > n_right + n_right[:, None]).any()
        return bool(leans and confusion.sum() < _MOST_IN_DOUBT)

    def is_between_trials(self, engine: Engine) -> bool:
        trials = self.log.trials(engine.model.cues)
        is_busy = engine.decider.trials.open or engine.decider.question
        return not is_busy and all(trial.stop <= self.log.stop for trial in trials[-1:])

    def lesson(self, model: Model, engine: Engine) -> RetrainingInput | None:
        """What to learn from now, if enough new trials have ended."""
        answers = self._answers
        known = max(len(answers), model.summary.trials * self._has_earlier)
        if self.stopped_for or len(self._unstudied) < min(max(_STEP_SHARE * known, _STEPS[0]), _STEPS[1]):
            return None
        if self._is_in_doubt(model) or not self.is_between_trials(engine):
            return None
        counts = Counter(
            trial.label
            for log in self._logs
            for trial in log.trials(model.cues)
            if log.answers.get(trial.start) is not None
        )
        if not self._has_earlier and min(counts[label] for label in range(len(model.classes))) < _LEAST_OF_EACH:
            return None
        self._unstudied, self._n_checked = [], 0
        today = [run for log in self._logs for run in log.runs(model.cues)]
        return RetrainingInput(model, today, (), sum(answers), len(answers))


class Successor:
    """An engine for a new model, which hears the last minute before it takes over, and so has adapted by then."""

    def __init__(self, model: Model, log: SignalLog, old: Engine) -> None:
        self.model, self._log, self._n_markers = model, log, 0
        self.engine = Engine(model, log.sfreq, log.channels, adapt=old.adapt)
        chunks = log.chunks_from(log.stop - round(WARM_UP_S * log.sfreq))
        # It begins on one of the old engine's hops, so that windows keep their beat.
        position = old.scorer.position(max(chunks[0].first if chunks else log.stop, old.scorer.first_sample))
        self.engine.scorer.first_sample = min(old.scorer.sample(position + -position % old.model.hop), log.stop)

    def unheard(self) -> list[Chunk]:
        return self._log.chunks_from(self.engine.n_samples)

    def hear(self, chunks: Iterable[Chunk]) -> None:
        markers = self._log.markers[self._n_markers :]
        self._n_markers += len(markers)
        for marker in markers:
            self.engine.scorer.blank(marker)
        for chunk in chunks:
            if chunk.after_gap:
                self.engine.interrupt()
            self.engine.push(chunk.samples, (), chunk.timestamps)

    def take_over(self, old: Engine) -> Engine:
        self.hear(self.unheard())
        self.engine.take_over(old)
        return self.engine
