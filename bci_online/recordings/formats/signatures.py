"""Which format a file has, by its first bytes. Endings are often wrong."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bci_online.errors import BciError
from bci_online.files import temporary_folder
from bci_online.recordings.formats.headers import start_of

_SIGNATURES = {  # by the ending that belongs to them
    ".edf": rb"0 {7}[^\n]{160}[\d ]\d\D[\d ]\d\D",
    ".bdf": rb"\xffBIOSEMI",
    ".gdf": rb"GDF \d\.\d",
    ".xdf": rb"XDF:",
    ".fif": rb"\0\0\0\x64\0\0\0\x1f",
    ".cnt": rb"Version 3\.0\0",
    ".dat": rb"BCI2000V|HeaderLen",
    ".eeg": rb"EEG-[12]\d|QI-403|DAE-2",  # Nihon Kohden's
}


def signed_ending(path: Path) -> str | None:
    """The ending that belongs to a file's first bytes, if they tell."""
    start = start_of(path, 256)
    return next((ending for ending, signature in _SIGNATURES.items() if re.match(signature, start)), None)


def _true_ending(path: Path) -> str | None:
    """As `signed_ending`, but also for a packed file, or for text under a binary format's ending."""
    start, named = start_of(path, 4096), path.suffix.lower()
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")) and named in (".csv", ".tsv", ".txt"):
        raise BciError(f"{path.name} is a workbook or an archive, whatever its name. Save or unpack it as CSV.")
    if start.startswith(b"\x1f\x8b") and named in (".xdf", ".fif"):
        return f"{named}.gz"
    is_text = start.count(b"\n") > 2 and min(start.translate(None, b"\t\n\r"), default=0) >= ord(" ")
    is_table = is_text and named in _SIGNATURES and not path.with_suffix(".dap").exists()  # Curry's samples may be text
    return signed_ending(path) or (".txt" if is_table else None)


@contextmanager
def rightly_named(path: Path, warnings: list[str]) -> Iterator[Path]:
    """The file, or if its ending belies what it holds, a copy with the right one. Libraries go by the ending."""
    ending = _true_ending(path)
    if ending is None or path.name.lower().endswith(ending):
        yield path
        return
    warnings.append(f"By its first bytes, {path.name} is a {ending} file, and it is read as one.")
    with temporary_folder() as folder:
        yield shutil.copyfile(path, folder / (path.name + ending))
