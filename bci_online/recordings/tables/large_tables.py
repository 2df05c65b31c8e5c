"""The rows of a large table, read quickly by pandas. Whatever is unusual is left to the careful reader."""

import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import BoolArray, IntArray
from bci_online.intake.markers import marker_text
from bci_online.recordings.tables.text import cleaned

_HEAD_LINES = 400
_BLOCK_BYTES = 4 * 2**20
_NOT_NUMBERS = ["", "nan", "NaN", "-nan", "n/a", "N/A", "NA", "#N/A", "null"]
_COMMENT = re.compile(rb'\n[" ]*[%#]')


class TableShape(NamedTuple):
    """How a table's rows are written.

    Rows begin at `first_line`, counting from 1, and have from `least` to `width` cells.
    """

    separator: str
    decimal: str
    first_line: int
    least: int
    width: int


class Body(NamedTuple):
    """A table's rows of data, with their line numbers.

    cells: a column (n_rows,) each, of numbers or texts. `cut_line` is 0, or a last row that was too short.
    """

    cells: list[NDArray[Any]]
    lines: IntArray
    cut_line: int


class _UnusualError(ValueError):
    pass


def read_head(path: Path) -> str:
    """The first lines, or nothing unless they are UTF-8 with line feeds."""
    try:
        with path.open("rb") as file:
            data = b"".join(file.readline(2**16) for _ in range(_HEAD_LINES))
        text = cleaned(data.decode("latin-1" if data.replace(b"\xb5", b"").isascii() else "utf-8"))
    except (OSError, UnicodeDecodeError):
        return ""
    return text if b"\0" not in data and text.count("\n") == data.count(b"\n") else ""


def read_body(path: Path, shape: TableShape) -> Body | None:
    """Read all rows quickly, or give None if they need the careful reader."""
    if shape.separator == " ":
        return None
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _read(file, shape)
    except ValueError:  # ours, and pandas's own
        return None


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    """Whole lines, each ending in a line feed."""
    while block := file.read(_BLOCK_BYTES) + file.readline():
        if not block.isascii():
            block = cleaned(block.decode()).encode()
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n")
        has_comment = (b"#" in block or b"%" in block) and _COMMENT.search(b"\n" + block)
        if has_comment or b"\r" in block or b"\0" in block or b"\x1a" in block:
            raise _UnusualError
        yield block if block.endswith(b"\n") else block + b"\n"


def _cell_counts(block: bytes, separator: str) -> tuple[IntArray, BoolArray]:
    """How many cells each line has, and whether it holds more than separators."""
    letters = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(letters == ord("\n"))
    separators = np.diff(np.searchsorted(np.flatnonzero(letters == ord(separator)), ends), prepend=0)
    return separators + 1, np.diff(ends, prepend=-1) - 1 > separators


def _columns(block: bytes, shape: TableShape, n_cells: int, kept: BoolArray) -> list[NDArray[Any]]:
    """Parse a block of lines into columns (n_rows,), of the `kept` rows only."""
    import pandas as pd

    # A first row of empty cells tells pandas the full width, whichever rows follow.
    n_columns = max(n_cells, shape.width)
    frame = pd.read_csv(
        io.BytesIO(shape.separator.encode() * (n_columns - 1) + b"\n" + block),
        sep=shape.separator,
        decimal=shape.decimal,
        header=None,
        names=range(n_columns),
        na_values=_NOT_NUMBERS,
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
    ).iloc[1:]
    if len(frame) != len(kept) or frame.iloc[:, shape.width :].notna().any(axis=None):
        raise _UnusualError
    columns = [frame[index] for index in range(shape.width)]
    return [
        (column.to_numpy(np.float64) if column.dtype.kind in "fiu" else _texts(column.to_numpy(object)))[kept]
        for column in columns
    ]


def _texts(cells: NDArray[Any]) -> NDArray[Any]:
    """The cells (n_rows,) as trimmed texts. Each different text is made once, however many rows hold it."""
    import pandas as pd

    codes, different = pd.factorize(cells)
    spelt = [cell.strip() if isinstance(cell, str) else marker_text(cell) for cell in different.tolist()]
    return np.asarray(np.array([*spelt, ""], dtype=object)[codes])


def _read(file: BinaryIO, shape: TableShape) -> Body:
    for _ in range(shape.first_line - 1):
        file.readline()
    start = file.tell()
    most_rows = 1 + sum(block.count(b"\n") for block in iter(lambda: file.read(_BLOCK_BYTES), b""))
    file.seek(start)
    cells: list[NDArray[Any]] = [np.empty(most_rows) for _ in range(shape.width)]
    lines, n_rows, line, cut_line = [], 0, shape.first_line, 0
    for block in _blocks(file):
        counts, filled = _cell_counts(block, shape.separator)
        short = np.flatnonzero(filled & (counts < shape.least))
        if (cut_line and filled.any()) or (len(short) and filled[short[0] + 1 :].any()):
            raise _UnusualError
        if len(short):
            cut_line, filled[short[0]] = line + int(short[0]), False
        rows = slice(n_rows, n_rows + int(filled.sum()))
        for index, part in enumerate(_columns(block, shape, int(counts.max()), filled)):
            if part.dtype == object and cells[index].dtype != object:
                if shape.decimal != "." and (cells[index][:n_rows] % 1 > 0).any():
                    raise _UnusualError  # numbers would be spelt with two kinds of decimal mark
                cells[index][n_rows:] = np.nan
                cells[index] = _texts(cells[index])
            cells[index][rows] = _texts(part) if cells[index].dtype != part.dtype else part
        lines.append(line + np.flatnonzero(filled))
        n_rows, line = rows.stop, line + len(counts)
    return Body([column[:n_rows] for column in cells], np.concatenate(lines), cut_line)
