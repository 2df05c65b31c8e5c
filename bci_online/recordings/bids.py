"""The `events.tsv` and `channels.tsv` that BIDS keeps beside a recording."""

from pathlib import Path

import numpy as np

from bci_online.electrodes import name_key
from bci_online.errors import BciError, listing
from bci_online.intake.markers import Marker, marker_key, marker_text
from bci_online.recordings.assembly import Contents
from bci_online.recordings.text import Table, read_table

_NOTHING = ("", "n/a")


def apply_sidecars(contents: Contents, path: Path) -> None:
    stem, found, _ = path.name.rpartition("_eeg.")
    if found and (events := path.with_name(f"{stem}_events.tsv")).is_file():
        _apply_events(contents, read_table(events, numeric=False))
    if found and (channels := path.with_name(f"{stem}_channels.tsv")).is_file():
        _apply_channels(contents, read_table(channels, numeric=False))


def _texts(table: Table, name: str) -> list[str]:
    column = table.column(name)
    return [""] * len(table.rows) if column is None else [c * (c.lower() not in _NOTHING) for c in table.texts(column)]


def _required(table: Table, name: str) -> int:
    column = table.column(name)
    if column is None:
        raise BciError(f"{table.name} needs a column named {name}, but has {listing(table.header or ())}.")
    return column


def _apply_events(contents: Contents, table: Table) -> None:
    """The table's events are named by `trial_type`, else `value`, and replace the file's own of the same name."""
    onsets, lasting = table.numbers(_required(table, "onset")), table.column("duration")
    durations = np.zeros(len(onsets)) if lasting is None else table.numbers(lasting)
    events = [
        Marker(round(onset * contents.sfreq), marker_text(kind or value), float(duration) if duration > 0 else None)
        for onset, duration, kind, value in zip(
            onsets, durations, _texts(table, "trial_type"), _texts(table, "value"), strict=True
        )
        if abs(onset) < 1e9 and (kind or value)
    ]
    if len(events) < len(onsets):
        contents.warnings.append(
            f"{len(onsets) - len(events)} rows of {table.name} lack an onset or a name, and are left out."
        )
    names = {marker_key(event.text) for event in events}
    contents.markers = [marker for marker in contents.markers if marker_key(marker.text) not in names] + events


def _apply_channels(contents: Contents, table: Table) -> None:
    keys = [name_key(name) for name in table.texts(_required(table, "name"))]
    rows = dict(
        zip(keys, zip(_texts(table, "type"), _texts(table, "status"), _texts(table, "units"), strict=True), strict=True)
    )
    for index, column in enumerate(contents.columns):
        kind, status, unit = rows.get(name_key(column.label), ("", "", ""))
        if status.lower() == "bad":
            kind = "bad"
            contents.warnings.append(f"{table.name} marks {column.label} as bad.")
        own_unit = column.unit not in _NOTHING
        contents.columns[index] = column._replace(type=kind or column.type, unit=column.unit if own_unit else unit)
