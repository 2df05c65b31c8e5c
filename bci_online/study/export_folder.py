"""Writing a whole study into a new folder: its runs as BIDS, and its results as CSV."""

from collections.abc import Callable
from pathlib import Path

from bci_online.files import write_whole
from bci_online.study.allocation import Allocation
from bci_online.study.bids_export import Exported, write_bids
from bci_online.study.export import results_csv
from bci_online.study.layout import Study
from bci_online.study.unblinding import Unblinding


def export_study(
    study: Study,
    folder: Path,
    bids: bool = True,
    progress: Callable[[str, float], None] = lambda step, fraction: None,
    allocation: Allocation | None = None,
) -> tuple[Exported, Path]:
    """Without `bids`, only the results are written. An `allocation` unblinds them. Also returns their table."""
    done = write_bids(study, folder, progress) if bids else Exported(0, [])
    table = folder / ("derivatives/bci-online" if bids else "") / "results.csv"
    unblinding = Unblinding(study, allocation) if allocation else None
    write_whole(table, results_csv(study, unblinding))
    done.warnings.extend(unblinding.warnings if unblinding else ())
    if done.warnings:
        write_whole(table.with_name("warnings.txt"), "\n".join([*done.warnings, ""]).encode(errors="replace"))
    return done, table
