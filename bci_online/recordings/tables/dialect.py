"""The first step of reading a table: finding out from its first rows how it is written."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from bci_online.errors import BciError
from bci_online.recordings.tables.text import MISSING, encoding_of, is_clock_time, is_number, text_blocks

THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([,.' ]\d{3})+")
_COMMENT = re.compile(r'[" ]*(%|#(?![A-Z/0]+[!?]|N/A))')  # but not a spreadsheet's #DIV/0!
_UNIT = re.compile(
    r"[(\[]?\s*([munµμ]?V|(micro|milli)?volts?|[mu]?s|sec(onds?)?|Hz|g|a\.?u\.?|-|[ymdhs:./ f-]{8,})\s*[)\]]?", re.I
)
_HEAD_ROWS = 1000
_LEAST_SAMPLES_IN_A_ROW = 200

Row = list[str]


@dataclass(frozen=True)
class Dialect:
    """How a table is written. Most rows have `width` cells, and one that `is_turned` has a row for each channel.

    The data begin with `first_row`, after `n_skipped` lines. Those lines are the `preamble`, and end with the
    `header` and the `units`, if the table has them.
    """

    encoding: str
    separator: str
    decimal: str
    width: int
    n_skipped: int
    preamble: str
    header: Row
    units: Row
    first_row: Row
    is_turned: bool = False


def sniff(path: Path, *, numeric: bool = True) -> Dialect:
    """Find a table's dialect. A `numeric` table holds samples, and any other holds events."""
    encoding = encoding_of(path)
    dialect = _sniff_lines(path.name, _lines(path, encoding), encoding, numeric)
    if numeric and dialect.is_turned:
        turned = _sniff_lines(path.name, turned_lines(path, dialect), encoding, numeric)
        preamble = dialect.preamble + turned.preamble
        return replace(turned, separator=dialect.separator, preamble=preamble, is_turned=True)
    return dialect


def holds_cells(line: str) -> bool:
    """Whether a line is neither blank nor a comment."""
    return bool(line.strip(' \t,;|"')) and not _COMMENT.match(line)


def split(line: str, separator: str) -> Row:
    """A line's trimmed cells."""
    if '"' not in line:
        return [cell.strip() for cell in line.split(None if separator == " " else separator)]
    cells = next(csv.reader([line[: csv.field_size_limit()]], delimiter=separator[0], skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _lines(path: Path, encoding: str) -> Iterator[str]:
    return (line for block in text_blocks(path, encoding) for line in block[:-1].split("\n"))


def _sniff_lines(name: str, lines: Iterable[str], encoding: str, numeric: bool) -> Dialect:
    head, kept = [], {}
    for index, line in enumerate(lines):
        head.append(line)
        if holds_cells(line):
            kept[index] = line
        if len(kept) == _HEAD_ROWS:
            break
    if not kept:
        raise BciError(f"{name} holds no rows of data.")
    separator = _separator(list(kept.values())[len(kept) // 2 :][:20])
    rows = [split(line, separator) for line in kept.values()]
    width = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0]
    header, units, first = (_top_of_samples if numeric else _top_of_events)(name, rows, width)
    n_skipped = [*kept, len(head)][first]
    is_turned = numeric and len(rows) < _HEAD_ROWS and width >= max(_LEAST_SAMPLES_IN_A_ROW, 2 * len(rows))
    decimal, preamble = _decimal(rows[first : first + 50], separator), "\n".join(head[:n_skipped])
    return Dialect(
        encoding, separator, decimal, width, n_skipped, preamble, header, units, [*rows, []][first], is_turned
    )


def _separator(lines: list[str]) -> str:
    """The mark that most of these lines hold, else a space.

    Commas that stand only inside numbers, with spaces between those, are decimal signs.
    """
    bare = ["".join(line.split('"')[::2]) for line in lines]
    mark = next((mark for mark in "\t;|," if 2 * sum(mark in line for line in bare) > len(bare)), " ")
    wider = ", " if ", " in bare[0] else " "
    cells = [cell.strip(" ,") for line in bare for cell in line.split(wider)]
    with_comma = [is_number(cell) or (wider == ", " and is_clock_time(cell)) for cell in cells if "," in cell]
    return wider if mark == "," and wider in bare[0].strip() and with_comma and all(with_comma) else mark


def _decimal(rows: list[Row], separator: str) -> str:
    """The sign that most numbers have. One such as 1,234 could count thousands, and decides only if no other does."""
    numbers = [cell for row in rows for cell in row[:100] if is_number(cell)]
    clear = "".join(cell for cell in numbers if not THOUSANDS.fullmatch(cell))
    if "." not in clear and "," not in clear and separator != ",":
        clear = "".join(numbers)
        if any(map(_counts_thousands, zip(*rows, strict=False))):
            return "." if "," in clear else ","
    return "," if clear.count(",") >= max(1, clear.count(".")) else "."


def _counts_thousands(cells: Sequence[str]) -> bool:
    """Whether a column's whole numbers go up to 999, and all larger ones look like 1,234."""
    sizes = [len(cell.lstrip("-")) for cell in cells if cell.lstrip("-").isdecimal()]
    return len(cells) >= 20 and max(sizes, default=0) == 3 and any(map(THOUSANDS.fullmatch, cells))


def _is_data(row: Row) -> bool:
    filled = [cell for cell in row if cell.lower() not in MISSING]
    are_numbers = [is_number(cell) or bool(THOUSANDS.fullmatch(cell)) for cell in filled]
    return any(are_numbers[:2]) or not filled or 3 * sum(are_numbers) > 2 * len(filled)


def _is_wide(row: Row, width: int) -> bool:
    return 2 * sum(map(bool, row)) > width


def _is_units(row: Row) -> bool:
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in row) > sum(map(bool, row))


def _is_numbering(row: Row) -> bool:
    """Whether the cells count up from 0 or 1."""
    numbers = (float(cell.replace(",", ".")) if is_number(cell) else None for cell in row)
    start = next(numbers, None)
    return len(row) > 1 and start in (0, 1) and all(own == start + step for step, own in enumerate(numbers, 1))


def trimmed(row: Row) -> Row:
    """The row without empty cells at its end."""
    return row[: max((index + 1 for index, cell in enumerate(row) if cell), default=0)]


def _top_of_samples(name: str, rows: list[Row], width: int) -> tuple[Row, Row, int]:
    """The header, the units and the index of the first row of data. The header is the row above the first numbers."""
    full = (i for i, row in enumerate(rows) if _is_data(row) and (_is_wide(row, width) or len(row) == width > 3))
    if (first := next(full, None)) is None:
        raise BciError(f"{name} holds no rows of numbers. Is it a recording?")
    if not rows[first][0] and _is_numbering(trimmed(rows[first])[1:]):
        return [], [], first + 1  # pandas numbers the columns, but not its index
    if _is_numbering(rows[first]) and len(rows[first]) == width > 2:
        return rows[first], [], first + 1  # columns that are numbered instead of named
    while first > 1 and any(all(map(is_clock_time, pair)) for pair in zip(*rows[first - 1 : first + 1], strict=False)):
        first -= 1  # an event before the first sample
    has_units = first > 1 and _is_units(rows[first - 1]) and _is_wide(rows[first - 2], width)
    above = rows[first - 1 - has_units] if first else []
    lists_settings = len(trimmed(above)) != width and 2 * sum(":" in cell for cell in above) > len(trimmed(above))
    is_header = (_is_wide(above, width) or 3 * sum(map(bool, above)) > max(3, width)) and not lists_settings
    return above if is_header else [], rows[first - 1] if has_units else [], first


def _top_of_events(name: str, rows: list[Row], width: int) -> tuple[Row, Row, int]:
    """As `_top_of_samples`. Every event has a time, so a first row with neither a number nor a time is the header."""
    if (first := next((index for index, row in enumerate(rows) if _is_wide(row, width)), None)) is None:
        raise BciError(f"{name} holds no rows of data.")
    if any(is_number(cell) or is_clock_time(cell) for cell in rows[first]):
        return [], [], first
    below = [*rows, []][first + 1]
    has_units = _is_units(below) and not any(map(is_number, below))
    return rows[first], below if has_units else [], first + 1 + has_units


def turned_lines(path: Path, dialect: Dialect) -> Iterator[str]:
    """The lines of a table that was saved with a row for each channel, as one for each sample, parted by tabs."""
    lines = filter(holds_cells, _lines(path, dialect.encoding))
    rows = [split(line, dialect.separator) for line in islice(lines, _HEAD_ROWS)]
    rows = [row for row in rows if any(row[_LEAST_SAMPLES_IN_A_ROW // 10 :])]  # without titles
    corner, *times = trimmed(rows[0]) if rows else [""]
    if _is_numbering(times) or _is_numbering([corner, *times]):
        rows = rows[1:]
        if not corner and _is_numbering([row[0] for row in rows]):  # pandas numbers the rows too
            rows = [row[1:] for row in rows]
    elif rows and not corner and not any(is_number(row[0]) for row in rows):
        rows[0][0] = "Time"
    if min(map(len, rows), default=0) < max((len(trimmed(row)) for row in rows), default=0):
        raise BciError(f"{path.name} has a row for each channel, but they differ in length. Make them equally long.")
    return map("\t".join, zip(*rows, strict=False))
