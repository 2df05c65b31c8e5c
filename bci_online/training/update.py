"""Bringing a model up to date with a few more trials, at the cost of one fit rather than one for each fold.

The model has never seen the new trials, so its scores on them are held out. They join the folds' scores, and the
thresholds are chosen again from all of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bci_online.decoders.classifier import weights_of
from bci_online.limits import WARM_UP_S
from bci_online.model.model import Model
from bci_online.recordings.recording import Recording
from bci_online.training.assemble_model import with_earned_weight, with_safe_commands
from bci_online.training.data.inputs import describe_runs
from bci_online.training.data.runs import Fold, Part, PreparedRun, prepare_run
from bci_online.training.data.trials import with_one_cue_track
from bci_online.training.settings.plan import Plan
from bci_online.training.thresholds.stopping import Stopping
from bci_online.training.thresholds.tuning import Thresholds
from bci_online.training.validation.folds import FoldResult, run_fold, score_unseen_part

_OF_BUDGET = 0.8  # a model that has just learnt today's trials gives more commands than the held-out scores show


@dataclass(frozen=True)
class Training:
    """A model with what it was made from. `runs` are whole, and `held_out` holds sliding scores only."""

    model: Model
    plan: Plan
    runs: tuple[Part, ...]
    final: FoldResult
    held_out: tuple[FoldResult, ...]

    @classmethod
    def of(
        cls, model: Model, plan: Plan, runs: Sequence[Part], final: FoldResult, folds: Sequence[FoldResult]
    ) -> "Training":
        held_out = tuple(replace(fold, cued_scores=[], loss_scores=[]) for fold in folds)
        return cls(model, plan, tuple(runs), final, held_out)


class Known(NamedTuple):
    """What a training has learnt of a recording: its first `n_samples`, as this `run`."""

    n_samples: int = 0
    run: Part | None = None


def updated(training: Training, recordings: Sequence[Recording], known: Sequence[Known]) -> Training | None:
    """Fit again on all `recordings`, of which the model has learnt what is `known`. Only the rest is prepared anew.

    The estimate and the checks stay those of the whole training. None if the channels in use would change.
    """
    model, recipe = training.model, training.plan.recipe
    plan = replace(
        training.plan, recipe=recipe.changed(diagnostics=False, false_per_min=_OF_BUDGET * recipe.false_per_min)
    )
    recordings = [with_one_cue_track(recording, plan.cues) for recording in recordings]
    runs, new_parts, traits = list[Part](), list[Part](), training.runs[0].run.traits
    for recording, (n_known, part) in zip(recordings, known, strict=True):
        if part is None or n_known != len(recording.samples):
            run = prepare_run(recording, plan.cues, plan.channels, plan.sfreq, recipe.notch_hz, False, traits)
            part, first_new = Part.whole(run), round(n_known * plan.sfreq / recording.sfreq)
            new_parts += [_from(first_new, run)] if n_known < len(recording.samples) else []
        runs.append(part)
    final = run_fold(plan, Fold(tuple(runs), ()))
    if final.channels != model.channels:
        return None
    new_scores = [scores for part in new_parts for scores in score_unseen_part(training.final, plan, part)[0]]
    held_out = (*training.held_out, replace(training.final, sliding_scores=new_scores))
    thresholds = final.tuned_on([fold.scored_like(final) for fold in held_out], plan)
    if model.cued:
        sharpness = np.array([stage.sharpness for stage in model.cued.stages])
        stopping = Stopping(sharpness, model.cued.confidence, weights_of(model.cued.stages[-1].classifier))
        thresholds = Thresholds(stopping, thresholds.sliding)
    core = final.core(plan, with_safe_commands(thresholds, final, plan, []), probed=True)
    news: dict[str, object] = {
        "sources": describe_runs(recordings, 0, plan.cues),
        "trials": sum(len(part.run.cues) for part in runs),
    }
    news["cohort"] = with_earned_weight(model.summary.cohort, core)
    learnt = {name: getattr(core, name) for name in ("baseline", "cued", "sliding", "gathering")}
    return Training(
        replace(model, **learnt, summary=model.summary.model_copy(update=news)),
        training.plan,
        tuple(runs),
        final,
        held_out,
    )


def _from(first: int, run: PreparedRun) -> Part:
    """The run from that position on, behind as much of the signal as an engine needs to adapt."""
    n_warming = min(first, round(WARM_UP_S * run.sfreq))
    tail = run.tail(first - n_warming)
    return Part(tail, np.arange(len(tail)) >= n_warming)
