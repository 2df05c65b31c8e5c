"""The tables that BrainFlow writes: no names, and a board's rows as columns, ending in the time and the marker."""

from typing import NamedTuple

import numpy as np

from bci_online.recordings.tables.parsing import Table
from bci_online.recordings.tables.time_columns import holds_numbers, holds_unix_time

# By the column of the time: Ganglion, Unicorn, Cyton, and Cyton with Daisy or the synthetic board.
_EEG_COLUMNS = {13: range(1, 5), 17: range(8), 22: range(1, 9), 30: range(1, 17)}
_MUSE_TIME, _CROWN_TIME, _ANT_TIMES = 6, 10, (12, 20, 32, 36, 60, 68, 92)


class BoardColumns(NamedTuple):
    """Where the markers are, which early files lack, and for a known board the EEG and the trigger line.

    Columns count from 1.
    """

    marker: int | None
    eeg: list[int] | None
    trigger: int | None


def board_columns(table: Table) -> BoardColumns | None:
    """The columns of a table of BrainFlow's, or None for another. pandas may have put a row number before them."""
    is_nameless = not table.header or all(label.isdecimal() for label in table.header)
    time = next(
        (index for index in (table.width - 2, table.width - 1) if index > 1 and holds_unix_time(table, index)), 0
    )
    if not (is_nameless and time):
        return None
    marker = time + 2 if time + 1 < table.width else None
    if marker and not (holds_numbers(table, time + 1) and np.mean(table.numbers(time + 1) == 0) > 0.5):
        return None
    has_row_numbers = holds_numbers(table, 0) and bool((np.diff(table.numbers(0)) == 1).all())
    shift = int(has_row_numbers and time - 1 in _EEG_COLUMNS)
    eeg = [index + shift for index in _EEG_COLUMNS.get(time - shift, ())]
    is_known = bool(eeg) and _usual_step(table, eeg[-1] + 1) <= max(_usual_step(table, index) for index in eeg) / 10
    if time - has_row_numbers == _MUSE_TIME and _usual_step(table, time - _MUSE_TIME) == 0:
        # The samples of a Muse's packet share its number. Its AUX input, before the time, is as lively as the EEG.
        eeg, is_known = list(range(time - 5, time - 1)), True
    trigger = time if marker and _has_trigger_line(table, time, has_row_numbers) else None
    known = [index + 1 for index in eeg] if is_known else None
    return BoardColumns(marker, known, trigger) if marker or is_known else None


def _has_trigger_line(table: Table, time: int, has_row_numbers: bool) -> bool:
    """Whether the column before the time holds the codes of an ANT or a Crown. Their own counter may number the rows.

    A BrainBit's table is as wide as a Crown's, and has its battery there, but no signal next to that.
    """
    times = {time, time - has_row_numbers}
    is_crown = _CROWN_TIME in times and holds_numbers(table, time - 2) and _usual_step(table, time - 2) > 0
    if not ((is_crown or times & set(_ANT_TIMES)) and holds_numbers(table, time - 1)):
        return False
    codes = np.nan_to_num(table.numbers(time - 1))
    return bool((codes == 0).any() and not (codes % 1).any() and _usual_step(table, time - 1) == 0)


def _usual_step(table: Table, column: int) -> float:
    """How much a column moves from row to row. The one after a board's EEG holds motion, which moves far less."""
    return float(np.median(np.abs(np.nan_to_num(np.diff(table.numbers(column))))))
