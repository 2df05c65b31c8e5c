"""The `cohort` command: a model from many people, for the next one."""

from typing import Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output, overwriting
from bci_online.training.settings.options import OPTIONS


@o.with_reading_options
def cohort(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="SOURCE...", help="A study, folders with one for each subject, or MOABB data sets."),
    ],
    model_path: o.NewModel,
    classes: o.Classes = None,
    start: o.Start = None,
    end: o.End = None,
    protocol: o.ProtocolFile = None,
    reading: o.Reading = None,
    exclude: Annotated[str | None, typer.Option(metavar="NAMES", help=OPTIONS["exclude"].help)] = None,
    false_per_min: Annotated[float | None, typer.Option(metavar="N", help=OPTIONS["false_per_min"].help)] = None,
    subjects: o.Subjects = None,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    accept_terms: o.AcceptTerms = False,
    as_json: o.Json = False,
) -> None:
    """Learn from many people a model that a new person can use, or train from."""
    from threadpoolctl import threadpool_limits

    from bci_online.cohorts.building import learn_cohort
    from bci_online.cohorts.cohorts import find_subjects
    from bci_online.cohorts.runner import spreading
    from bci_online.model.storage import save_model
    from bci_online.training.settings.recipe import Recipe

    overwriting.check_new_model(model_path)
    plan = o.make_protocol(protocol, reading, start=start, end=end, classes=classes).changed(exclude=o.names(exclude))
    recipe = Recipe().changed(false_per_min=false_per_min)
    people = [subject for source in sources for subject in find_subjects(source, o.names(subjects), accept_terms)]
    with output.progress_bar() as progress, spreading(jobs, scheduler, progress) as spread, threadpool_limits(1):
        learnt = learn_cohort(people, plan, recipe, spread)
        progress("Setting thresholds", 0.95)
        model = learnt.model()
        progress("Done", 1.0)
    overwriting.check_new_model(model_path)  # something may have come there meanwhile
    save_model(model, model_path)
    output.print_model(model, model_path, as_json=as_json)
