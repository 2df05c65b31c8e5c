"""The third step of reading a table of samples: giving each column a role."""

import numpy as np

from bci_online.electrodes import is_standard
from bci_online.errors import listing
from bci_online.intake.channels import Column, is_counter, is_trigger, is_unlabelled, may_be_eeg, plan_layout
from bci_online.intake.units import amplitude
from bci_online.recordings.assembly import ReadOptions
from bci_online.recordings.markers.label_columns import LABEL, holds_pulses, holds_words
from bci_online.recordings.tables.table import Role, Table, TableColumn
from bci_online.recordings.tables.text import is_number
from bci_online.recordings.tables.time_columns import TIME


def find_roles(table: Table, options: ReadOptions, sfreq: float) -> dict[TableColumn, Role]:
    """Each column's role. The user's word counts first, then the vendor's, the heading, and last the cells."""
    is_settled = bool(options.marker_column) or any(column.role == "markers" for column in table.columns)
    roles = {column: _role(column, options, may_guess_codes=not is_settled) for column in table.columns}
    signals = [column for column, role in roles.items() if role == "eeg"]
    if options.columns:
        eeg = [table.columns[number - 1] for number in options.columns]
    elif any(column.role == "eeg" for column in signals):
        eeg = signals
    elif table.header:
        named = [column for column in signals if column.heading]
        eeg = [named[index] for index in plan_layout([Column(column.heading) for column in named]).eeg]
    else:
        eeg = _liveliest(signals, sfreq)
        numbers = listing(column.number for column in eeg)
        table.warnings.append(f"No column has a name, so {numbers} are taken as EEG. --columns sets them.")
    return roles | {column: "other" for column in signals if column not in eeg}


def _role(column: TableColumn, options: ReadOptions, may_guess_codes: bool) -> Role:
    """A column's role, with `eeg` for any that may be a signal."""
    heading = column.heading
    if column.number == options.marker_column:
        return "markers"
    if column.number in (options.columns or ()):
        return "eeg"
    if heading and heading.casefold() == (options.markers or "").casefold() and column.role != "markers":
        return "labels"
    if column.role or is_standard(heading):
        return column.role or "eeg"
    if TIME.match(heading) or column.holds_dates:
        return "time"
    if (LABEL.fullmatch(heading) and column.changes_seldom) or holds_words(column):
        return "labels"
    if is_trigger(Column(heading)):
        return "markers"
    if may_guess_codes and may_be_eeg(Column(heading)) and holds_pulses(column):
        return "codes"
    # One word on every row, such as the subject's name, is no signal. An empty column may be a dead channel.
    is_constant = not column.holds_numbers and len(column.change_rows) == 1
    return "other" if is_constant and (column.is_filled[0] or not is_unlabelled([heading])) else "eeg"


def _liveliest(columns: list[TableColumn], sfreq: float) -> list[TableColumn]:
    """The columns that wiggle like the liveliest ones, which leaves out counters, clocks, markers and motion."""
    levels = {}
    for column in columns:
        if not (column.holds_numbers or all(is_number(cell.strip("()-")) for cell in column.texts(50))):
            continue
        values = column.numbers()  # refuses (1.5) and 1.5-, so that no other column takes such a channel's place
        if not is_counter(values) and np.mean(values[1:] < values[:-1]) > 0.1:
            levels[column] = amplitude(values[:, None], sfreq)
    usual = np.median(list(levels.values())[:4]) if levels else 0
    return [column for column, level in levels.items() if level > usual / 30]
