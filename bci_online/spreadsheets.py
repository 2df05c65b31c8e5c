"""Keeping a spreadsheet from running a cell of a table that we wrote as a formula."""

import math
import re

_SIGNED_NUMBER = re.compile(r"[+-](\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_FORMULA_SIGNS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def _looks_like_formula(cell: str) -> bool:
    """Whether a spreadsheet would run the cell.

    A number with a sign does not, nor a sign alone, as stands for a fixation cross.
    """
    text = cell.strip()
    has_sign = text.startswith(_FORMULA_SIGNS) and len(text) > 1
    return cell.startswith(("\t", "\r")) or (has_sign and not _SIGNED_NUMBER.fullmatch(text))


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
