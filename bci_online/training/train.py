"""`train`: from recordings to a model with an honest estimate."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
from joblib import Parallel, cpu_count, delayed
from threadpoolctl import threadpool_limits

from bci_online import __version__
from bci_online.decoders.registry import settings_of
from bci_online.dsp.resampling import working_rate
from bci_online.errors import BciError, listing
from bci_online.intake.channels import match_channels
from bci_online.model.model import Model
from bci_online.model.summary import Summary
from bci_online.training.assemble_model import finish
from bci_online.training.checks.desynchronisation import desynchronisation
from bci_online.training.checks.sides import wrong_sides_warning
from bci_online.training.data.bad_channels import left_out_warning, with_channels
from bci_online.training.data.inputs import Input, as_list, common_channels, describe_sources, file_warnings, opened
from bci_online.training.data.origins import origin_of
from bci_online.training.data.runs import Fold, Part, make_folds, prepare_runs
from bci_online.training.data.trials import is_sorted_by_class, possible_start, settled, with_one_cue_source
from bci_online.training.data.windows import Montage
from bci_online.training.settings.plan import make_plan
from bci_online.training.settings.protocol import Protocol, guess_classes, marker_counts, parse_classes
from bci_online.training.settings.recipe import Recipe
from bci_online.training.settings.toml_files import Settings
from bci_online.training.validation.folds import Outcome, Plan, run_fold

Progress = Callable[[str, float], None]
S = TypeVar("S", bound=Settings)

_SORTED_WARNING = (
    "The trials are sorted by class, so each fold holds out a share of every class. Whatever drifted during the "
    "recording can pass for imagery, and the estimate may be too high. Mix the classes next time."
)
_MOST_THREADS = 4
_VALUES_AT_ONCE = 50_000_000  # of signal, over all threads; each takes about 60 bytes while its fold trains


def load_settings(kind: type[S], given: S | str | os.PathLike[str] | None) -> S:
    return kind() if given is None else given if isinstance(given, Settings) else kind.from_file(Path(given))


def train(
    recordings: Input | Iterable[Input],
    classes: Mapping[str, str | int | Sequence[str]] | str | None = None,
    *,
    protocol: Protocol | str | os.PathLike[str] | None = None,
    recipe: Recipe | str | os.PathLike[str] | None = None,
    start: str | None = None,
    end: str | Sequence[str] | None = None,
    decoder: str | None = None,
    window: tuple[float, float] | None = None,
    mode: Literal["cued", "sliding", "both"] | None = None,
    stop: Literal["fixed", "early"] | None = None,
    false_per_min: float | None = None,
    adapt: bool | None = None,
    earlier: Iterable[Input] = (),
    progress: Progress | None = None,
    n_jobs: int | None = None,
) -> Model:
    """Train on recordings or files, one run each. The model's `summary` holds the held-out estimate.

    `classes` maps each name to its marker, and is guessed if neither it nor the protocol is given. The named options
    override the protocol and the recipe. `earlier` are runs from other days. `progress` is told the step and the
    fraction done.
    """
    report = progress or (lambda step, fraction: None)
    named = parse_classes(classes) if isinstance(classes, str) else classes and dict(classes)
    protocol = load_settings(Protocol, protocol).changed(classes=named, start=start, end=end)
    recipe = Recipe.unnamed(decoder, window) if recipe is None else load_settings(Recipe, recipe)
    if decoder and decoder.lower() != recipe.decoder:
        recipe = recipe.changed(decoder=decoder, settings={}, cued="locked")
    recipe = recipe.changed(window_s=window, mode=mode, stop=stop, false_per_min=false_per_min, adapt=adapt)
    recipe = recipe.changed(cued="locked") if recipe.window_s else recipe
    for method in (recipe.cued_method(), recipe.sliding_method()):
        method.check_installed()

    report("Reading", 0.0)
    old, new = as_list(earlier), as_list(recordings)
    if not new:
        raise BciError("There is nothing to train on. Give one or more recordings.")
    loaded = [opened(source, protocol.read_options) for source in old + new]
    warnings = file_warnings(loaded)
    if not protocol.classes:
        protocol = protocol.changed(classes=guess_classes(marker_counts(loaded)))
        guess = ",".join(f"{name}={marker}" for name, markers in protocol.classes.items() for marker in markers)
        warnings.insert(0, f"The classes were guessed from the markers: --classes {guess}")
    loaded = [with_one_cue_source(recording, protocol.cues()) for recording in loaded]
    cues = replace(settled(protocol.cues(), loaded, warnings), origin=origin_of(protocol, old + new, loaded))
    sources = describe_sources(loaded, len(old), cues)
    if idle := [source.name for source in sources if not any(source.trials.values())]:
        warnings.append(f"No cues are in {listing(idle, 3)}, so all that time is taken as doing nothing.")
    channels = common_channels(loaded, protocol.exclude, warnings)
    match_channels(channels, protocol.keep, "--keep cannot be followed: the calibration")
    source_sfreq = loaded[-1].sfreq
    sfreq = working_rate(min(recording.sfreq for recording in loaded), recipe.lowest_sfreq)
    runs = prepare_runs(loaded, len(old), cues, channels, sfreq, recipe.notch_hz, warnings)
    start_hints = {works: possible_start(cues, loaded, works) for works in (False, True)}
    del loaded

    if is_sorted_by_class(np.concatenate([run.labels for run in runs]).tolist()):
        warnings.append(_SORTED_WARNING)
    folds, held_out = make_folds(runs, cues.classes, recipe.most_folds)
    plan = make_plan(recipe, cues, channels, runs, warnings, protocol.keep)
    whole = Fold(tuple(map(Part.whole, runs)), ())
    final_plan = plan if recipe.stop == "early" else replace(plan, lengths=plan.lengths[-1:])
    jobs = [(final_plan, whole), *((plan, fold) for fold in folds)]
    final, *outcomes = _run_all(jobs, n_jobs or _n_threads(len(jobs), sum(run.signal.size for run in runs)), report)

    report("Setting thresholds", 0.95)
    with threadpool_limits(1):
        tuned = finish(plan, recipe, final, outcomes, held_out, warnings)
    columns, montage = [channels.index(name) for name in final.channels], Montage(cues.classes, final.channels)
    sound = [with_channels(part, columns) for part in whole.training]
    warnings += left_out_warning(final.left_out) + wrong_sides_warning(sound, montage)
    warnings[:0] = start_hints[tuned.estimate.accuracy > tuned.estimate.chance_threshold]
    summary = Summary(
        decoder=(plan.cued or recipe.sliding_method()).name,
        sliding_decoder=plan.sliding.name if plan.sliding and plan.self_paced else None,
        trials=sum(len(run.cues) for run in runs),
        estimate=tuned.estimate,
        cue_dependence=tuned.check,
        warnings=warnings,
        advice=tuned.advice,
        sources=[
            own.model_copy(update={"held_out_accuracy": tuned.by_run.get(index)}) for index, own in enumerate(sources)
        ],
        settings=_settings(recipe, plan)
        | {key: list(names) for key in ("exclude", "keep") if (names := getattr(protocol, key))},
        package_version=__version__,
        left_out=final.left_out,
        channel_costs=tuned.costs,
    )
    figures = desynchronisation(sound, montage)
    figures += (final.cued[-1] if final.cued else final.sliding).figures  # type: ignore[union-attr]
    report("Done", 1.0)
    return Model(
        cues,
        final.channels,
        source_sfreq,
        sfreq,
        recipe.notch_hz,
        plan.hop,
        plan.adapt,
        final.baseline,
        tuned.cued,
        tuned.sliding,
        summary,
        figures,
        gathering=tuned.gathering,
    )


def _n_threads(n_jobs: int, n_values: int) -> int:
    """Five jobs on two cores run as three and then two, so that no core waits for the last. Memory sets the limit."""
    most = min(_MOST_THREADS, max(2, _VALUES_AT_ONCE // n_values))
    n_rounds = max(1, n_jobs // min(cpu_count(), most))
    return int(min(-(-n_jobs // n_rounds), most))


def _run_all(jobs: Sequence[tuple[Plan, Fold]], n_threads: int, report: Progress) -> list[Outcome]:
    """Folds run side by side on one BLAS thread each, which is faster, and gives the same result on any core count."""
    outcomes: list[Outcome] = []
    parallel = Parallel(n_threads, backend="threading", return_as="generator")
    report("Training", 0.05)
    with threadpool_limits(1):
        for outcome in parallel(delayed(run_fold)(*job) for job in jobs):
            outcomes.append(outcome)
            report("Training", 0.05 + 0.9 * len(outcomes) / len(jobs))
    return outcomes


def _settings(recipe: Recipe, plan: Plan) -> dict[str, Any]:
    """The recipe with every default filled in."""
    return recipe.changed(
        settings=plan.cued and settings_of(plan.cued),
        sliding_settings=plan.sliding and settings_of(plan.sliding),
        window_s=recipe.window_s
        or (plan.start / plan.sfreq, (plan.start + plan.lengths[-1] if plan.cued else plan.longest) / plan.sfreq),
        stop=recipe.stop or (None if plan.gathers else "fixed"),
        adapt=plan.adapt,
    ).model_dump(mode="json")
