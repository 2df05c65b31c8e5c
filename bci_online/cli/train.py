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
    prior: Annotated[
        Path | None, typer.Option(metavar="MODEL", help="Start from this model of `bci-online cohort`.")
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
        model = fitting.train(
            runs, classes, protocol=plan, earlier=earlier_runs, prior=prior, progress=progress, **options
        )
    overwriting.check_new_model(model_path)  # something may have come there meanwhile
    save_model(model, model_path)
    output.print_model(model, model_path, as_json=as_json)
