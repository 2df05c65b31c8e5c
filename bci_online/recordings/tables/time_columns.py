"""The time column of a table: numbers in any unit, or dates."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bci_online.arrays import BoolArray, FloatArray
from bci_online.recordings.tables.parsing import Table
from bci_online.recordings.tables.text import MISSING, clock_seconds, is_clock_time, is_number

TIME = re.compile(r"(lsl[ _]?|unix[ _]?|date[ _]?)?time|t$|t[ _]?[(\[]?m?s[)\]]?$|seconds?$|date$", re.IGNORECASE)
_STATES_MILLISECONDS = re.compile(r"(?<![a-z])ms(?![a-z])|milli", re.IGNORECASE)
_UNIX_S = (1e9, 4e9)
_COARSEST_STEP_S = 0.25  # a spreadsheet may have rounded the stamps to uselessness


class Stamps(NamedTuple):
    """The time of each row. seconds: (n_rows,). The column itself counts `units_per_s` to the second."""

    seconds: FloatArray
    units_per_s: float
    warnings: list[str]


def _mostly(table: Table, column: int, test: Callable[[str], bool]) -> bool:
    cells = [cell for cell in table.texts(column, 50) if cell.lower() not in MISSING]
    return 2 * sum(map(test, cells)) > len(cells)


def holds_dates(table: Table, column: int) -> bool:
    return _mostly(table, column, is_clock_time)


def holds_numbers(table: Table, column: int) -> bool:
    return _mostly(table, column, is_number)


def holds_unix_time(table: Table, column: int) -> bool:
    return _mostly(
        table, column, lambda cell: is_number(cell) and _UNIX_S[0] < float(cell.replace(",", ".")) < _UNIX_S[1]
    )


def _may_be_counter(times: FloatArray, label: str) -> bool:
    """Whether a column counts 1, 2, 3, which only at 1000 Hz are milliseconds."""
    is_small = len(times) > 2 and abs(times[0]) < _UNIX_S[0] and not _STATES_MILLISECONDS.search(label)
    return bool(is_small and np.mean(np.diff(times) == 1) > 0.9)


def _candidates(
    table: Table, labels: Sequence[str], sfreq: float | None
) -> Iterator[tuple[FloatArray, float | None, list[str]]]:
    """Each column that may be the time, best first, with its units to the second if known, and any doubts."""
    whole, fraction = table.column("TIME_STAMP_s"), table.column("TIME_STAMP_ms")
    if whole is not None and fraction is not None:  # Emotiv's older exports
        yield table.numbers(whole) + table.numbers(fraction) / 1000, 1.0, []
        return
    named = [index for index, label in enumerate(labels) if TIME.match(label)]
    if not any(label and not label.isdecimal() for label in labels):
        named = [index for index in range(table.width) if holds_unix_time(table, index)]
    counters = {}
    for index in (index for index in named if holds_numbers(table, index)):
        times = table.numbers(index, most_bad=max(1, len(table.lines) // 100))
        if _may_be_counter(times, " ".join((labels[index], *table.units[index : index + 1]))):
            counters[labels[index]] = times
        else:
            yield times, None, []
    for index in named if sfreq else range(table.width):
        if holds_dates(table, index):
            yield clock_seconds(table.texts(index)), 1.0, []
    for label, times in counters.items():
        if sfreq is None:
            doubt = (
                f"The column {label!r} rises by 1 on each row, and is taken as milliseconds, which gives 1000 Hz. "
                "It may be a counter: if so, give the rate with --sfreq."
            )
            yield times, 1000.0, [doubt]
        elif not (np.diff(times) < 0).any():
            yield times, sfreq, []


def _units_per_s(times: FloatArray, sfreq: float | None) -> float | None:
    """How many of a column's units make a second, or None if it does not mostly rise."""
    steps = np.diff(times)
    forward = steps[steps > 0]
    if len(forward) <= (steps < 0).sum():
        return None
    step = float(np.median(forward)) * len(forward) / len(steps)  # rows may share a stamp
    overall = (times[-1] - times[0]) / len(steps)
    if overall > step and np.median(forward) < 0.2 * np.quantile(forward, 0.99):
        step = float(min(overall, np.quantile(forward, 0.99)))  # or come in bursts
    # EEG is never sampled slower than 5 Hz, so a larger step is in milliseconds or finer.
    thousands = round(np.log10(step * sfreq) / 3) if sfreq else np.ceil(np.log10(step * 5) / 3)
    return float(1000.0 ** max(0, thousands))


def find_stamps(table: Table, labels: Sequence[str], sfreq: float | None) -> Stamps | None:
    """The first time column that is fine enough to use. A few unreadable cells are filled in from their neighbours."""
    for times, known_units, warnings in _candidates(table, labels, sfreq):
        known = np.abs(times) < 1e30
        if known.sum() < max(2, 0.9 * len(times)):
            continue
        if not known.all():
            times = _filled(times, known)
            warnings.append(
                f"{(~known).sum()} time stamps cannot be read, the first on line {table.lines[~known][0]}. "
                "Those rows are timed by their neighbours."
            )
        units_per_s = known_units or _units_per_s(times, sfreq)
        steps = np.diff(np.unique(times))
        if units_per_s and len(steps) and np.median(steps) / units_per_s <= _COARSEST_STEP_S:
            return Stamps(times / units_per_s, units_per_s, warnings)
    return None


def _filled(times: FloatArray, known: BoolArray) -> FloatArray:
    """The times (n_rows,), with those that are not `known` interpolated."""
    rows = np.arange(len(times))
    steady = rows * np.median(np.diff(times[known]) / np.diff(rows[known]))
    return np.where(known, times, steady + np.interp(rows, rows[known], (times - steady)[known]))
