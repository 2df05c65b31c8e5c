"""The `report` command: write a page about a model."""

from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output, overwriting
from bci_online.errors import BciError


def report(
    model_path: o.ModelFile,
    path: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE.html", help="The page to write.")] = None,
    folder: Annotated[
        Path | None, typer.Option("--figures", metavar="DIR", help="Write each figure as SVG, and its numbers as CSV.")
    ] = None,
) -> None:
    """Write one self-contained page about a model: its estimate, its data and its maps."""
    from bci_online.model.storage import load_model
    from bci_online.report.figure_files import figure_files
    from bci_online.report.model_page import model_page

    if not (path or folder):
        raise BciError("Name the page with -o FILE.html, or a folder for the figures with --figures DIR.")
    if path and path.suffix.lower() not in (".html", ".htm"):
        raise BciError(f"The report is a web page, so {path.name} must end in .html.")
    if path:
        overwriting.check_replaceable(path, overwriting.PAGE)
    model = load_model(model_path)
    if folder:
        files = figure_files(model)
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in files.items():
            (folder / name).write_bytes(data)
        output.say(f"Wrote {len(files) // 2} figures in {folder}, each as SVG and CSV.")
    if path:
        page = model_page(model, model_path.name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page, encoding="utf-8")
        output.say(f"Wrote {path}.")
