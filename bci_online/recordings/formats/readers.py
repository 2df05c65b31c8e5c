"""Which files are recordings, which are parts of one, and what reads each."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from bci_online.errors import BciError
from bci_online.recordings.assembly import Contents, ReadOptions
from bci_online.recordings.formats.bci2000 import read_bci2000
from bci_online.recordings.formats.headers import TEXT_HEADERS, names_in_header
from bci_online.recordings.formats.mne_files import read_with_mne, read_zipped_mff
from bci_online.recordings.formats.neuroelectrics import read_easy
from bci_online.recordings.formats.openbci_card import is_card_file, read_card_file
from bci_online.recordings.formats.openvibe import read_openvibe
from bci_online.recordings.formats.signatures import signed_ending
from bci_online.recordings.formats.text_files import read_text_recording
from bci_online.recordings.formats.xdf_reader import read_xdf
from bci_online.recordings.recording import Recording

Reader = Callable[[Path, ReadOptions], Contents | Recording]
FOLDER_ENDINGS = (".mff", ".mefd")
READERS: dict[str, Reader] = {
    **dict.fromkeys((".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz"), read_with_mne),
    **dict.fromkeys((".xdf", ".xdfz", ".xdf.gz"), read_xdf),
    **dict.fromkeys((".csv", ".tsv", ".txt"), read_text_recording),
    ".dat": read_bci2000,
    ".easy": read_easy,
    ".ov": read_openvibe,
    **dict.fromkeys(
        (".nedf", ".cnt", ".cdt", ".ahdr", ".lay", ".nxe", ".data", ".raw", *FOLDER_ENDINGS), read_with_mne
    ),
    ".mff.zip": read_zipped_mff,
}
COMPANIONS = {  # and the ending of the file that each belongs to
    ".eeg": ".vhdr", ".vmrk": ".vhdr", ".amrk": ".ahdr", ".fdt": ".set", ".info": ".easy", ".head": ".data",
    ".cdt.dpa": ".cdt", ".cdt.dpo": ".cdt", ".cdt.cef": ".cdt", ".cdt.ceo": ".cdt",
    ".dap": ".dat", ".rs3": ".dat", ".cef": ".dat", ".ceo": ".dat", ".21e": ".eeg", ".pnt": ".eeg", ".log": ".eeg",
}  # fmt: skip
_OTHER_COMPANIONS = [(".eeg", ".ahdr"), (".dat", ".vhdr"), (".dat", ".ahdr"), (".dat", ".lay")]
_MARKER_ENDINGS = (".vmrk", ".amrk")
_SIDECARS = ("events.tsv", "channels.tsv")


def _ending(path: Path, endings: Iterable[str]) -> str | None:
    return next((ending for ending in endings if path.name.lower().endswith(ending)), None)


def _beside(path: Path, ending: str, other: str) -> Path | None:
    """The file with the same stem and the `other` ending, if it exists."""
    siblings = (path.with_name(path.name[: -len(ending)] + spelt) for spelt in (other, other.upper()))
    return next((sibling for sibling in siblings if sibling.is_file()), None)


def companions_of(path: Path) -> list[Path]:
    """The other parts of a recording, beside it.

    Those that its header names count. Files with its own stem stand in for samples or markers where it names none
    that are there.
    """
    pairs = (*COMPANIONS.items(), *_OTHER_COMPANIONS)
    namesakes = {(path.stem + ending).lower() for ending, owner in pairs if path.name.lower().endswith(owner)}
    names = names_in_header(path)
    if not (names or namesakes):
        return []
    beside = {name: path.with_name(name) for name in sorted(os.listdir(path.parent)) if name != path.name}
    in_any_case = {name.lower(): other for name, other in beside.items()}
    named = [part for name in names if (part := beside.get(name) or in_any_case.get(name.lower()))]
    found_roles = {_holds_markers(part) for part in named}
    stand_ins = [other for name, other in beside.items() if name.lower() in namesakes]
    stand_ins = [other for other in stand_ins if _holds_markers(other) not in found_roles]
    return [part for part in dict.fromkeys([*named, *stand_ins]) if part.is_file()]


def _holds_markers(part: Path) -> bool:
    return part.suffix.lower() in _MARKER_ENDINGS


def headers_of(path: Path) -> list[Path]:
    """The recordings beside a file that it is a part of. One with the same stem comes first."""
    endings = [*TEXT_HEADERS, *(owner for ending, owner in COMPANIONS.items() if path.name.lower().endswith(ending))]
    endings += [".fif"] if path.suffix == ".fif" else []
    names = sorted(name for name in os.listdir(path.parent) if name.lower().endswith(tuple(endings)))
    headers = [path.with_name(name) for name in names if path in companions_of(path.with_name(name))]
    return sorted(headers, key=lambda header: header.stem != path.stem)


def _header_of_samples(path: Path) -> Path | None:
    """The header that a `.dat` or `.eeg` file belongs to, if any. Whole recordings have these endings too."""
    return next(iter(headers_of(path)), None) if path.suffix.lower() in (".dat", ".eeg") else None


def _is_nihon_kohden(path: Path) -> bool:
    return path.suffix.lower() == ".eeg" == signed_ending(path)


def is_recording_folder(path: Path) -> bool:
    return path.name.lower().endswith(FOLDER_ENDINGS) and path.is_dir()


def is_recording(path: Path) -> bool:
    """Whether it has the ending of a recording, and for an ending that anything may have, the look of one."""
    if not path.is_file():
        return is_recording_folder(path)
    if path.suffix.lower() == ".dat":
        return signed_ending(path) is not None or _beside(path, ".dat", ".dap") is not None
    if path.suffix.lower() == ".data":
        return _beside(path, ".data", ".head") is not None
    return _ending(path, READERS) is not None or _is_nihon_kohden(path)


def is_part(path: Path) -> bool:
    """Whether it is only read along with another file."""
    if path.name.lower().rpartition("_")[2] in _SIDECARS:
        return True
    is_companion = _ending(path, COMPANIONS) is not None and not signed_ending(path)
    return is_companion or _header_of_samples(path) is not None


def header_of(path: Path) -> Path:
    """The file to open for a recording, whichever of its parts was named."""
    if header := _header_of_samples(path):
        return header
    ending = _ending(path, COMPANIONS)
    if ending is None or signed_ending(path):
        return path
    if headers := headers_of(path):
        return headers[0]
    needed = path.name[: -len(ending)] + COMPANIONS[ending]
    if _beside(path, ending, COMPANIONS[ending]):
        raise BciError(f"{path.name} is not among the files that {needed} names. Put its own header beside it.")
    raise BciError(f"{path.name} is part of a recording, and cannot be read without {needed}. Put that beside it.")


def reader_for(path: Path) -> Reader:
    ending = _ending(path, READERS)
    if _is_nihon_kohden(path) or (ending == ".dat" and not signed_ending(path) and _beside(path, ending, ".dap")):
        return read_with_mne
    if ending is not None:
        return read_card_file if READERS[ending] is read_text_recording and is_card_file(path) else READERS[ending]
    if path.suffix.lower() in (".mat", ".npy", ".npz"):
        raise BciError(
            f"{path.name} holds bare arrays, which could mean anything. Load them in Python and pass them to "
            "bci_online.make_recording, or save them as a CSV with one named column for each channel."
        )
    raise BciError(f"{path.name} is not of a known kind. Recordings end in {', '.join(READERS)}.")
