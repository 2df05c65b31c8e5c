"""A table as columns of numbers or texts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.errors import BciError, listing
from bci_online.intake.markers import Marker, marker_text
from bci_online.recordings.tables.text import MISSING, clock_seconds, is_clock_time, is_number

# `markers` is headed as such, a `line` is a vendor's own, `labels` name classes, and `codes` only look like markers.
Role = Literal["eeg", "time", "markers", "line", "labels", "codes", "other"]


@dataclass(eq=False)
class TableColumn:
    """Column `number` of `file`, counting from 1. cells: (n_rows,), numbers or trimmed texts, on the `lines`.

    A vendor's layout may settle the `role`, and give the column's `events`, each with its line in place of a sample.
    """

    file: str
    number: int
    heading: str
    unit: str
    cells: NDArray[Any]
    lines: IntArray
    role: Role | None = None
    events: list[Marker] | None = None

    @property
    def name(self) -> str:
        return self.heading or f"column {self.number}"

    @property
    def holds_text(self) -> bool:
        return bool(self.cells.dtype == object)

    @property
    def holds_numbers(self) -> bool:
        return self._mostly(is_number)

    @property
    def holds_dates(self) -> bool:
        return self._mostly(is_clock_time)

    @property
    def holds_unix_time(self) -> bool:
        return self._mostly(lambda cell: is_number(cell) and 1e9 < float(cell.replace(",", ".")) < 4e9)

    @property
    def is_filled(self) -> BoolArray:
        """Whether each cell holds anything, (n_rows,)."""
        return np.asarray(self.cells != "" if self.holds_text else ~np.isnan(self.cells))

    @property
    def change_rows(self) -> IntArray:
        """The first row, and each that differs from the one before."""
        is_filled = self.is_filled
        return np.flatnonzero(np.r_[True, (self.cells[1:] != self.cells[:-1]) & (is_filled[1:] | is_filled[:-1])])

    @property
    def changes_seldom(self) -> bool:
        """Whether the column changes too seldom for a signal."""
        return len(self.change_rows) <= max(20, len(self.cells) / 10)

    def _mostly(self, test: Callable[[str], bool]) -> bool:
        cells = [cell for cell in self.texts(50) if cell.lower() not in MISSING]
        return 2 * sum(map(test, cells)) > len(cells)

    def texts(self, most: int | None = None) -> list[str]:
        cells: list[Any] = self.cells[:most].tolist()
        return cells if self.holds_text else ["" if math.isnan(cell) else marker_text(cell) for cell in cells]

    def numbers(self, most_bad: int = 0) -> FloatArray:
        """The cells as numbers (n_rows,), with NaN where empty. Over `most_bad` that are no numbers are an error."""
        import pandas as pd

        if not self.holds_text:
            return self.cells
        texts = self.texts()
        texts = texts if any("." in text for text in texts) else [text.replace(",", ".") for text in texts]
        values = np.array(pd.to_numeric(texts, errors="coerce"), dtype=np.float64)
        bad = [row for row in np.flatnonzero(np.isnan(values)) if texts[row].lower() not in MISSING]
        # A spreadsheet's error spoils more than one cell.
        if len(bad) > most_bad or any(texts[row].startswith("#") for row in bad):
            raise BciError(
                f"{self.file}, line {self.lines[bad[0]]}, column {self.number}: {self.cells[bad[0]][:40]!r} is not a "
                "plain number. Save numbers with one kind of decimal mark and no thousands separators, and remove "
                "notes."
            )
        return values

    def times(self, most_bad: int = 0) -> FloatArray:
        """As `numbers`, and dates as seconds."""
        return clock_seconds(self.texts()) if self.holds_dates else self.numbers(most_bad)


@dataclass
class Table:
    """A text file's columns. `preamble` is all that came before its rows, and may state the rate `sfreq`."""

    name: str
    preamble: str
    columns: list[TableColumn]
    warnings: list[str] = field(default_factory=list)
    sfreq: float | None = None

    @property
    def lines(self) -> IntArray:
        return self.columns[0].lines

    @property
    def header(self) -> list[str]:
        """The headings that are not empty."""
        return [column.heading for column in self.columns if column.heading]

    def get(self, heading: str) -> TableColumn | None:
        """The first column with this heading, whatever its letter case, spaces and underscores."""
        return next((column for column in self.columns if _key(column.heading) == _key(heading)), None)

    def __getitem__(self, heading: str) -> TableColumn:
        """As `get`, for a column that the table must have."""
        if column := self.get(heading):
            return column
        raise BciError(f"{self.name} needs a column named {heading}, but has {listing(self.header)}.")

    def texts(self, heading: str) -> list[str]:
        """The cells under a heading, all empty if the table lacks it."""
        return column.texts() if (column := self.get(heading)) else [""] * len(self.lines)

    def keep(self, rows: BoolArray | slice) -> None:
        """Leave out all other rows."""
        lines = self.lines[rows]
        for column in self.columns:
            column.cells, column.lines = column.cells[rows], lines


def _key(heading: str) -> str:
    return "".join(heading.replace("_", "").casefold().split())
