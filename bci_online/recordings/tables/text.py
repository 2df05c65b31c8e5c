"""Text as people really save it: any common encoding, and the ways of spelling numbers and times."""

import codecs
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError
from bci_online.intake.markers import marker_text

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_CLOCK_TIME = re.compile(r"(?<![\d:])(?:(\d\d?):)?(\d\d?):(\d\d)(?:[.,:](\d+))?\s*([ap]m)?", re.IGNORECASE)
_DATED = re.compile(r"(\d{1,4}[-/. ]\w{1,3}[-/. ]\d{1,4},?[ T_]+)?\d\d?:\d\d[\d:.,]*\s*([ap]m|z|utc|[+-][\d:]+)?", re.I)
DAY_S = 86400
MISSING = {"", "nan", "-nan", "n/a", "na", "#n/a", "null", "inf", "-inf"}
_BLOCK_LETTERS = 2**21
_UNDECODED = re.compile("[\udc80-\udcff]")
# The micro sign is the same byte in the Western code pages; any other letter would be a guess.
_PLAIN_LETTERS = {"\udcb5": "µ", "\u00a0": " ", "\u2212": "-", "\ufeff": "", "\u200b": "", "\x1a": "", "\0": ""}


def encoding_of(path: Path) -> str:
    """The encoding that a file's byte-order mark or its zero bytes show, else UTF-8."""
    try:
        with path.open("rb") as file:
            start = file.read(200)
    except OSError as error:
        raise BciError(f"{path} cannot be opened: {error.strerror}.") from None
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if marked or start.count(0) <= len(start) / 3:
        return marked or "utf-8"
    return "utf-16-be" if start[0] == 0 else "utf-16-le"


def text_blocks(path: Path, encoding: str, *, only_ascii_counts: bool = False) -> Iterator[str]:
    """A file's text, a few megabytes of whole lines at a time, without invisible characters. Each line ends in \\n.

    With `only_ascii_counts`, a file in a code page is read too, though its other letters are lost.
    """
    n_before = 0
    with path.open(encoding=encoding, errors="surrogateescape" if encoding == "utf-8" else "replace") as file:
        while text := file.read(_BLOCK_LETTERS) + file.readline():
            for letter, plain in _PLAIN_LETTERS.items():
                text = text.replace(letter, plain) if letter in text else text
            if not (only_ascii_counts or text.isascii()) and (unknown := _UNDECODED.search(text)):
                line = path.read_text(encoding, "replace").count("\n", 0, n_before + unknown.start()) + 1
                raise BciError(f"{path.name}, line {line}, is not {encoding.upper()} text. Save the file as UTF-8.")
            n_before += len(text)
            yield text if text.endswith("\n") else text + "\n"


def read_text(path: Path, *, only_ascii_counts: bool = False) -> str:
    """The whole of a file, as `text_blocks` reads it."""
    return "".join(text_blocks(path, encoding_of(path), only_ascii_counts=only_ascii_counts))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def marker_name(cell: str) -> str:
    """A cell as a marker's text, which is empty for a missing value."""
    text = cell.replace(",", ".") if is_number(cell) else unicodedata.normalize("NFC", cell)
    return "" if cell.lower() in MISSING else marker_text(text)


def is_clock_time(cell: str) -> bool:
    """Whether it is a time of day, with or without a date."""
    return bool(_DATED.fullmatch(cell))


def _time_of_day(cell: str) -> float:
    if not (is_clock_time(cell) and (match := _CLOCK_TIME.search(cell))):
        return np.nan
    hours, minutes, seconds, fraction, half = match.groups("0")
    hour = int(hours) if half == "0" else int(hours) % 12 + 12 * (half.lower() == "pm")
    return hour * 3600 + int(minutes) * 60 + float(f"{seconds}.{fraction}")


def clock_seconds(cells: Sequence[str]) -> FloatArray:
    """Unix time for ISO dates, and NaN for a cell that is no time.

    Other dates could have the day or the month first, so they count from the midnight before the first.
    """
    if any(cell[:4].isdecimal() and cell[4:8:3] == "--" for cell in cells[:20]):
        import pandas as pd

        dates = pd.to_datetime([cell.replace(",", ".") for cell in cells], format="ISO8601", utc=True, errors="coerce")
        if dates.notna().mean() > 0.5:
            return np.array((dates - pd.Timestamp(0, tz="UTC")).total_seconds(), dtype=np.float64)
    seconds = np.array([_time_of_day(cell) for cell in cells])
    known = np.isfinite(seconds)
    seconds[known] = np.unwrap(seconds[known], period=DAY_S)
    return seconds
