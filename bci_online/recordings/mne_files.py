"""EDF, BDF, GDF, BrainVision, EEGLAB and FIF, continuous or cut into epochs, through MNE."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from bci_online.errors import BciError
from bci_online.intake.channels import Column
from bci_online.intake.markers import Marker, marker_text
from bci_online.recordings.assembly import Contents, ReadOptions

_BREAKS = re.compile(r"boundary|new segment|bad_acq_skip", re.IGNORECASE)
_WORTH_TELLING = re.compile(r"Omitted|outside|does not match the file size|truncated", re.IGNORECASE)
_MNE_SUFFIX = re.compile(r"-\d+$")


def _open(path: Path) -> Any:
    import mne

    try:
        return mne.io.read_raw(path, preload=True, verbose="warning")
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
            raise BciError(
                f"{path.name} could not be read: it is damaged, has no data, or lacks a companion file ({cause})."
            ) from None
    repeated = any("not unique" in str(warning.message) for warning in caught)
    contents = contents_of(opened, options.sfreq)
    if repeated:
        contents.columns = [column._replace(label=_MNE_SUFFIX.sub("", column.label)) for column in contents.columns]
    if notes is not None:
        # MNE joins the names of all events in an EEGLAB epoch, as in `square/rt`. The event table keeps them apart.
        lasting_s = contents.markers[0].duration_s
        contents.markers = [
            Marker(round(note["onset"] * opened.info["sfreq"]), marker_text(note["description"]), lasting_s)
            for note in notes
        ]
    contents.warnings += [" ".join(str(w.message).split()) for w in caught if _WORTH_TELLING.search(str(w.message))]
    return contents


def contents_of(opened: Any, sfreq: float | None = None) -> Contents:
    """opened: MNE's Raw or Epochs, with its data loaded."""
    data, columns = opened.get_data(verbose="error"), []
    for index, (label, kind) in enumerate(zip(opened.ch_names, opened.get_channel_types(), strict=True)):
        # MNE passes numbers of an unknown unit on as if they were volts, and scales triggers that it takes for EEG.
        unit = getattr(opened, "_orig_units", {}).get(label, "V")
        if kind == "eeg" and unit == "µV":
            data[..., index, :] *= 1e6
        unit = unit if unit in ("µV", "n/a", "") else "V"
        columns.append(Column(label, "bad" if label in opened.info["bads"] else kind, unit))
    contents = Contents(
        np.hstack(list(data)).T if data.ndim == 3 else data.T, sfreq or float(opened.info["sfreq"]), columns
    )
    if data.ndim == 3:
        _mark_epochs(contents, opened)
    else:
        _mark_annotations(contents, opened)
    return contents


def _mark_epochs(contents: Contents, epochs: Any) -> None:
    length, names = len(epochs.times), {code: name for name, code in epochs.event_id.items()}
    zero = round(-epochs.tmin * epochs.info["sfreq"])
    if not 0 <= zero < length:
        contents.warnings.append(f"The epochs start at {epochs.tmin:g} s, so --window counts from there.")
        zero = 0
    for index, code in enumerate(epochs.events[:, 2]):
        contents.markers.append(
            Marker(index * length + zero, marker_text(names[code]), (length - zero) / contents.sfreq)
        )
        contents.gaps.append(index * length)
    # An epoch's own stimulus channel would give every cue a second time.
    contents.columns = [Column(type="misc") if column.type == "stim" else column for column in contents.columns]


def _mark_annotations(contents: Contents, raw: Any) -> None:
    for note in raw.annotations:
        sample = round((note["onset"] - raw.first_time) * raw.info["sfreq"])
        text, duration_s = marker_text(note["description"]), float(note["duration"])
        if _BREAKS.search(text):
            contents.gaps += [sample] if sample > 1 else []  # BrainVision opens every file with a new segment
        else:
            contents.markers.append(Marker(sample, text, duration_s or None))
