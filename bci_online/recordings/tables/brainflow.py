"""The tables that BrainFlow writes: no names, and a board's rows as columns, ending in the time and the marker."""

from typing import NamedTuple

import numpy as np

from bci_online.recordings.tables.parsing import Table
from bci_online.recordings.tables.time_columns import holds_numbers, holds_unix_time

# By the column of the time: Ganglion, Unicorn, Cyton, and Cyton with Daisy or the synthetic board.
_EEG_COLUMNS = {13: range(1, 5), 17: range(8), 22: range(1, 9), 30: range(1, 17)}


class BoardColumns(NamedTuple):
    """Where the markers are, which early files lack, and for a known board the EEG. Columns count from 1."""

    marker: int | None
    eeg: list[int] | None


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
    return BoardColumns(marker, [index + 1 for index in eeg] if is_known else None) if marker or is_known else None


def _usual_step(table: Table, column: int) -> float:
    """How much a column moves from row to row. The one after a board's EEG holds motion, which moves far less."""
    return float(np.median(np.abs(np.nan_to_num(np.diff(table.numbers(column))))))
