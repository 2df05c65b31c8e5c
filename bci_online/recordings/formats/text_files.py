"""Recordings saved as text: OpenBCI, Muse, Mind Monitor, Emotiv, Unicorn, OpenViBE, BrainFlow and plain tables."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.electrodes import is_standard
from bci_online.errors import BciError, listing
from bci_online.intake.channels import Column, plan_layout
from bci_online.intake.markers import Marker, MarkerSource, marker_text, nearest_sample
from bci_online.intake.timing import rate_from_stamps
from bci_online.intake.units import amplitude
from bci_online.recordings.assembly import Contents, ReadOptions, is_counter
from bci_online.recordings.clock import SampleClock
from bci_online.recordings.markers import label_columns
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
    return table_contents(read_table(path), options)


def table_contents(table: Table, options: ReadOptions) -> Contents:
    """Find the rate, the EEG columns and the markers of a table."""
    openbci = "openbci" in table.preamble.lower()
    first_row = [cell for index in range(table.width) for cell in table.texts(index, 1)]
    if openbci and all(is_number(cell) and not cell.strip("0.,") for cell in first_row):
        table = table.only(slice(1, None))  # zeros where the names should be
    table, between_rows = _without_event_rows(_without_totals(table))
    _check(table, options)
    labels = table.header or (_openbci_labels(table) if openbci else [""] * table.width)
    sfreq, stamps = _rate_and_stamps(table, labels, options)
    columns = _describe_columns(table, labels, options, "uV" if openbci else "")
    marked = plan_layout(columns).triggers
    warnings = [*table.warnings, *(stamps.warnings if stamps else ())]
    eeg = _eeg_columns(table, columns, options, sfreq, warnings)

    # --channels may count the marker columns too, so they keep their places.
    placeholders = [Column("Marker", "stim") for index in marked if columns[index].type != "trig"]
    values = np.zeros((len(table.lines), len(eeg) + len(placeholders)), order="F")
    for place, index in enumerate(eeg):
        values[:, place] = table.numbers(index)
    named = [columns[index]._replace(type="") for index in eeg]
    contents = Contents(values, sfreq, named + placeholders, warnings=warnings)
    if stamps:
        contents.follow(SampleClock.from_stamps(stamps.seconds, sfreq, stamps.units_per_s))
    found = _markers_by_column(contents, table, marked, options, stamps, between_rows)
    has_marker_column = any(columns[index].type != "trig" for index in found)
    for index, markers in found.items():
        # Beside a marker column, a column of numbered classes would give the same codes another meaning.
        is_rival = (
            has_marker_column and columns[index].type == "trig" and all(is_number(marker.text) for marker in markers)
        )
        contents.sources.append(MarkerSource(labels[index] or f"column {index + 1}", tuple(markers), not is_rival))
    return contents


def _markers_by_column(
    contents: Contents,
    table: Table,
    marked: tuple[int, ...],
    options: ReadOptions,
    stamps: Stamps | None,
    between_rows: list[Marker] | None,
) -> dict[int, list[Marker]]:
    """The markers of each column that has any, by its index."""
    special = {"Elements": between_rows, "Event Id": _openvibe_events(table, stamps, contents.sfreq)}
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
    raise BciError(f"{table.name} does not say how fast it was sampled{why}. Give the rate, as in --sfreq 250.")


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
        elif table.header and (not label or (_holds_one_word(table, index) and not is_standard(label))):
            column = Column(label, "other")
        columns.append(column)
    return columns


def _holds_one_word(table: Table, index: int) -> bool:
    """Whether every row has the same word, as in a column with the subject's name."""
    return any(table.texts(index, 1)) and not holds_numbers(table, index) and len(set(table.texts(index))) == 1


def _holds_labels(table: Table, index: int, label: str, options: ReadOptions) -> bool:
    if label and label.casefold() == (options.markers or "").casefold():
        return True
    if is_standard(label):
        return False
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
        raise BciError(f"{table.name} has no EEG column among {labels}. Choose some with --columns.")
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
    return label_columns.change_markers(runs, is_label, contents.sfreq)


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


def _openvibe_events(table: Table, stamps: Stamps | None, sfreq: float) -> list[Marker] | None:
    """The markers in OpenViBE's event columns, if it has them. Several events may share a row, joined by colons."""
    ids, dates = table.column("Event Id"), table.column("Event Date")
    if ids is None or dates is None:
        return None
    times: FloatArray = stamps.seconds if stamps else np.arange(len(table.lines)) / sfreq
    markers = []
    for line, events, when in zip(table.lines, table.texts(ids), table.texts(dates), strict=True):
        if events:
            codes, moments = events.split(":"), when.split(":")
            if len(codes) != len(moments) or not all(map(is_number, codes + moments)):
                raise BciError(f"{table.name}, line {line}: the events {events!r} do not fit the dates {when!r}.")
            for code, moment in zip(codes, moments, strict=True):
                sample = nearest_sample(times, float(moment.replace(",", ".")), 1 / sfreq)
                markers.append(Marker(sample, marker_text(code.replace(",", "."))))
    return markers
