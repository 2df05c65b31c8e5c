"""The `events.tsv`, `channels.tsv` and `scans.tsv` that BIDS keeps beside a recording, or in a folder above it."""

import os
import re
from contextlib import suppress
from itertools import compress
from pathlib import Path

import numpy as np

from bci_online.electrodes import name_key
from bci_online.errors import BciError
from bci_online.intake.channels import BAD, Column
from bci_online.intake.marker_streams import Event
from bci_online.intake.markers import Marker, marker_key, marker_text
from bci_online.recordings.assembly import Contents
from bci_online.recordings.markers.marker_files import add_events
from bci_online.recordings.markers.tracks import is_bad_span
from bci_online.recordings.tables.parsing import read_table
from bci_online.recordings.tables.table import Table
from bci_online.spreadsheets import without_formula_guard

# How our export describes a trigger channel, whose codes may be of a source that was not used.
SETTLED_LINE = "Trigger line; the markers in use are in events.tsv"
_NOTHING = ("", "n/a")
_LIKE_NOTHING = re.compile("'*n/a", re.IGNORECASE)
_LEVEL = re.compile(r"eeg|(ses|sub)-.+")


def apply_sidecars(contents: Contents, path: Path) -> None:
    """Add the events, and the channels' types and units, from a BIDS recording's tables."""
    if events := _sidecar(path, "events.tsv"):
        _apply_events(contents, read_table(events, numeric=False))
    if channels := _sidecar(path, "channels.tsv"):
        _apply_channels(contents, read_table(channels, numeric=False))


def sidecars_of(path: Path) -> dict[str, Path]:
    """The sidecars that apply to a recording, inherited ones too, each by the name that it would have as its own."""
    stem = path.name.rpartition("_eeg.")[0]
    found = {f"{stem}_{ending}": _sidecar(path, ending) for ending in ("events.tsv", "channels.tsv", "eeg.json")}
    return {name: sidecar for name, sidecar in found.items() if sidecar and sidecar != path}


def former_name(path: Path) -> str | None:
    """What the file was called before it became BIDS, if its `scans.tsv` says."""
    if "_eeg." not in path.name:
        return None
    for scans in Path(os.path.abspath(path)).parent.parent.glob("sub-*_scans.tsv"):
        with suppress(BciError):
            table = read_table(scans, numeric=False)
            for name, source in zip(_texts(table, "filename"), _texts(table, "source"), strict=True):
                if source and name.rpartition("/")[2] == path.name:
                    return source.rpartition("/")[2]
    return None


def _sidecar(path: Path, ending: str) -> Path | None:
    """The nearest file whose name has no part that the recording's lacks, as in BIDS's inheritance principle."""
    stem, found, _ = path.name.rpartition("_eeg.")
    if not found:
        return None
    if (beside := path.with_name(f"{stem}_{ending}")).is_file():
        return beside
    folder, parts = Path(os.path.abspath(path)).parent, set(stem.split("_"))  # a link's target has other neighbours
    while True:
        named = {other: other.name.split("_") for other in sorted(folder.glob(f"*{ending}")) if other.is_file()}
        fitting = [other for other, entities in named.items() if entities[-1] == ending and set(entities[:-1]) <= parts]
        if fitting and stem.startswith("sub-"):
            return max(fitting, key=lambda other: len(named[other]))
        if not _LEVEL.fullmatch(folder.name):
            return None
        folder = folder.parent


def _texts(table: Table, name: str) -> list[str]:
    return ["" if cell.lower() in _NOTHING else _without_guards(cell) for cell in table.texts(name)]


def with_name_guard(name: str) -> str:
    """The name with a `'` in front, if BIDS would take it for a missing value."""
    return f"'{name}" if _LIKE_NOTHING.fullmatch(name) else name


def _without_guards(cell: str) -> str:
    return cell[1:] if _LIKE_NOTHING.fullmatch(cell) else without_formula_guard(cell)


def _apply_events(contents: Contents, table: Table) -> None:
    """Add the events of an `events.tsv`, named by `trial_type`, else `value`.

    Values that tell more are a source to choose.
    """
    onsets, lasting = table["onset"].numbers(), table.get("duration")
    durations = np.zeros(len(onsets)) if lasting is None else lasting.numbers()

    def events_named(texts: list[str | None]) -> list[Event]:
        return [
            Event(float(onset), text, float(duration) if duration > 0 else None)
            for onset, duration, text in zip(onsets, durations, texts, strict=True)
            if abs(onset) < 1e9 and text is not None
        ]

    names = [kind or value for kind, value in zip(_texts(table, "trial_type"), _texts(table, "value"), strict=True)]
    events = events_named([marker_text(name) if name else None for name in names])
    if len(events) < len(onsets):
        contents.warnings.append(
            f"{len(onsets) - len(events)} rows of {table.name} lack an onset or a name, and are left out."
        )
    add_events(contents, events, table.name)
    values = [marker_text(value) for value in _texts(table, "value")]
    _drop_copies_of_bad_spans(contents, events_named([value or None for value in values]), events)
    _drop_copies(contents, [event._replace(text=f"Comment/{event.text}") for event in events])  # as in our export
    if len(set(filter(None, values))) > len({event.text for event in events}):
        add_events(contents, events_named([value or None for value in values]), "value")
        contents.tracks.append(contents.tables.pop()._replace(used=False))


def _drop_copies_of_bad_spans(contents: Contents, by_value: list[Event], by_name: list[Event]) -> None:
    """MNE-BIDS also puts each bad span into the signal's file, under its number, where it could pass for a cue."""
    if len(by_value) == len(by_name):
        are_bad = (is_bad_span(Marker(0, named.text, named.duration_s)) for named in by_name)
        _drop_copies(contents, list(compress(by_value, are_bad)))


def _drop_copies(contents: Contents, events: list[Event]) -> None:
    """Take these events out of the signal's own file."""
    copies = {(round(event.time_s * contents.sfreq), marker_key(event.text)) for event in events}
    contents.tracks = [
        track._replace(markers=tuple(m for m in track.markers if (m.sample, marker_key(m.text)) not in copies))
        for track in contents.tracks
    ]


def _apply_channels(contents: Contents, table: Table) -> None:
    keys = [name_key(name) for name in table["name"].texts()]
    rows = dict(
        zip(keys, zip(_texts(table, "type"), _texts(table, "status"), _texts(table, "units"), strict=True), strict=True)
    )
    settled = {key for key, about in zip(keys, _texts(table, "description"), strict=True) if about == SETTLED_LINE}
    for index, column in enumerate(contents.columns):
        if name_key(column.label) in settled:
            contents.columns[index] = Column(type="misc")
            contents.tables = [events._replace(has_pulses=True) for events in contents.tables]  # none is an echo
            continue
        kind, status, unit = rows.get(name_key(column.label), ("", "", ""))
        if status.lower() == "bad":
            kind = BAD + (kind or column.type).removeprefix(BAD)
            contents.warnings.append(f"{table.name} marks {column.label} as bad.")
        states_unit = column.unit not in _NOTHING
        contents.columns[index] = column._replace(type=kind or column.type, unit=column.unit if states_unit else unit)
