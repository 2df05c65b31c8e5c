"""A file of classes without times, as the BCI competitions give for their test runs."""

import re
from pathlib import Path

import numpy as np

from bci_online.errors import BciError
from bci_online.intake.markers import marker_text
from bci_online.limits import MOST_SETTINGS_BYTES
from bci_online.recordings.markers.event_tables import marker_name, name_column
from bci_online.recordings.tables.parsing import read_table
from bci_online.recordings.tables.text import is_number

_HEADING = re.compile(
    r"((true|class|trial|event|cue)[ _]?)?(label|class|type|condition|target|marker|code|value|cue|event)(e?s)?|y", re.I
)


def read_labels(path: Path) -> list[str]:
    """The labels in order: from a column or one row of a text file, or from the one vector of a `.mat` or `.npy`."""
    if path.suffix.lower() in (".mat", ".npy"):
        return _vector(path)
    table = read_table(path, numeric=False)
    columns = [table.texts(index) for index in range(table.width)]
    if table.header and any(map(_HEADING.fullmatch, table.header)):
        cells = columns[name_column(table, range(table.width))]
    elif len(table.lines) + bool(table.header) == 1:
        cells = table.header or [column[0] for column in columns]
    else:
        cells = columns[-1]
        if table.header and not all(map(is_number, cells)):  # a first row of words is a label like the others
            cells = [table.header[-1], *cells]
    if not all(labels := [marker_name(cell) for cell in cells]):
        raise BciError(f"Label {labels.index('') + 1} of {path.name} is empty. Give every cue a label.")
    return labels


def _vector(path: Path) -> list[str]:
    from scipy.io import loadmat

    refusal = BciError(f"{path.name} must hold one vector of class numbers and nothing else. Or save them as text.")
    if path.stat().st_size > MOST_SETTINGS_BYTES:
        raise refusal
    try:
        held = {"labels": np.load(path)} if path.suffix.lower() == ".npy" else loadmat(path)
        [vector] = [np.squeeze(value) for name, value in held.items() if not name.startswith("__")]
    except Exception:  # both readers fail in many ways on a file of another kind
        raise refusal from None
    if vector.ndim != 1 or vector.dtype.kind not in "fiuU":
        raise refusal
    return [marker_text(value) for value in vector.tolist()]
