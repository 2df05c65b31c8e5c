"""The `starter` command: make a model that needs no calibration."""

from typing import Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output, overwriting
from bci_online.errors import BciError


def starter(
    model_path: o.NewModel,
    channels: Annotated[str | None, typer.Option(metavar="NAMES", help="The cap's electrodes, as in C3,Cz,C4.")] = None,
    classes: Annotated[
        str | None,
        typer.Option(metavar="NAME=MARKER,...", help="The left hand's, then the right's. [default: left, right]"),
    ] = None,
    start: o.Start = None,
    end: o.End = None,
    protocol: o.ProtocolFile = None,
    as_json: o.Json = False,
) -> None:
    """Make a left/right model that needs no calibration, for feedback from the first trial."""
    from bci_online.model.storage import save_model
    from bci_online.training.starter import make_starter

    overwriting.check_new_model(model_path)
    plan = o.make_protocol(protocol, {"channels": channels}, start=start, end=end, classes=classes)
    if not plan.channels:
        raise BciError("Name the cap's electrodes, as in --channels FC3,FC4,C3,Cz,C4,CP3,CP4.")
    model = make_starter(plan.channels, plan)
    save_model(model, model_path)
    output.warn(model.summary.warnings)
    if as_json:
        about = {"model": str(model_path), "classes": model.classes, "channels": model.channels, "threshold": 1.0}
        return output.print_json(about | model.summary.model_dump(mode="json"))
    return output.print_rows(
        {"Model": f"{model_path} (starter)", "Uses": ", ".join(model.channels), "Next": model.summary.advice}
    )
