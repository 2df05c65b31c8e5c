"""The `benchmark` command: compare decoders over many subjects."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output, overwriting
from bci_online.errors import BciError
from bci_online.files import write_whole

if TYPE_CHECKING:
    from bci_online.cohorts.tasks import Scheme

_SCHEMES: dict[str, tuple["Scheme", ...]] = {"within": ("within",), "across": ("across",), "both": ("within", "across")}
_WRITTEN = {"results.csv": overwriting.RESULTS, "summary.md": overwriting.SUMMARY, "report.html": overwriting.PAGE}


def benchmark(
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SOURCE]...", help="Folders with one folder for each subject, or MOABB data sets."),
    ] = None,
    folder: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Run again with the same one to resume.")
    ] = Path("results"),
    decoders: Annotated[
        str | None, typer.Option(metavar="NAMES", help="By default all, or across people, fgsft.")
    ] = None,
    recipes: Annotated[
        list[Path] | None, typer.Option("--recipe", metavar="TOML", help="A recipe to compare. Repeatable.")
    ] = None,
    classes: o.Classes = None,
    start: o.Start = None,
    end: o.End = None,
    markers: o.FileMarkers = None,
    marker_file: o.MarkerFile = None,
    label_cue: o.LabelCue = None,
    protocol: o.ProtocolFile = None,
    window: o.Window = None,
    days: Annotated[
        str, typer.Option(metavar="within|across|both", help="Across trains on the first day only.")
    ] = "both",
    across: Annotated[
        str | None, typer.Option(metavar="people", help="Leave one person out, with the others as their cohort.")
    ] = None,
    trials: Annotated[
        str | None,
        typer.Option(metavar="0,10,20,all", help="Across people, the own trials of a learning curve. [default: 0]"),
    ] = None,
    folds: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="Groups of runs to hold out. [default: each run]")
    ] = None,
    sliding: Annotated[
        bool, typer.Option("--sliding", help="Also train and score each decoder's sliding form. Slower.")
    ] = False,
    stop: o.Stop = None,
    adapt: o.Adapt = None,
    subjects: o.Subjects = None,
    paper: Annotated[str | None, typer.Option(metavar="DECODER", help="Run that paper's headline experiment.")] = None,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    accept_terms: o.AcceptTerms = False,
    as_json: o.Json = False,
) -> None:
    """Compare decoders over many subjects, within a day, across days or across people."""
    from bci_online.cohorts import results
    from bci_online.cohorts.cohorts import find_subjects
    from bci_online.cohorts.curves import curve_tasks, parse_trials
    from bci_online.cohorts.page import benchmark_page
    from bci_online.cohorts.papers import paper_experiment
    from bci_online.cohorts.runner import run_tasks, spreading
    from bci_online.cohorts.tasks import Task
    from bci_online.decoders.registry import DEFAULT_DECODER, decoder_classes
    from bci_online.report.figure_files import files_of
    from bci_online.training.settings.choosing import choose_recipe
    from bci_online.training.settings.recipe import Recipe

    for name, file_kind in _WRITTEN.items():
        overwriting.check_replaceable(folder / name, file_kind)
    reading = {"markers": markers, "marker_file": marker_file, "label_cue": label_cue}
    plan = o.make_protocol(protocol, reading, start=start, end=end, classes=classes)

    def own_sliding(name: str) -> Recipe:
        """A decoder's recipe, with itself as the sliding one. Or every row would show the default's figures."""
        usual = choose_recipe({"decoder": name, "window": window}, [])
        return usual.changed(sliding_decoder="same")

    methods = {name: own_sliding(name) for name in o.names(decoders) or ()}
    methods |= {path.name: choose_recipe({"recipe": path}, []) for path in recipes or ()}
    experiment = None
    if paper:
        experiment, methods[f"{paper} as published"] = paper_experiment(paper)
        sources, days = sources or [experiment.dataset], experiment.scheme
        plan = plan if plan.classes else plan.changed(classes={name: name for name in experiment.classes})
    if not sources:
        raise BciError("Give a folder of subjects, the name of a MOABB data set, or --paper.")
    if days not in _SCHEMES:
        raise BciError(f"--days must be within, across or both, but is {days!r}.")
    if across not in (None, "people"):
        raise BciError(f"--across must be people, but is {across!r}. For days, give --days across.")
    points = parse_trials(trials or "0") if across or trials else []
    if points and days != "both":
        raise BciError("Across people, the runs of all days are taken together. Leave out --days and --paper.")
    installed = [name for name, kind in decoder_classes().items() if not kind.missing()]
    methods = methods or {name: own_sliding(name) for name in ([DEFAULT_DECODER] if points else installed)}
    for label, recipe in methods.items():
        recipe.cued_method().check()
        methods[label] = recipe.changed(
            cued="locked" if window else None,
            window_s=window,
            mode="both" if sliding else "cued",
            stop=stop,
            adapt=adapt,
            diagnostics=False,
        )
    cohort = [subject for source in sources for subject in find_subjects(source, o.names(subjects), accept_terms)]
    tasks: Sequence[Task] = [
        Task(subject, plan, recipe, label, scheme, folds)
        for scheme in _SCHEMES[days]
        for label, recipe in methods.items()
        for subject in cohort
        if scheme == "within" or subject.may_have_days
    ]
    if not tasks:
        raise BciError("No subject has more than one day. Put each day's runs in a folder inside the subject's.")
    warnings = list[str]()
    with output.progress_bar() as progress, spreading(jobs, scheduler, progress) as spread:
        tasks = curve_tasks(cohort, plan, methods, points, folds, spread, warnings) if points else tasks
        rows = run_tasks(tasks, folder, spread)
    lines, failures = results.summarise(rows), [row for row in rows if row.error]
    table = results.markdown(results.summary_table(lines))
    results.write_csv(rows, folder / "results.csv")
    (folder / "summary.md").write_text(table + "\n", encoding="utf-8")
    (folder / "report.html").write_text(benchmark_page(lines, rows), encoding="utf-8")
    figures = files_of(results.learning_curves(lines))
    for name, content in figures.items():
        write_whole(folder / "figures" / name, content)
    for row in failures:
        where = f" of {row.decoder} with {row.own_trials} own trials" if row.own_trials else ""
        warnings.append(f"{row.subject} is left out{where}: {row.error}")
    output.warn(dict.fromkeys(warnings))
    if not lines:
        raise BciError("No subject gave a result.")
    if as_json:
        published = experiment.published if experiment else None
        summary = [line.model_dump() for line in lines]
        return output.print_json(
            {"results": summary, "failures": [row.model_dump() for row in failures], "published_accuracy": published}
        )
    output.say(f"{table}\nWrote results.csv, summary.md{', figures' * bool(figures)} and report.html in {folder}.")
    if experiment:
        ours = next(
            (f"{line.accuracy:.1%} on {line.dataset}" for line in lines if line.decoder.endswith("as published")),
            "none",
        )
        output.say(
            f"Published: {experiment.published:.1%} on {experiment.dataset}. Ours, causal: {ours}. {experiment.note}"
        )
    return None
