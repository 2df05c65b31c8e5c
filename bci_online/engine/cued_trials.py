"""The cued trials that are under way: when each is next looked at, and what it is answered with."""

from collections import deque
from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.classifier import softmax_of_one
from bci_online.dsp import quality
from bci_online.dsp.state import State, Stateful
from bci_online.engine import reasons
from bci_online.engine.stopping import running_means, running_probabilities, snapped_end, stop_of
from bci_online.engine.window_scores import Scoring
from bci_online.intake.blanking import touched
from bci_online.intake.trials import CUE_RESPONSE_S, Began, Ended
from bci_online.limits import LATEST_MARKER_S, MOST_PENDING_CUES, MOST_WINDOW_S
from bci_online.model.model import Core, Cued, Gathering, Stage


@dataclass
class OpenTrial:
    """Session recordings store these fields in this order, so add new ones at the end."""

    label: int
    cue_sample: int
    start: int  # this, `due` and `deadline` are positions
    due: int
    stage: int = 0  # of a cue-locked classifier
    deadline: int = 0  # for gathered windows
    void: bool = False  # a pause came between its cue and its answer
    is_fixed: bool = False  # it is answered when it is next due or at its deadline, however sure or unsure


class CuedAnswer(NamedTuple):
    """Given at the position `stop`. Without `probabilities` (n_classes,) it is an abstention, for the `reason`.

    `is_at_rest` says that most of its windows looked like doing nothing, whichever class they leant to.
    """

    trial: OpenTrial
    stop: int
    probabilities: FloatArray | None
    reason: str | None
    is_at_rest: bool = False


class CuedTrials(Stateful):
    """Answers each cue from a cue-locked classifier, or from the sliding windows that it gathers in a ring."""

    stored_as = {"log.scores": "_ring", "log.at_rest": "_at_rest"}

    def __init__(self, model: Core, scorer: Scoring) -> None:
        self.open: list[OpenTrial] = []
        self._model, self._scorer = model, scorer
        self._gaps: deque[int] = deque(maxlen=64)
        n_kept = round((MOST_WINDOW_S + 2 * LATEST_MARKER_S) / model.hop_s) + 2
        self._ring = np.full((n_kept, len(model.classes)), np.nan) if model.sliding_windows else None
        self._at_rest = np.zeros(n_kept, dtype=bool) if model.sliding_windows else None

    def saved_state(self) -> State:
        trials = np.array(list(map(astuple, self.open)), dtype=np.int64).reshape(-1, len(fields(OpenTrial)))
        return super().saved_state() | {"gaps": np.array(self._gaps, dtype=np.int64), "trials": trials}

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore_state(state)
        self._gaps.extend(state["gaps"].tolist())
        self.open = [OpenTrial(*row) for row in state["trials"].tolist()]

    def hear(self, stop: int, scores: FloatArray | None, is_idle: bool = False) -> None:
        """Keep the scores (n_scores,) of the sliding window that ends at `stop`. None stands for an abstention."""
        if self._ring is not None and self._at_rest is not None:
            slot, n_classes = stop // self._model.hop % len(self._ring), self._ring.shape[1]
            self._ring[slot] = np.nan if scores is None else scores[:n_classes]
            self._at_rest[slot] = scores is not None and (is_idle or scores.argmax() == n_classes)

    def plan(self, boundary: Began | Ended) -> None:
        cued, gathering = self._model.cued, self._model.gathering
        if gathering:
            self._plan_gathering(boundary, gathering)
        elif cued and isinstance(boundary, Began):
            start = self._scorer.position(boundary.sample) + cued.start
            self.open.append(OpenTrial(boundary.label, boundary.sample, start, start + cued.stages[0].length))

    def fix_end(self, cue_sample: int, after_s: float | None) -> None:
        """Answer this cue as near to that time as the model can, or with None, when it has been heard out."""
        model = self._model
        for trial in (trial for trial in self.open if trial.cue_sample == cue_sample):
            wanted = self._scorer.position(cue_sample) + (after_s or 2 * MOST_WINDOW_S) * model.sfreq
            trial.is_fixed = True
            if model.cued:
                ends = [trial.start + stage.length for stage in model.cued.stages]
                trial.due = min(ends, key=lambda end: abs(end - wanted))
                trial.stage = ends.index(trial.due)
            elif model.sliding_windows:
                first_hop = -(-(trial.start + model.sliding_windows.stage.length) // model.hop)
                trial.due = trial.deadline = min(trial.deadline, max(first_hop, round(wanted / model.hop)) * model.hop)

    def first_due(self, before: int) -> OpenTrial | None:
        first = min(self.open, key=lambda trial: (trial.due, trial.cue_sample)) if self.open else None
        return first if first and first.due < before else None

    def void_all(self) -> None:
        for trial in self.open:
            trial.void = True

    def look_at(self, trial: OpenTrial, paused_until: int) -> list[CuedAnswer]:
        """Answer a trial that is due, or make it due later.

        `paused_until` is the sample at which a pause last ended.
        """
        model, is_void = self._model, trial.void or trial.cue_sample < paused_until
        if self._is_out_of_reach(trial):
            return self._abstain(trial, reasons.OUT_OF_REACH, self._scorer.end)
        if any(trial.cue_sample < gap < self._scorer.sample(trial.due) for gap in self._gaps):
            return self._abstain(trial, reasons.GAP)
        if model.cued:
            return self._try_stage(trial, model.cued, is_void)
        assert model.gathering is not None
        assert model.sliding_windows is not None
        return self._weigh_windows(trial, model.gathering, model.sliding_windows.stage, is_void)

    def interrupt(self, sample: int, paused_until: int) -> list[CuedAnswer]:
        """End every trial that has begun.

        One that was about to end anyway is answered, as where a file ends with it.
        """
        self._gaps.append(sample)
        end, answers = self._scorer.end, list[CuedAnswer]()
        for trial in [trial for trial in self.open if trial.cue_sample < sample]:
            if self._model.gathering and snapped_end(trial.deadline, end, self._model.sfreq) == trial.deadline:
                trial.deadline = trial.due = min(end, trial.deadline)
                answers += self.look_at(trial, paused_until)
            else:
                answers += self._abstain(trial, reasons.GAP, end)
        return answers

    def shed(self) -> list[CuedAnswer]:
        """Give up the newest trials beyond the limit."""
        surplus = reversed(self.open[MOST_PENDING_CUES:])
        return [self._abstain(trial, reasons.OUT_OF_REACH, self._scorer.end)[0] for trial in surplus]

    def _plan_gathering(self, boundary: Began | Ended, rule: Gathering) -> None:
        """A trial ends at its end marker, and at the next cue."""
        position, sfreq = self._scorer.position(boundary.sample), self._model.sfreq
        for trial in self.open:
            ends = (
                trial.cue_sample == boundary.began
                if isinstance(boundary, Ended)
                else trial.cue_sample < boundary.sample
            )
            if ends and position < trial.deadline:
                trial.deadline = snapped_end(trial.deadline, position, sfreq)
                trial.due = min(trial.due, trial.deadline)
        if isinstance(boundary, Began):
            deadline, start = position + rule.longest, position + rule.start
            if boundary.stated_end is not None:
                stated = min(self._scorer.position(boundary.stated_end), position + round(MOST_WINDOW_S * sfreq))
                deadline = snapped_end(deadline, stated, sfreq)
            self.open.append(OpenTrial(boundary.label, boundary.sample, start, min(start, deadline), deadline=deadline))

    def _is_out_of_reach(self, trial: OpenTrial) -> bool:
        if trial.cue_sample < self._scorer.sample(0):
            return True
        if self._model.gathering:
            return self._scorer.end - trial.deadline > LATEST_MARKER_S * self._model.sfreq
        return trial.start < self._scorer.oldest

    def _slots(self, first_stop: int, last_stop: int) -> IntArray:
        """Those of the windows that end between two positions. A blanked one is as if it had never been."""
        assert self._ring is not None
        assert self._model.sliding_windows is not None
        hop, length = self._model.hop, self._model.sliding_windows.stage.length
        hops = np.arange(-(-first_stop // hop), last_stop // hop + 1)
        if blanked := self._scorer.blanked:
            hops = hops[~touched(blanked, hops * hop - length, length)]
        return hops % len(self._ring)

    def _is_at_rest(self, first_stop: int, last_stop: int) -> bool:
        assert self._ring is not None
        assert self._at_rest is not None
        slots = self._slots(first_stop, last_stop)
        return bool(2 * self._at_rest[slots].sum() > np.isfinite(self._ring[slots, 0]).sum())

    def _weigh_windows(self, trial: OpenTrial, rule: Gathering, stage: Stage, is_void: bool) -> list[CuedAnswer]:
        first_stop, is_over = trial.start + stage.length, trial.due >= trial.deadline
        assert self._ring is not None
        scores, stop = self._ring[self._slots(first_stop, trial.due)], None
        if is_over or rule.confidence < 1:
            stop = stop_of(running_probabilities(scores, rule)[-1:], rule.confidence, is_over)
        if stop is None:
            earliest = max(trial.due + 1, first_stop)
            trial.due = min(trial.deadline, earliest + -earliest % self._model.hop)
            return []
        if is_void:
            return self._abstain(trial, reasons.PAUSED)
        if not len(scores):
            has_room = trial.due - trial.due % self._model.hop >= first_stop
            return self._abstain(trial, reasons.BLANKED if has_room else reasons.TOO_SHORT)
        span = max(self._scorer.oldest, trial.start), max(self._scorer.oldest, trial.due)
        if no_head := self._scorer.fault(*span, quality.NO_HEAD):  # the first windows without it passed for clean
            return self._abstain(trial, no_head)
        if stop.probabilities is None:
            fault = self._scorer.fault(*span, quality.faults_that_spoil(stage.classifier.bands))
            return self._abstain(trial, fault or reasons.SPOILT)
        return self._answer(trial, stop.probabilities, self._is_at_rest(first_stop, trial.due))

    def _try_stage(self, trial: OpenTrial, cued: Cued, is_void: bool) -> list[CuedAnswer]:
        scores, fault, *_ = self._scorer.cued_score(trial.stage, trial.due)
        if fault == reasons.BLANKED and not is_void:
            return self._answer_by_clean_windows(trial)
        if scores is None or is_void:
            return self._abstain(trial, fault or reasons.PAUSED)
        is_last = trial.is_fixed or trial.stage + 1 == len(cued.stages)
        stop = stop_of(softmax_of_one(scores, 1.0)[None], cued.confidence, is_last)
        if stop and stop.probabilities is not None:
            return self._answer(trial, stop.probabilities)
        trial.stage += 1
        trial.due = trial.start + cued.stages[trial.stage].length
        return []

    def _answer_by_clean_windows(self, trial: OpenTrial) -> list[CuedAnswer]:
        """Part of a cue-locked classifier's window is blanked, so the sliding classifier stands in for it."""
        if self._ring is None or (sliding := self._model.sliding_windows) is None:
            return self._abstain(trial, reasons.BLANKED)
        start = self._scorer.position(trial.cue_sample) + round(CUE_RESPONSE_S * self._model.sfreq)
        means = running_means(self._ring[self._slots(start + sliding.stage.length, trial.due)])
        if not len(means) or np.isnan(means[-1, 0]):
            return self._abstain(trial, reasons.SPOILT if len(means) else reasons.BLANKED)
        return self._answer(trial, softmax_of_one(means[-1], 1.0))

    def _answer(self, trial: OpenTrial, probabilities: FloatArray, is_at_rest: bool = False) -> list[CuedAnswer]:
        self.open.remove(trial)
        return [CuedAnswer(trial, trial.due, probabilities, None, is_at_rest)]

    def _abstain(self, trial: OpenTrial, reason: str, stop: int | None = None) -> list[CuedAnswer]:
        self.open.remove(trial)
        return [CuedAnswer(trial, trial.due if stop is None else stop, None, reason)]
