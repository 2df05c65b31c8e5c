"""Which columns of a table of events hold the time, the name and the duration."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError, Remedy, listing
from bci_online.recordings.tables.dialect import THOUSANDS
from bci_online.recordings.tables.parsing import read_table
from bci_online.recordings.tables.table import Table, TableColumn
from bci_online.recordings.tables.text import marker_name

# Patterns for headings, the surest first.
_TIMES = (
    "onset",
    r"^(lsl|unix|event|marker|cue)?[ _]?time|stamp",
    "start|begin",
    "latency",
    "sample|frame|^pos",
    r"^(t|m?s|sec\w*)$|time",
)
_NAMES = (
    "^trial.?type$",
    "class|label|condition",
    "^(cue|description|marker.?value)",
    "^(event|marker|stim\\w*|trigger)s?(.?(name|type|code))?$",
    "^(type|name|value|code)$",
    "event|marker|trig|code",
)
_IMAGERY = "^(imag[a-z]*|task|mi)[ _.]?"
_DURATIONS = (_IMAGERY + "(dur|length)", "^dur|length")
_ENDS = (_IMAGERY + "(end|stop|offset)", "^(end|stop|offset)")
_ANY_LENGTH = "dur|length|[ _.](end|stop|offset)"
_PLAIN_ONSET = r"^onset\W*_?(m?s|sec\w*)?\W*$"
_OF_THE_CUE = (_IMAGERY, "cue|stim|arrow")
_OF_ANOTHER_PHASE = "fix|cross|rest|pause|break|resp|react|(?<![a-z])i[st]i(?![a-z])"

Columns = list[TableColumn]


class EventTable(NamedTuple):
    """The events of a file, as they are written there.

    times and durations: (n_events,), in a unit that is not yet known unless their headings tell. With `are_ends`,
    `durations` are the times at which the events end. `is_dated` times are in seconds. `origin` is "mne" for times that
    count from before any cropping, and "eeglab" for samples that count from 1. `may_be_thousands` if all are
    written like 1,234 or 1.234.
    """

    times: FloatArray
    texts: list[str]
    durations: FloatArray
    heading: str
    duration_heading: str = ""
    are_ends: bool = False
    is_dated: bool = False
    origin: str = ""
    warnings: Sequence[str] = ()
    may_be_thousands: bool = False


class _Roles(NamedTuple):
    time: TableColumn
    name: TableColumn
    length: TableColumn | None = None
    are_ends: bool = False


def _headed(columns: Iterable[TableColumn], *patterns: str) -> Columns:
    """The columns whose headings fit the earliest pattern that fits any."""
    fitting = ([column for column in columns if re.search(pattern, column.heading, re.I)] for pattern in patterns)
    return next(filter(None, fitting), [])


def _without(columns: Columns, others: Iterable[TableColumn | None]) -> Columns:
    return [column for column in columns if column not in others]


def _could_be_time(column: TableColumn) -> bool:
    """Whether the column rises, and does not merely number the rows."""
    steps = np.diff(column.times())
    return not (steps < 0).any() and not (len(steps) > 1 and ((steps == 1).all() or (steps == 0).mean() > 0.5))


def name_column(columns: Columns) -> TableColumn:
    """The column of the markers: by its heading, else the first with words, else the last."""
    words = [column for column in columns if not (column.holds_numbers or column.holds_dates)]
    return (*_headed(columns, *_NAMES), *words, columns[-1])[0]


def _time_column(numeric: Columns, warnings: list[str]) -> TableColumn | None:
    """The column of the events' times, if there is one.

    A stimulus program's log has the times of every phase of a trial, and the cue's is wanted.
    """
    if plain := _headed(numeric, _PLAIN_ONSET):
        return plain[0]
    other_phases = _headed(numeric, _OF_ANOTHER_PHASE)
    fitting = _headed(_without(numeric, other_phases), *_TIMES) or _headed(other_phases, *_TIMES)
    if not fitting:
        return next(filter(_could_be_time, numeric), None)
    time = (_headed(fitting, *_OF_THE_CUE) or fitting)[0]
    if len(fitting) > 1 or other_phases:
        warnings.append(
            f"Column {time.heading!r} of {time.file} is taken as the time of the cue. To use another, head it onset."
        )
    return time


def _guess_roles(table: Table, warnings: list[str], time: TableColumn | None) -> _Roles:
    """Choose the columns of the name, the duration or end, and unless given, the time. Guesses go into `warnings`."""
    filled = [column for column in table.columns if any(map(marker_name, column.texts()))]
    numeric = [column for column in filled if column.holds_numbers or column.holds_dates]
    time = time or _time_column(numeric, warnings)
    of_imagery = _without(numeric, [time, *_headed(numeric, _OF_ANOTHER_PHASE)])
    durations, ends = _headed(of_imagery, *_DURATIONS)[:1], _headed(of_imagery, *_ENDS)[:1]
    others = _without(filled, [time, *durations, *ends])
    if not others and (empty := _headed(_without(table.columns, filled), *_NAMES)):
        raise BciError(f"Column {empty[0].number} of {table.name} is empty, so its events have no markers. Fill it in.")
    if time is None or not others:
        held = f", but has {listing(table.header)}" if table.header else ""
        raise BciError(
            f"{table.name} needs a column of times and one of markers{held}. Give it both, headed onset_s and label, "
            "with the times as bare numbers.",
            Remedy("If it only lists the classes in order, name their cue", "label-cue"),
        )
    name = name_column(others)
    if len(others) > 1 and not (_second_names(table, name) or _headed([name], _NAMES[0], "^(label|description)$")):
        shown = repr(name.heading) if name.heading else name.number
        warnings.append(f"Column {shown} of {table.name} is taken as the marker. To use another, head it trial_type.")
    if durations or ends:
        return _Roles(time, name, (durations or ends)[0], not durations)
    if unused := _headed(of_imagery, _ANY_LENGTH):  # an arrow may well be shown for less long than the imagery
        warnings.append(
            f"Column {unused[0].heading!r} of {table.name} is not used. "
            "If it says how long the imagery lasts, head it duration or end."
        )
    length = next((column for column in _without(numeric, [name]) if column.number > time.number), None)
    if table.header or length is None:
        return _Roles(time, name)
    are_ends = len(table.lines) > 1 and bool((length.times() > time.times()).all())
    warnings.append(f"Column {length.number} of {table.name} is taken as the {'end' if are_ends else 'duration'}.")
    return _Roles(time, name, length, are_ends)


def _second_names(table: Table, name: TableColumn) -> TableColumn | None:
    """The column that gives each event a second marker. Emotiv's has a name beside each value."""
    return table.get("type") if name is table.get("marker_value") else None


def _known_layout(table: Table) -> EventTable | None:
    """The events of a table that MNE or EEGLAB wrote.

    MNE's events are three whole numbers: the sample, the code before, which is mostly 0, and the code. MNE-C adds the
    seconds.
    """
    first, *rest = table.columns
    if "MNE-Annotations" in table.preamble and len(rest) >= 2:
        events = _events_by(table, _Roles(first, rest[1], rest[0]), [])
        return events._replace(heading="onset_s", origin="mne" if "orig_time" in table.preamble else "")
    if table.get("latency") and table.get("type") and (table.get("urevent") or table.get("number")):
        roles = _Roles(table["latency"], table["type"], table.get("duration"))
        return _events_by(table, roles, [])._replace(origin="eeglab")
    is_bare = not table.header and len(rest) in (2, 3) and all(column.holds_numbers for column in table.columns)
    if is_bare and (first.numbers() % 1 == 0).all() and np.mean(rest[-2].numbers() == 0) > 0.5:
        told = [f"{table.name} is taken as MNE's events: the sample first, and the code last."]
        return _events_by(table, _Roles(first, rest[-1]), told)._replace(heading="sample", origin="mne")
    return None


def read_event_tables(path: Path) -> list[EventTable]:
    """Read a text file of events: by its likeliest column of times, and then by each of another kind."""
    table = read_table(path, numeric=False)
    if not len(table.lines):
        raise BciError(f"{path.name} holds no events.", Remedy("Check {}", "marker-file"))
    if known := _known_layout(table):
        return [known]

    def by(time: TableColumn | None) -> EventTable:
        warnings: list[str] = []
        return _events_by(table, _guess_roles(table, warnings, time), warnings)

    found, numeric = [by(None)], [column for column in table.columns if column.holds_numbers]
    of_cues = _without(numeric, _headed(numeric, f"{_OF_ANOTHER_PHASE}|{_ANY_LENGTH}"))
    for time in dict.fromkeys(column for pattern in _TIMES for column in _headed(of_cues, pattern)[:1]):
        with suppress(BciError):
            found += [by(time)] if _could_be_time(time) else []
    return found


def _events_by(table: Table, roles: _Roles, warnings: list[str]) -> EventTable:
    """The events of a table, without the rows that lack a time or a name."""
    time, name, length, are_ends = roles
    times, texts = time.times(), list(map(marker_name, name.texts()))
    if name is table.get("trial_type"):
        texts = [text or marker_name(cell) for text, cell in zip(texts, table.texts("value"), strict=True)]
    named = [(row, text) for row, text in enumerate(texts) if text and abs(times[row]) < 1e30]
    if not named:
        raise BciError(f"No row of {table.name} has both a time and a marker.", Remedy("Check {}", "marker-file"))
    if len(named) < len(times):
        warnings.append(f"{len(times) - len(named)} rows of {table.name} lack a time or a marker, and are left out.")
    if second := _second_names(table, name):
        others = list(map(marker_name, second.texts()))
        named = sorted({*named, *((row, others[row]) for row, _ in named if others[row])})
    rows = [row for row, _ in named]
    return EventTable(
        times[rows],
        [text for _, text in named],
        length.times()[rows] if length else np.zeros(len(rows)),
        f"{time.heading} {time.unit}".strip(),
        f"{length.heading} {length.unit}".strip() if length else "",
        are_ends,
        time.holds_dates,
        warnings=[*table.warnings, *warnings],
        may_be_thousands=all(map(THOUSANDS.fullmatch, time.texts())),
    )
