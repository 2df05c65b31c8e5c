"""Which other files the header of a recording names. Little is read, since the service asks this of any upload."""

import io
import re
import struct
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from bci_online.recordings.formats.compression import matlab_blocks

TEXT_HEADERS = (".vhdr", ".ahdr", ".lay")
_MOST_TEXT_BYTES, _MOST_MATLAB_BYTES = 1_000_000, 32_000_000
_FILE_LINE = re.compile(rb"^[ \t]*+(?:DataFile|MarkerFile|File)[ \t]*+=([^\r\n]*)", re.IGNORECASE | re.MULTILINE)
_SPLIT_FIF = re.compile(r"-\d+\.fif$|_split-\d+.*\.fif$")


def start_of(path: Path, n_bytes: int) -> bytes:
    """A file's first bytes, or none if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(n_bytes)
    return b""


def names_in_text_header(path: Path) -> list[str]:
    """BrainVision's `DataFile` and `MarkerFile`, or Persyst's `File`, as they are written."""
    names = []
    for written in _FILE_LINE.findall(start_of(path, _MOST_TEXT_BYTES)):
        try:
            names.append(written.decode().strip())
        except UnicodeDecodeError:
            names.append(written.decode("cp1252", errors="replace").strip())
    return [name for name in names if name]


def _unpacked_matlab(data: bytes) -> bytes:
    """The start of what a version 5 MAT-file unpacks to."""
    unpacked = bytearray()
    for block in matlab_blocks(io.BytesIO(data)):
        unpacked += block
        if len(unpacked) >= _MOST_MATLAB_BYTES:
            break
    return bytes(unpacked)


def _names_in_eeglab_header(path: Path) -> list[str]:
    """The `.fdt` files beside it whose names it holds as a text. Loading it could take any amount of memory."""
    candidates = [other.name for other in path.parent.iterdir() if other.suffix.lower() == ".fdt"]
    data = start_of(path, _MOST_MATLAB_BYTES) if candidates else b""
    is_hdf5 = data.startswith(b"MATLAB 7.3")
    data = data if is_hdf5 else _unpacked_matlab(data)

    def is_held(text: bytes) -> bool:
        return (text if is_hdf5 else struct.pack("<I", len(text)) + text) in data

    return [name for name in candidates if any(is_held(name.encode(code, "replace")) for code in ("utf-8", "utf-16le"))]


def _later_parts_of_fif(path: Path) -> list[str]:
    if not any(_SPLIT_FIF.search(other.name) for other in path.parent.iterdir()):
        return []
    import mne

    with suppress(Exception):  # MNE fails in many ways on a damaged file
        raw = mne.io.read_raw_fif(path, on_split_missing="ignore", verbose="error")
        return [Path(name).name for name in raw.filenames[1:]]
    return []


def names_in_header(path: Path) -> list[str]:
    """The files that a recording says it goes on in, from its own folder. None for a format that names none."""
    ending = path.suffix.lower()
    with suppress(OSError):
        if ending == ".lay":  # it is read beside the header, whatever folder is written
            return [PureWindowsPath(name).name for name in names_in_text_header(path)]
        if ending in TEXT_HEADERS:
            return [name.replace("$b", path.stem).removeprefix("./") for name in names_in_text_header(path)]
        if ending == ".set":
            return _names_in_eeglab_header(path)
        if ending == ".fif":
            return _later_parts_of_fif(path)
    return []
