"""Bringing a model up to date with a few more trials, at the cost of one fit rather than one for each fold.

The model has never seen the new trials, so its scores on them are held out. They join the folds' scores, and the
thresholds are chosen again from all of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_online.decoders.classifier import weights_of
from bci_online.limits import WARM_UP_S
from bci_online.model.model import Model
from bci_online.recordings.recording import Recording
from bci_online.training.assemble_model import with_earned_weight, with_safe_commands
from bci_online.training.data.inputs import describe_runs
from bci_online.training.data.runs import Fold, Part, prepare_runs
from bci_online.training.data.trials import with_one_cue_track
from bci_online.training.settings.plan import Plan
from bci_online.training.thresholds.stopping import Stopping
from bci_online.training.thresholds.tuning import Thresholds
from bci_online.training.validation.folds import FoldResult, run_fold, score_unseen_part

_OF_BUDGET = 0.8  # a model that has just learnt today's trials gives more commands than the held-out scores show


@dataclass(frozen=True)
class Training:
    """A model with what it was made from. `held_out` holds sliding scores only."""

    model: Model
    plan: Plan
    final: FoldResult
    held_out: tuple[FoldResult, ...]

    @classmethod
    def of(cls, model: Model, plan: Plan, final: FoldResult, folds: Sequence[FoldResult]) -> "Training":
        return cls(model, plan, final, tuple(replace(fold, cued_scores=[], loss_scores=[]) for fold in folds))


def updated(training: Training, recordings: Sequence[Recording], n_known: Sequence[int]) -> Training | None:
    """Fit again on all `recordings`, of each of which the model has learnt the first `n_known` samples.

    The estimate and the checks stay those of the whole training. None if the channels in use would change.
    """
    model, recipe = training.model, training.plan.recipe
    plan = replace(
        training.plan, recipe=recipe.changed(diagnostics=False, false_per_min=_OF_BUDGET * recipe.false_per_min)
    )
    recordings = [with_one_cue_track(recording, plan.cues) for recording in recordings]
    runs = prepare_runs(recordings, 0, plan.cues, plan.channels, plan.sfreq, plan.recipe.notch_hz, [])
    final = run_fold(plan, Fold(tuple(map(Part.whole, runs)), ()))
    if final.channels != model.channels:
        return None
    new_scores = []
    for run, recording, count in zip(runs, recordings, n_known, strict=True):
        if count < len(recording.samples):
            first_new = round(count * plan.sfreq / recording.sfreq)
            n_warming = min(first_new, round(WARM_UP_S * plan.sfreq))
            tail = run.tail(first_new - n_warming)
            new_part = Part(tail, np.arange(len(tail)) >= n_warming)
            new_scores += score_unseen_part(training.final, plan, new_part)[0]
    held_out = (*training.held_out, replace(training.final, sliding_scores=new_scores))
    thresholds = final.tuned_on([fold.scored_like(final) for fold in held_out], plan)
    if model.cued:
        sharpness = np.array([stage.sharpness for stage in model.cued.stages])
        stopping = Stopping(sharpness, model.cued.confidence, weights_of(model.cued.stages[-1].classifier))
        thresholds = Thresholds(stopping, thresholds.sliding)
    core = final.core(plan, with_safe_commands(thresholds, final, plan, []), probed=True)
    news: dict[str, object] = {
        "sources": describe_runs(recordings, 0, plan.cues),
        "trials": sum(len(run.cues) for run in runs),
    }
    news["cohort"] = with_earned_weight(model.summary.cohort, core)
    learnt = {name: getattr(core, name) for name in ("baseline", "cued", "sliding", "gathering")}
    return Training(
        replace(model, **learnt, summary=model.summary.model_copy(update=news)), training.plan, final, held_out
    )
