"""Opening a file of any supported format."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from bci_online.errors import BciError
from bci_online.recordings.assembly import Contents, ReadOptions, assemble
from bci_online.recordings.bids import apply_sidecars
from bci_online.recordings.mne_files import read_with_mne
from bci_online.recordings.recording import Recording
from bci_online.recordings.text_files import read_text_recording
from bci_online.recordings.xdf_reader import read_xdf

READERS: dict[str, Callable[[Path, ReadOptions], Contents | Recording]] = {
    **dict.fromkeys((".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz"), read_with_mne),
    **dict.fromkeys((".xdf", ".xdfz", ".xdf.gz"), read_xdf),
    **dict.fromkeys((".csv", ".tsv", ".txt"), read_text_recording),
}
COMPANIONS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}  # and the header that each belongs to


def read_recording(
    path: str | os.PathLike[str],
    *,
    sfreq: float | None = None,
    channels: Sequence[str] | None = None,
    columns: Sequence[int] | None = None,
    marker_column: int | None = None,
    stream: str | None = None,
) -> Recording:
    """Read one run, as EEG in microvolts with its markers.

    `sfreq` gives or overrides the rate. `channels` names the channels in order. For text files, `columns` and
    `marker_column` say where the EEG and the markers are, counting from 1. `stream` picks one in an XDF file.
    """
    return read_file(Path(path), ReadOptions(sfreq, channels, columns, marker_column, stream))


def read_file(path: Path, options: ReadOptions) -> Recording:
    if options.sfreq is not None and not 1 <= options.sfreq <= 1e6:
        raise BciError(f"--sfreq must be a rate in hertz, such as 250, but is {options.sfreq:g}.")
    if not path.is_file():
        raise BciError(f"{path} is a folder. Name the files in it." if path.is_dir() else f"There is no file {path}.")
    if header := COMPANIONS.get(path.suffix.lower()):
        if not path.with_suffix(header).is_file():
            raise BciError(f"{path.name} cannot be read without its header, {path.stem}{header}. Put that beside it.")
        path = path.with_suffix(header)
    reader = next((reader for ending, reader in READERS.items() if path.name.lower().endswith(ending)), None)
    if reader is None:
        raise BciError(f"{path.name} is not of a known kind. Recordings end in {', '.join(READERS)}.")
    if not path.stat().st_size:
        raise BciError(f"{path.name} is empty. The recording failed or the copy is cut short.")
    contents = reader(path, options)
    if isinstance(contents, Recording):
        return contents
    apply_sidecars(contents, path)
    return assemble(contents, path.name, options)
