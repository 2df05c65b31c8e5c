"""Recordings saved as tables: from the columns and their roles to signal, clock and markers."""

import re
from pathlib import Path

import numpy as np

from bci_online.errors import BciError, Remedy, listing
from bci_online.intake.channels import Column
from bci_online.intake.markers import MarkerTrack
from bci_online.intake.sample_clock import SampleClock
from bci_online.recordings.assembly import PLACEHOLDER, Contents, ReadOptions
from bci_online.recordings.markers.label_columns import column_markers, trial_starts
from bci_online.recordings.recording import OtherChannel
from bci_online.recordings.tables.parsing import read_table
from bci_online.recordings.tables.roles import find_roles
from bci_online.recordings.tables.table import Role, Table, TableColumn
from bci_online.recordings.tables.text import is_number
from bci_online.recordings.tables.time_columns import TIME, Stamps, drop_repeated_rows, find_stamps
from bci_online.recordings.tables.vendors import adapt_to_vendor

_STATED_RATE = re.compile(
    r"(?:sampl\w+[ _]rate\s*[=:]|\bsampling\s*:|time:(?=\s*[\d.,]+\s*Hz))[\s\"]*(?:eeg_)?(\d+(?:\.\d+|,\d+)?)", re.I
)
_UNIT_IN_HEADING = re.compile(r"(.*?)\s*[(\[]\s*([munµμ]?V)\s*[)\]]", re.IGNORECASE)
_WITH_MARKERS: tuple[Role, ...] = ("markers", "line", "labels", "codes")


def read_text_recording(path: Path, options: ReadOptions) -> Contents:
    return table_contents(read_table(path), options)


def table_contents(table: Table, options: ReadOptions) -> Contents:
    """Find the rate, the EEG columns and the markers of a table."""
    for number in (*(options.columns or ()), 1 if options.marker_column is None else options.marker_column):
        if not 1 <= number <= len(table.columns):
            raise BciError(f"{table.name} has columns 1 to {len(table.columns)}, so there is no column {number}.")
    for column in table.columns:
        if stated := _UNIT_IN_HEADING.fullmatch(column.heading):
            column.heading, column.unit = stated.groups()
    stated = _STATED_RATE.search(table.preamble)
    table.sfreq = options.sfreq or (float(stated[1].replace(",", ".")) if stated else None)
    if len(table.lines) > 1:
        adapt_to_vendor(table, options)
    if len(table.lines) < 2:
        raise BciError(f"{table.name} has a header but no samples. The recording was empty or the copy is cut short.")
    sfreq, stamps = _rate_and_stamps(table)
    clock = stamps and SampleClock.from_stamps(stamps.seconds, sfreq, stamps.clock)
    roles = find_roles(table, options, sfreq)
    eeg = [table.columns[n - 1] for n in options.columns or ()] or [c for c in roles if roles[c] == "eeg"]
    if not eeg:
        raise BciError(
            f"{table.name} has no EEG column among {listing(table.header)}.", Remedy("Choose some", "columns")
        )
    columns = [Column(column.heading, "", column.unit) for column in eeg]
    columns += [PLACEHOLDER for role in roles.values() if role == "markers"]
    contents = Contents(np.zeros((len(table.lines), len(columns)), order="F"), sfreq, columns, warnings=table.warnings)
    if clock:
        contents.follow(clock)
    _add_tracks(contents, table, roles, options.marker_column, stamps)
    if options.with_others:
        contents.others = [_other_channel(column, role) for column, role in roles.items() if role in ("time", "other")]
    for place, column in enumerate(eeg):
        contents.values[:, place] = column.numbers()
    return contents


def _rate_and_stamps(table: Table) -> tuple[float, Stamps | None]:
    stamps = find_stamps(table, table.sfreq)
    if stamps and drop_repeated_rows(table, stamps.seconds):
        stamps = find_stamps(table, table.sfreq)
    if stamps:
        table.warnings += stamps.warnings + ([] if table.sfreq else stamps.clock.doubts())
    sfreq = table.sfreq or (stamps.clock.sfreq if stamps else 0)
    if 1 <= sfreq <= 1e6:
        return sfreq, stamps
    time = next(filter(TIME.match, table.header), None)
    why = f": its column {time!r} is too coarse or uneven to tell" if time else ""
    raise BciError(
        f"{table.name} does not say how fast it was sampled{why}.", Remedy("Give the rate", "sfreq", example="250")
    )


def _other_channel(column: TableColumn, role: Role) -> OtherChannel:
    described = Column(column.name, "time" if role == "time" else "", column.unit)
    try:
        return OtherChannel(described, column.numbers() if column.holds_numbers else None)
    except BciError:
        return OtherChannel(described, None)


def _add_tracks(
    contents: Contents, table: Table, roles: dict[TableColumn, Role], only: int | None, stamps: Stamps | None
) -> None:
    """Make a track of each column that has markers, or of column `only`.

    Beside a marker column, numbered classes would give the same codes another meaning, so they wait to be chosen.
    So do mere codes beside any surer track.
    """
    starts = trial_starts(table, contents, stamps.seconds if stamps else None)
    chosen = [column for column, role in roles.items() if role in _WITH_MARKERS and only in (None, column.number)]
    found = {column: markers for column in chosen if (markers := column_markers(column, starts, contents))}
    kinds = {roles[column] for column in found}
    for column, markers in found.items():
        are_codes = all(is_number(marker.text) for marker in markers)
        is_used = not (roles[column] == "labels" and are_codes and kinds & {"markers", "line"})
        if roles[column] == "codes":
            is_used = kinds == {"codes"} and bool(column.heading or column is list(found)[-1])
            guess = f"The codes in {column.name} are taken as markers. --marker-column names another column."
            contents.warnings += [guess] if is_used else []
        contents.tracks.append(MarkerTrack(column.name, tuple(markers), is_used, is_line=are_codes))
