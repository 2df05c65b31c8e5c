"""The held-out estimate, and what it means in words."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.stats import binom

from bci_online.arrays import IntArray
from bci_online.engine.scoring import CommandScore, Scoreboard, itr
from bci_online.errors import BciError
from bci_online.model.summary import Estimate, LengthPoint
from bci_online.training.cue_check import chance_threshold
from bci_online.training.folds import Outcome, Plan, Scored
from bci_online.training.recipe import Recipe
from bci_online.training.tuning import ABSTAINED, Stopping, tune_pacing, tune_stopping
from bci_online.training.windows import UNLABELLED

_USABLE = 0.7


def _each_with_others(folds: Sequence[list[Scored]]) -> Iterator[tuple[list[Scored], list[Scored]]]:
    if sum(map(bool, folds)) < 2:
        raise BciError("Too few held-out trials hold a whole window. Shorten the window, or record more trials.")
    for own in filter(None, folds):
        yield own, [scored for other in folds if other is not own for scored in other]


def _from_board(board: Scoreboard, labels: IntArray, method: str) -> Estimate:
    metrics = board.metrics()
    return Estimate(
        **metrics.model_dump(exclude={"seq", "sent_s", "type"}),
        chance_threshold=chance_threshold(labels),
        method=method,
        confusion=board.confusion,
        decision_time_s=board.decision_time_s,
    )


def _cued(outcomes: Sequence[Outcome], plan: Plan, early: bool, method: str) -> Estimate:
    n_classes, seconds = len(plan.montage.classes), (plan.start + np.array(plan.lengths)) / plan.sfreq
    board = Scoreboard(n_classes)
    for own, others in _each_with_others([outcome.cued_scores for outcome in outcomes]):
        stopping = tune_stopping(others, plan, early)
        for scored in own:
            board.new_run()
            for start, label, answer, stage in zip(
                scored.starts, scored.labels, *stopping.decide(scored.scores), strict=True
            ):
                board.add(label, None if answer == ABSTAINED else answer, start / plan.sfreq, seconds[stage])
    everything = [scored for outcome in outcomes for scored in outcome.cued_scores]
    scores, labels = np.concatenate([s.scores for s in everything]), np.concatenate([s.labels for s in everything])
    estimate = _from_board(board, labels, method)
    for stage, time_s in enumerate(seconds.tolist()):
        accuracy = float(np.mean(Stopping(np.ones(1), 1.0).decide(scores[:, [stage]])[0] == labels))
        rate = itr(accuracy, n_classes, time_s)
        estimate.by_length.append(LengthPoint(decision_time_s=time_s, accuracy=accuracy, itr_bits_per_min=rate))
    return estimate


def _sliding_by_trial(everything: Sequence[Scored], plan: Plan, method: str) -> Estimate:
    """With no cued classifier, a trial's answer is the mean of its sliding windows."""
    n_classes, labels = len(plan.montage.classes), []
    board = Scoreboard(n_classes)
    for scored in everything:
        run, usable = scored.part.run, (scored.labels != UNLABELLED) & np.isfinite(scored.scores[:, 0])
        board.new_run()
        for trial in scored.part.trials:
            cue, end = run.cues[trial], run.ends[trial]
            own = scored.scores[usable & (scored.starts >= cue) & (scored.starts < end), :n_classes]
            answer = int(own.mean(axis=0).argmax()) if len(own) else None
            board.add(run.labels[trial], answer, cue / plan.sfreq, (end - cue) / plan.sfreq)
            labels.append(run.labels[trial])
    return _from_board(board, np.array(labels), f"{method}, sliding windows averaged over each trial")


def make_estimate(
    outcomes: Sequence[Outcome], plan: Plan, recipe: Recipe, commands: Sequence[int], method: str
) -> Estimate:
    everything = [scored for outcome in outcomes for scored in outcome.sliding_scores]
    if plan.cued:
        estimate = _cued(outcomes, plan, recipe.stop == "early", method)
    else:
        estimate = _sliding_by_trial(everything, plan, method)
    if plan.sliding:
        total, n_classes = CommandScore(), len(plan.montage.classes)
        for own, others in _each_with_others([outcome.sliding_scores for outcome in outcomes]):
            tune_pacing(others, plan, commands, recipe.false_per_min).add_scores(total, own, plan, commands)
        estimate.self_paced = total.result()
        scores, labels = np.concatenate([s.scores for s in everything]), np.concatenate([s.labels for s in everything])
        right = (scores[:, :n_classes].argmax(axis=1) == labels) & np.isfinite(scores[:, 0])
        scored = (labels != UNLABELLED) & (labels < n_classes)
        estimate.window_accuracy = float(right[scored].mean()) if scored.any() else None
    return estimate


def swapped_labels_warning(confusion: Sequence[Sequence[int]]) -> list[str]:
    n_answered, n_right = int(np.sum(confusion)), int(np.trace(confusion))
    if binom.cdf(n_right, n_answered, 1 / len(confusion)) > 0.005:
        return []
    return [
        f"Only {n_right} of {n_answered} answers are right, far below chance. "
        "The labels are probably swapped in some files: check which marker stands for which class."
    ]


def advise(estimate: Estimate) -> str:
    if estimate.accuracy <= estimate.chance_threshold:
        return (
            "This is no better than guessing, so do not control anything with it. Check the electrodes over C3 and C4, "
            "imagine how the movement feels rather than how it looks, and record again."
        )
    if estimate.accuracy < _USABLE:
        return "Better than guessing, but too weak for control. Record two more runs and train on all of them."
    paced = estimate.self_paced
    if paced and (paced.hit_rate or 0) < 0.5:
        return (
            "Good enough for cued trials. Free control will miss most attempts: record more "
            "runs, or allow more false commands."
        )
    return "Good enough to try. Confirm it with a cued test run before you connect a device."
