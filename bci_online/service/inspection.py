"""The process that describes a recording. Its answer can be of any size, so the service passes it on unread."""

import sys
from contextlib import suppress
from pathlib import Path

from pydantic import Field

from bci_online.errors import BciError
from bci_online.recordings.inspection import Inspection, inspect_recording
from bci_online.recordings.reading import read_recording
from bci_online.training.settings.protocol import guess_classes


class RecordingInfo(Inspection):
    guessed_classes: dict[str, list[str]] = Field(default_factory=dict)


def describe_file(path: Path) -> RecordingInfo:
    info = RecordingInfo(**dict(inspect_recording(read_recording(path))))
    with suppress(BciError):
        info.guessed_classes = guess_classes({path.name: info.markers})
    return info


if __name__ == "__main__":
    try:
        print(describe_file(Path(sys.argv[1])).model_dump_json())
    except BciError as error:
        sys.exit(str(error))
