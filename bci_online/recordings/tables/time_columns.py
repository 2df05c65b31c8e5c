"""The time column of a table of samples: numbers in any unit, or dates."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.intake.rates import ClockEstimate, estimate_clock
from bci_online.recordings.tables.table import Table

TIME = re.compile(r"(lsl[ _]?|unix[ _]?|date[ _]?)?time|t$|t[ _]?[(\[]?m?s[)\]]?$|seconds?$|date$", re.IGNORECASE)
MILLISECONDS = re.compile(r"(?<![a-z])m(s|sec)(?![a-z])|milli|(?<=[a-z])(?-i:Ms)$", re.IGNORECASE)
_NEAR_ROWS = 50


class Stamps(NamedTuple):
    """The time of each row. seconds: (n_rows,)."""

    seconds: FloatArray
    clock: ClockEstimate
    warnings: list[str]


def _counts_up(values: FloatArray) -> bool:
    return len(values) > 2 and bool(np.mean(np.diff(values) == 1) > 0.9)


def _candidates(table: Table, sfreq: float | None) -> Iterator[tuple[FloatArray, float | None, list[str]]]:
    """Each column that may be the time, best first, with its units to the second if known, and any doubts."""
    named = [column for column in table.columns if TIME.match(column.heading) and column.role is None]
    if all(map(str.isdecimal, table.header)):
        named = [column for column in table.columns if column.holds_unix_time]
    counters = {}
    for column in (column for column in named if column.holds_numbers):
        times = column.numbers(most_bad=max(1, len(table.lines) // 100))
        if _counts_up(times) and abs(times[0]) < 1e9 and not MILLISECONDS.search(f"{column.heading} {column.unit}"):
            counters[column.name] = times  # only at 1000 Hz would these be milliseconds
        else:
            yield times, None, []
    yield from ((column.times(), 1.0, []) for column in (named if sfreq else table.columns) if column.holds_dates)
    for name, times in counters.items():
        doubt = (
            f"The column {name!r} rises by 1 on each row, and is taken as milliseconds, which gives 1000 Hz. "
            "It may be a counter: if so, give the rate with --sfreq."
        )
        if sfreq is None:
            yield times, 1000.0, [doubt]
        elif not (np.diff(times) < 0).any():
            yield times, sfreq, []


def find_stamps(table: Table, sfreq: float | None) -> Stamps | None:
    """The first time column that is fine enough to use. A few unreadable cells are filled in from their neighbours."""
    for times, units_per_s, warnings in _candidates(table, sfreq):
        known = np.abs(times) < 1e30
        if known.sum() < max(2, 0.9 * len(times)):
            continue
        if not known.all():
            rows = np.arange(len(times))
            steady = rows * np.median(np.diff(times[known]) / np.diff(rows[known]))
            times = np.where(known, times, steady + np.interp(rows, rows[known], (times - steady)[known]))
            warnings.append(
                f"{(~known).sum()} time stamps cannot be read, the first on line {table.lines[~known][0]}. "
                "Those rows are timed by their neighbours."
            )
        if clock := estimate_clock(times, sfreq, units_per_s):
            return Stamps(times / clock.units_per_s, clock, warnings)
    return None


def drop_repeated_rows(table: Table, stamps_s: FloatArray) -> bool:
    """Leave out rows that were written twice, and say whether there were any. A marker on either copy is kept.

    Samples may share a stamp and values by chance, so a counter or the other rows' stamps must bear the repeats out.
    """
    import pandas as pd

    if (np.diff(stamps_s) > 0).all():
        return False
    numeric = [column for column in table.columns if not column.holds_text]
    lively = [column for column in numeric if not column.changes_seldom]
    keys = pd.DataFrame(dict(enumerate([stamps_s, *(column.cells for column in lively)])), copy=False)
    codes = pd.factorize(pd.util.hash_pandas_object(keys, index=False))[0]
    is_new = np.diff(np.maximum.accumulate(codes), prepend=-1) > 0
    if is_new.all():
        return False
    copies = np.flatnonzero(~is_new)
    originals = np.flatnonzero(is_new)[codes[copies]]
    are_stamps_sound = (np.diff(stamps_s[is_new]) > 0).all() and (copies - originals < _NEAR_ROWS).all()
    if not (are_stamps_sound or any(_counts_up(column.cells[is_new]) for column in lively)):
        return False
    for column in numeric:
        is_marked = np.nan_to_num(column.cells[copies]) != 0
        column.cells[originals[is_marked]] = column.cells[copies[is_marked]]
    table.warnings.append(f"{len(copies)} rows repeat an earlier row's time stamp and values, and are left out.")
    table.keep(is_new)
    return True
