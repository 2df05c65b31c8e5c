"""Neuroelectrics' `.easy`: a table without headings, described by an `.info` beside it.

Its columns are the EEG in nanovolts, perhaps three of acceleration and one extra, the marker, and Unix milliseconds.
"""

import re
from pathlib import Path

from bci_online.errors import BciError
from bci_online.recordings.assembly import Contents, ReadOptions
from bci_online.recordings.formats.text_files import table_contents
from bci_online.recordings.tables.parsing import read_table
from bci_online.recordings.tables.text import read_text

_COUNT = re.compile(r"number of EEG channels\s*:\s*(\d+)", re.IGNORECASE)
_NAME = re.compile(r"^\s*channel (\d+)\s*:[ \t]*(\S*)", re.IGNORECASE | re.MULTILINE)
_RATE = re.compile(r"EEG sampling rate\s*:\s*([\d.]+)", re.IGNORECASE)
_UNIT = re.compile(r"EEG units\s*:\s*([munµ]?V)", re.IGNORECASE)
_DEVICE_CHANNELS = (8, 20, 32)


def read_easy(path: Path, options: ReadOptions) -> Contents:
    table, info_path = read_table(path), path.with_suffix(".info")
    info = read_text(info_path, only_ascii_counts=True) if info_path.is_file() else ""
    n_signals = len(table.columns) - 2
    if count := _COUNT.search(info):
        n_eeg = int(count[1])
    else:
        n_eeg = next((size for size in _DEVICE_CHANNELS if n_signals - size in (0, 1, 3, 4)), n_signals)
        table.warnings.append(f"No {info_path.name} gives the channels, so the first {n_eeg} columns are taken as EEG.")
    if not 0 < n_eeg <= n_signals:
        raise BciError(f"{path.name} has {n_signals + 2} columns: too few for {n_eeg} channels, a marker and the time.")
    names = dict(reversed(_NAME.findall(info)))  # the montage comes before any other list of channels
    unit = stated[1] if (stated := _UNIT.search(info)) else "nV"
    header = [f"{names.get(str(number)) or f'Ch{number}'} ({unit})" for number in range(1, n_eeg + 1)]
    header += [*["Other"] * (n_signals - n_eeg), "Marker", "Timestamp"]
    for column, heading in zip(table.columns, header, strict=True):
        column.heading = heading
    table.preamble = f"sampling rate: {rate[1]}" if (rate := _RATE.search(info)) else ""
    return table_contents(table, options)
