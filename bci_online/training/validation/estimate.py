"""The held-out estimate. Each fold is scored with the settings that the other folds give."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.engine.metrics import CommandScore, Scoreboard, itr, share_interval
from bci_online.errors import BciError
from bci_online.model.model import CommandRule, Gathering
from bci_online.model.summary import Estimate, LengthPoint
from bci_online.training.checks.cue_dependence import chance_threshold
from bci_online.training.data.windows import UNLABELLED
from bci_online.training.settings.recipe import Recipe
from bci_online.training.thresholds.commands import (
    HeldOutStream,
    Weighing,
    slowest_rise_s,
    tune_idle_power,
    tune_rule,
    tune_weighing,
)
from bci_online.training.thresholds.stopping import HeldOutTrial, held_out_trials, tune_gathering
from bci_online.training.thresholds.tuning import ABSTAINED, Stopping, tune_stopping
from bci_online.training.validation.folds import Outcome, Plan, Scored

_N_LENGTHS = 6


@dataclass(frozen=True)
class SlidingSettings:
    weighing: Weighing
    rule: CommandRule
    gathering: Gathering
    idle_power: float | None


def tune_sliding(scored: Sequence[Scored], plan: Plan, recipe: Recipe, usual_weights: FloatArray) -> SlidingSettings:
    weighing = tune_weighing(scored, plan, usual_weights)
    scores = [weighing.scores(own, plan) for own in scored]
    idle_power = tune_idle_power(scored, plan) if plan.self_paced else None
    streams = [HeldOutStream(own, part, idle_power, plan) for own, part in zip(scored, scores, strict=True)]
    trials = [trial for own, part in zip(scored, scores, strict=True) for trial in held_out_trials(own, part, plan)]
    rule = tune_rule(streams, recipe.false_per_min, slowest_rise_s(scored, plan)) if plan.self_paced else CommandRule()
    gathering = tune_gathering(trials, plan, recipe.stop if plan.gathers else "fixed")
    return SlidingSettings(weighing, rule, gathering, idle_power)


def _each_with_others(folds: Sequence[list[Scored]]) -> Iterator[tuple[list[Scored], list[Scored]]]:
    if sum(map(bool, folds)) < 2:
        raise BciError("Too few held-out trials hold a whole window. Shorten the window, or record more trials.")
    for own in filter(None, folds):
        yield own, [scored for other in folds if other is not own for scored in other]


def _from_board(board: Scoreboard, labels: IntArray, method: str) -> Estimate:
    metrics = board.metrics()
    return Estimate(
        **metrics.model_dump(exclude={"seq", "sent_s", "type"}),
        accuracy_interval=share_interval(metrics.accuracy, metrics.trials),
        chance_threshold=chance_threshold(labels),
        method=method,
        confusion=board.confusion,
        decision_time_s=board.decision_time_s,
    )


def _length_point(time_s: float, accuracy: float, plan: Plan) -> LengthPoint:
    rate = itr(accuracy, len(plan.montage.classes), time_s)
    return LengthPoint(decision_time_s=time_s, accuracy=accuracy, itr_bits_per_min=rate)


def _cue_locked(outcomes: Sequence[Outcome], plan: Plan, early: bool, method: str) -> tuple[Estimate, dict[int, float]]:
    right_by_run = defaultdict[int, list[bool]](list)
    board, seconds = Scoreboard(len(plan.montage.classes)), (plan.start + np.array(plan.lengths)) / plan.sfreq
    for own, others in _each_with_others([outcome.cued_scores for outcome in outcomes]):
        stopping = tune_stopping(others, plan, early)
        for scored in own:
            board.new_run()
            for start, label, answer, stage in zip(
                scored.starts, scored.labels, *stopping.decide(scored.scores), strict=True
            ):
                board.add(label, None if answer == ABSTAINED else answer, start / plan.sfreq, seconds[stage])
                right_by_run[scored.part.run.number].append(answer == label)
    everything = [scored for outcome in outcomes for scored in outcome.cued_scores]
    scores, labels = np.concatenate([s.scores for s in everything]), np.concatenate([s.labels for s in everything])
    estimate = _from_board(board, labels, method)
    for stage, time_s in enumerate(seconds.tolist()):
        accuracy = float(np.mean(Stopping(np.ones(1), 1.0).decide(scores[:, [stage]])[0] == labels))
        estimate.by_length.append(_length_point(time_s, accuracy, plan))
    return estimate, _accuracies(right_by_run)


def _accuracies(right_by_run: Mapping[int, Sequence[bool]]) -> dict[int, float]:
    return {run: float(np.mean(right)) for run, right in right_by_run.items()}


def _by_length(trials: Sequence[HeldOutTrial], rule: Gathering, plan: Plan) -> list[LengthPoint]:
    """The accuracy if every trial were decided after one and the same time."""
    first_s, points = (plan.start + plan.sliding_length + plan.hop) / plan.sfreq, []
    for time_s in np.unique(np.linspace(first_s, max(first_s, plan.longest / plan.sfreq), _N_LENGTHS)).tolist():
        so_far = [own._replace(scores=own.scores[own.seconds <= time_s]) for own in trials]
        right = [own.answer(replace(rule, confidence=1.0))[0] == own.label for own in so_far]
        points.append(_length_point(time_s, float(np.mean(right)), plan))
    return points


class _SlidingTally:
    """What the held-out windows give: answers to cues, commands, and right windows."""

    def __init__(self, plan: Plan) -> None:
        self.board, self.commands = Scoreboard(len(plan.montage.classes)), CommandScore()
        self.trials: list[HeldOutTrial] = []
        self.n_windows = self.n_right_windows = 0
        self.right_by_run = defaultdict[int, list[bool]](list)
        self._plan = plan

    def add(self, scored: Scored, settings: SlidingSettings) -> None:
        plan, n_classes = self._plan, len(self._plan.montage.classes)
        scores = settings.weighing.scores(scored, plan)
        HeldOutStream(scored, scores, settings.idle_power, plan).play(settings.rule, self.commands)
        self.board.new_run()
        for trial in held_out_trials(scored, scores, plan):
            answer, seconds = trial.answer(settings.gathering)
            self.board.add(trial.label, answer, trial.cue_s, seconds)
            self.trials.append(trial)
            self.right_by_run[scored.part.run.number].append(answer == trial.label)
        right = (scores[:, :n_classes].argmax(axis=1) == scored.labels) & np.isfinite(scores[:, 0])
        self.n_windows += int(np.count_nonzero((scored.labels != UNLABELLED) & (scored.labels < n_classes)))
        self.n_right_windows += int(np.count_nonzero(right))


def make_estimate(
    outcomes: Sequence[Outcome], plan: Plan, recipe: Recipe, method: str, usual_weights: FloatArray, commands_on: bool
) -> tuple[Estimate, dict[int, float]]:
    """Where the model's commands are off, so are the estimate's. Also gives each run's accuracy on cues."""
    if not plan.sliding:
        return _cue_locked(outcomes, plan, recipe.stop == "early", method)
    tally = _SlidingTally(plan)
    for own, others in _each_with_others([outcome.sliding_scores for outcome in outcomes]):
        settings = tune_sliding(others, plan, recipe, usual_weights)
        for scored in own:
            tally.add(scored, settings if commands_on else replace(settings, rule=CommandRule()))
    if plan.cued:
        estimate, by_run = _cue_locked(outcomes, plan, recipe.stop == "early", method)
    else:
        method = method if plan.gathers else f"{method}, sliding windows averaged over each trial"
        estimate = _from_board(tally.board, np.array([trial.label for trial in tally.trials]), method)
        estimate.by_length = _by_length(tally.trials, settings.gathering, plan) if plan.gathers else []
        by_run = _accuracies(tally.right_by_run) if plan.gathers else {}
    if plan.self_paced:
        estimate.self_paced = tally.commands.result()
        estimate.window_accuracy = tally.n_right_windows / tally.n_windows if tally.n_windows else None
    return estimate, by_run
