"""What the service has its workers do. An answer that can be of any size comes as JSON, and is passed on unread."""

import io
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import Field

from bci_online.errors import BciError
from bci_online.files import write_new
from bci_online.model.storage import load_model, model_bytes
from bci_online.recordings.inspection import Inspection, inspect_recording
from bci_online.recordings.reading import read_recording
from bci_online.study.timeline import timeline_of
from bci_online.training.settings.protocol import guess_classes
from bci_online.training.train import train


class RecordingInfo(Inspection):
    guessed_classes: dict[str, list[str]] = Field(default_factory=dict)


def inspection_json(path: Path) -> str:
    info = RecordingInfo(**dict(inspect_recording(read_recording(path))))
    with suppress(BciError):
        info.guessed_classes = guess_classes({path.name: info.markers})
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
