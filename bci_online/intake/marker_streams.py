"""From the rows of a marker stream to markers, on the network and in an XDF file alike."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from bci_online.intake.description import Description
from bci_online.intake.markers import ECHO_S, is_number, marker_text
from bci_online.intake.trigger_lines import Settling

STEADY_ROWS = 4  # one after another, which show that a stream really sends at the rate that it states
_CLASS_LABELS = ("class", "label", "cue", "condition", "code", "value", "marker", "event", "trigger", "stim")
_BOOKKEEPING = re.compile(r"time|stamp|onset|duration|latency|index|count|block|trial.?(n|$)|run|session", re.I)
_NUMBERED = re.compile(r"[a-z]*[ _:#-]*\d+", re.IGNORECASE)
_LONGEST_TEXT = 4000


class Event(NamedTuple):
    """A marker that has a time, but no sample yet."""

    time_s: float
    text: str
    duration_s: float | None = None


def _likeliest_columns(description: Description) -> list[int]:
    """The columns that may hold the marker, going by their labels."""
    labels = [column.label.casefold() for column in description.columns]
    plausible = [index for index, label in enumerate(labels) if not _BOOKKEEPING.search(label)]
    named = ([index for index in plausible if word in labels[index]] for word in _CLASS_LABELS)
    return next(filter(None, named), plausible)


def _may_be_one_hot(description: Description) -> bool:
    """Whether each column may stand for one marker, which is its label. MNE-LSL sends annotations so."""
    labels = [column.label for column in description.columns]
    if description.format == "string" or not all(labels):
        return False
    are_peers = len(_likeliest_columns(description)) == len(labels) > 1
    return description.holds_annotations or (are_peers and not any(map(_NUMBERED.fullmatch, labels)))


class MarkerStream:
    """Turns the rows of one marker stream into events.

    The main column's markers are as written, and so are words in any other. Numbers in another are `LABEL:N`.
    In a one-hot stream, the marker is the label of the column that is not 0.
    """

    def __init__(self, description: Description) -> None:
        columns, numeric = description.columns, description.format != "string"
        self._description = description
        self._names = [column.label or f"column{index + 1}" for index, column in enumerate(columns)]
        likeliest = _likeliest_columns(description)
        is_named = bool(likeliest) and any(word in columns[likeliest[0]].label.casefold() for word in _CLASS_LABELS)
        is_known = is_named or len(likeliest) == 1
        usual = 1 if numeric and len(columns) == 3 else 0  # Emotiv's hold a time, the value, and another time
        self._main, self._is_guess = likeliest[0] if is_known else usual, numeric and not is_known
        self._period_s = 1 / description.sfreq if description.sfreq > 0 else None
        self._has_lines = numeric and bool(self._period_s) and len(likeliest) > 1 and bool(columns[self._main].label)
        self._only_codes = numeric and description.marker_rank < 2
        self._is_one_hot = _may_be_one_hot(description)
        self._lines = [Settling[str, float]("0", "0") for _ in columns] if numeric else []
        self._last, self._last_stamp, self._n_steady = [""] * len(columns), -math.inf, 0

    @property
    def guess(self) -> str | None:
        """Which column was taken for the main one, where the stream does not tell."""
        if self._is_one_hot or not self._is_guess:
            return None
        return (
            f"Marker stream {self._description.name!r} has {len(self._names)} columns, and column {self._main + 1} is "
            f"taken for the marker. To use another, name it in the class, as in left={self._names[self._main - 1]}:1."
        )

    @property
    def n_passing(self) -> int:
        return sum(line.n_passing for line in self._lines)

    def read(self, row: Sequence[object], stamp: float) -> list[Event]:
        """The events that the next row makes certain. On a stream with a rate, only a change counts."""
        cells = [marker_text(value)[:_LONGEST_TEXT] for value in row]
        if self._period_s is not None:
            return self._events(self._changes(cells, stamp, self._period_s))
        if not self._description.holds_annotations and len(cells) - cells.count("0") > 1:
            self._is_one_hot = False
        return self._events([(column, cell, stamp) for column, cell in enumerate(cells)])

    def finish(self) -> list[Event]:
        """The events on the last rows of a file."""
        return self._events([(column, *code) for column, line in enumerate(self._lines) for code in line.finish()])

    def _changes(self, cells: list[str], stamp: float, period_s: float) -> list[tuple[int, str, float]]:
        """Each new code of a stream with a rate, with its column and stamp.

        Some senders state a rate but send only events, so a code waits to settle only while rows keep coming.
        """
        continues = stamp - self._last_stamp < max(ECHO_S, 3 * period_s)
        self._n_steady = self._n_steady + 1 if continues else 0
        if self._lines and self._n_steady >= STEADY_ROWS:
            steps = enumerate(zip(self._lines, cells, strict=True))
            changes = [(column, *code) for column, (line, cell) in steps for code in line.step(cell, stamp)]
        else:
            changes = [(column, *code) for column, line in enumerate(self._lines) for code in line.finish()]
            changes += [
                (column, cell, stamp)
                for column, cell in enumerate(cells)
                if cell != "0" and not (continues and cell == self._last[column])
            ]
            for line, cell in zip(self._lines, cells, strict=False):
                line.hold(cell)
        self._last, self._last_stamp = cells, stamp
        return changes

    def _events(self, changes: Sequence[tuple[int, str, float]]) -> list[Event]:
        if not self._is_one_hot:
            return [Event(stamp, text) for column, cell, stamp in changes for text in self._spelt(column, cell) if text]
        hot = [(column, float(cell), stamp) for column, cell, stamp in changes if is_number(cell) and cell != "0"]
        events = [Event(stamp, self._names[column], self._duration_s(value)) for column, value, stamp in hot]
        if self._period_s is None:
            return events
        return events + [Event(stamp, f"{self._names[column]}:{value:g}") for column, value, stamp in hot]

    def _duration_s(self, value: float) -> float | None:
        """A one-hot value is the event's length, unless it is a mere flag, or -1 for an instant."""
        is_length = self._period_s is None and not self._description.format.startswith("int")
        return value if is_length and value > 0 and value != 1 else None

    def _spelt(self, column: int, cell: str) -> list[str]:
        is_code = cell.removeprefix("-").isdecimal() and len(cell) < 9  # not a time or a measurement
        if cell.lower() == "nan" or (self._only_codes and not is_code):
            return []
        with_label = [f"{self._names[column]}:{cell}"] if is_code else []
        if column == self._main:
            return [cell, *with_label] if self._has_lines else [cell]
        return with_label if is_number(cell) else [cell]
