"""The `train` command: train a model on cued runs."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from bci_online.cli import options as o
from bci_online.cli import output, overwriting
from bci_online.cli.precompile import compile_in_background
from bci_online.training.settings.options import OPTIONS, Kind, Option, with_options

_FLAGS: dict[Kind, tuple[Any, str | None]] = {
    "text": (str, "MARKER"),
    "names": (str, "NAMES"),
    "markers": (list[str], "MARKER[:SECONDS]"),
    "decoder": (str, "NAME"),
    "recipe": (Path, "TOML"),
    "span": (tuple[float, float], "START END"),
    "choice": (str, None),
    "number": (float, "N"),
    "flag": (bool, None),
}


def _flag(name: str, option: Option) -> Any:
    """A training's option as Typer declares it."""
    kind, metavar = _FLAGS[option.kind]
    switch = [f"--{name}/--no-{name}"] if option.kind == "flag" else []
    return Annotated[
        kind | None, typer.Option(*switch, metavar=metavar or "|".join(option.choices) or None, help=option.help)
    ]


@o.with_reading_options
@with_options(_flag)
def train(
    files: o.Files,
    model_path: o.NewModel,
    classes: o.Classes = None,
    protocol: o.ProtocolFile = None,
    earlier: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A run from another day. Repeat it, or use a quoted wildcard."),
    ] = None,
    reading: o.Reading = None,
    as_json: o.Json = False,
    **options: Any,
) -> None:
    """Train a model on cued runs, and estimate its accuracy on held-out ones."""
    compile_in_background()
    from bci_online.model.storage import save_model
    from bci_online.training import train as fitting

    overwriting.check_new_model(model_path)
    plan = o.make_protocol(protocol, reading)
    options |= {name: o.names(text) for name, text in options.items() if OPTIONS[name].kind == "names"}
    options["blank"] = o.joined(options["blank"])
    with output.progress_bar() as progress, redirect_stdout(sys.stderr):  # a lab's own code may print
        runs, earlier_runs = o.expanded(files), o.expanded(earlier or [])
        model = fitting.train(runs, classes, protocol=plan, earlier=earlier_runs, progress=progress, **options)
    overwriting.check_new_model(model_path)  # something may have come there meanwhile
    save_model(model, model_path)
    summary, estimate, check = model.summary, model.summary.estimate, model.summary.source_check
    assert estimate is not None
    output.warn(summary.warnings)
    if as_json:
        threshold = model.sliding.rule.threshold if model.sliding else None
        about = {
            "model": str(model_path),
            "classes": model.classes,
            "channels": model.channels,
            "threshold": threshold,
            "floor": model.floor,
        }
        return output.print_json(about | summary.model_dump(mode="json"))
    counts = (
        f"{sum(run.trials[name] for run in summary.sources)} {name} ({' or '.join(markers)})"
        for name, markers in zip(model.classes, model.cues.markers, strict=True)
    )
    curve = (
        f"{p.decision_time_s:.1f} s {p.accuracy:.0%} ({output.figure(p.itr_bits_per_min, '.0f')})"
        for p in estimate.by_length
    )
    output.print_rows(
        {
            "Model": f"{model_path} ({summary.decoder}, {len(model.channels)} channels)",
            "Trials": ", ".join(counts),
            "Accuracy": f"{output.accuracy(estimate)} on {estimate.method}",
            "Guessing reaches": f"{estimate.chance_threshold:.1%}",
            **output.score_rows(estimate, commands_on=model.sliding is not None and model.sliding.rule.threshold < 1),
            "By length (bits/min)": ", ".join(curve) if len(estimate.by_length) > 1 else None,
            "Cued commands": estimate.floor_in_words(model.floor),
            "Questions": estimate.questions_verdict,
            "Source": check.verdict if check else None,
            "Each source alone": check.figures_in_words() if check else None,
            "Next": summary.advice,
        }
    )
    return None
