"""Recordings saved as text: OpenBCI, Muse, Mind Monitor, Emotiv, Unicorn, OpenViBE, BrainFlow and plain tables."""

import re
from bisect import bisect
from dataclasses import replace
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.electrodes import is_standard
from bci_online.errors import BciError, Remedy, listing
from bci_online.intake.channels import Column, is_unlabelled, plan_layout
from bci_online.intake.markers import Marker, MarkerSource, marker_text, nearest_sample
from bci_online.intake.timing import rate_from_stamps
from bci_online.intake.trigger_lines import opening_remarks, passing_remarks
from bci_online.intake.units import amplitude
from bci_online.recordings.assembly import PLACEHOLDER, Contents, ReadOptions, is_counter
from bci_online.recordings.clock import SampleClock
from bci_online.recordings.formats.openbci_card import is_card_file, read_card_file
from bci_online.recordings.markers import label_columns
from bci_online.recordings.markers.emotiv import unvalued_marker_remarks
from bci_online.recordings.recording import OtherChannel
from bci_online.recordings.tables.brainflow import BoardColumns, board_columns
from bci_online.recordings.tables.parsing import Table, read_table
from bci_online.recordings.tables.text import is_number
from bci_online.recordings.tables.time_columns import TIME, Stamps, find_stamps, holds_dates, holds_numbers

_STATED_RATE = re.compile(
    r"(?:sampl\w+[ _]rate\s*[=:]|\bsampling\s*:|time:(?=\s*[\d.,]+\s*Hz))[\s\"]*(?:eeg_)?(\d+(?:\.\d+|,\d+)?)", re.I
)
_STATED_CHANNELS = re.compile(r"number of channels\s*=\s*(\d{1,3})", re.IGNORECASE)
_UNIT = re.compile(r"\s*[(\[]\s*([munµμ]?V)\s*[)\]]$", re.IGNORECASE)
_TOTALS = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_LEAST_PAUSE_S = 0.25  # between two trials; a shorter gap is a loss within one


def read_text_recording(path: Path, options: ReadOptions) -> Contents:
    return read_card_file(path, options) if is_card_file(path) else table_contents(read_table(path), options)


def table_contents(table: Table, options: ReadOptions) -> Contents:
    """Find the rate, the EEG columns and the markers of a table."""
    openbci = "openbci" in table.preamble.lower()
    first_row = [cell for index in range(table.width) for cell in table.texts(index, 1)]
    if openbci and all(is_number(cell) and not cell.strip("0.,") for cell in first_row):
        table = table.only(slice(1, None))  # zeros where the names should be
    table, between_rows = _without_event_rows(_without_repeated_headers(_without_totals(table)))
    _check(table, options)
    trigger = None
    if not openbci and (board := board_columns(table)):
        if board.trigger and not options.marker_column and board.trigger not in (options.columns or ()):
            trigger = board.trigger - 1
        table, options = _as_board(table, board, options)
    labels = table.header or (_openbci_labels(table) if openbci else [""] * table.width)
    sfreq, stamps = _rate_and_stamps(table, labels, options)
    columns = _describe_columns(table, labels, options, "uV" if openbci else "")
    guessed = [] if options.marker_column else _unnamed_lines(table, columns, options)
    lines = [*guessed, trigger]
    columns = [column._replace(type="trig") if index in lines else column for index, column in enumerate(columns)]
    marked = plan_layout(columns).triggers
    warnings = [*table.warnings, *(stamps.warnings if stamps else ())]
    warnings += unvalued_marker_remarks(lambda label: _numbers_headed(table, label), sfreq)
    eeg = _eeg_columns(table, columns, options, sfreq, warnings)

    placeholders = [PLACEHOLDER for index in marked if columns[index].type != "trig"]
    values = np.zeros((len(table.lines), len(eeg) + len(placeholders)), order="F")
    for place, index in enumerate(eeg):
        values[:, place] = table.numbers(index)
    named = [columns[index]._replace(type="") for index in eeg]
    contents = Contents(values, sfreq, named + placeholders, warnings=warnings)
    if options.with_others:
        left_out = [index for index in range(table.width) if index not in eeg and index not in marked]
        contents.others = [_other_channel(table, index, columns[index]) for index in left_out]
    if stamps:
        contents.follow(SampleClock.from_stamps(stamps.seconds, sfreq, stamps.units_per_s))
    found = _markers_by_column(contents, table, marked, options, stamps, between_rows)
    if trigger is not None and (pulses := _column_markers(contents, table, trigger, stamps)):
        found[trigger] = pulses
    has_marker_column = any(columns[index].type != "trig" for index in found)
    for index, markers in found.items():
        name, are_codes = labels[index] or f"column {index + 1}", all(is_number(marker.text) for marker in markers)
        # Beside a marker column, a column of numbered classes would give the same codes another meaning.
        is_rival = has_marker_column and columns[index].type == "trig" and are_codes
        is_rival &= index != trigger and not label_columns.BUTTON.match(name)
        if index in guessed:
            is_rival = bool(found.keys() - set(guessed)) or (not labels[index] and index != max(found))
        if index in guessed and not is_rival:
            warnings.append(f"The codes in {name} are taken as markers. --marker-column names another column.")
        contents.sources.append(MarkerSource(name, tuple(markers), not is_rival, is_line=are_codes))
    return contents


def _other_channel(table: Table, index: int, column: Column) -> OtherChannel:
    named = column._replace(label=column.label or f"column {index + 1}")
    try:
        return OtherChannel(named, table.numbers(index) if holds_numbers(table, index) else None)
    except BciError:
        return OtherChannel(named, None)


def _as_board(table: Table, board: BoardColumns, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """The options with a BrainFlow board's columns, where the user has named none."""
    if board.eeg and not options.columns:
        remark = (
            f"As in BrainFlow's files, columns {board.eeg[0]}-{board.eeg[-1]} are taken as EEG. --columns sets them."
        )
        table = replace(table, warnings=(*table.warnings, remark))
    elif not options.columns:
        table = replace(table, header=None)  # it only numbers the columns, so the EEG is guessed
    return table, replace(
        options, columns=options.columns or board.eeg, marker_column=options.marker_column or board.marker
    )


def _numbers_headed(table: Table, label: str) -> FloatArray | None:
    index = table.column(label)
    return (
        None
        if index is None
        else np.array([float(cell.replace(",", ".")) if is_number(cell) else 0 for cell in table.texts(index)])
    )


def _unnamed_lines(table: Table, columns: list[Column], options: ReadOptions) -> list[int]:
    """The columns that hold codes, though no heading says so."""
    others = [index for index, column in enumerate(columns) if not is_standard(column.label)]
    may_be_eeg = plan_layout([columns[index] for index in others])
    unknown = {others[place] for place in may_be_eeg.eeg} | {index for index in others if not columns[index].label}
    return [
        index
        for index in sorted(unknown)
        if columns[index].type in ("", "other")
        and index + 1 not in (options.columns or ())
        and label_columns.holds_pulses(table, index)
    ]


def _markers_by_column(
    contents: Contents,
    table: Table,
    marked: tuple[int, ...],
    options: ReadOptions,
    stamps: Stamps | None,
    between_rows: list[Marker] | None,
) -> dict[int, list[Marker]]:
    """The markers of each column that has any, by its index."""
    special = {"Elements": between_rows, "Event Id": _openvibe_events(table, stamps, contents)}
    ready = {
        at: markers
        for label, markers in special.items()
        if markers is not None and (at := table.column(label)) is not None
    }
    chosen = [options.marker_column - 1] if options.marker_column else sorted({*marked, *ready})
    found = {at: ready[at] if at in ready else _column_markers(contents, table, at, stamps) for at in chosen}
    return {at: markers for at, markers in found.items() if markers}


def _check(table: Table, options: ReadOptions) -> None:
    if len(table.lines) < 2:
        raise BciError(f"{table.name} has a header but no samples. The recording was empty or the copy is cut short.")
    for number in (*(options.columns or ()), *([] if options.marker_column is None else [options.marker_column])):
        if not 1 <= number <= table.width:
            raise BciError(f"{table.name} has columns 1 to {table.width}, so there is no column {number}.")


def _without_totals(table: Table) -> Table:
    """The table without a last row of totals.

    A spreadsheet's last row may be its sums or means, with a word in place of the time.
    """
    last = [str(column[-1]) for column in table.cells if len(column)]
    if not any(_TOTALS.fullmatch(cell) for cell in last[:2]):
        return table
    remark = f"The last row, line {table.lines[-1]}, is a summary and is left out."
    return replace(table.only(slice(-1)), warnings=(*table.warnings, remark))


def _without_repeated_headers(table: Table) -> Table:
    """The table without the headers of later files that were joined to it."""
    if not table.header or not table.holds_text(0) or is_number(table.header[0]):
        return table
    repeats = table.cells[0] == table.header[0]
    if not (table.header[0] and repeats.any()):
        return table
    remark = f"The header comes again on line {listing(table.lines[repeats], 4)}, and is left out there."
    return replace(table.only(~repeats), warnings=(*table.warnings, remark))


def _without_event_rows(table: Table) -> tuple[Table, list[Marker] | None]:
    """Split a table into its rows of samples, and the markers between them.

    Mind Monitor gives each event a row of its own. Those that begin `/muse/` are the headband's, such as blinks.
    """
    elements = table.column("Elements")
    raw = [index for index, label in enumerate(table.header or ()) if label.upper().startswith("RAW")]
    if elements is None or not raw:
        return table, None
    texts = np.array(table.texts(elements), dtype=object)
    is_sample = np.any([np.isfinite(table.numbers(index)) for index in raw], axis=0)
    n_before = np.cumsum(is_sample) - is_sample
    rows = [row for row in np.flatnonzero(texts != "") if not texts[row].lower().startswith("/muse/")]
    return table.only(is_sample), [Marker(int(n_before[row]), texts[row]) for row in rows]


def _rate_and_stamps(table: Table, labels: list[str], options: ReadOptions) -> tuple[float, Stamps | None]:
    stated = _STATED_RATE.search(table.preamble)
    sfreq = options.sfreq or (float(stated[1].replace(",", ".")) if stated else None)
    stamps = find_stamps(table, labels, sfreq)
    sfreq = sfreq or (rate_from_stamps(stamps.seconds) if stamps else None)
    if sfreq and 1 <= sfreq <= 1e6:
        return sfreq, stamps
    time = next((label for label in labels if TIME.match(label)), None)
    why = f": its column {time!r} is too coarse or uneven to tell" if time else ""
    raise BciError(
        f"{table.name} does not say how fast it was sampled{why}.", Remedy("Give the rate", "sfreq", example="250")
    )


def _describe_columns(table: Table, labels: list[str], options: ReadOptions, usual_unit: str) -> list[Column]:
    """Each column's label, type and unit.

    Columns of labels get the type `trig`, and the one that the user names gets `stim`.
    """
    columns = []
    for index, label in enumerate(labels):
        below = table.units[index].strip("()[] ") if index < len(table.units) else ""
        unit = stated[1] if (stated := _UNIT.search(label)) else below
        column = Column(_UNIT.sub("", label), "", usual_unit or unit)
        if index + 1 == options.marker_column:
            column = Column("Marker", "stim")
        elif index + 1 in (options.columns or ()):
            pass
        elif TIME.match(label) or holds_dates(table, index):
            column = Column(label, "time")
        elif _holds_labels(table, index, label, options):
            column = Column(label, "trig")
        elif table.header and (not label or _holds_no_signal(table, index, label)):
            column = Column(label, "other")
        columns.append(column)
    return columns


def _holds_no_signal(table: Table, index: int, label: str) -> bool:
    """Whether a column that is no electrode's is empty, or has one word on every row, such as the subject's name."""
    if is_standard(label) or holds_numbers(table, index):
        return False
    cells = set(table.texts(index))
    return len(cells) == 1 and (cells != {""} or not is_unlabelled([label]))


def _holds_labels(table: Table, index: int, label: str, options: ReadOptions) -> bool:
    if label and label.casefold() == (options.markers or "").casefold():
        return True
    if is_standard(label):
        return False
    if label_columns.BUTTON.match(label):
        return label_columns.holds_presses(table, index)
    if label_columns.LABEL.fullmatch(label) and label_columns.changes_seldom(table, index):
        return True
    return label_columns.holds_words(table, index)


def _eeg_columns(
    table: Table, columns: list[Column], options: ReadOptions, sfreq: float, warnings: list[str]
) -> list[int]:
    layout = plan_layout(columns)
    if options.columns:
        eeg = [number - 1 for number in options.columns]
    elif table.header or "openbci" in table.preamble.lower():
        eeg = list(layout.eeg)
    else:
        eeg = _guess_columns(table, [index for index in range(table.width) if index not in layout.triggers], sfreq)
        warnings.append(
            f"No column has a name, so {listing(i + 1 for i in eeg)} are taken as EEG. --columns sets them."
        )
    if not eeg:
        labels = listing(column.label for column in columns if column.label)
        raise BciError(f"{table.name} has no EEG column among {labels}.", Remedy("Choose some", "columns"))
    return eeg


def _column_markers(contents: Contents, table: Table, index: int, stamps: Stamps | None) -> list[Marker]:
    """A column's markers: one for each trial if the table holds only trials, else one at each change."""
    runs = label_columns.runs_of(table, index)
    starts = _trial_starts(contents, table, stamps)
    is_label = bool(table.header and label_columns.LABEL.fullmatch(table.header[index]))
    if label_columns.is_trials_only(held := label_columns.without_slips(runs), starts, is_label):
        if len(held.texts) < len(runs.texts):
            contents.warnings.append(
                f"Single rows of column {index + 1} differ from their trial's label, and are ignored."
            )
        contents.gaps += [] if stamps else starts
        return label_columns.trial_markers(held, starts, contents.sfreq)
    markers, n_passing = label_columns.change_markers(runs, is_label, contents.sfreq)
    contents.warnings += passing_remarks(n_passing, f"column {index + 1}")
    contents.warnings += opening_remarks(runs.texts[0], markers, runs.share("0"), f"column {index + 1}")
    return markers


def _trial_starts(contents: Contents, table: Table, stamps: Stamps | None) -> list[int]:
    """The rows after the first at which the trial's number changes, or without such a column, the signal resumes."""
    for index, label in enumerate(table.header or ()):
        if label_columns.TRIAL.fullmatch(label):
            starts = label_columns.runs_of(table, index).starts[1:]
            if len(starts) and len(table.lines) / (len(starts) + 1) >= contents.sfreq / 2:
                return list(starts.tolist())
    if stamps is None:
        return []
    return [gap for gap in contents.gaps if gap and abs(stamps.seconds[gap] - stamps.seconds[gap - 1]) > _LEAST_PAUSE_S]


def _openbci_labels(table: Table) -> list[str]:
    """Labels for an OpenBCI file's columns.

    Older files have no names: an index, the EEG, three accelerometer values, and perhaps the time.
    """
    width = table.width
    stated = _STATED_CHANNELS.search(table.preamble)
    n_eeg = int(stated[1]) if stated else max((count for count in (4, 8, 16) if count + 4 <= width), default=width - 1)
    labels = ["Sample Index", *(f"EXG Channel {index}" for index in range(n_eeg)), *["Other"] * width][:width]
    last = table.texts(width - 1, 1)[0]
    if width > n_eeg + 1 and is_number(last) and float(last.replace(",", ".")) > 1e9:
        labels[-1] = "Timestamp"
    return labels


def _guess_columns(table: Table, candidates: list[int], sfreq: float) -> list[int]:
    """The columns that wiggle like the liveliest ones, which leaves out counters, clocks, markers and motion."""
    levels = {}
    for index in candidates:
        if holds_numbers(table, index):
            values = table.numbers(index)
            with np.errstate(invalid="ignore"):
                steps = np.diff(values)
            if not is_counter(values) and np.mean(steps < 0) > 0.1:
                levels[index] = amplitude(values[:, None], sfreq)
    usual = np.median(list(levels.values())[:4]) if levels else 0
    return [index for index, level in levels.items() if level > usual / 30]


def _openvibe_events(table: Table, stamps: Stamps | None, contents: Contents) -> list[Marker] | None:
    """The markers in OpenViBE's event columns, if it has them. Several events may share a row, joined by colons.

    Runs that were joined each start again at time 0, so an event's date counts within the run that its row is in.
    """
    ids, dates = table.column("Event Id"), table.column("Event Date")
    if ids is None or dates is None:
        return None
    period_s = 1 / contents.sfreq
    times: FloatArray = stamps.seconds if stamps else np.arange(len(table.lines)) * period_s
    edges = [0, *(np.flatnonzero(np.diff(times) < 0) + 1).tolist(), len(times)]
    markers, n_moved = [], 0
    lengths = [""] * len(times) if (column := table.column("Event Duration")) is None else table.texts(column)
    for row, (events, when, lasting) in enumerate(zip(table.texts(ids), table.texts(dates), lengths, strict=True)):
        if not events:
            continue
        codes, moments = events.split(":"), when.split(":")
        if len(codes) != len(moments) or not all(map(is_number, codes + moments)):
            raise BciError(
                f"{table.name}, line {table.lines[row]}: the events {events!r} do not fit the dates {when!r}."
            )
        first, stop = edges[bisect(edges, row) - 1], edges[bisect(edges, row)]
        for code, moment, length in zip(codes, moments, chain(lasting.split(":"), repeat("")), strict=False):
            time_s = float(moment.replace(",", "."))
            sample = first + nearest_sample(times[first:stop], time_s, period_s)
            n_moved += int(abs(times[sample] - time_s) > 2 * period_s)
            length_s = min(float(length.replace(",", ".")), 1e9) if is_number(length) else 0.0
            markers.append(Marker(sample, marker_text(code.replace(",", ".")), length_s if length_s > 0 else None))
    if n_moved:
        contents.warnings.append(f"{n_moved} events are dated where there is no sample, and are moved to the nearest.")
    return markers
