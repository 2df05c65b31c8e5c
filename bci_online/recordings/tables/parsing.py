"""Tables as people really save them: any common separator and decimal mark, with titles, units and blank rows."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.errors import BciError
from bci_online.intake.markers import marker_text
from bci_online.recordings.tables.large_tables import TableShape, read_body, read_head
from bci_online.recordings.tables.text import MISSING, is_clock_time, is_number, read_text

_COMMENT = re.compile(r'[" ]*(%|#(?![A-Z/0]+[!?]|N/A))')  # but not a spreadsheet's #DIV/0!
_UNIT = re.compile(
    r"[(\[]?\s*([munµμ]?V|(micro|milli)?volts?|[mu]?s|sec(onds?)?|Hz|g|a\.?u\.?|-|[ymdhs:./ f-]{8,})\s*[)\]]?", re.I
)
_LISTED_LABELS = re.compile(r"\blabels\s*:([^,;\t\"]+)", re.IGNORECASE)  # Emotiv's older exports have no header
_SPARSE_LAST_COLUMN = re.compile("event|elements|comment", re.IGNORECASE)
_MARKER_LAST_COLUMN = re.compile("marker|trig|label|^$", re.IGNORECASE)
_LEAST_SAMPLES_IN_A_ROW = 200
_LARGE_BYTES = 2**20


@dataclass(frozen=True)
class Table:
    """A text file split into a header and columns.

    Each of `cells` is a column (n_rows,), of trimmed texts or, where they are known to be so, of numbers.

    `lines` are the rows' line numbers; `preamble` is all that came before; `units` is the row below the header.
    """

    name: str
    preamble: str
    header: list[str] | None
    cells: list[NDArray[Any]]
    lines: IntArray
    warnings: tuple[str, ...] = ()
    units: Sequence[str] = ()

    @property
    def width(self) -> int:
        return len(self.cells)

    def column(self, name: str) -> int | None:
        """The first column with this heading, in any letter case."""
        keys = [re.sub(r"[\s_]", "", label).casefold() for label in (*(self.header or ()), name)]
        return keys.index(keys[-1]) if keys[-1] in keys[:-1] else None

    def only(self, rows: BoolArray | slice) -> "Table":
        return replace(self, cells=[column[rows] for column in self.cells], lines=self.lines[rows])

    def holds_text(self, column: int) -> bool:
        return bool(self.cells[column].dtype == object)

    def texts(self, column: int, most: int | None = None) -> list[str]:
        cells = self.cells[column][:most].tolist()
        if self.holds_text(column):
            return list(cells)
        return ["" if math.isnan(cell) else marker_text(cell) for cell in cells]

    def numbers(self, column: int, most_bad: int = 0) -> FloatArray:
        """A column as numbers (n_rows,), with NaN for an empty cell.

        Over `most_bad` other cells that are no numbers are an error.
        """
        if not self.holds_text(column):
            return self.cells[column]
        cells = self.texts(column)
        joined = "".join(cells)
        if "," not in joined and "_" not in joined:
            try:
                return np.array(cells, dtype=np.float64)
            except ValueError:
                pass
        mixed = "," in joined and "." in joined
        values, bad = np.full(len(cells), np.nan), []
        for index, cell in enumerate(cells):
            if is_number(cell) and not (mixed and "," in cell):
                values[index] = float(cell.replace(",", "."))
            elif cell.lower() not in MISSING:
                bad.append(index)
                if len(bad) > most_bad or cell.startswith("#"):  # a spreadsheet's error spoils more than one cell
                    raise BciError(
                        f"{self.name}, line {self.lines[bad[0]]}, column {column + 1}: {cells[bad[0]][:40]!r} is not a "
                        "plain number. Save numbers with one kind of decimal mark and no thousands separators, and "
                        "remove notes."
                    )
        return values


class _Top(NamedTuple):
    """What stands above the data, and the index of their first row."""

    header: list[str] | None
    units: list[str]
    first: int


def read_table(path: Path, *, numeric: bool = True) -> Table:
    """Split a file into cells. In a `numeric` table, the header is the row above the first with numbers, if any."""
    if numeric and path.stat().st_size > _LARGE_BYTES and (table := _read_large(path)):
        return table
    return _parse(path.name, read_text(path), numeric)[0]


def _read_large(path: Path) -> Table | None:
    """Read a large table, or give None if it is unusual.

    The head is read with care, and the rest quickly if it keeps the same shape.
    """
    try:
        head, shape = _parse(path.name, read_head(path), numeric=True)
    except BciError:
        return None
    body = read_body(path, shape) if shape and len(head.lines) else None
    if body is None:
        return None
    warnings = (_cut_short(body.cut_line),) if body.cut_line else ()
    return replace(head, cells=body.cells, lines=body.lines, warnings=warnings)


def _cut_short(line: int) -> str:
    return f"The last row, line {line}, is cut short and is left out."


def _separator(lines: list[str]) -> str:
    """The mark that most lines from the middle of the file hold, else a space."""
    sample = [re.sub(r'"[^"]*"', "", line) for line in lines[len(lines) // 2 :][:20]]
    return next((mark for mark in "\t;|," if 2 * sum(mark in line for line in sample) > len(sample)), " ")


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    return any(map(is_number, filled[:2])) or not filled or 3 * sum(map(is_number, filled)) > 2 * len(filled)


def _is_wide(row: list[str], width: int) -> bool:
    return 2 * sum(map(bool, row)) > width


def _is_units(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled)


def _share_a_clock(row: list[str], other: list[str]) -> bool:
    return any(is_clock_time(cell) and is_clock_time(other_cell) for cell, other_cell in zip(row, other, strict=False))


def _is_numbering(cells: list[str]) -> bool:
    numbers = [float(cell.replace(",", ".")) for cell in cells] if all(map(is_number, cells)) else []
    return len(numbers) > 1 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _trimmed(row: list[str]) -> list[str]:
    """The row without empty cells at its end."""
    return row[: max((index + 1 for index, cell in enumerate(row) if cell), default=0)]


def _turned(name: str, rows: list[list[str]], width: int) -> list[list[str]] | None:
    """The rows of a table that was saved with a row for each channel, as one for each sample. None for any other."""
    if width < max(_LEAST_SAMPLES_IN_A_ROW, 2 * len(rows)):
        return None
    long = [row for row in rows if _is_wide(row, width) or (len(row) >= width and any(row[len(row) // 10 :]))]
    if not any(map(_is_data, long)):
        return None
    corner, *times = _trimmed(long[0])
    if _is_numbering(times) or _is_numbering([corner, *times]):
        long = long[1:]
        if not corner and _is_numbering([row[0] for row in long]):  # pandas numbers the rows too
            long = [row[1:] for row in long]
    elif not corner and not any(is_number(row[0]) for row in long):
        long[0] = ["Time", *times]
    lengths = [len(_trimmed(row)) for row in long]
    if any(len(row) < max(lengths) for row in long):
        raise BciError(f"{name} has a row for each channel, but they differ in length. Give each the same samples.")
    return [list(sample) for sample in zip(*long, strict=False)][: max(lengths, default=0)] or None


def _with_late_column(header: list[str], body: list[list[str]], width: int) -> list[str] | None:
    """The header with an empty heading more, if rows have a last cell beyond it that seldom changes.

    A recorder may add its column of markers only once their stream has come.
    """
    if not header[-1] or width not in (len(header), len(header) + 1):
        return None
    extra = [tuple(filter(None, row[len(header) :])) for row in body if len(row) > len(header)]
    n_changes = sum(before != after for before, after in pairwise(extra))
    is_sparse = n_changes <= len(body) / 20 and all(len(cells) < 2 for cells in extra)
    return [*header, ""] if is_sparse and sum(map(bool, extra)) > 1 else None


def _top_of_numbers(rows: list[list[str]], width: int) -> _Top | None:
    """Find the header, the units and the first row of a table of samples."""
    first = next(
        (i for i, row in enumerate(rows) if _is_data(row) and (_is_wide(row, width) or len(row) == width > 3)), None
    )
    if first is None:
        return None
    if not rows[first][0] and _is_numbering(_trimmed(rows[first])[1:]) and width > 2:
        return _Top(None, [], first + 1)  # pandas numbers the columns, but not its index
    if _is_numbering(rows[first]) and len(rows[first]) == width > 2:
        return _Top(rows[first], [], first + 1)  # columns that are numbered instead of named
    while first > 1 and _share_a_clock(rows[first - 1], rows[first]):
        first -= 1  # an event before the first sample
    has_units = first > 1 and _is_units(rows[first - 1]) and _is_wide(rows[first - 2], width)
    above = rows[first - 1 - has_units] if first else []
    if listed := _LISTED_LABELS.search(",".join(cell for row in rows[:first] for cell in row)):
        return _Top(listed[1].split(), [], first)
    is_header = _is_wide(above, width) or 3 * sum(map(bool, above)) > max(3, width)
    return _Top(above if is_header else None, rows[first - 1] if has_units else [], first)


def _top_of_events(rows: list[list[str]], width: int) -> _Top | None:
    """Find the header, the units and the first row of a table of events.

    Every event has a time, so a first row with neither a number nor a time of day is the header.
    """
    first = next((index for index, row in enumerate(rows) if _is_wide(row, width)), None)
    if first is None:
        return None
    if any(is_number(cell) or is_clock_time(cell) for cell in rows[first]):
        return _Top(None, [], first)
    below = rows[first + 1] if len(rows) > first + 1 else []
    has_units = _is_units(below) and not any(map(is_number, below))
    return _Top(rows[first], below if has_units else [], first + 1 + has_units)


def _widths(name: str, header: list[str] | None, body: list[list[str]], width: int, numeric: bool) -> tuple[int, int]:
    """The fewest and the most cells of a row. Spreadsheets and some writers drop or add empty cells at their ends."""
    if not header:
        width -= not any(any(row[width - 1 :]) for row in body)
        return width, width
    starts_short = numeric and body and len(body[0]) == len(header) - 1 and _MARKER_LAST_COLUMN.search(header[-1])
    if starts_short and any(len(row) == len(header) and row[-1] for row in body):
        return len(header) - 1, len(header)  # the markers begin late
    named = max(index + 1 for index, label in enumerate(header) if label)
    may_be_short = not numeric or _SPARSE_LAST_COLUMN.search(header[-1]) or any(len(row) == named for row in body)
    if named > width and not may_be_short:
        raise BciError(f"{name} names {named} columns, but its rows have {width}. Mend the header.")
    if named < width and any(any(row[named:]) for row in body):
        if len(header) == width and not any(any(row[width:]) for row in body):
            return width, width  # the last headings are empty
        raise BciError(
            f"{name} names {named} columns, but its rows have {width}. "
            "Name every column, or if commas are both separator and decimal mark, save it with semicolons."
        )
    return min(width, named), named


def _parse(name: str, text: str, numeric: bool) -> tuple[Table, TableShape | None]:
    """Split a text into a table, with care. Also returns how its rows are written, unless they had to be turned."""
    all_lines = text.split("\n")
    kept = {
        number: line for number, line in enumerate(all_lines, 1) if line.strip(' \t,;|"') and not _COMMENT.match(line)
    }
    if not kept:
        raise BciError(f"{name} holds no rows of data.")
    separator = _separator(list(kept.values()))
    try:
        rows = [
            [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
            for line in kept.values()
        ]
    except csv.Error as error:
        raise BciError(f"{name} is not a table: {error}.") from None
    usual_width = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0]
    numbers, warnings = list(kept), []
    if turned := _turned(name, rows, usual_width) if numeric else None:
        rows, usual_width, numbers = turned, len(turned[0]), list(range(1, len(turned) + 1))
        warnings.append("Each row is taken as a channel, so columns and lines count the other way round.")
    top = (_top_of_numbers if numeric else _top_of_events)(rows, usual_width)
    if top is None:
        raise BciError(f"{name} holds no rows of numbers. Is it a recording?")
    body, lines = rows[top.first :], numbers[top.first :]
    if numeric and top.header and (longer := _with_late_column(top.header, body, usual_width)):
        top = top._replace(header=longer)
    least, width = _widths(name, top.header, body, usual_width, numeric)
    if len(body) > 1 and len(body[-1]) < least:
        warnings.append(_cut_short(lines.pop()))
        body.pop()
    for row, line in zip(body, lines, strict=True):
        if len(row) < least or any(row[width:]):
            if kept.get(line, "").count('"') % 2:
                raise BciError(f"{name}, line {line}, has a line break or a lone quote mark inside a cell. Remove it.")
            raise BciError(f"{name}, line {line}, has {len(row)} cells where the others have {width}. Mend that row.")
        row[width:] = []
        row += [""] * (width - len(row))
    cells = list(np.array(body, dtype=object).reshape(len(body), width).T)
    first_line = next(iter(kept)) if turned else lines[0] if lines else len(all_lines) + 1
    preamble = "\n".join(all_lines[: first_line - 1])
    header = top.header[:width] if top.header else None
    has_decimal_comma = any("," in cell and is_number(cell) for row in body[:50] for cell in row)
    decimal = "," if separator != "," and has_decimal_comma else "."
    table = Table(name, preamble, header, cells, np.array(lines, dtype=np.int64), tuple(warnings), top.units)
    return table, None if turned else TableShape(separator, decimal, first_line, least, width)
