"""The held-out estimate: each fold's scores go through the Decider, with the thresholds that the other folds give."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.engine.axis_tally import usual_axes
from bci_online.engine.metrics import chance_threshold, itr
from bci_online.engine.tally import Tally
from bci_online.errors import BciError
from bci_online.events import Decision
from bci_online.model.model import Core
from bci_online.model.summary import Estimate, LengthPoint
from bci_online.training.settings.plan import Plan
from bci_online.training.thresholds.stopping import Beliefs, accuracy_of, gathered_trials
from bci_online.training.thresholds.tuning import Thresholds
from bci_online.training.validation.folds import FoldResult
from bci_online.training.validation.held_out_scorer import HeldOutScorer

_N_LENGTHS = 6


class HeldOut(NamedTuple):
    """The estimate, the accuracy on the cues of each run by its number, and every held-out trial.

    `strengths` holds, for each class cued, the highest floor under which each answer is a command, or else 0.
    `commands_by_run` holds each run's `CommandScore.totals`.
    """

    estimate: Estimate
    accuracy_by_run: dict[int, float]
    trials: list[Beliefs]
    strengths: list[list[float]]
    commands_by_run: dict[int, FloatArray]


def thresholds_by_fold(
    folds: Sequence[FoldResult], final: FoldResult, plan: Plan, commands_on: bool
) -> Iterator[tuple[FoldResult, Thresholds]]:
    """Each fold with the thresholds from all the others. Where the final model's commands are off, so are theirs."""
    scored = [fold for fold in folds if fold.cued_scores or fold.sliding_scores]
    n_cued, n_sliding = (
        sum(bool(fold.cued_scores) for fold in scored),
        sum(bool(fold.sliding_scores) for fold in scored),
    )
    if (plan.cued and n_cued < 2) or (plan.sliding and n_sliding < 2):
        raise BciError("Too few held-out trials hold a whole window. Shorten the window, or record more trials.")
    for fold in scored:
        thresholds = final.tuned_on([other for other in scored if other is not fold], plan)
        yield fold, thresholds if commands_on else thresholds.without_commands()


def _beliefs(fold: FoldResult, thresholds: Thresholds, plan: Plan) -> list[Beliefs]:
    if thresholds.stopping:
        return thresholds.stopping.beliefs(fold.cued_scores, plan)
    settings = thresholds.sliding
    assert settings is not None
    parts = (gathered_trials(part, settings.weighing.scores(part, plan), plan) for part in fold.sliding_scores)
    return [trial.beliefs(settings.gathering) for trials in parts for trial in trials]


def _by_length(trials: Sequence[Beliefs], plan: Plan) -> list[LengthPoint]:
    """The accuracy if every trial were decided after one and the same time."""
    first_s = (plan.start + plan.sliding_length + plan.hop) / plan.sfreq
    times_s = np.unique(np.linspace(first_s, max(first_s, plan.longest / plan.sfreq), _N_LENGTHS * plan.gathers))
    points = []
    for time_s in ((plan.start + np.array(plan.lengths)) / plan.sfreq if plan.cued else times_s).tolist():
        accuracy = accuracy_of([trial.until(time_s) for trial in trials])
        points.append(
            LengthPoint(
                decision_time_s=time_s, accuracy=accuracy, itr_bits_per_min=itr(accuracy, plan.n_classes, time_s)
            )
        )
    return points


def make_estimate(model: Core, final: FoldResult, folds: Sequence[FoldResult], plan: Plan, method: str) -> HeldOut:
    """Estimate how the final `model` does."""
    axes = (model.sliding_windows and usual_axes(model.cues)) or None
    tally, beliefs, labels = Tally(model, axes), list[Beliefs](), list[int]()
    right_by_run, strengths = defaultdict[int, list[bool]](list), [list[float]() for _ in model.classes]
    commands_by_run = defaultdict[int, FloatArray](lambda: np.zeros(4))
    for fold, thresholds in thresholds_by_fold(folds, final, plan, model.gives_commands):
        rules = final.core(plan, thresholds)  # the Decider reads its rules, and never its classifiers
        if not rules.answers_cues and thresholds.sliding:
            rules = replace(rules, gathering=thresholds.sliding.gathering)
        beliefs += _beliefs(fold, thresholds, plan)
        cued, sliding = ({scores.part: scores for scores in kind} for kind in (fold.cued_scores, fold.sliding_scores))
        for part in sliding | cued:
            commands_by_run[part.run.number] -= tally.commands.totals
            scorer = HeldOutScorer(rules, plan, thresholds, cued.get(part), sliding.get(part))
            for event in tally.follow(scorer.events(axes), scorer.truth):
                if isinstance(event, Decision) and event.cue is not None:
                    labels.append(model.classes.index(event.cue))
                    strengths[labels[-1]].append(max(event.probabilities.values()) * event.command)
                    right_by_run[part.run.number].append(event.label == event.cue)
            commands_by_run[part.run.number] += tally.commands.totals
    estimate = Estimate(
        **tally.cued_figures(),
        chance_threshold=chance_threshold(np.array(labels)),
        method=method if model.answers_cues else f"{method}, sliding windows averaged over each trial",
        by_length=_by_length(beliefs, plan),
        self_paced=tally.commands.result() if plan.self_paced else None,
        window_accuracy=tally.window_accuracy,
        axes=tally.axis_figures(),
    )
    accuracy_by_run = {run: float(np.mean(right)) for run, right in right_by_run.items() if model.answers_cues}
    return HeldOut(estimate, accuracy_by_run, beliefs, strengths, dict(commands_by_run))
