"""Markers in a column of a table: a code on one row, or a label that is held for as long as it applies."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_online.arrays import IntArray
from bci_online.intake.markers import Marker, marker_text
from bci_online.intake.trigger_lines import Settling, TriggerChannel, holds_codes
from bci_online.recordings.tables.parsing import Table
from bci_online.recordings.tables.text import MISSING, is_clock_time, is_number

LABEL = re.compile(
    r"((class|task|trial|event)[ _]?)?(label|class|cue|condition|target|task|direction)s?([ _]?id)?", re.I
)
TRIAL = re.compile(r"(trial|epoch)[ _.]?(n[or]?|num(ber)?|id|index|#)?", re.IGNORECASE)
BUTTON = re.compile(r"digital channel \d", re.IGNORECASE)  # OpenBCI's pins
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


def _spelt(cell: str) -> str:
    if is_number(cell) and np.isfinite(number := float(cell.replace(",", "."))):
        return str(int(number)) if number.is_integer() else repr(number)
    return "" if cell.lower() in MISSING else unicodedata.normalize("NFC", marker_text(cell))


def _change_rows(table: Table, column: int) -> IntArray:
    cells = table.cells[column]
    differs = cells[1:] != cells[:-1]
    if not table.holds_text(column):
        differs &= ~(np.isnan(cells[1:]) & np.isnan(cells[:-1]))
    return np.flatnonzero(np.r_[True, differs])


def runs_of(table: Table, column: int) -> Runs:
    """Split a column into stretches of one value, whatever the letter case."""
    rows = _change_rows(table, column)
    texts = [_spelt(str(cell)) for cell in table.cells[column][rows].tolist()]
    if table.header and table.header[column].lower() == "status":
        whole = [index for index, text in enumerate(texts) if text.lstrip("-").isdecimal()]
        codes = TriggerChannel().codes(np.array([float(texts[index]) for index in whole])) if whole else ()
        for index, code in zip(whole, codes, strict=True):
            texts[index] = str(code)
    kept = [index for index, text in enumerate(texts) if not index or text.casefold() != texts[index - 1].casefold()]
    return Runs(rows[kept], np.diff(rows[kept], append=len(table.lines)), [texts[index] for index in kept])


def changes_seldom(table: Table, column: int) -> bool:
    """Whether the column changes too seldom for a signal."""
    return len(_change_rows(table, column)) <= max(_FEW_CHANGES, len(table.lines) / 10)


def holds_words(table: Table, column: int) -> bool:
    """Whether the column holds mostly words, which change now and then."""
    if not table.holds_text(column) or not changes_seldom(table, column):
        return False
    texts = [text for text in runs_of(table, column).texts if text not in ("", "0")]
    words = [text for text in texts if re.match(r"[^#]*[^\W\d]", text) and not (is_number(text) or is_clock_time(text))]
    return 2 * len(words) > len(texts) and len(_change_rows(table, column)) > 1


def holds_pulses(table: Table, column: int) -> bool:
    """Whether the column rests at 0 or empty, and has a whole number now and then."""
    if not changes_seldom(table, column):
        return False
    runs = runs_of(table, column)
    if not all(not text or text.lstrip("-").isdecimal() for text in runs.texts):
        return False
    n_pulses = sum(text not in ("", "0") for text in runs.texts)
    return n_pulses > 1 and holds_codes(np.repeat([float(text or 0) for text in runs.texts], runs.lengths))


def holds_presses(table: Table, column: int) -> bool:
    """Whether a pin's column holds button presses. In its other modes, OpenBCI puts motion into those columns."""
    if not changes_seldom(table, column):
        return False
    runs = runs_of(table, column)
    return set(runs.texts) == {"0", "1"} and bool(np.median(runs.lengths[np.array(runs.texts) == "1"]) > 1)


def _settled_markers(runs: Runs) -> tuple[list[Marker], int]:
    """The markers of a trigger line, and how many codes it showed only on the way to or from another."""
    starts_high = runs.lengths[0] > 1 or runs.texts[1:2] != ["0"]  # such a line is resting there
    line = Settling[str, int]("0", runs.texts[0] if starts_high else "0")
    found = []
    for row, length, text in zip(runs.starts.tolist(), runs.lengths.tolist(), runs.texts, strict=True):
        for _ in range(min(2, length)):
            found += line.step(text, row)
    return [Marker(row, text) for text, row in (*found, *line.finish())], line.n_passing


def without_slips(runs: Runs) -> Runs:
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


def is_trials_only(runs: Runs, trial_starts: Sequence[int], is_label: bool) -> bool:
    """Whether every row belongs to a trial: the label is never empty, and changes only where a trial starts."""
    is_resting_line = len(runs.texts) == 1 and is_number(runs.texts[0]) and not is_label
    is_labelled = "" not in runs.texts and not is_resting_line
    return bool(trial_starts) and is_labelled and set(runs.starts[1:].tolist()) <= set(trial_starts)


def trial_markers(runs: Runs, trial_starts: Sequence[int], sfreq: float) -> list[Marker]:
    """One marker for each trial of a table that holds nothing else."""
    starts, ends = [0, *trial_starts], [*trial_starts, int(runs.lengths.sum())]
    run_of_each = np.searchsorted(runs.starts, starts, side="right") - 1
    return [
        Marker(start, runs.texts[run], (end - start) / sfreq)
        for start, end, run in zip(starts, ends, run_of_each, strict=True)
    ]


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


def change_markers(runs: Runs, is_label: bool, sfreq: float) -> tuple[list[Marker], int]:
    """A marker at each change, spelt as it is written. Also counts the codes of a trigger line that only pass."""
    silent = ("",) if _zero_is_a_code(runs, is_label, sfreq) else ("", "0")
    is_trigger_line = not is_label and all(map(is_number, runs.texts))
    if is_trigger_line and "0" in silent and runs.share("-1") <= _RESTING_SHARE:
        return _settled_markers(runs)
    markers = [Marker(int(row), text) for row, text in zip(runs.starts, runs.texts, strict=True) if text not in silent]
    starts_high = runs.texts[0] not in silent and (runs.lengths[0] > 1 or runs.texts[1:2] != ["0"])
    return markers[1:] if is_trigger_line and starts_high else markers, 0
