"""From the folds' results to a model: its thresholds, its estimate, and what to tell the user."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python

from bci_online import __version__
from bci_online.decoders.base import Decoder
from bci_online.decoders.classifier import weights_of
from bci_online.decoders.prior import WithPrior
from bci_online.decoders.registry import settings_of
from bci_online.model.model import Core, Model
from bci_online.model.summary import ChannelCost, Cohort, CueDependence, Estimate, SourceCheck, Summary, TrainedRun
from bci_online.training.checks.advice import (
    advise,
    reversed_cohort_warning,
    swapped_labels_warning,
    too_little_rest_warning,
    with_source_caution,
)
from bci_online.training.checks.cue_controls import judge_cue_dependence
from bci_online.training.checks.desynchronisation import rhythms
from bci_online.training.checks.electrode_costs import channel_costs
from bci_online.training.checks.outside_code import too_slow_warning
from bci_online.training.checks.sides import wrong_sides_warning
from bci_online.training.checks.source_check import judge_sources, source_maps
from bci_online.training.data.bad_channels import left_out_warning, with_channels
from bci_online.training.data.runs import Part
from bci_online.training.data.windows import Montage
from bci_online.training.settings.plan import Plan
from bci_online.training.thresholds.answers import tune_floor, tune_rounds
from bci_online.training.thresholds.tuning import Thresholds
from bci_online.training.validation.estimate import HeldOut, make_estimate
from bci_online.training.validation.folds import FoldResult
from bci_online.training.validation.questions import question_outlooks


def assemble_model(
    plan: Plan,
    final: FoldResult,
    folds: Sequence[FoldResult],
    method: str,
    runs: Sequence[Part],
    described: Sequence[TrainedRun],
    warnings: list[str],
    cohort: Cohort | None = None,
) -> Model:
    """`final` has learnt from all `runs`, which are `described`. `method` says how the `folds` held parts out.

    `cohort` is that of the plan's prior.
    """
    folds = [fold.scored_like(final) for fold in folds]
    core, costs = tuned_core(plan, final, folds, warnings)
    held_out = make_estimate(core, final, folds, plan, method)
    core, estimate = with_sure_answers(core, held_out, final.knows_pauses)
    source_check, cue_check = _check_sources(plan, core, final, folds, estimate)
    # A model that reads no slow waveform is judged by its own figure.
    advice = advise(
        estimate, cue_check if final.reads_waveforms else None, core.gives_commands, plan.recipe.false_per_min
    )
    advice = with_source_caution(advice, source_check)
    sound_runs = [with_channels(run, [plan.channels.index(name) for name in final.channels]) for run in runs]
    montage = Montage(core.classes, final.channels)
    mu_peak_hz, maps = rhythms(sound_runs, montage)

    warnings += [source_check.verdict] if source_check and source_check.flagged else []
    warnings += swapped_labels_warning(estimate.confusion)
    warnings += reversed_cohort_warning(cohort := with_earned_weight(cohort, core))
    warnings += [advice] if not estimate.beats_chance else []
    warnings += too_little_rest_warning(estimate, plan.recipe.false_per_min) if core.gives_commands else []
    if estimate.abstentions > 0.1 * estimate.trials:
        warnings.append(
            f"{estimate.abstentions} held-out trials had artefacts. `bci-online inspect` shows each channel's health."
        )
    warnings += left_out_warning(final.left_out) + wrong_sides_warning(sound_runs, montage) + too_slow_warning(core)
    summary = Summary(
        decoder=(plan.cued or plan.recipe.sliding_method()).name,
        sliding_decoder=plan.sliding.name if plan.sliding and plan.self_paced else None,
        trials=sum(len(run.run.cues) for run in runs),
        estimate=estimate,
        cue_dependence=cue_check,
        source_check=source_check,
        mu_peak_hz=mu_peak_hz,
        warnings=warnings,
        advice=advice,
        sources=[
            run.model_copy(update={"held_out_accuracy": held_out.accuracy_by_run.get(number)})
            for number, run in enumerate(described)
        ],
        settings=filled_in_recipe(plan),
        package_version=__version__,
        left_out=final.left_out,
        channel_costs=costs,
        cohort=cohort,
    )
    shown = final.cued[-1] if final.cued else final.sliding
    figures = source_maps(final.sources) + maps + (shown.figures if shown else ())
    return Model.of(core, summary, figures, plan.prior)


def tuned_core(
    plan: Plan, final: FoldResult, folds: Sequence[FoldResult], warnings: list[str]
) -> tuple[Core, list[ChannelCost]]:
    """The `final` classifiers with the thresholds that the folds give, and what losing each channel costs them."""
    thresholds = final.tuned_on(folds, plan)
    losses = [(fold.channels, fold.loss_scores) for fold in folds if fold.sliding_scores]
    costs = channel_costs(losses, final.channels, thresholds.sliding, plan) if thresholds.sliding else []
    return final.core(plan, with_safe_commands(thresholds, final, plan, warnings), probed=True), costs


def with_earned_weight(cohort: Cohort | None, core: Core) -> Cohort | None:
    """The cohort with its weight in the classifier that answers cues, or else in the sliding one."""
    classifier = core.stages[-1].classifier
    if not (cohort and isinstance(classifier, WithPrior)):
        return None
    return cohort.model_copy(update={"weight": round(classifier.earned, 3)})


def with_safe_commands(thresholds: Thresholds, final: FoldResult, plan: Plan, warnings: list[str]) -> Thresholds:
    """Switch self-paced commands off where doing nothing was never seen, and say whenever they are off."""
    if not (plan.self_paced and thresholds.sliding):
        return thresholds
    if not final.knows_pauses and len(plan.cues.commands) == plan.n_classes:
        warnings.append(
            "These recordings have no rest class, baseline or pauses, so the model cannot tell imagery from doing "
            "nothing. Self-paced commands are off until you set a threshold."
        )
        return thresholds.without_commands()
    if thresholds.sliding.rule.threshold >= 1:
        budget = plan.recipe.false_per_min
        warnings.append(f"No threshold keeps false commands under {budget:g} a minute, so self-paced commands are off.")
    return thresholds


def with_sure_answers(core: Core, held_out: HeldOut, knows_pauses: bool) -> tuple[Core, Estimate]:
    """Give the model its floor and its weights for rounds, and the estimate what to expect of both."""
    estimate, _, trials, strengths, _ = held_out
    if not core.answers_cues:
        return core, estimate
    attempts, at_rest = list[float](), list[float]()
    for label, of_class in enumerate(strengths):
        (attempts if label in core.cues.commands else at_rest).extend(of_class)
    floor = tune_floor(at_rest, trials, core, knows_pauses)
    core = replace(core, floor=floor, reliability=tune_rounds(trials, core))
    above_floor = float(np.mean(np.array(attempts) >= floor)) if attempts else None
    return core, estimate.model_copy(update={"above_floor": above_floor, "questions": question_outlooks(core, trials)})


def _check_sources(
    plan: Plan, core: Core, final: FoldResult, folds: Sequence[FoldResult], estimate: Estimate
) -> tuple[SourceCheck | None, CueDependence | None]:
    if not (controls := [fold.controls for fold in folds if fold.controls]):
        return None, None
    scores = [fold.source_scores for fold in folds if fold.source_scores]
    by_motor = [fold.is_right["motor"] for fold in scores if "motor" in fold.is_right]
    heard_out = estimate.by_length[-1].accuracy if estimate.by_length else estimate.accuracy
    cue = judge_cue_dependence(heard_out, controls, by_motor, reads_waveforms=final.reads_waveforms)
    stages = {
        "cued": core.cued and core.cued.stages[-1],
        "sliding": core.sliding_windows and core.sliding_windows.stage,
    }
    weights = {name: weights_of(stage.classifier) for name, stage in stages.items() if stage}
    is_motor_only = plan.recipe.sources == "motor"
    check = judge_sources(scores, weights, final.sources, final.channels, estimate, cue, is_motor_only=is_motor_only)
    return check, cue and cue.model_copy(update={"verdict": check.verdict})


def _plain(settings: dict[str, Any], decoder: Decoder) -> dict[str, Any]:
    """Without those that the classifier keeps."""
    return {name: value for name, value in settings.items() if name not in decoder.attached}


def filled_in_recipe(plan: Plan) -> dict[str, Any]:
    """The recipe with every default filled in, as the model carries it."""
    recipe, stop = plan.recipe, plan.start + plan.lengths[-1] if plan.cued else plan.longest
    filled_in: dict[str, Any] = to_jsonable_python(
        {
            "settings": _plain(settings_of(plan.cued) if plan.cued else recipe.settings, recipe.cued_method()),
            "sliding_decoder": recipe.sliding_decoder or recipe.sliding_method().name,
            "sliding_settings": _plain(
                settings_of(plan.sliding) if plan.sliding else recipe.sliding_settings, recipe.sliding_method()
            ),
            "window_s": recipe.window_s or (plan.start / plan.sfreq, stop / plan.sfreq),
            "stop": recipe.stop or (None if plan.gathers else "fixed"),
        }
    )
    return recipe.model_copy(update={"settings": {}, "sliding_settings": {}}).model_dump(mode="json") | filled_in
