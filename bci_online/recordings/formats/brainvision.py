"""Opening BrainVision's files, also where they were renamed or hold their samples as text."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from bci_online.files import temporary_folder
from bci_online.recordings.formats.headers import names_in_header
from bci_online.recordings.tables.text import read_text

_SETTING = re.compile(r"^(\w+)[ \t]*=[ \t]*(.*)", re.MULTILINE)
_AS_BINARY = {"dataformat": "BINARY", "dataorientation": "MULTIPLEXED", "binaryformat": "IEEE_FLOAT_32"}


def open_brainvision(path: Path, **options: Any) -> Any:
    """Open a header as MNE's Raw. MNE reads few of the forms of text, so it gets those samples as binary."""
    import mne

    parts, header = _parts(path), path.read_text("latin-1")
    settings = {key.lower(): value.strip() for key, value in _SETTING.findall(header)}
    if settings.get("dataformat", "").upper() != "ASCII":
        return mne.io.read_raw_brainvision(path, overrides=parts, **options)
    if "data_fname" not in parts:
        raise FileNotFoundError(f"{settings.get('datafile')} is not there")
    text = read_text(Path(parts["data_fname"]), only_ascii_counts=True)
    text = text.replace(",", "." if settings.get("decimalsymbol") == "," else " ")
    lines = filter(str.strip, text.splitlines()[int(settings.get("skiplines", 0)) :])
    values = np.array([line.split()[int(settings.get("skipcolumns", 0)) :] for line in lines], "<f4")
    values = values.T if settings.get("dataorientation", "").upper() == "VECTORIZED" else values
    if values.shape[1] != int(settings["numberofchannels"]):
        raise ValueError(f"its text has {values.shape[1]} channels, unlike its header")
    if "binaryformat" not in settings:
        header = header.replace("[Channel Infos]", "[Binary Infos]\nBinaryFormat=\n[Channel Infos]", 1)
    header = _SETTING.sub(lambda line: f"{line[1]}={_AS_BINARY.get(line[1].lower(), line[2])}", header)
    with temporary_folder() as folder:
        (folder / path.name).write_text(header, "latin-1")
        parts["data_fname"] = str(folder / "samples.eeg")
        values.tofile(parts["data_fname"])
        return mne.io.read_raw_brainvision(folder / path.name, overrides=parts, **options)


def _parts(header: Path) -> dict[str, str]:
    """The files that a header names, or in place of one that is gone, the one that was renamed along with it."""
    parts = {}
    for named in names_in_header(header):
        part, ending = header.parent / named, Path(named).suffix
        namesake = header.with_suffix(ending) if ending else header
        if namesake != header and namesake.name.lower() != named.lower() and namesake.is_file():
            if part.is_file():
                told = f"which is read, though {namesake.name} is beside it too"
            else:
                part, told = namesake, f"which is not there, so {namesake.name} is read"
            warnings.warn(f"The header names {named}, {told}.", stacklevel=1)
        if part.is_file():
            parts["marker_fname" if ending.lower().endswith("mrk") else "data_fname"] = str(part.absolute())
    return parts
