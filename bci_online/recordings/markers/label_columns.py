"""Markers in a column of a table: a code on one row, or a label that is held for as long as it applies."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.intake.markers import Marker
from bci_online.intake.trigger_lines import Settling, TriggerChannel, holds_codes, opening_remarks, passing_remarks
from bci_online.recordings.assembly import Contents
from bci_online.recordings.tables.table import Table, TableColumn
from bci_online.recordings.tables.text import is_clock_time, is_number, marker_name

LABEL = re.compile(
    r"((class|task|trial|event)[ _]?)?(label|class|cue|condition|target|task|direction)s?([ _]?id)?", re.I
)
_TRIAL = re.compile(r"(trial|epoch)[ _.]?(n[or]?|num(ber)?|id|index|#)?", re.IGNORECASE)
_LEAST_PAUSE_S = 0.25  # between two trials; a shorter gap is a loss within one
_RESTING_SHARE = 0.1
_FEW_CHANGES = 20


class Runs(NamedTuple):
    """The stretches of rows over which a column stays the same. An empty cell's text is empty."""

    starts: IntArray
    lengths: IntArray
    texts: list[str]

    def share(self, text: str) -> float:
        """The share of all rows that hold this text."""
        return float(self.lengths[[run_text == text for run_text in self.texts]].sum() / self.lengths.sum())


def _runs_of(column: TableColumn) -> Runs:
    """Split a column into stretches of one value, whatever the letter case."""
    rows = column.change_rows
    cells = (str(cell) for cell in column.cells[rows].tolist())
    texts = [marker_name(str(float(cell.replace(",", "."))) if is_number(cell) else cell) for cell in cells]
    whole = [index for index, text in enumerate(texts) if text.lstrip("-").isdecimal()]
    if whole and column.heading.lower() == "status":
        for index, code in zip(whole, TriggerChannel().codes(np.array([float(texts[i]) for i in whole])), strict=True):
            texts[index] = str(code)
    kept = [index for index, text in enumerate(texts) if not index or text.casefold() != texts[index - 1].casefold()]
    return Runs(rows[kept], np.diff(rows[kept], append=len(column.cells)), [texts[index] for index in kept])


def holds_words(column: TableColumn) -> bool:
    """Whether the column holds mostly words, which change now and then."""
    if not (column.holds_text and column.changes_seldom and len(column.change_rows) > 1):
        return False
    texts = [text for text in _runs_of(column).texts if text not in ("", "0")]
    words = [text for text in texts if re.match(r"[^#]*[^\W\d]", text) and not (is_number(text) or is_clock_time(text))]
    return 2 * len(words) > len(texts)


def holds_pulses(column: TableColumn) -> bool:
    """Whether the column rests at 0 or empty, and has a whole number now and then."""
    if not column.changes_seldom:
        return False
    codes = [text for text in _runs_of(column).texts if text not in ("", "0")]
    return len(codes) > 1 and all(code.lstrip("-").isdecimal() for code in codes) and holds_codes(column.numbers())


def holds_presses(column: TableColumn) -> bool:
    """Whether the column rests at 0, and now and then stays at 1 for a while."""
    if not column.changes_seldom:
        return False
    runs = _runs_of(column)
    return set(runs.texts) == {"0", "1"} and bool(np.median(runs.lengths[np.array(runs.texts) == "1"]) > 1)


def trial_starts(table: Table, contents: Contents, stamps_s: FloatArray | None) -> list[int]:
    """The rows after the first at which the trial's number changes, or without such a column, the signal resumes."""
    for column in (column for column in table.columns if _TRIAL.fullmatch(column.heading)):
        if 1 < len(column.change_rows) <= 2 * len(table.lines) / contents.sfreq:
            return list(_runs_of(column).starts[1:].tolist())
    if stamps_s is None:
        return []
    return [gap for gap in contents.gaps if gap and np.ptp(stamps_s[gap - 1 : gap + 1]) > _LEAST_PAUSE_S]


def column_markers(column: TableColumn, starts: list[int], contents: Contents) -> list[Marker]:
    """A column's markers: one for each trial if the table holds only trials, else one at each change.

    It holds only trials if the label is never empty, and changes only at their `starts`.
    """
    if column.events is not None:
        return [event._replace(sample=int(np.searchsorted(column.lines, event.sample))) for event in column.events]
    runs, is_label, where = _runs_of(column), bool(LABEL.fullmatch(column.heading)), f"column {column.number}"
    held = _without_slips(runs)
    is_resting_line = len(held.texts) == 1 and is_number(held.texts[0]) and not is_label
    if is_resting_line or not starts or "" in held.texts or not set(held.starts[1:].tolist()) <= set(starts):
        markers, n_passing = _change_markers(runs, is_label, contents.sfreq)
        contents.warnings += passing_remarks(n_passing, where)
        contents.warnings += opening_remarks(runs.texts[0], markers, runs.share("0"), where)
        return markers
    if len(held.texts) < len(runs.texts):
        contents.warnings.append(f"Single rows of {where} differ from their trial's label, and are ignored.")
    contents.gaps += [] if contents.clock else starts
    return [
        Marker(start, held.texts[np.searchsorted(held.starts, start, "right") - 1], (end - start) / contents.sfreq)
        for start, end in pairwise([0, *starts, len(column.cells)])
    ]


def _settled_markers(runs: Runs) -> tuple[list[Marker], int]:
    """The markers of a trigger line, and how many codes it showed only on the way to or from another."""
    starts_high = runs.lengths[0] > 1 or runs.texts[1:2] != ["0"]  # such a line is resting there
    line = Settling[str, int]("0", runs.texts[0] if starts_high else "0")
    found = []
    for row, length, text in zip(runs.starts.tolist(), runs.lengths.tolist(), runs.texts, strict=True):
        for _ in range(min(2, length)):
            found += line.step(text, row)
    return [Marker(row, text) for text, row in (*found, *line.finish())], line.n_passing


def _without_slips(runs: Runs) -> Runs:
    """The runs without stray single rows.

    Where several labels are held, a single row with another is a slip, and takes the label that follows it.
    """
    held = np.flatnonzero(runs.lengths > 1)
    if len({runs.texts[index] for index in held}) < 2 or len(runs.texts) - len(held) > len(held) / 2:
        return runs
    kept = [
        int(index) for place, index in enumerate(held) if not place or runs.texts[index] != runs.texts[held[place - 1]]
    ]
    starts = np.array([0, *(runs.starts[index] - (runs.lengths[index - 1] == 1) for index in kept[1:])])
    return Runs(starts, np.diff(starts, append=runs.lengths.sum()), [runs.texts[index] for index in kept])


def _zero_is_a_code(runs: Runs, is_label: bool, sfreq: float) -> bool:
    """Whether 0 is a marker in this column.

    0 means "no marker" unless the column has another way to say so, or holds a label on every row.
    """
    n_zeros = runs.texts.count("0")
    codes = [index for index, text in enumerate(runs.texts) if text not in ("", "0")]
    if not codes or n_zeros > 5 * len(codes) + _FEW_CHANGES:
        return False
    starts_late = runs.texts[0] == "" and runs.texts.count("") == 1
    if starts_late and np.median(runs.lengths[codes]) < sfreq / 2:
        return False
    if max(runs.share(""), runs.share("-1")) > _RESTING_SHARE:
        # Where codes mostly stand right beside zeros, those are the rest between them.
        beside_zero = sum("0" in runs.texts[max(0, index - 1) : index + 2] for index in codes)
        return runs.share("-1") > _RESTING_SHARE or 2 * beside_zero <= len(codes) or runs.share("") > runs.share("0")
    return is_label and bool(np.median(runs.lengths[codes]) >= sfreq)


def _change_markers(runs: Runs, is_label: bool, sfreq: float) -> tuple[list[Marker], int]:
    """A marker at each change, spelt as it is written. Also counts the codes of a trigger line that only pass."""
    silent = ("",) if _zero_is_a_code(runs, is_label, sfreq) else ("", "0")
    is_trigger_line = not is_label and all(map(is_number, runs.texts))
    if is_trigger_line and "0" in silent and runs.share("-1") <= _RESTING_SHARE:
        return _settled_markers(runs)
    markers = [Marker(int(row), text) for row, text in zip(runs.starts, runs.texts, strict=True) if text not in silent]
    starts_high = runs.texts[0] not in silent and (runs.lengths[0] > 1 or runs.texts[1:2] != ["0"])
    return markers[1:] if is_trigger_line and starts_high else markers, 0
