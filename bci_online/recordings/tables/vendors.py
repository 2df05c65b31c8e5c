"""What particular programs' tables mean. Each entry of `VENDORS` turns its tables into plain ones.

An entry may name columns, settle their roles and units, give their events, or drop rows.
"""

import re
from collections.abc import Callable
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from bci_online.errors import BciError
from bci_online.intake.markers import Marker, marker_text, nearest_sample
from bci_online.recordings.assembly import ReadOptions
from bci_online.recordings.markers.emotiv import unvalued_marker_remarks
from bci_online.recordings.markers.label_columns import holds_presses
from bci_online.recordings.tables.table import Table, TableColumn
from bci_online.recordings.tables.text import is_number
from bci_online.recordings.tables.time_columns import find_stamps

# BrainFlow's boards, by the column of the time, from 0: Ganglion, Unicorn, Cyton, and Daisy or the synthetic one.
_BOARD_EEG = {13: slice(1, 5), 17: slice(8), 22: slice(1, 9), 30: slice(1, 17)}
_MUSE_TIME, _CROWN_TIME, _ANT_TIMES = 6, 10, {12, 20, 32, 36, 60, 68, 92}


class Vendor(NamedTuple):
    """A program's layout. It applies to a table that has these `headings`, and this `sign` above its rows."""

    name: str
    adapt: Callable[[Table, ReadOptions], None]
    sign: str = ""
    headings: tuple[str, ...] = ()


def _name_columns(table: Table, headings: list[str]) -> None:
    for column, heading in zip(table.columns, chain(headings, repeat("Other")), strict=False):
        column.heading = heading


def _openbci(table: Table, options: ReadOptions) -> None:
    """Older files have no names: an index, the EEG, three accelerometer values, and perhaps the time."""
    if not any(cell.strip("0.,") for column in table.columns for cell in column.texts(1)):
        table.keep(slice(1, None))  # zeros where the names should be
    if not table.header:
        width, last = len(table.columns), table.columns[-1]
        stated = re.search(r"number of channels\s*=\s*(\d{1,3})", table.preamble, re.IGNORECASE)
        n_eeg = int(stated[1]) if stated else max((size for size in (4, 8, 16) if size + 4 <= width), default=width - 1)
        _name_columns(table, ["Sample Index", *(f"EXG Channel {index}" for index in range(n_eeg))])
        if width > n_eeg + 1 and last.holds_numbers and last.numbers(len(last.cells))[0] > 1e9:
            last.heading = "Timestamp"
    for column in table.columns:
        column.unit = "uV"


def _openbci_pins(table: Table, options: ReadOptions) -> None:
    """The digital pins' columns hold button presses in one mode of the board, and motion in the others."""
    for column in table.columns:
        if column.heading.lower().startswith("digital channel"):
            column.role = "line" if holds_presses(column) else "other"


def _emotiv_labels(table: Table, options: ReadOptions) -> None:
    """Older exports list their headings in the title row."""
    if listed := re.search(r"\blabels\s*:([^,;\t\"\n]+)", table.preamble, re.IGNORECASE):
        if len(headings := listed[1].split()) != len(table.columns):
            raise BciError(f"{table.name} names {len(headings)} columns, but has {len(table.columns)}. Mend its title.")
        _name_columns(table, headings)


def _emotiv_time(table: Table, options: ReadOptions) -> None:
    """Older exports split the time into seconds and milliseconds."""
    whole, fraction = table["TIME_STAMP_s"], table["TIME_STAMP_ms"]
    whole.cells, fraction.role = whole.numbers() + fraction.numbers() / 1000, "other"


def _emotiv_markers(table: Table, options: ReadOptions) -> None:
    """A marker with a text for a value has only its number here."""
    sfreq = table.sfreq or ((stamps := find_stamps(table, None)) and stamps.clock.sfreq)
    if sfreq and not options.marker_file:
        columns = {name: table[name].numbers(len(table.lines)) for name in ("MarkerIndex", "MarkerValueInt")}
        table.warnings += unvalued_marker_remarks(columns, sfreq)


def _mind_monitor(table: Table, options: ReadOptions) -> None:
    """Each event has a row of its own. Those that begin `/muse/` are the headband's, such as blinks."""
    elements = table["Elements"]
    if raw := [column for column in table.columns if column.heading.upper().startswith("RAW")]:
        events = zip(table.lines.tolist(), elements.texts(), strict=True)
        elements.events = [Marker(line, text) for line, text in events if text and text[:6].lower() != "/muse/"]
        elements.role = "line"
        table.keep(np.any([np.isfinite(column.numbers()) for column in raw], axis=0))


def _openvibe(table: Table, options: ReadOptions) -> None:
    """Several events may share a row, joined by colons.

    Runs that were joined each start again at time 0, so an event's date counts within the run that its row is in.
    """
    ids, stamps = table["Event Id"], find_stamps(table, table.sfreq)
    period_s = 1 / (table.sfreq or (stamps.clock.sfreq if stamps else 1))
    times = stamps.seconds if stamps else np.arange(len(table.lines)) * period_s
    edges = np.r_[0, np.flatnonzero(np.diff(times) < 0) + 1, len(times)]
    cells = ids.texts(), table["Event Date"].texts(), table.texts("Event Duration")
    ids.role, ids.events, n_moved = "line", [], 0
    for row in np.flatnonzero(ids.is_filled):
        codes, moments, lengths = (texts[row].replace(",", ".").split(":") for texts in cells)
        if len(codes) != len(moments) or not all(map(is_number, codes + moments)):
            raise BciError(
                f"{table.name}, line {table.lines[row]}: the events {cells[0][row]!r} do not fit the dates "
                f"{cells[1][row]!r}."
            )
        first, stop = edges[edges <= row][-1], edges[edges > row][0]
        for code, moment, length in zip(codes, moments, chain(lengths, repeat("")), strict=False):
            sample = first + nearest_sample(times[first:stop], float(moment), period_s)
            n_moved += int(abs(times[sample] - float(moment)) > 2 * period_s)
            length_s = min(float(length), 1e9) if is_number(length) and float(length) > 0 else None
            ids.events.append(Marker(table.lines[sample], marker_text(code), length_s))
    if n_moved:
        table.warnings.append(f"{n_moved} events are dated where there is no sample, and are moved to the nearest.")


def _usual_step(column: TableColumn) -> float:
    """How much a column moves from row to row. The one after a board's EEG holds motion, which moves far less."""
    return float(np.median(np.abs(np.nan_to_num(np.diff(column.numbers()[:20_000])))))


def _brainflow(table: Table, options: ReadOptions) -> None:
    """There are no names, and the board's rows end in the time and the marker, which early files lack.

    pandas may have numbered the columns and the rows.
    """
    columns, is_nameless = table.columns, all(map(str.isdecimal, table.header))
    time = next((column.number - 1 for column in columns[2:][-2:] if column.holds_unix_time), None)
    if not (is_nameless and time and all(column.holds_numbers or not column.holds_text for column in columns)):
        return
    marker = columns[-1] if time + 1 < len(columns) else None
    if marker and np.mean(marker.numbers() == 0) <= 0.5:
        return
    has_row_numbers = bool((np.diff(columns[0].numbers()) == 1).all())  # or a counter that has not wrapped yet
    shift = int(has_row_numbers and time - 1 in _BOARD_EEG)
    eeg = columns[shift:][_BOARD_EEG.get(time - shift, slice(0))]
    if eeg and _usual_step(columns[eeg[-1].number]) > max(map(_usual_step, eeg)) / 10:
        eeg = []
    if time - has_row_numbers == _MUSE_TIME and _usual_step(columns[time - _MUSE_TIME]) == 0:
        # The samples of a Muse's packet share its number. Its AUX input, before the time, is as lively as the EEG.
        eeg = columns[time - 5 : time - 1]
    if eeg and not options.columns:
        span = f"{eeg[0].number}-{eeg[-1].number}"
        table.warnings.append(f"As in BrainFlow's files, columns {span} are taken as EEG. --columns sets them.")
        for column in columns[: time + 1]:
            column.role = "eeg" if column in eeg else "other"
    elif marker and not options.columns:
        _name_columns(table, [""] * len(columns))  # numbers say nothing of a column, so the EEG is guessed
    if marker:
        marker.role = "other" if options.marker_column else "markers"
        line, times = columns[time - 1], {time, time - has_row_numbers}
        # A BrainBit's table is as wide as a Crown's, and has its battery on that line, but no signal next to it.
        has_line = times & _ANT_TIMES or (_CROWN_TIME in times and _usual_step(columns[time - 2]) > 0)
        codes = np.nan_to_num(line.numbers())
        if has_line and (codes == 0).any() and not (codes % 1).any() and _usual_step(line) == 0:
            line.role = "line"


VENDORS = (
    Vendor("OpenBCI", _openbci, sign="openbci"),
    Vendor("OpenBCI's digital pins", _openbci_pins, sign="digital channel"),
    Vendor("Emotiv's title row", _emotiv_labels, sign="labels"),
    Vendor("Emotiv's clock", _emotiv_time, headings=("TIME_STAMP_s", "TIME_STAMP_ms")),
    Vendor("EmotivPRO", _emotiv_markers, headings=("MarkerIndex", "MarkerValueInt")),
    Vendor("Mind Monitor", _mind_monitor, headings=("Elements",)),
    Vendor("OpenViBE", _openvibe, headings=("Event Id", "Event Date")),
    Vendor("BrainFlow", _brainflow),
)


def adapt_to_vendor(table: Table, options: ReadOptions) -> None:
    """Apply each layout that fits the table."""
    for vendor in VENDORS:
        if vendor.sign in table.preamble.lower() and all(map(table.get, vendor.headings)):
            vendor.adapt(table, options)
