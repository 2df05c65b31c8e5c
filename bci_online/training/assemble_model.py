"""From the folds' outcomes to the parts of a model, its estimate, and what to tell the user."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_online.decoders.classifier import Classifier
from bci_online.decoders.methods.blend import Blend
from bci_online.model.model import Cued, Gathering, Sliding, Stage
from bci_online.model.summary import ChannelCost, CueDependence, Estimate
from bci_online.training.checks.advice import advise, swapped_labels_warning
from bci_online.training.checks.cue_dependence import judge_cue_dependence
from bci_online.training.checks.electrode_costs import channel_costs
from bci_online.training.settings.recipe import Recipe
from bci_online.training.thresholds.tuning import tune_stopping
from bci_online.training.validation.estimate import SlidingSettings, make_estimate, tune_sliding
from bci_online.training.validation.folds import Outcome, Plan, with_scores_for

_ENOUGH_TO_KNOW = 5.0  # false commands that the budget allows in the rest that was seen


@dataclass(frozen=True)
class Tuned:
    cued: Cued | None
    sliding: Sliding | None
    gathering: Gathering | None
    estimate: Estimate
    check: CueDependence | None
    advice: str
    costs: list[ChannelCost]
    by_run: dict[int, float]


def finish(
    plan: Plan, recipe: Recipe, final: Outcome, outcomes: Sequence[Outcome], method: str, warnings: list[str]
) -> Tuned:
    outcomes = [with_scores_for(outcome, final) for outcome in outcomes]
    classifier = final.sliding.classifier if final.sliding else None
    usual_weights = classifier.weights if isinstance(classifier, Blend) else np.ones(1)
    scored = [own for outcome in outcomes for own in outcome.sliding_scores]
    settings = tune_sliding(scored, plan, recipe, usual_weights) if scored else None
    sliding_windows = (
        _follower(plan, recipe, final, classifier, settings, warnings) if classifier and settings else None
    )
    costs = channel_costs(outcomes, final.channels, settings, plan, recipe.false_per_min) if settings else []
    sliding = sliding_windows if plan.self_paced else None
    gathering = (
        replace(settings.gathering, sliding=None if sliding else sliding_windows) if settings and plan.gathers else None
    )
    commands_on = sliding is not None and sliding.rule.threshold < 1
    estimate, by_run = make_estimate(outcomes, plan, recipe, method, usual_weights, commands_on)
    check = _cue_check(plan, outcomes, estimate)
    advice = advise(estimate, check, commands_on, recipe.false_per_min)
    warnings += [check.verdict] if check and check.flagged else []
    warnings += swapped_labels_warning(estimate.confusion)
    warnings += [advice] if estimate.accuracy <= estimate.chance_threshold else []
    warnings += _too_little_rest(estimate, recipe) if commands_on else []
    if estimate.abstentions > 0.1 * estimate.trials:
        warnings.append(
            f"{estimate.abstentions} held-out trials had artefacts. `bci-online inspect` shows each channel's health."
        )
    return Tuned(_cued(plan, recipe, outcomes, final), sliding, gathering, estimate, check, advice, costs, by_run)


def _cued(plan: Plan, recipe: Recipe, outcomes: Sequence[Outcome], final: Outcome) -> Cued | None:
    if not plan.cued:
        return None
    stopping = tune_stopping([s for outcome in outcomes for s in outcome.cued_scores], plan, recipe.stop == "early")
    count = len(final.cued) if stopping.confidence < 1 else 1
    parts = zip(plan.lengths[-count:], final.cued[-count:], stopping.sharpness[-count:].tolist(), strict=True)
    return Cued(
        plan.start, tuple(Stage(length, fit.classifier, factor) for length, fit, factor in parts), stopping.confidence
    )


def _follower(
    plan: Plan, recipe: Recipe, final: Outcome, classifier: Classifier, settings: SlidingSettings, warnings: list[str]
) -> Sliding:
    rule, weights = settings.rule, settings.weighing.weights
    if plan.self_paced and not final.knows_pauses and len(plan.commands) == len(plan.montage.classes):
        rule = replace(rule, threshold=1.0)
        warnings.append(
            "These recordings have no rest class, baseline or pauses, so the model cannot tell imagery from doing "
            "nothing. Self-paced commands are off until you set a threshold."
        )
    elif plan.self_paced and rule.threshold >= 1:
        warnings.append(
            f"No threshold keeps false commands under {recipe.false_per_min:g} a minute, "
            "so self-paced commands are off."
        )
    if isinstance(classifier, Blend):
        classifier = replace(classifier, weights=weights / weights.sum())
    stage = Stage(plan.sliding_length, classifier, float(weights.sum()))
    return Sliding(stage, rule, settings.weighing.past, settings.idle_power)


def _cue_check(plan: Plan, outcomes: Sequence[Outcome], estimate: Estimate) -> CueDependence | None:
    if plan.gathers:
        verdict = (
            "Decisions rest on rhythms from 8 Hz up and from 0.5 s after the cue, which leaves out the response to "
            "the cue and glances."
        )
        return CueDependence(flagged=False, rhythm_accuracy=estimate.accuracy, frontal_accuracy=None, verdict=verdict)
    if not (controls := [outcome.controls for outcome in outcomes if outcome.controls]):
        return None
    labels = np.concatenate([scored.labels for outcome in outcomes for scored in outcome.cued_scores])
    return judge_cue_dependence(estimate.by_length[-1].accuracy, labels, controls)


def _too_little_rest(estimate: Estimate, recipe: Recipe) -> list[str]:
    paced = estimate.self_paced
    if not (paced and paced.false_interval) or (paced.quiet_min or 0) * recipe.false_per_min >= _ENOUGH_TO_KNOW:
        return []
    return [
        f"Only {paced.quiet_min:.1f} min of doing nothing were seen, which is too little to know that false commands "
        f"stay under {recipe.false_per_min:g} a minute: they could reach {paced.false_interval[1]:.1f}. "
        "Add a run, or a recording of some minutes of rest."
    ]
