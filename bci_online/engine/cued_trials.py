"""The cued trials that are under way: when each is next looked at, and what it is answered with."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.decoders.classifier import softmax_of_one
from bci_online.dsp import quality
from bci_online.dsp.state import State
from bci_online.engine import reasons
from bci_online.engine.signal_history import SignalHistory
from bci_online.engine.stopping import WindowLog, end_of, running_probabilities
from bci_online.intake.trials import Began, Ended
from bci_online.limits import MOST_PENDING_CUES, MOST_WINDOW_S
from bci_online.model.model import Core, Gathering, Stage

LATEST_MARKER_S = 5.0  # how long after its window a cue's marker may still arrive


@dataclass
class Trial:
    label: int
    cue_sample: int
    start: int  # this and `due` are positions in working samples
    due: int
    stage: int = 0
    deadline: int = 0  # for gathered evidence
    void: bool = False  # a pause came between its cue and its answer


class Answer(NamedTuple):
    """Given at the position `stop`. Without `probabilities` it is an abstention, for the `reason`."""

    trial: Trial
    stop: int
    probabilities: FloatArray | None
    reason: str | None


class Signal(NamedTuple):
    """The engine's view of its source. `position` and `sample` convert between source and working samples.

    `scores` gives those of the window that ends at a position, or the reason why there are none. `fault` gives
    that reason for any span of positions and any mask of faults.
    """

    history: SignalHistory
    log: WindowLog | None
    position: Callable[[int], int]
    sample: Callable[[int], int]
    scores: Callable[[Stage, int], tuple[FloatArray | None, str | None]]
    fault: Callable[[int, int, int], str | None]


class CuedTrials:
    def __init__(self, model: Core, signal: Signal) -> None:
        self.open: list[Trial] = []
        self._model, self._signal = model, signal
        self._gaps: deque[int] = deque(maxlen=64)

    def saved_state(self) -> State:
        return {
            "gaps": np.array(self._gaps, dtype=np.int64),
            "trials": np.array(list(map(astuple, self.open)), dtype=np.int64).reshape(-1, len(fields(Trial))),
        }

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._gaps.extend(state["gaps"].tolist())
        self.open = [Trial(*row) for row in state["trials"].tolist()]

    def plan(self, news: Began | Ended) -> None:
        cued, gathering = self._model.cued, self._model.gathering
        if gathering:
            self._plan_gathering(news, gathering)
        elif cued and isinstance(news, Began):
            start = self._signal.position(news.sample) + cued.start
            self.open.append(Trial(news.label, news.sample, start, start + cued.stages[0].length))

    def first_due(self, before: int) -> Trial | None:
        first = min(self.open, key=lambda trial: (trial.due, trial.cue_sample)) if self.open else None
        return first if first and first.due < before else None

    def void_all(self) -> None:
        for trial in self.open:
            trial.void = True

    def look_at(self, trial: Trial, paused_until: int) -> list[Answer]:
        """Once the history has reached the trial's `due`: answer it, or make it due later.

        `paused_until` is the sample at which the last pause ended, or will end.
        """
        paused = trial.void or trial.cue_sample < paused_until
        if self._is_out_of_reach(trial):
            return self._close(trial, self._signal.history.end, None, reasons.OUT_OF_REACH)
        if any(trial.cue_sample < gap < self._signal.sample(trial.due) for gap in self._gaps):
            return self._close(trial, trial.due, None, reasons.GAP)
        rule = self._model.gathering
        return self._weigh_evidence(trial, rule, paused) if rule else self._try_stage(trial, paused)

    def interrupt(self, sample: int, paused_until: int) -> list[Answer]:
        """The signal breaks off before this sample, which ends every trial that has begun."""
        self._gaps.append(sample)
        end, answers = self._signal.history.end, list[Answer]()
        for trial in [trial for trial in self.open if trial.cue_sample < sample]:
            if self._model.gathering and end_of(trial.deadline, end, self._model.sfreq) == trial.deadline:
                trial.deadline = trial.due = min(end, trial.deadline)  # as where a file is cut into trials
                answers += self.look_at(trial, paused_until)
            else:
                answers += self._close(trial, end, None, reasons.GAP)
        return answers

    def shed(self) -> list[Answer]:
        """Give up the newest trials beyond the limit."""
        answers: list[Answer] = []
        while len(self.open) > MOST_PENDING_CUES:
            answers += self._close(self.open[-1], self._signal.history.end, None, reasons.OUT_OF_REACH)
        return answers

    def _plan_gathering(self, news: Began | Ended, rule: Gathering) -> None:
        """A trial ends at its end marker, and at the next cue."""
        position, sfreq = self._signal.position(news.sample), self._model.sfreq
        for trial in self.open:
            ends = trial.cue_sample == news.began if isinstance(news, Ended) else trial.cue_sample < news.sample
            if ends and position < trial.deadline:
                trial.deadline = end_of(trial.deadline, position, sfreq)
                trial.due = min(trial.due, trial.deadline)
        if isinstance(news, Began):
            deadline, start = position + rule.longest, position + rule.start
            if news.stated_end is not None:
                stated = min(self._signal.position(news.stated_end), position + round(MOST_WINDOW_S * sfreq))
                deadline = end_of(deadline, stated, sfreq)
            self.open.append(Trial(news.label, news.sample, start, min(start, deadline), deadline=deadline))

    def _is_out_of_reach(self, trial: Trial) -> bool:
        history = self._signal.history
        if trial.cue_sample < self._signal.sample(0):
            return True
        if self._model.gathering:
            return history.end - trial.deadline > LATEST_MARKER_S * self._model.sfreq
        return trial.start < history.oldest

    def _weigh_evidence(self, trial: Trial, rule: Gathering, paused: bool) -> list[Answer]:
        history, log, sliding_windows = self._signal.history, self._signal.log, self._model.sliding_windows
        assert sliding_windows is not None
        assert log is not None
        scores = log.between(trial.start + sliding_windows.stage.length, trial.due)
        is_over = trial.due >= trial.deadline
        belief = running_probabilities(scores, rule)[-1] if len(scores) and (is_over or rule.confidence < 1) else None
        if not is_over and not (belief is not None and belief.max() >= rule.confidence):
            next_whole = max(trial.due + 1, trial.start + sliding_windows.stage.length)
            trial.due = min(trial.deadline, next_whole + -next_whole % self._model.hop)
            return []
        if paused or belief is None:
            return self._close(trial, trial.due, None, reasons.PAUSED if paused else reasons.TOO_SHORT)
        start, stop = max(history.oldest, trial.start), max(history.oldest, trial.due)
        if no_head := self._signal.fault(start, stop, quality.NO_HEAD):  # its first windows passed for clean
            return self._close(trial, trial.due, None, no_head)
        if np.isnan(belief[0]):
            spoiling = quality.faults_that_spoil(sliding_windows.stage.classifier.bands)
            return self._close(trial, trial.due, None, self._signal.fault(start, stop, spoiling) or reasons.SPOILT)
        return self._close(trial, trial.due, belief, None)

    def _try_stage(self, trial: Trial, paused: bool) -> list[Answer]:
        cued = self._model.cued
        assert cued is not None
        scores, reason = self._signal.scores(cued.stages[trial.stage], trial.due)
        if scores is None or paused:
            return self._close(trial, trial.due, None, reason or reasons.PAUSED)
        probabilities = softmax_of_one(scores, 1.0)
        if probabilities.max() >= cued.confidence or trial.stage + 1 == len(cued.stages):
            return self._close(trial, trial.due, probabilities, None)
        trial.stage += 1
        trial.due = trial.start + cued.stages[trial.stage].length
        return []

    def _close(self, trial: Trial, stop: int, probabilities: FloatArray | None, reason: str | None) -> list[Answer]:
        self.open.remove(trial)
        return [Answer(trial, stop, probabilities, reason)]
