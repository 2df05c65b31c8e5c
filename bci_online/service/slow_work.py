"""What the service has its workers do. An answer that can be of any size comes as JSON, and is passed on unread."""

import io
import zipfile
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import Field

from bci_online.errors import BciError
from bci_online.files import write_new
from bci_online.model.storage import load_model, model_bytes
from bci_online.recordings.assembly import ReadOptions
from bci_online.recordings.inspection import Inspection, inspect_recording
from bci_online.recordings.reading import read_file
from bci_online.recordings.recording import Recording
from bci_online.study.file_kinds import recorded_day
from bci_online.study.timeline import timeline_of
from bci_online.training.data.trials import cut, with_usual_ends
from bci_online.training.settings.protocol import Protocol, guess_classes
from bci_online.training.train import train

_CLIENTS = "clients"  # the source of the markers that come through the service
_MOST_MARKERS = 60


class RecordingInfo(Inspection):
    day: str = Field(default="", description="On which it was recorded.")
    guessed_classes: dict[str, list[str]] = Field(default_factory=dict)
    guessed_ends: list[str] = Field(default=[], description="The markers that training takes to end the imagery.")
    cut_off: dict[str, int] = Field(default={}, description="By marker, the trials that a break in the signal cut off.")


def _guessed_classes(recording: Recording) -> dict[str, list[str]]:
    """Where a client such as the console gave the cues, those of the stream are not taken for cues too."""
    of_clients = [track for track in recording.marker_sources if track.name == _CLIENTS]
    counts = [Counter(marker.text for marker in track.markers) for track in of_clients]
    for markers in (*counts, recording.marker_counts()):
        with suppress(BciError):
            return guess_classes({recording.name: markers})
    return {}


def inspection_json(path: Path, options: ReadOptions) -> str:
    recording = read_file(path, options)
    info = RecordingInfo(**dict(inspect_recording(recording)), day=recorded_day(path))
    info.guessed_classes = _guessed_classes(recording)
    cues = with_usual_ends(Protocol().changed(classes=info.guessed_classes).cues(), [recording], [])
    info.guessed_ends = [text for text in info.markers if cues.rules.among(text, cues.end)]
    for text in list(info.markers)[:_MOST_MARKERS]:
        if n_broken := len(cut(recording, replace(cues, classes=(text,), markers=((text,),), patterns=False)).broken):
            info.cut_off[text] = n_broken
    return info.model_dump_json()


def timeline_json(path: Path, model: Path | None) -> str:
    return timeline_of(path, model).model_dump_json()


def report_html(path: Path) -> str:
    from bci_online.report.model_page import model_page  # the service itself never loads Matplotlib

    return model_page(load_model(path), path.name)


def figures_zip(path: Path) -> bytes:
    from bci_online.report.figure_files import figure_files

    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in figure_files(load_model(path)).items():
            archive.writestr(name, data)
    return file.getvalue()


def train_to_file(output: Path, arguments: dict[str, Any], progress: Callable[[str, float], None]) -> Path:
    """Returns the model's file, which is not `output` if something has taken that name meanwhile."""
    return write_new(output, model_bytes(train(**arguments, progress=progress)))
