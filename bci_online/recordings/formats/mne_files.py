"""The formats that MNE reads, and its own objects, continuous or cut into epochs."""

import re
import sys
import warnings
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bci_online.errors import BciError
from bci_online.files import temporary_folder
from bci_online.intake.channels import BAD, Column
from bci_online.intake.markers import Marker, MarkerTrack, marker_text
from bci_online.recordings.assembly import Contents, ReadOptions
from bci_online.recordings.formats.brainvision import open_brainvision
from bci_online.recordings.formats.compression import check_unpacked_size
from bci_online.recordings.formats.edf_pauses import read_pauses
from bci_online.recordings.formats.headers import start_of
from bci_online.recordings.formats.neuroscan import open_neuroscan

_BREAKS = re.compile(r"boundary|new segment|bad_acq_skip", re.IGNORECASE)
_WORTH_TELLING = re.compile(r"Omitted|outside|does not match the file size|truncated|^The header names", re.IGNORECASE)
_MNE_SUFFIX = re.compile(r"-\d+$")
_EGI_ENDINGS = (".mff", ".raw")
_EXTRA_LIBRARIES = {".cnt": "antio", ".mefd": "pymef"}
_MOST_UNPACKED_BYTES = 8 * 2**30
ANNOTATIONS = "annotations"


def is_mne_object(given: object) -> bool:
    """Whether it is a Raw or Epochs. Nobody holds one without having imported MNE."""
    mne = sys.modules.get("mne")
    return mne is not None and isinstance(given, mne.io.BaseRaw | mne.BaseEpochs)


def _open_raw(path: Path) -> Any:
    """Open a continuous file with the reader that fits it.

    Where an ending has several readers, MNE tries each and hides why they failed.
    """
    import mne

    readers = {
        ".data": partial(mne.io.read_raw_nicolet, ch_type="eeg"),
        ".cnt": mne.io.read_raw_ant if start_of(path, 4) in (b"RIFF", b"RF64") else open_neuroscan,
        ".dat": mne.io.read_raw_curry,
        **dict.fromkeys(_EGI_ENDINGS, mne.io.read_raw_egi),
        **dict.fromkeys((".vhdr", ".ahdr"), open_brainvision),
    }
    return readers.get(path.suffix.lower(), mne.io.read_raw)(path, preload=True, verbose="warning")


def _open(path: Path) -> Any:
    """Open a file as MNE's Raw, or failing that as Epochs or in another encoding."""
    import mne

    try:
        return _open_raw(path)
    except Exception as error:
        if path.suffix.lower() == ".set" and re.search("trials|epochs", str(error)):
            return mne.read_epochs_eeglab(path, verbose="warning")
        if ".fif" in path.name.lower() and "No raw data" in str(error):
            return mne.read_epochs(path, verbose="warning")
        if path.suffix.lower() in (".edf", ".bdf") and "invalid byte" in str(error):
            return mne.io.read_raw(path, preload=True, encoding="latin1", verbose="warning")
        raise


def read_with_mne(path: Path, options: ReadOptions) -> Contents:
    import mne

    # MNE logs to standard output, which belongs to --json.
    with warnings.catch_warnings(record=True) as caught, mne.utils.catch_logging():
        warnings.simplefilter("always")
        try:
            opened = _open(path)
            cut_by_eeglab = path.suffix.lower() == ".set" and isinstance(opened, mne.BaseEpochs)
            notes = mne.read_annotations(path) if cut_by_eeglab else None
        except Exception as error:  # MNE's readers fail in many ways on a damaged file
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            if (library := _EXTRA_LIBRARIES.get(path.suffix.lower())) and library in cause:
                raise BciError(f"Reading {path.name} needs another library. Run: pip install {library}") from None
            raise BciError(
                f"{path.name} could not be read: it is damaged, has no data, or lacks a companion file ({cause})."
            ) from None
    repeated = any("not unique" in str(warning.message) for warning in caught)
    contents = contents_of(opened, options.sfreq)
    if repeated:
        contents.columns = [column._replace(label=_MNE_SUFFIX.sub("", column.label)) for column in contents.columns]
    if notes is not None:
        # MNE joins the names of all events in an EEGLAB epoch, as in `square/rt`. The event table keeps them apart.
        lasting_s = contents.tracks[0].markers[0].duration_s
        markers = tuple(
            Marker(round(note["onset"] * opened.info["sfreq"]), marker_text(note["description"]), lasting_s)
            for note in notes
        )
        contents.tracks = [MarkerTrack(ANNOTATIONS, markers)]
    if path.suffix.lower() in _EGI_ENDINGS and contents.tracks:
        _ignore_triggers(contents)  # one channel of ones for each kind of event, which the annotations name
    told = [" ".join(str(w.message).split()) for w in caught if _WORTH_TELLING.search(str(w.message))]
    if path.suffix.lower() in (".edf", ".bdf") and (paused := read_pauses(path, len(contents.values))):
        placed, remarks = paused.clock.place(paused.events, ANNOTATIONS)
        contents.tracks, contents.gaps = [], []
        contents.follow(paused.clock)
        _add_annotations(contents, placed)
        told = [*(text for text in told if "annotation" not in text), *remarks]
    contents.warnings += told
    return contents


def read_zipped_mff(path: Path, options: ReadOptions) -> Contents:
    """Unpack a zipped `.mff` and read it. An `.mff` is a folder, so it travels as a zip."""
    with temporary_folder() as scratch:
        folder = Path(scratch, path.stem)
        folder.mkdir()
        try:
            with zipfile.ZipFile(path) as archive:
                members = [
                    entry for entry in archive.infolist() if not entry.is_dir() and "__MACOSX" not in entry.filename
                ]
                check_unpacked_size(path, unpacked_bytes := sum(member.file_size for member in members))
                if unpacked_bytes > _MOST_UNPACKED_BYTES:
                    raise BciError(f"{path.name} is too large to read as a zip. Unpack it, and name the folder.")
                for member in members:
                    member.filename = Path(member.filename).name
                    archive.extract(member, folder)
        except BciError:
            raise
        except Exception as error:  # damage, a password or an unknown compression
            raise BciError(f"{path.name} could not be unpacked ({error}). Unpack it, and name the folder.") from None
        return read_with_mne(folder, options)


def contents_of(opened: Any, sfreq: float | None = None) -> Contents:
    """The samples, channels and markers of an MNE object. opened: MNE's Raw or Epochs, which is left as it is."""
    data, columns = opened.get_data(verbose="error"), []
    if np.may_share_memory(data, getattr(opened, "_data", ())):
        data = data.copy()
    for index, (label, kind) in enumerate(zip(opened.ch_names, opened.get_channel_types(), strict=True)):
        # MNE passes numbers of an unknown unit on as if they were volts, and scales triggers that it takes for EEG.
        unit = (getattr(opened, "_orig_units", None) or {}).get(label, "V")
        if kind == "eeg" and unit == "µV":
            data[..., index, :] *= 1e6
        unit = unit if unit in ("n/a", "") or (kind, unit) == ("eeg", "µV") else "V"
        columns.append(Column(label, BAD + kind if label in opened.info["bads"] else kind, unit))
    values = np.hstack(list(data)).T if data.ndim == 3 else data.T
    contents = Contents(values, sfreq or float(opened.info["sfreq"]), columns, mains_hz=opened.info["line_freq"])
    if data.ndim == 3:
        _mark_epochs(contents, opened)
    else:
        _mark_annotations(contents, opened)
    return contents


def _mark_epochs(contents: Contents, epochs: Any) -> None:
    """Give epochs that lie end to end a marker each, and a break between them."""
    length, names = len(epochs.times), {code: name for name, code in epochs.event_id.items()}
    zero = round(-epochs.tmin * epochs.info["sfreq"])
    if not 0 <= zero < length:
        contents.warnings.append(f"The epochs start at {epochs.tmin:g} s, so --window counts from there.")
        zero = 0
    markers = tuple(
        Marker(index * length + zero, marker_text(names[code]), (length - zero) / contents.sfreq)
        for index, code in enumerate(epochs.events[:, 2])
    )
    contents.tracks.append(MarkerTrack("epochs", markers))
    contents.gaps += range(0, len(markers) * length, length)
    _ignore_triggers(contents)  # an epoch's own stimulus channel would give every cue a second time


def _ignore_triggers(contents: Contents) -> None:
    contents.columns = [Column(type="misc") if column.type == "stim" else column for column in contents.columns]


def _mark_annotations(contents: Contents, raw: Any) -> None:
    contents.first_sample = int(raw.first_samp)
    if raw.info["meas_date"] is not None:
        contents.started_at = raw.info["meas_date"].timestamp() + raw.first_time
    notes = [
        Marker(
            round((note["onset"] - raw.first_time) * raw.info["sfreq"]),
            marker_text(note["description"]),
            float(note["duration"]) or None,
        )
        for note in raw.annotations
    ]
    _add_annotations(contents, notes)


def _add_annotations(contents: Contents, notes: list[Marker]) -> None:
    """Add the annotations that mean a break as gaps, and the others as markers."""
    # BrainVision opens every file with a new segment.
    contents.gaps += [note.sample for note in notes if _BREAKS.search(note.text) and note.sample > 1]
    if markers := tuple(note for note in notes if not _BREAKS.search(note.text)):
        contents.tracks.append(MarkerTrack(ANNOTATIONS, markers))
