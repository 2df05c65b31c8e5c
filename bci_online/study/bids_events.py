"""A run's markers as BIDS and BrainVision hold them, with the lab's own codes and no others."""

import csv
import re
from pathlib import Path
from typing import Any

from bci_online.intake.markers import Marker, marker_key
from bci_online.recordings.assembly import JOIN
from bci_online.recordings.formats.bids import with_name_guard
from bci_online.recordings.recording import Recording
from bci_online.spreadsheets import with_formula_guard
from bci_online.study.bids_tables import NOT_KNOWN, change_sidecar

_CODE = re.compile(r"(response/r)?(-?\d{1,15})")
_COLUMNS = {
    "onset": {"Description": "From the first sample", "Units": "s"},
    "duration": {"Description": "0 for a marker without one", "Units": "s"},
    "trial_type": {"Description": "The marker as it was recorded"},
    "value": {"Description": "The marker's code, if it has one"},
    "sample": {"Description": "The onset in samples, counting from 0"},
}


def events_of(recording: Recording) -> list[Marker]:
    """The markers and breaks in order, each ending within the signal."""
    n_samples = len(recording.samples)
    markers = [marker for marker in recording.markers if marker.text != JOIN]
    return [
        marker._replace(duration_s=min(marker.duration_s or 0.0, (n_samples - marker.sample) / recording.sfreq))
        for marker in sorted([*markers, *(Marker(gap, JOIN) for gap in recording.gaps)], key=lambda own: own.sample)
        if 0 <= marker.sample < n_samples
    ]


def _on_one_line(text: str) -> str:
    return re.sub(r"[^\S ]", " ", text).strip()


def _code(marker: Marker) -> tuple[str, int | None]:
    """BrainVision's type of the marker, and its code. `770`, `S770` and `OVTK_GDF_Right` all have the code 770."""
    if not (match := _CODE.fullmatch(marker_key(marker.text))):
        return "Comment", None
    return "Comment" if int(match[2]) < 0 else "Response" if match[1] else "Stimulus", int(match[2])


def as_brainvision(marker: Marker, sfreq: float) -> dict[str, Any]:
    """The marker as pybv takes it."""
    kind, code = _code(marker)
    description = _on_one_line(marker.text).replace(",", r"\1") if kind == "Comment" else code
    n_samples = max(1, round((marker.duration_s or 0) * sfreq))
    return {"onset": marker.sample, "duration": n_samples, "type": kind, "description": description}


def write_events(path: Path, markers: list[Marker], sfreq: float) -> None:
    """Write an `events.tsv` and its sidecar. MNE-BIDS would number the markers itself."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(_COLUMNS)
        for marker in markers:
            name, code = with_name_guard(with_formula_guard(_on_one_line(marker.text))) or NOT_KNOWN, _code(marker)[1]
            value = NOT_KNOWN if code is None else code
            writer.writerow([marker.sample / sfreq, marker.duration_s, name, value, marker.sample])
    change_sidecar(path.with_suffix(".json"), _COLUMNS)
