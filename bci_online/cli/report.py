"""The `report` command: write a page about a model."""

from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output, overwriting
from bci_online.errors import BciError


def report(
    model_path: o.ModelFile,
    path: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.html", help="The page to write.")],
) -> None:
    """Write one self-contained page about a model: its estimate, its data and its maps."""
    from bci_online.model.storage import load_model
    from bci_online.report.model_page import model_page

    if path.suffix.lower() not in (".html", ".htm"):
        raise BciError(f"The report is a web page, so {path.name} must end in .html.")
    overwriting.check_replaceable(path, overwriting.PAGE)
    page = model_page(load_model(model_path), model_path.name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, encoding="utf-8")
    output.say(f"Wrote {path}.")
