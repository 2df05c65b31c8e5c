"""What an output option may replace: only a file of the kind that it writes, judged by what is in it."""

import re
from pathlib import Path
from typing import NamedTuple

from bci_online.errors import BciError

_LOOKED_AT_BYTES = 4096


class FileKind(NamedTuple):
    """A kind of file that a command writes. `start` is a regular expression for the first bytes of such a file."""

    name: str
    start: bytes


MODEL = FileKind("a model", rb"PK\x03\x04.{26}(manifest\.json|arrays/)")
EVENTS = FileKind("a log of events", rb'(?=[^\n]*"seq": ?\d)\{[^\n]*"type": ?"\w+"')
PAGE = FileKind("a web page", rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype )?html")
RESULTS = FileKind("a benchmark's results", rb'(\xef\xbb\xbf)?"?dataset\b[^\n]*\bscheme\b')
TRIALS = FileKind("a table of trials", rb'(\xef\xbb\xbf)?"?run"?[,;]"?time_s"?[,;]"?cue\b')
SUMMARY = FileKind("a benchmark's summary", rb"\| Data set \|")


def check_replaceable(path: Path, kind: FileKind) -> None:
    """Refuse a path that holds another kind of file. A new or empty file passes, and so does a pipe or a terminal."""
    if path.is_dir():
        raise BciError(f"{path} is a folder. Name a file for {kind.name}.")
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(_LOOKED_AT_BYTES)
        if start and not re.match(kind.start, start, re.DOTALL):
            raise BciError(f"That would overwrite {path}, which is not {kind.name}. Choose another name, or remove it.")


def check_new_model(path: Path) -> None:
    """Refuse a path that a model must not be written to."""
    from bci_online.recordings.reading import COMPANIONS, READERS

    is_special = path.exists() and not path.is_file()
    if is_special or path.name.lower().endswith((*READERS, *COMPANIONS, ".toml")):
        raise BciError(f"-o names the model file to write, as in models/me.bci, so it cannot be {path}.")
    check_replaceable(path, MODEL)
