"""Which columns of a table of events hold the time, the name and the duration."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError, Remedy, listing
from bci_online.intake.markers import marker_text
from bci_online.recordings.tables.parsing import Table, read_table
from bci_online.recordings.tables.text import MISSING, clock_seconds, is_number
from bci_online.recordings.tables.time_columns import holds_dates, holds_numbers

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


class EventTable(NamedTuple):
    """The events of a file, as they are written there.

    times and durations: (n_events,), in a unit that is not yet known unless their headings tell.

    `is_dated` times are in seconds. With `counts_as_mne`, times count from before any cropping. With an
    `end_heading`, `durations` are the times at which the events end.
    """

    times: FloatArray
    texts: list[str]
    durations: FloatArray
    heading: str
    duration_heading: str = ""
    end_heading: str | None = None
    is_dated: bool = False
    counts_as_mne: bool = False
    warnings: Sequence[str] = ()


class _Roles(NamedTuple):
    time: int
    name: int
    duration: int | None = None
    end: int | None = None


def _headed(table: Table, patterns: Iterable[str], among: Sequence[int]) -> int | None:
    """The first column `among` these whose heading fits the earliest pattern that fits any."""
    header = table.header or [""] * table.width
    return next(
        (index for pattern in patterns for index in among if re.search(pattern, header[index], re.IGNORECASE)), None
    )


def _all_headed(table: Table, pattern: str, among: Sequence[int]) -> list[int]:
    return [index for index in among if _headed(table, (pattern,), [index]) is not None]


def _times(table: Table, column: int) -> FloatArray:
    return clock_seconds(table.texts(column)) if holds_dates(table, column) else table.numbers(column)


def _could_be_time(table: Table, column: int) -> bool:
    """Whether the column rises, and does not merely number the rows."""
    steps = np.diff(_times(table, column))
    return not (steps < 0).any() and not (len(steps) > 1 and ((steps == 1).all() or (steps == 0).mean() > 0.5))


def _is_mne_events(table: Table) -> bool:
    """Whether the table is MNE's list of events.

    Three whole numbers: the sample, the code before, which is mostly 0, and the code. MNE-C adds the seconds.
    """
    if table.header or table.width not in (3, 4) or not all(holds_numbers(table, i) for i in range(table.width)):
        return False
    return bool((table.numbers(0) % 1 == 0).all() and np.mean(table.numbers(table.width - 2) == 0) > 0.5)


def name_column(table: Table, among: Sequence[int]) -> int:
    """The column of the markers: by its heading, else the first with words, else the last."""
    words = [index for index in among if not (holds_numbers(table, index) or holds_dates(table, index))]
    headed = _headed(table, _NAMES, among)
    return headed if headed is not None else words[0] if words else among[-1]


def _time_column(table: Table, numeric: Sequence[int], warnings: list[str]) -> int | None:
    """The column of the events' times, if there is one.

    A stimulus program's log has the times of every phase of a trial, and the cue's is wanted.
    """
    if (plain := _headed(table, (_PLAIN_ONSET,), numeric)) is not None:
        return plain
    other_phases = _all_headed(table, _OF_ANOTHER_PHASE, numeric)
    for among in ([index for index in numeric if index not in other_phases], other_phases):
        if fitting := next(filter(None, (_all_headed(table, pattern, among) for pattern in _TIMES)), None):
            of_the_cue = _headed(table, _OF_THE_CUE, fitting)
            time = fitting[0] if of_the_cue is None else of_the_cue
            if table.header and (len(fitting) > 1 or other_phases):
                warnings.append(
                    f"Column {table.header[time]!r} of {table.name} is taken as the time of the cue. "
                    "To use another, head it onset."
                )
            return time
    return next((index for index in numeric if _could_be_time(table, index)), None)


def _length_columns(table: Table, numeric: Sequence[int], warnings: list[str]) -> tuple[int | None, int | None]:
    """The columns of the imagery's duration and its end. An arrow may well be shown for less long than that."""
    other_phases = _all_headed(table, _OF_ANOTHER_PHASE, numeric)
    among = [index for index in numeric if index not in other_phases]
    duration, end = (_headed(table, patterns, among) for patterns in (_DURATIONS, _ENDS))
    unused = _headed(table, (_ANY_LENGTH,), among)
    if table.header and duration is None and end is None and unused is not None:
        warnings.append(
            f"Column {table.header[unused]!r} of {table.name} is not used. "
            "If it says how long the imagery lasts, head it duration or end."
        )
    return duration, end


def _roles(table: Table, warnings: list[str], time: int | None) -> _Roles:
    """Choose the columns of the name, the duration or end, and unless given, the time. Guesses go into `warnings`."""
    filled = [index for index in range(table.width) if any(cell.lower() not in MISSING for cell in table.texts(index))]
    numeric = [index for index in filled if holds_numbers(table, index) or holds_dates(table, index)]
    time = _time_column(table, numeric, warnings) if time is None else time
    others = [index for index in filled if index != time]
    duration, end = _length_columns(table, [index for index in others if index in numeric], warnings)
    others = [index for index in others if index not in (duration, end)]
    empty = _headed(table, _NAMES, [index for index in range(table.width) if index not in filled])
    if not others and empty is not None:
        raise BciError(f"Column {empty + 1} of {table.name} is empty, so its events have no markers. Fill it in.")
    if time is None or not others:
        held = f", but has {listing(table.header)}" if table.header else ""
        raise BciError(
            f"{table.name} needs a column of times and one of markers{held}. Give it both, headed onset_s and label, "
            "with the times as bare numbers.",
            Remedy("If it only lists the classes in order, name their cue", "label-cue"),
        )
    name = name_column(table, others)
    between = [index for index in others if index in numeric and index != name and index > time]
    if not table.header and between:
        lengths = _times(table, between[0])
        is_end = len(lengths) > 1 and (lengths > _times(table, time)).all()
        duration, end = (None, between[0]) if is_end else (between[0], None)
        warnings.append(f"Column {between[0] + 1} of {table.name} is taken as the {'end' if is_end else 'duration'}.")
    if (
        len(others) > 1
        and _second_names(table, name) is None
        and _headed(table, (_NAMES[0], "^(label|description)$"), [name]) is None
    ):
        shown = repr(table.header[name]) if table.header else name + 1
        warnings.append(f"Column {shown} of {table.name} is taken as the marker. To use another, head it trial_type.")
    return _Roles(time, name, duration, end)


def _second_names(table: Table, name: int) -> int | None:
    """The column that gives each event a second marker. Emotiv's has a name beside each value."""
    return table.column("type") if name == table.column("marker_value") else None


def marker_name(cell: str) -> str:
    text = cell.replace(",", ".") if is_number(cell) else unicodedata.normalize("NFC", cell)
    return "" if cell.lower() in MISSING else marker_text(text)


def read_event_tables(path: Path) -> list[EventTable]:
    """Read a text file of events: by its likeliest column of times, and then by each of another kind."""
    table = read_table(path, numeric=False)
    if not len(table.lines):
        raise BciError(f"{path.name} holds no events.", Remedy("Check {}", "marker-file"))
    found = [_events_by(table, None)]
    numeric = [index for index in range(table.width) if holds_numbers(table, index)]
    of_cues = [
        index for index in numeric if index not in _all_headed(table, f"{_OF_ANOTHER_PHASE}|{_ANY_LENGTH}", numeric)
    ]
    for time in dict.fromkeys(_headed(table, (pattern,), of_cues) for pattern in _TIMES):
        with suppress(BciError):
            if time is not None and _could_be_time(table, time):
                found.append(_events_by(table, time))
    return found


def _events_by(table: Table, time: int | None) -> EventTable:
    """The events of a table, without the rows that lack a time or a name."""
    warnings, header = list(table.warnings), table.header or [""] * table.width
    header = [
        f"{label} {unit}".strip() for label, unit in zip(header, (*table.units, *[""] * table.width), strict=False)
    ]
    counts_as_mne = "orig_time" in table.preamble
    if "MNE-Annotations" in table.preamble and table.width >= 3:
        roles, header = _Roles(0, 2, 1), ["onset_s", *header[1:]]
    elif _is_mne_events(table):
        roles, header, counts_as_mne = _Roles(0, table.width - 1), ["sample", *header[1:]], True
        warnings.append(f"{table.name} is taken as MNE's events: the sample first, and the code last.")
    else:
        roles = _roles(table, warnings, time)
    times, texts = _times(table, roles.time), [marker_name(cell) for cell in table.texts(roles.name)]
    if roles.name == table.column("trial_type") and (value := table.column("value")) is not None:
        texts = [text or marker_name(cell) for text, cell in zip(texts, table.texts(value), strict=True)]
    durations: FloatArray = np.zeros(len(times))
    duration_heading, end_heading = "", None
    if roles.duration is not None:
        durations, duration_heading = _times(table, roles.duration), header[roles.duration]
    elif roles.end is not None:
        durations, end_heading = _times(table, roles.end), header[roles.end]
    kept = np.flatnonzero((np.abs(times) < 1e30) & np.array([bool(text) for text in texts]))
    if not len(kept):
        raise BciError(f"No row of {table.name} has both a time and a marker.", Remedy("Check {}", "marker-file"))
    if len(kept) < len(times):
        warnings.append(f"{len(times) - len(kept)} rows of {table.name} lack a time or a marker, and are left out.")
    named = [(row, texts[row]) for row in kept.tolist()]
    if (second := _second_names(table, roles.name)) is not None:
        others = [marker_name(cell) for cell in table.texts(second)]
        named = sorted({*named, *((row, others[row]) for row in kept.tolist() if others[row])})
    rows = [row for row, _ in named]
    return EventTable(
        times[rows],
        [text for _, text in named],
        durations[rows],
        header[roles.time],
        duration_heading,
        end_heading,
        holds_dates(table, roles.time),
        counts_as_mne,
        warnings,
    )
