from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output
from bci_online.errors import BciError


def export(
    folder: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="A new or empty folder.")],
    study_folder: Annotated[Path, typer.Argument(metavar="[STUDY]", help="The study's folder.")] = Path(
        "recordings/study"
    ),
    bids: Annotated[bool, typer.Option(help="Whether to write the runs, or only the results.")] = True,
    unblind: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The allocation table. Adds the arms and the true scores.")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Write a study's runs as BIDS, and its results as CSV."""
    from bci_online.study.allocation import Allocation
    from bci_online.study.export_folder import export_study
    from bci_online.study.layout import Study

    study = Study(study_folder / "study" if (study_folder / "study").is_dir() else study_folder)
    if not study.has_days():
        raise BciError(f"{study_folder} holds no participant's runs. Name the folder that `serve --study` uses.")
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
        raise BciError(f"{folder} is not empty, and nothing is ever overwritten. Choose a new folder.")
    with output.progress_bar() as progress:
        done, table = export_study(study, folder, bids, progress, Allocation(unblind) if unblind else None)
    output.warn(done.warnings)
    if as_json:
        return output.print_json({"runs": done.n_runs, "results": str(table), "warnings": done.warnings})
    return output.say(
        f"Wrote {done.n_runs} runs to {folder}, and the results to {table}." if bids else f"Wrote {table}."
    )
