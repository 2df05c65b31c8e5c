"""`train`: from recordings to a model with an honest estimate."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack, get_type_hints

import numpy as np
from joblib import Parallel, cpu_count, delayed
from threadpoolctl import threadpool_limits

from bci_online.dsp.resampling import working_rate
from bci_online.engine.input_channels import check_rate
from bci_online.errors import BciError, listing
from bci_online.intake.channels import match_channels
from bci_online.model.cues import Cues
from bci_online.model.model import Model
from bci_online.model.storage import load_model
from bci_online.recordings.recording import Recording
from bci_online.training import from_prior
from bci_online.training.assemble_model import assemble_model
from bci_online.training.checks.outside_code import check_opens_again, errors_of_outside_code
from bci_online.training.data.inputs import Input, as_list, common_channels, describe_runs, file_warnings, opened
from bci_online.training.data.origins import origin_of
from bci_online.training.data.runs import Fold, Part, PreparedRun, make_folds, prepare_runs
from bci_online.training.data.trials import is_sorted_by_class, possible_start, settled, with_one_cue_track
from bci_online.training.settings.choosing import choose_recipe
from bci_online.training.settings.options import OPTIONS, TrainingOptions, overriding, with_options
from bci_online.training.settings.plan import Plan, make_plan
from bci_online.training.settings.protocol import Protocol, guess_classes, marker_counts, parse_classes
from bci_online.training.settings.recipe import Recipe
from bci_online.training.update import Training
from bci_online.training.validation.folds import FoldResult, run_fold

Progress = Callable[[str, float], None]

_SORTED_WARNING = (
    "The trials are sorted by class, so each fold holds out a share of every class. Whatever drifted during the "
    "recording can pass for imagery, and the estimate may be too high. Mix the classes next time."
)
_MOST_THREADS = 4
_VALUES_AT_ONCE = 30_000_000  # of signal, over all threads; each takes about 60 bytes while its fold trains


@with_options(lambda name, option: get_type_hints(TrainingOptions)[name])
def train(
    recordings: Input | Iterable[Input],
    classes: Mapping[str, str | int | Sequence[str]] | str | None = None,
    *,
    protocol: Protocol | str | os.PathLike[str] | None = None,
    earlier: Iterable[Input] = (),
    prior: Model | str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    n_jobs: int | None = None,
    **options: Unpack[TrainingOptions],
) -> Model:
    """Train on recordings or files, one run each. The model's `summary` holds the held-out estimate.

    `classes` maps each name to its marker, and is guessed if neither it nor the protocol is given. `earlier` are runs
    from other days. `prior` is a cohort's model to start from, or its file. `progress` is told the step and the
    fraction done. The other options are those of the command, and override the protocol and the recipe. A decoder may
    also be a scikit-learn estimator, and a recipe a dict.
    """
    if unknown := sorted(options.keys() - OPTIONS.keys()):
        raise TypeError(f"train() has no option {unknown[0]!r}. Its options are {listing(OPTIONS, 30)}.")
    remarks = list[str]()
    named = parse_classes(classes) if isinstance(classes, str) else classes and dict(classes)
    if not isinstance(protocol, Protocol):
        protocol = Protocol() if protocol is None else Protocol.from_file(Path(protocol))
    protocol = protocol.changed(classes=named, **overriding("protocol", options))
    recipe = choose_recipe(options, remarks)
    start = load_model(prior) if isinstance(prior, str | os.PathLike) else prior
    old, new = as_list(earlier), as_list(recordings)
    trained = run_training(old, new, protocol, recipe, remarks, progress, n_jobs, prior=start)
    return trained.model if isinstance(trained, Training) else trained


def run_training(
    old: Sequence[Input],
    new: Sequence[Input],
    protocol: Protocol,
    recipe: Recipe,
    remarks: Sequence[str] = (),
    progress: Progress | None = None,
    n_jobs: int | None = None,
    least_share: float = 0.0,
    prior: Model | None = None,
) -> Training | Model:
    """`train`, once its options are settled. `old` are the runs of other days, and `remarks` join the warnings.

    `least_share` is that of `make_folds`. With too few trials to learn from, this gives the `prior`'s own model.
    """
    report, inputs = progress or (lambda step, fraction: None), [*old, *new]
    report("Reading", 0.0)
    if not new:
        raise BciError("There is nothing to train on. Give one or more recordings.")
    loaded = [opened(given, protocol.read_options) for given in inputs]
    warnings = [*file_warnings(loaded), *remarks]
    protocol = from_prior.with_classes_of(prior, protocol, loaded) if prior else protocol
    if not protocol.classes:
        protocol = protocol.changed(classes=guess_classes(marker_counts(loaded)))
        guess = ",".join(f"{name}={marker}" for name, markers in protocol.classes.items() for marker in markers)
        warnings.insert(0, f"The classes were guessed from the markers: --classes {guess}")
    loaded = [with_one_cue_track(recording, protocol.cues(), warnings) for recording in loaded]
    cues = replace(settled(protocol.cues(), loaded, warnings), origin=origin_of(protocol, inputs, loaded))
    described = describe_runs(loaded, len(old), cues)
    if idle := [run.name for run in described if not any(run.trials.values())]:
        warnings.append(f"No cues are in {listing(idle, 3)}, so all that time is taken as doing nothing.")
    channels = common_channels(loaded, protocol.exclude, warnings)
    match_channels(channels, protocol.keep, "--keep cannot be followed: the calibration")
    known = from_prior.fitting_prior(prior, cues, channels, loaded, warnings) if prior else None
    if prior and from_prior.is_too_early(prior, described):
        return from_prior.as_it_is(prior, cues, loaded, described, warnings)
    plan, runs = plan_runs(recipe, cues, channels, protocol.keep, loaded, len(old), warnings)
    plan, cohort = replace(plan, prior=known), prior.summary.cohort if prior else None
    start_hints = {works: possible_start(cues, loaded, works) for works in (False, True)}
    del loaded
    whole = Fold(tuple(map(Part.whole, runs)), ())
    folds, method = make_folds(whole.training, cues.classes, recipe.most_folds, least_share)
    final_plan = plan if recipe.stop == "early" else replace(plan, lengths=plan.lengths[-1:])
    jobs = [(final_plan, whole), *((plan, fold) for fold in folds)]
    n_threads = n_jobs or _n_threads(len(jobs), sum(run.signal.size for run in runs))
    with errors_of_outside_code(plan), threadpool_limits(1):
        final, *results = _run_all(jobs, n_threads, report)
        report("Setting thresholds", 0.95)
        model = assemble_model(plan, final, results, method, whole.training, described, warnings, cohort)
        check_opens_again(model)
    check_rate(plan.source_sfreq, model, "The recording")
    summary = model.summary
    summary.warnings[:0] = start_hints[bool(summary.estimate and summary.estimate.beats_chance)]
    summary.settings |= {key: list(names) for key in ("exclude", "keep") if (names := getattr(protocol, key))}
    report("Done", 1.0)
    return Training.of(model, final_plan, whole.training, final, results)


def plan_runs(
    recipe: Recipe,
    cues: Cues,
    channels: tuple[str, ...],
    keep: tuple[str, ...],
    recordings: Sequence[Recording],
    n_earlier: int,
    warnings: list[str],
) -> tuple[Plan, list[PreparedRun]]:
    """Send the recordings through the front end, and plan the windows that their trials allow."""
    usual_sfreq = working_rate(min(recording.sfreq for recording in recordings), recipe.lowest_sfreq)
    sfreq = recipe.cued_method().fixed_sfreq or recipe.sliding_method().fixed_sfreq or usual_sfreq
    runs = prepare_runs(recordings, n_earlier, cues, channels, sfreq, recipe.notch_hz, warnings)
    if is_sorted_by_class(np.concatenate([run.labels for run in runs]).tolist()):
        warnings.append(_SORTED_WARNING)
    lengths_s = np.concatenate([run.ends - run.cues for run in runs]) / sfreq
    if not len(lengths_s):
        raise BciError(
            "There are too few trials: no cue begins a whole one. Look at the files with `bci-online inspect`."
        )
    return make_plan(recipe, cues, channels, keep, (recordings[-1].sfreq, sfreq), lengths_s, warnings), runs


def _n_threads(n_jobs: int, n_values: int) -> int:
    """One for each core, since more would only fight for the interpreter's lock. Memory sets another limit."""
    return int(min(n_jobs, cpu_count(), _MOST_THREADS, max(2, _VALUES_AT_ONCE // n_values)))


def _run_all(jobs: Sequence[tuple[Plan, Fold]], n_threads: int, report: Progress) -> list[FoldResult]:
    """Folds run side by side on one BLAS thread each, which is faster, and gives the same result on any core count."""
    results: list[FoldResult] = []
    parallel = Parallel(n_threads, backend="threading", return_as="generator")
    report("Training", 0.05)
    for result in parallel(delayed(run_fold)(*job) for job in jobs):
        results.append(result)
        report("Training", 0.05 + 0.9 * len(results) / len(jobs))
    return results
