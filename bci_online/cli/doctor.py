"""The `doctor` command: check the installation and a stream."""

from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output


def doctor(
    model_path: Annotated[
        Path | None, typer.Argument(metavar="[MODEL]", help="Also check the stream against this model.")
    ] = None,
    stream: o.LiveStream = None,
    channels: o.Channels = None,
    duration_s: Annotated[
        float | None,
        typer.Option(
            "--duration", min=3, max=600, metavar="S", help="How long to listen. [default: 5; 10 with a model]"
        ),
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Check the installation and a stream, and say what to do. Exits with 1 if something must be mended."""
    from bci_online.doctor.checks import examine

    findings = examine(stream, o.names(channels), model_path, duration_s or (10.0 if model_path else 5.0))
    healthy = all(finding.level != "problem" for finding in findings)
    if as_json:
        output.print_json({"ok": healthy, "findings": [finding._asdict() for finding in findings]})
    else:
        for finding in findings:
            output.say(f"{finding.level:<8} {finding.topic}: {finding.text}")
    raise typer.Exit(0 if healthy else 1)
