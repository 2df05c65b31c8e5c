"""Recordings saved as text: OpenBCI, Muse, Unicorn, OpenViBE, BrainFlow and plain tables."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError, listing
from bci_online.intake.channels import Column, plan_layout
from bci_online.intake.markers import Marker, marker_text, nearest_sample
from bci_online.intake.units import amplitude
from bci_online.recordings.assembly import Contents, ReadOptions, is_counter
from bci_online.recordings.text import Table, is_number, read_table

_STATED_RATE = re.compile(r"(?:sampl\w+[ _]rate\s*[=:]|time:)[\s\"]*(\d+(?:[.,]\d+)?)", re.IGNORECASE)
_STATED_CHANNELS = re.compile(r"number of channels\s*=\s*(\d{1,3})", re.IGNORECASE)
_TIME = re.compile(r"(lsl[ _]?|unix[ _]?)?time|t$|seconds?$", re.IGNORECASE)
_UNIT = re.compile(r"\s*[(\[]\s*([munµμ]?V)\s*[)\]]$", re.IGNORECASE)
_COMMON_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048])


def read_text_recording(path: Path, options: ReadOptions) -> Contents:
    table = read_table(path)
    openbci = "openbci" in table.preamble.lower()
    if openbci and table.rows and all(is_number(cell) and not cell.strip("0.,") for cell in table.rows[0]):
        table = replace(table, rows=table.rows[1:], lines=table.lines[1:])  # zeros where the names should be
    if len(table.rows) < 2:
        raise BciError(f"{path.name} has a header but no samples. The recording was empty or the copy is cut short.")
    width = len(table.rows[0])
    for number in (*(options.columns or ()), *([] if options.marker_column is None else [options.marker_column])):
        if not 1 <= number <= width:
            raise BciError(f"{path.name} has columns 1 to {width}, so there is no column {number}.")
    labels = table.header or (_openbci_labels(table) if openbci else [""] * width)
    stated = _STATED_RATE.search(table.preamble)
    sfreq = options.sfreq or (float(stated[1].replace(",", ".")) if stated else None)
    stamps = _stamps(table, labels, sfreq)
    sfreq = sfreq or (None if stamps is None else _rate(stamps))
    if not sfreq or not 1 <= sfreq <= 1e6:
        raise BciError(f"{path.name} does not say how fast it was sampled. Give the rate, as in --sfreq 250.")

    warnings = list(table.warnings)
    columns = [Column(_UNIT.sub("", label), "", unit[1] if (unit := _UNIT.search(label)) else "") for label in labels]
    if openbci:
        columns = [column._replace(unit="uV") for column in columns]
    for index, label in enumerate(labels):
        if _TIME.match(label) or (table.header and not label):
            columns[index] = Column(label, "time")
    if options.marker_column:
        columns[options.marker_column - 1] = Column("Marker", "stim")
    layout = plan_layout(columns)
    if options.columns:
        eeg = [number - 1 for number in options.columns]
    elif any(labels):
        eeg = list(layout.eeg)
    else:
        eeg = _guess_columns(table, [index for index in range(width) if index not in layout.triggers], sfreq)
        warnings.append(
            f"No column has a name, so {listing(i + 1 for i in eeg)} are taken as EEG. --columns sets them."
        )
    if not eeg:
        raise BciError(
            f"{path.name} has no EEG column among {listing(filter(None, labels))}. Choose some with --columns."
        )

    worded = [index for index in layout.triggers if not all(is_number(cell or "0") for cell in set(table.texts(index)))]
    coded = [index for index in layout.triggers if index not in worded]
    contents = Contents(
        np.stack([table.numbers(index) for index in eeg + coded], axis=1),
        sfreq,
        [columns[index]._replace(type="") for index in eeg] + [Column("Marker", "stim")] * len(coded),
        warnings=warnings,
    )
    for index in worded:
        cells = table.texts(index)
        contents.markers += [
            Marker(row, marker_text(cell))
            for row, (before, cell) in enumerate(zip(["", *cells], cells, strict=False))
            if cell != before and cell.lower() not in ("", "0", "n/a", "nan")
        ]
    if stamps is not None:
        contents.follow_stamps(stamps)
    contents.markers += _openvibe_events(table, stamps, sfreq)
    return contents


def _openbci_labels(table: Table) -> list[str]:
    """Older files have no names: an index, the EEG, three accelerometer values, and perhaps the time."""
    width = len(table.rows[0])
    stated = _STATED_CHANNELS.search(table.preamble)
    n_eeg = int(stated[1]) if stated else max((count for count in (4, 8, 16) if count + 4 <= width), default=width - 1)
    labels = ["Sample Index", *(f"EXG Channel {index}" for index in range(n_eeg)), *["Other"] * width][:width]
    last = table.rows[0][-1]
    if width > n_eeg + 1 and is_number(last) and float(last.replace(",", ".")) > 1e9:
        labels[-1] = "Timestamp"
    return labels


def _stamps(table: Table, labels: list[str], sfreq: float | None) -> FloatArray | None:
    """The time column in seconds, if there is one that is fine enough to use."""
    for index, label in enumerate(labels):
        if not (_TIME.match(label) and is_number(table.rows[0][index])):
            continue
        times = table.numbers(index)
        step = (times[-1] - times[0]) / (len(times) - 1)
        if not np.isfinite(times).all() or not step > 0:
            continue
        # EEG is never sampled slower than 5 Hz, so a larger step is in milliseconds or finer.
        thousands = round(np.log10(step * sfreq) / 3) if sfreq else np.ceil(np.log10(step * 5) / 3)
        seconds = times / 1000.0 ** max(0, thousands)
        steps = np.diff(np.unique(seconds))
        if len(steps) and np.median(steps) <= 0.25:  # a spreadsheet may have rounded them to uselessness
            return np.asarray(seconds)
    return None


def _rate(stamps: FloatArray) -> float | None:
    steps = np.diff(stamps)
    steps = steps[np.abs(steps) <= 0.25]
    if not steps.sum() > 0:
        return None
    rate = len(steps) / steps.sum()
    nearest = _COMMON_RATES[np.abs(_COMMON_RATES - rate).argmin()]
    return float(nearest if abs(nearest / rate - 1) < 0.01 else round(rate, 3))


def _guess_columns(table: Table, candidates: list[int], sfreq: float) -> list[int]:
    """The columns that wiggle like the liveliest ones, which leaves out counters, clocks, markers and motion."""
    levels = {}
    for index in candidates:
        if is_number(table.rows[0][index]):
            values = table.numbers(index)
            with np.errstate(invalid="ignore"):
                steps = np.diff(values)
            if not is_counter(values) and np.mean(steps < 0) > 0.1:
                levels[index] = amplitude(values[:, None], sfreq)
    usual = np.median(list(levels.values())[:4]) if levels else 0
    return [index for index, level in levels.items() if level > usual / 30]


def _openvibe_events(table: Table, stamps: FloatArray | None, sfreq: float) -> list[Marker]:
    """Several events may share a row, joined by colons."""
    ids, dates = table.column("Event Id"), table.column("Event Date")
    if ids is None or dates is None:
        return []
    stamps = np.arange(len(table.rows)) / sfreq if stamps is None else stamps
    markers = []
    for line, row in zip(table.lines, table.rows, strict=True):
        if row[ids]:
            codes, moments = row[ids].split(":"), row[dates].split(":")
            if len(codes) != len(moments) or not all(map(is_number, codes + moments)):
                raise BciError(
                    f"{table.name}, line {line}: the events {row[ids]!r} do not fit the dates {row[dates]!r}."
                )
            for code, moment in zip(codes, moments, strict=True):
                sample = nearest_sample(stamps, float(moment.replace(",", ".")), 1 / sfreq)
                markers.append(Marker(sample, marker_text(code.replace(",", "."))))
    return markers
