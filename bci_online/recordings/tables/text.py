"""Text as people really save it: any common encoding, and the ways of spelling numbers and times."""

import codecs
import math
import re
from collections.abc import Sequence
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
_CLOCK_TIME = re.compile(r"(?<![\d:])(?:(\d\d?):)?(\d\d?):(\d\d)(?:[.,:](\d+))?\s*([ap]m)?", re.IGNORECASE)
_DATED = re.compile(r"(\d{1,4}[-/. ]\w{1,3}[-/. ]\d{1,4},?[ T_]+)?\d\d?:\d\d[\d:.,]*\s*([ap]m|z|utc|[+-][\d:]+)?", re.I)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]")
DAY_S = 86400
MISSING = {"", "nan", "-nan", "n/a", "na", "#n/a", "null", "inf", "-inf"}
_CLEANED = str.maketrans({"\u00a0": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None, "\0": None})
_FORMULA_SIGNS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def read_text(path: Path, *, only_ascii_counts: bool = False) -> str:
    """Decode a file by its byte-order mark, else as UTF-8. Line ends become \\n.

    With `only_ascii_counts`, a file in a code page is read too, though its other letters may come out wrong.
    """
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
        if encoding != "utf-8" or not (only_ascii_counts or data.replace(b"\xb5", b"").isascii()):
            line = data.count(b"\n", 0, error.start) + 1
            raise BciError(
                f"{path.name}, line {line}, is not {encoding.upper()} text. Save the file as UTF-8."
            ) from None
        text = data.decode("latin-1")
    return cleaned(text)


def cleaned(text: str) -> str:
    """The text without invisible characters, and with \\n for every line end."""
    return re.sub(r"\r+\n?", "\n", text.translate(_CLEANED))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _looks_like_formula(cell: str) -> bool:
    """Whether a spreadsheet would run the cell.

    A number with a sign does not, nor a sign alone, as stands for a fixation cross.
    """
    text = cell.strip()
    return cell.startswith(("\t", "\r")) or (text.startswith(_FORMULA_SIGNS) and len(text) > 1 and not is_number(text))


def with_formula_guard(cell: str) -> str:
    """The cell with a `'` in front, if a spreadsheet would run it."""
    return f"'{cell}" if _looks_like_formula(cell) else cell


def safe_cell(value: object) -> object:
    """Any value as a CSV's cell: a text that a spreadsheet would run is guarded, and NaN is left empty."""
    if isinstance(value, str):
        return with_formula_guard(value)
    return None if isinstance(value, float) and math.isnan(value) else value


def without_formula_guard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _looks_like_formula(cell[1:]) else cell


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
    if any(_ISO_DATE.match(cell) for cell in cells[:20]):
        import pandas as pd

        dates = pd.to_datetime([cell.replace(",", ".") for cell in cells], format="ISO8601", utc=True, errors="coerce")
        if dates.notna().mean() > 0.5:
            return np.array((dates - pd.Timestamp(0, tz="UTC")).total_seconds(), dtype=np.float64)
    seconds = np.array([_time_of_day(cell) for cell in cells])
    known = np.isfinite(seconds)
    seconds[known] = np.unwrap(seconds[known], period=DAY_S)
    return seconds
