"""Saving a `Recording` as XDF, FIF or EDF."""

from pathlib import Path

import numpy as np

from bci_online.errors import BciError
from bci_online.intake.description import eeg_description, text_description
from bci_online.recordings.recording import Recording
from bci_online.recordings.session.xdf_writer import XdfWriter


def write_recording(recording: Recording, path: Path) -> None:
    """Save a recording to a new file.

    The ending of `path` chooses the format. An existing file is never overwritten.
    """
    if path.suffix.lower() not in (".xdf", ".fif", ".edf"):
        raise BciError(f"{path.name} must end in .xdf, .fif or .edf.")
    if path.exists():
        raise BciError(f"{path} already exists, and recordings are never overwritten. Choose another name.")
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix.lower() == ".xdf":
        _write_xdf(recording, path)
    else:
        _write_with_mne(recording, path)


def _write_xdf(recording: Recording, path: Path) -> None:
    stamps = np.arange(len(recording.samples)) / recording.sfreq
    writer = XdfWriter(path)
    try:
        eeg = writer.add_stream(eeg_description(recording.name, recording.sfreq, recording.channels))
        cues = writer.add_stream(text_description(f"{recording.name}-markers"))
        for stream in (eeg, cues):
            writer.write_clock_offset(stream, 0.0, 0.0)
        writer.write_samples(eeg, stamps, recording.samples)
        markers = recording.markers
        writer.write_texts(cues, [m.sample / recording.sfreq for m in markers], [m.text for m in markers])
    finally:
        writer.close()


def _write_with_mne(recording: Recording, path: Path) -> None:
    import mne

    info = mne.create_info(list(recording.channels), recording.sfreq, "eeg")
    raw = mne.io.RawArray(recording.samples.T.astype(np.float64) * 1e-6, info, verbose="error")
    onsets = [marker.sample / recording.sfreq for marker in recording.markers]
    durations = [marker.duration_s or 0 for marker in recording.markers]
    raw.set_annotations(mne.Annotations(onsets, durations, [marker.text for marker in recording.markers]))
    if path.suffix.lower() == ".fif":
        raw.save(path, verbose="error")
    else:
        raw.export(path, physical_range="channelwise", verbose="error")
