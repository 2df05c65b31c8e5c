"""A file of classes without times, as the BCI competitions give for their test runs."""

import re
from pathlib import Path

import numpy as np

from bci_online.errors import BciError
from bci_online.intake.markers import marker_text
from bci_online.limits import MOST_SETTINGS_BYTES
from bci_online.recordings.markers.event_tables import name_column
from bci_online.recordings.tables.parsing import read_table
from bci_online.recordings.tables.text import is_number, marker_name, read_text

_HEADING = re.compile(
    r"((true|class|trial|event|cue)[ _]?)?(label|class|type|condition|target|marker|code|value|cue|event)(e?s)?|y", re.I
)
_SEVERAL_CELLS = re.compile(r"[,;\t]|^\d+ ")


def read_labels(path: Path) -> list[str]:
    """The labels in order: from a column or one row of a text file, or from the one vector of a `.mat` or `.npy`."""
    if path.suffix.lower() in (".mat", ".npy"):
        return _vector(path)
    lines = [line for written in read_text(path).split("\n") if (line := written.strip(" \t,;"))]
    if len(lines) == 1:
        cells = re.split(r"\s*[,;\t]\s*" if re.search("[,;\t]", lines[0]) else " +", lines[0])
    elif any(_SEVERAL_CELLS.search(line) for line in lines):
        cells = name_column(read_table(path, numeric=False).columns).texts()
    else:
        cells = [line.strip('"') for line in lines if not line.startswith(("#", "%"))]
        heads_numbers = len(cells) > 1 and not is_number(cells[0]) and all(map(is_number, cells[1:]))
        cells = cells[1:] if heads_numbers or (cells and _HEADING.fullmatch(cells[0])) else cells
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
