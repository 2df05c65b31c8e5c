"""Adding to the tables and sidecars that MNE-BIDS has written."""

import csv
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bci_online.spreadsheets import with_formula_guard

NOT_KNOWN = "n/a"


def as_text(text: str) -> str:
    """A text on one line, which no spreadsheet would run."""
    return with_formula_guard(" ".join(text.split()))


def change_table(path: Path, key: str, changes: Mapping[str, Mapping[str, str]]) -> None:
    """Set cells of a TSV, which need not exist yet. `changes` has them by each row's value in the column `key`."""
    rows: dict[str, dict[str, str]] = {}
    if path.exists():
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = {row[key]: row for row in csv.DictReader(file, delimiter="\t")}
    for name, cells in changes.items():
        rows.setdefault(name, {key: name}).update({column: text or NOT_KNOWN for column, text in cells.items()})
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.DictWriter(file, columns, NOT_KNOWN, delimiter="\t", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows.values())


def read_sidecar(path: Path) -> dict[str, Any]:
    """A JSON object, or an empty one if the file is missing or holds none."""
    try:
        held = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return held if isinstance(held, dict) else {}


def change_sidecar(path: Path, changes: Mapping[str, object]) -> None:
    path.write_text(json.dumps({**read_sidecar(path), **changes}, indent=4) + "\n", encoding="utf-8")


def add_column(path: Path, key: str, column: str, about: str, texts: Mapping[str, str]) -> None:
    """Add a column of texts to a table, by each row's `key`, and describe it in the table's sidecar."""
    change_table(path, key, {name: {column: as_text(text)} for name, text in texts.items()})
    change_sidecar(path.with_suffix(".json"), {column: {"Description": about}})
