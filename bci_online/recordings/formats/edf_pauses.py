"""EDF+D and BDF+D, whose records may have pauses between them. MNE reads their samples as if there were none."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci_online.errors import BciError
from bci_online.intake.marker_streams import Event
from bci_online.intake.markers import marker_text
from bci_online.intake.sample_clock import SampleClock, Stretch

_HEADER_BYTES = 256  # for the file, and again for each signal
_LABEL_BYTES, _BYTES_BEFORE_COUNTS = 16, 216  # for each signal
_TIMED_TEXTS = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")


class Paused(NamedTuple):
    """The true times of a paused file's samples and annotations."""

    clock: SampleClock
    events: list[Event]


def _annotation_bytes(path: Path) -> tuple[list[bytes], float] | None:
    """What each record of a discontinuous file holds in its annotation signals, and a record's length in seconds."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if header[192:197] not in (b"EDF+D", b"BDF+D"):
            return None
        n_signals, sample_bytes = int(header[252:256]), 3 if header[0] == 0xFF else 2
        signals = file.read(n_signals * _HEADER_BYTES)
        labels = np.frombuffer(signals, f"S{_LABEL_BYTES}", n_signals)
        counts = np.frombuffer(signals, "S8", n_signals, _BYTES_BEFORE_COUNTS * n_signals)
        edges = np.cumsum([0, *(int(count) * sample_bytes for count in counts)])
        spans = [slice(edges[i], edges[i + 1]) for i, label in enumerate(labels) if b"DF Annotations" in label]
        records = []
        while len(record := file.read(edges[-1])) == edges[-1]:
            records.append(b"\0".join(record[span] for span in spans))
    return (records, float(header[244:252])) if spans and records else None


def read_pauses(path: Path, n_samples: int) -> Paused | None:
    """The true time of every sample and annotation, or None for a file without pauses."""
    found = _annotation_bytes(path)
    if found is None:
        return None
    records, record_s = found
    entries = [_TIMED_TEXTS.findall(record) for record in records]
    if not all(entries) or n_samples % len(records) or record_s <= 0:
        raise BciError(f"{path.name} is damaged: it was recorded with pauses, but not every record says when it began.")
    starts, per_record = np.array([float(of_record[0][0]) for of_record in entries]), n_samples // len(records)
    period = record_s / per_record
    resumed = np.flatnonzero(np.abs(np.diff(starts) - record_s) > max(period, 0.002)) + 1
    if not len(resumed):
        return None
    stamps = (starts[:, None] + np.arange(per_record) * period).ravel()
    clock = SampleClock(
        (Stretch(0, np.maximum.accumulate(stamps)),), 1 / period, tuple((resumed * per_record).tolist())
    )
    events = [
        Event(float(onset), marker_text(text), float(duration or 0) or None)
        for of_record in entries
        for onset, duration, texts in of_record
        for text in texts.split(b"\x14")
        if text.strip()
    ]
    return Paused(clock, events)
