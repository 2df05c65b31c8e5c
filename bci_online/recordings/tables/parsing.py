"""The second step of reading a table: pandas parses its rows, and those that do not fit are left out or refused."""

import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray, IntArray
from bci_online.errors import BciError, listing
from bci_online.intake.markers import marker_text
from bci_online.recordings.tables.dialect import THOUSANDS, Dialect, holds_cells, sniff, split, trimmed, turned_lines
from bci_online.recordings.tables.table import Table, TableColumn
from bci_online.recordings.tables.text import MISSING, is_clock_time, is_number, text_blocks

_NOT_NUMBERS = ["", "nan", "NaN", "-nan", "n/a", "N/A", "NA", "#N/A", "null"]
_SPARSE_HEADINGS = ("event", "elements", "comment")  # of a last column that no row need have
_BEGINS_NUMBER = np.isin(np.arange(256), list(b"0123456789- "))
_TOTALS = {"total", "totals", "grand total", "grand totals", "sum", "mean", "average"}


def read_table(path: Path, *, numeric: bool = True) -> Table:
    """Sniff and parse a table. A `numeric` one holds samples. Any other holds events, whose cells stay as written."""
    dialect = sniff(path, numeric=numeric)
    blocks, warnings = text_blocks(path, dialect.encoding), []
    if dialect.is_turned:
        blocks = iter(["".join(f"{line}\n" for line in turned_lines(path, dialect))])
        warnings.append("Each row is taken as a channel, so columns and lines count the other way round.")
    if dialect.is_turned or dialect.separator == ", ":
        dialect, blocks = replace(dialect, separator="\t"), (block.replace(", ", "\t") for block in blocks)
    return _Parser(Table(path.name, dialect.preamble, [], warnings), dialect, numeric).parse(
        blocks, path.stat().st_size
    )


class _Parser:
    """Fills a table from blocks of lines. Only a line that looks odd is also read by itself.

    There is room for one column more than the first rows show, since a recorder may add its markers only later.
    """

    def __init__(self, table: Table, dialect: Dialect, numeric: bool) -> None:
        self._table, self._dialect, self._numeric = table, dialect, numeric
        self._room = max(dialect.width, len(dialect.header)) + 1
        self._n_lines = 0
        self._short: dict[int, int] = {}  # the number of cells, by line
        self._titles: list[int] = []

    def parse(self, blocks: Iterator[str], n_bytes: int) -> Table:
        table, dialect = self._table, self._dialect
        numbers = np.zeros((self._room, 0))
        texts: list[dict[int, NDArray[Any]]] = [{} for _ in numbers]  # by their first row
        line_parts, n_rows = [], 0
        for block in blocks:
            rows, lines = self._rows(block.encode())
            if (stop := n_rows + len(lines)) > numbers.shape[1]:
                expected = round(1.02 * len(lines) * n_bytes / len(block))  # one array, to be freed in one piece
                filled, numbers = numbers, np.zeros((self._room, max(stop + n_rows // 2, expected)))
                numbers[:, :n_rows] = filled[:, :n_rows]
            for index, cells in enumerate(self._cells(rows, lines)):
                if cells.dtype == object:
                    texts[index][n_rows] = cells
                else:
                    numbers[index, n_rows:stop] = cells
            line_parts.append(lines)
            n_rows = stop
        lines, headings, units = np.concatenate(line_parts), iter(dialect.header), iter(dialect.units)
        for number, (own, parts) in enumerate(zip(numbers[:, :n_rows], texts, strict=True), 1):
            cells = self._as_texts(own, parts, number) if parts else own
            heading, unit = next(headings, ""), next(units, "").strip("()[] ")
            table.columns.append(TableColumn(table.name, number, heading, unit, cells, lines))
        self._settle_width()
        if self._titles:
            table.warnings.append(f"Line {listing(self._titles, 4)} holds a title or the header, and is left out.")
        last_row = [str(cell).lower().rstrip(":") for column in table.columns for cell in column.cells[-1:]]
        if self._numeric and _TOTALS.intersection(last_row[:2]):
            table.warnings.append(f"The last row, line {table.lines[-1]}, is a summary and is left out.")
            table.keep(slice(-1))
        return table

    def _rows(self, block: bytes) -> tuple[bytes, IntArray]:
        """The lines of a block that are rows of data, and their numbers.

        A line is odd if it is short, has too many cells, or has no number in its first two.
        """
        letters = np.frombuffer(block + b"\0\0", np.uint8)
        ends = np.flatnonzero(letters == ord("\n")) + 1
        starts, lines = np.r_[0, ends[:-1]], self._n_lines + 1 + np.arange(len(ends))
        second_cells = np.flatnonzero(letters == ord(self._dialect.separator)) + 1
        n_before: IntArray = np.searchsorted(second_cells, np.append(0, ends), "right")
        extra = np.diff(n_before) + 1 - self._dialect.width
        leads = np.array([starts, np.r_[second_cells, 0][n_before[:-1]]])
        has_number = _BEGINS_NUMBER[letters[leads + np.isin(letters[leads], list(b'" '))]].any(axis=0)
        is_odd = (extra < 0) | (extra > 1) | (2 * (ends - starts) <= np.median(ends - starts))
        is_odd |= ~has_number | np.isin(letters[starts], list(b"#%"))
        is_row, self._n_lines = lines > self._dialect.n_skipped, lines[-1]
        for index in np.flatnonzero(is_odd & is_row).tolist():
            line = block[starts[index] : ends[index] - 1].decode()
            is_row[index] = holds_cells(line) and self._is_row(line, lines[index])
        return block if is_row.all() else letters[:-2][np.repeat(is_row, ends - starts)].tobytes(), lines[is_row]

    def _is_row(self, line: str, number: int) -> bool:
        """Whether a line holds data. A title begins with a word, and has far fewer numbers than the first row."""
        cells, first_row = split(line, self._dialect.separator), self._dialect.first_row
        lead = next(filter(None, cells[:2]), "")
        is_worded = self._numeric and not (lead.lower() in MISSING or is_number(lead) or is_clock_time(lead))
        is_title = is_worded and 2 * sum(map(is_number, cells)) < sum(map(is_number, first_row))
        if lead.lower().rstrip(":") not in _TOTALS and (is_title or trimmed(cells) == trimmed(self._dialect.header)):
            self._titles.append(number)
            return False
        if any(cells[self._room :]):
            raise self._misfit(number, len(cells))
        if len(cells) < self._dialect.width:
            self._short[number] = len(cells)
        return True

    def _cells(self, rows: bytes, lines: IntArray) -> list[NDArray[Any]]:
        """Parse rows into columns (n_rows,), of numbers where all cells are numbers."""
        import pandas as pd

        separator = self._dialect.separator
        try:
            frame = pd.read_csv(
                io.BytesIO(separator.join(map(str, range(self._room))).encode() + b"\n" + rows),  # for the full width
                sep=separator,
                decimal=self._dialect.decimal,
                usecols=range(self._room),
                index_col=False,
                dtype=None if self._numeric else object,
                na_values=_NOT_NUMBERS if self._numeric else [""],
                keep_default_na=False,
                skipinitialspace=True,
                low_memory=False,
            )
        except pd.errors.ParserError:
            frame = pd.DataFrame()
        if len(frame) != len(lines):
            line = lines[np.argmax([row.count(b'"') % 2 for row in rows.split(b"\n")])]
            raise BciError(f"{self._table.name}, line {line}, has a line break or a lone quote in a cell. Remove it.")
        if all(dtype.kind in "fiu" for dtype in frame.dtypes):
            return list(frame.to_numpy(np.float64).T)  # much quicker than column by column
        return [cells.to_numpy(np.float64 if cells.dtype.kind in "fiu" else object) for _, cells in frame.items()]

    def _as_texts(self, numbers: FloatArray, parts: dict[int, NDArray[Any]], number: int) -> NDArray[Any]:
        """A column that has texts in these parts, all as texts. Each different one is made once."""
        import pandas as pd

        cells = numbers.astype(object)
        for first, part in parts.items():
            cells[first : first + len(part)] = part
        decimal, (codes, different) = self._dialect.decimal, pd.factorize(cells)
        texts = [own.strip() if isinstance(own, str) else marker_text(own).replace(".", decimal) for own in different]
        uneven = (text for text in texts if text and not text.removeprefix("-").isdecimal())
        if all(THOUSANDS.fullmatch(text) and decimal not in text for text in uneven):
            if grouped := next(filter(THOUSANDS.fullmatch, texts), None):
                self._table.warnings.append(f"Column {number} is taken to have thousands separators, as in {grouped}.")
            texts = [text.translate(str.maketrans("", "", ",.' ")) for text in texts]
        return np.asarray(np.array([*texts, ""], dtype=object)[codes])

    def _settle_width(self) -> None:
        """Drop empty columns at the end and a last row that is cut short, and refuse rows of another width."""
        table, dialect, columns = self._table, self._dialect, self._table.columns
        n_named = len(trimmed(dialect.header))
        while len(columns) > max(1, n_named) and not columns[-1].is_filled.any():
            columns.pop()
        last, may_be_late = columns[-1], bool(dialect.header) and _may_hold_late_markers(columns)
        mismatch = f"{table.name} names {n_named} columns, but its rows have {dialect.width}."
        if len(columns) > (len(dialect.header) or dialect.width) + may_be_late:
            if len(columns) > dialect.width:
                raise self._misfit(last.lines[last.is_filled][0], len(columns))
            raise BciError(
                f"{mismatch} Name every column, or if commas are both separator and decimal mark, save it with "
                "semicolons."
            )
        is_sparse = not self._numeric or any(word in last.heading.lower() for word in _SPARSE_HEADINGS)
        if n_named > dialect.width and not (is_sparse or last.is_filled.any()):
            raise BciError(f"{mismatch} Mend the header.")
        least = min(dialect.width, len(columns) - (may_be_late and len(dialect.first_row) < len(columns)))
        for line, n_cells in ((line, n_cells) for line, n_cells in self._short.items() if n_cells < least):
            if line != table.lines[-1] or len(table.lines) == 1:
                raise self._misfit(line, n_cells)
            table.warnings.append(f"The last row, line {line}, is cut short and is left out.")
            table.keep(slice(-1))

    def _misfit(self, line: int, n_cells: int) -> BciError:
        return BciError(
            f"{self._table.name}, line {line}, has {n_cells} cells where the others have {self._dialect.width}. "
            "Mend that row, and save numbers without thousands separators."
        )


def _may_hold_late_markers(columns: list[TableColumn]) -> bool:
    """Whether the last column holds markers, and not a cell that a stray comma has pushed there.

    After such a comma, the column before it would turn from codes into a signal.
    """
    before, last = columns[-2:][0], columns[-1]
    if last.is_filled.sum() < 2 or not last.changes_seldom:
        return False
    earlier = replace(before, cells=before.cells[: last.is_filled.argmax()])
    return len(earlier.cells) < 100 or before.changes_seldom or not earlier.changes_seldom
