"""The `evaluate` command: score a model on recordings."""

from contextlib import ExitStack
from itertools import combinations
from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output, overwriting
from bci_online.errors import BciError


@o.with_reading_options
def evaluate(
    model_path: o.ModelFile,
    files: o.Files,
    events: Annotated[Path | None, typer.Option(metavar="OUT.jsonl", help="Write every event, one a line.")] = None,
    trials: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write one row for each trial.")] = None,
    adapt: o.Adapt = None,
    threshold: o.Threshold = None,
    floor: o.Floor = None,
    commands: o.Commands = None,
    trust_signal: o.TrustSignal = False,
    axes: o.Axes = None,
    trim: o.Trim = None,
    blank: o.Blank = None,
    learn: o.Learn = False,
    calibration: o.Calibration = None,
    learnt: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="MODEL", help="With --learn, save the last model.")
    ] = None,
    classes: o.Classes = None,
    start: o.Start = None,
    end: o.End = None,
    protocol: o.ProtocolFile = None,
    reading: o.Reading = None,
    as_json: o.Json = False,
) -> None:
    """Score a model on recordings, through the same engine that serves it."""
    from dataclasses import replace

    from bci_online.evaluation import evaluate as evaluation
    from bci_online.evaluation.trial_rows import trials_csv
    from bci_online.events import command_kind
    from bci_online.model.storage import load_model, save_model
    from bci_online.training.data.origins import opened_for

    model, files = load_model(model_path), o.expanded(files)
    plan = o.make_protocol(protocol, reading, start=start, end=end, classes=classes)
    model = replace(model, cues=plan.cues_for(model.cues))
    recordings = [opened_for(model.cues.origin, path, plan.read_options) for path in files]
    calibration_runs = [
        opened_for(model.cues.origin, path, plan.read_options) for path in o.expanded(calibration or [])
    ]
    if learnt:
        overwriting.check_new_model(learnt)
    if (calibration_runs or learnt) and not learn:
        raise BciError("--calibration and -o are for learning. Add --learn.")
    if events:
        overwriting.check_replaceable(events, overwriting.EVENTS)
    if trials:
        overwriting.check_replaceable(trials, overwriting.TRIALS)
    named = {flag: path for flag, path in (("--events", events), ("--trials", trials), ("-o", learnt)) if path}
    for (flag, path), (other_flag, other) in combinations(named.items(), 2):
        if path.resolve() == other.resolve():
            raise BciError(f"{flag} and {other_flag} both name {path}. Give each a file of its own.")
    with ExitStack() as stack:
        log = stack.enter_context(events.open("w", encoding="utf-8")) if events else None
        write = (lambda event: print(event.model_dump_json(), file=log)) if log else None
        result = evaluation.evaluate(
            model,
            recordings,
            adapt=adapt,
            threshold=threshold,
            floor=floor,
            commands=command_kind(commands) if commands else None,
            trust_signal=trust_signal,
            axes=axes,
            trim=trim,
            blank=o.joined(blank),
            learn=learn,
            calibration=calibration_runs,
            on_model=(lambda new_model: save_model(new_model, learnt)) if learnt else None,
            on_event=write,
        )
    if trials:
        trials.parent.mkdir(parents=True, exist_ok=True)
        trials.write_text(trials_csv(result.by_trial, result.classes), encoding="utf-8", newline="")
    output.warn(result.warnings)
    if as_json:
        return output.print_json(result.model_dump())
    model_threshold = model.sliding.rule.threshold if model.sliding else 1
    rows: dict[str, str | None] = {"Cued trials": str(result.trials)}
    rows["New models"] = str(result.models_learnt) if learn else None
    if result.confusion:
        rows["Accuracy"] = f"{output.accuracy(result)}, kappa {output.figure(result.kappa, '.2f')}"
        for name, counts in zip(result.classes, result.confusion, strict=True):
            rows[f"  cued {name}"] = ", ".join(
                f"{n} {answer}" for answer, n in zip(result.classes, counts, strict=True)
            )
    rows["Stimulations"] = result.dose.in_words() if result.dose.stimulations else None
    rows["Choices"] = ", ".join(choice.option or "(none)" for choice in result.choices) or None
    return output.print_rows(rows | output.score_rows(result, commands_on=learn or (threshold or model_threshold) < 1))
