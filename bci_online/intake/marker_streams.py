"""From the rows of a marker stream to markers, on the network and in an XDF file alike."""

import math
import re
from collections.abc import Sequence

from bci_online.intake.description import Description
from bci_online.intake.markers import ECHO_S, is_number, marker_text

_CLASS_LABELS = ("class", "label", "cue", "condition", "code", "value", "marker", "event", "trigger", "stim")
_BOOKKEEPING = re.compile(r"time|stamp|onset|duration|latency|index|count|block|trial.?(n|$)|run|session", re.I)
_LONGEST_TEXT = 4000


def main_column(description: Description) -> int | None:
    """The column whose label says that it holds the marker, if one does."""
    labels = [column.label.casefold() for column in description.columns]
    plausible = [index for index, label in enumerate(labels) if not _BOOKKEEPING.search(label)]
    named = (index for word in _CLASS_LABELS for index in plausible if word in labels[index])
    return next(named, plausible[0] if len(plausible) == 1 else None)


class MarkerStream:
    """Turns the rows of one marker stream into marker texts.

    The main column's markers are as written, and so are words in any other. Numbers in another are `LABEL:N`.

    `guess` says which column was taken for the main one, where the stream does not tell.
    """

    def __init__(self, description: Description) -> None:
        columns, numeric = description.columns, description.format != "string"
        self._names = [column.label or f"column{index + 1}" for index, column in enumerate(columns)]
        known = main_column(description)
        usual = 1 if numeric and len(columns) == 3 else 0  # Emotiv's hold a time, the value, and another time
        self._main = usual if known is None else known
        self._period_s = 1 / description.sfreq if description.sfreq > 0 else None
        self._only_codes = numeric and description.marker_rank < 2
        self._last, self._last_stamp = [""] * len(columns), -math.inf
        self.guess: str | None = None
        if known is None and numeric:
            other = self._names[self._main - 1]
            self.guess = (
                f"Marker stream {description.name!r} has {len(columns)} columns, and column {self._main + 1} is taken "
                f"for the marker. To use another, name it in the class, as in left={other}:1."
            )

    def read(self, row: Sequence[object], stamp: float) -> list[str]:
        """The markers of the next row. A stream with a rate is a trigger line, on which only a change counts."""
        cells = [marker_text(value)[:_LONGEST_TEXT] for value in row]
        continues = self._period_s is not None and stamp - self._last_stamp < max(ECHO_S, 3 * self._period_s)
        texts = [
            self._spelt(column, cell)
            for column, cell in enumerate(cells)
            if not (self._period_s and cell == "0") and not (continues and cell == self._last[column])
        ]
        self._last, self._last_stamp = cells, stamp
        return [text for text in texts if text]

    def _spelt(self, column: int, cell: str) -> str | None:
        is_code = cell.removeprefix("-").isdecimal() and len(cell) < 9  # not a time or a measurement
        if cell.lower() == "nan" or (self._only_codes and not is_code):
            return None
        if column == self._main or not is_number(cell):
            return cell
        return f"{self._names[column]}:{cell}" if is_code else None
