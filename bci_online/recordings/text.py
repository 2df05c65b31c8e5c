"""Text as people really save it: any common encoding, separator and decimal mark, with titles and blank rows."""

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_COMMENT = re.compile(r'[" ]*(%|#(?![A-Z/0]+[!?]|N/A))')  # but not a spreadsheet's #DIV/0!
_MISSING = {"", "nan", "-nan", "n/a", "na", "#n/a", "null", "inf", "-inf"}
_CLEANED = str.maketrans({"\u00a0": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None, "\0": None})


def read_text(path: Path) -> str:
    """Decode a file by its byte-order mark, else as UTF-8. Line ends become \\n."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise BciError(f"{path} cannot be opened: {error.strerror}.") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        # The micro sign is the same byte in the Western code pages; any other letter would be a guess.
        if encoding != "utf-8" or not data.replace(b"\xb5", b"").isascii():
            line = data.count(b"\n", 0, error.start) + 1
            raise BciError(
                f"{path.name}, line {line}, is not {encoding.upper()} text. Save the file as UTF-8."
            ) from None
        text = data.decode("latin-1")
    return re.sub(r"\r+\n?", "\n", text.translate(_CLEANED))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


@dataclass(frozen=True)
class Table:
    """Rows of trimmed cells, all of one width. `lines` are their line numbers; `preamble` is all that came before."""

    name: str
    preamble: str
    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    warnings: tuple[str, ...]

    def column(self, name: str) -> int | None:
        """The first column with this heading, in any letter case."""
        keys = [re.sub(r"[\s_]", "", label).casefold() for label in (*(self.header or ()), name)]
        return keys.index(keys[-1]) if keys[-1] in keys[:-1] else None

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def numbers(self, column: int) -> FloatArray:
        """Returns (n_rows,), NaN for an empty cell. Any other cell that is no number is an error."""
        cells = self.texts(column)
        joined = "".join(cells)
        if "," not in joined and "_" not in joined:
            try:
                return np.array(cells, dtype=np.float64)
            except ValueError:
                pass
        mixed = "," in joined and "." in joined
        values = np.full(len(cells), np.nan)
        for index, cell in enumerate(cells):
            if is_number(cell) and not (mixed and "," in cell):
                values[index] = float(cell.replace(",", "."))
            elif cell.lower() not in _MISSING:
                raise BciError(
                    f"{self.name}, line {self.lines[index]}, column {column + 1}: {cell[:40]!r} is not a plain number. "
                    "Save numbers with one kind of decimal mark and no thousands separators, and remove notes."
                )
        return values


def _separator(lines: list[str]) -> str:
    sample = [re.sub(r'"[^"]*"', "", line) for line in lines[len(lines) // 2 :][:20]]
    return next((mark for mark in "\t;|," if 2 * sum(mark in line for line in sample) > len(sample)), " ")


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.lower() not in _MISSING]
    return any(map(is_number, filled[:2])) or not filled


def read_table(path: Path, *, numeric: bool = True) -> Table:
    """Split a file into cells. In a `numeric` table, the header is the row above the first with numbers, if any."""
    text = read_text(path).split("\n")
    kept = [(number, line) for number, line in enumerate(text, 1) if line.strip(' \t,;|"') and not _COMMENT.match(line)]
    if not kept:
        raise BciError(f"{path.name} holds no rows of data.")
    separator = _separator([line for _, line in kept])
    try:
        rows = [
            [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
            for _, line in kept
        ]
    except csv.Error as error:
        raise BciError(f"{path.name} is not a table: {error}.") from None
    width = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0]

    def is_wide(row: list[str]) -> bool:
        return 2 * sum(map(bool, row)) > width

    if numeric:
        first = next(
            (i for i, row in enumerate(rows) if _is_data(row) and (is_wide(row) or len(row) == width > 3)), None
        )
    else:
        first = next((i + 1 for i, row in enumerate(rows) if is_wide(row)), None)
    if first is None:
        raise BciError(f"{path.name} holds no rows of numbers. Is it a recording?")
    if rows[first : first + 1] in ([[str(n + start) for n in range(width)]] for start in (0, 1)) and width > 2:
        first += 1  # columns that are numbered instead of named
    n_names = sum(map(bool, rows[first - 1])) if first else 0
    header = rows[first - 1] if first and (is_wide(rows[first - 1]) or 3 * n_names > max(3, width)) else None
    body, lines, warnings = rows[first:], [number for number, _ in kept[first:]], []
    if header:
        # Spreadsheets and some writers drop or add empty cells at the ends of rows.
        named = max(index + 1 for index, label in enumerate(header) if label)
        if (
            named > width
            and not any(len(row) == named for row in body)
            and numeric
            and "event" not in header[-1].lower()
        ):
            raise BciError(f"{path.name} names {named} columns, but its rows have {width}. Mend the header.")
        if named < width and any(any(row[named:]) for row in body):
            raise BciError(
                f"{path.name} names {named} columns, but its rows have {width}. "
                "If commas are both separator and decimal mark, save it with semicolons."
            )
        least, width = min(width, named), named
        header = header[:width]
    else:
        least = width = width - (not any(any(row[width - 1 :]) for row in body))
    if len(body) > 1 and len(body[-1]) < least:
        warnings.append(f"The last row, line {lines.pop()}, is cut short and is left out.")
        body.pop()
    for row, line in zip(body, lines, strict=True):
        if len(row) < least or any(row[width:]):
            raise BciError(
                f"{path.name}, line {line}, has {len(row)} cells where the others have {width}. Mend that row."
            )
        row[width:] = []
        row += [""] * (width - len(row))
    preamble = "\n".join(text[: lines[0] - 1] if lines else text)
    return Table(path.name, preamble, header, body, lines, tuple(warnings))
