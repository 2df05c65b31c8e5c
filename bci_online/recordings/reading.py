"""Opening a file of any supported format."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bci_online.errors import BciError
from bci_online.intake.markers import Marker, MarkerTrack, marker_text, merged
from bci_online.recordings.assembly import PATH, Contents, ReadOptions, assemble
from bci_online.recordings.formats.bids import apply_sidecars, former_name
from bci_online.recordings.formats.compression import check_compressed
from bci_online.recordings.formats.mne_files import contents_of, is_mne_object
from bci_online.recordings.formats.readers import COMPANIONS, READERS, header_of, is_recording_folder, reader_for
from bci_online.recordings.formats.signatures import rightly_named
from bci_online.recordings.markers.marker_files import apply_marker_file, bare_name, marker_file_hints
from bci_online.recordings.markers.tracks import settle_tracks
from bci_online.recordings.recording import Recording

if TYPE_CHECKING:
    from mne import BaseEpochs
    from mne.io import BaseRaw

__all__ = ["COMPANIONS", "READERS", "read_file", "read_input", "read_recording"]


def read_recording(
    path: "str | os.PathLike[str] | BaseRaw | BaseEpochs",
    *,
    sfreq: float | None = None,
    channels: Sequence[str] | None = None,
    columns: Sequence[int] | None = None,
    marker_column: int | None = None,
    stream: str | None = None,
    markers: str | None = None,
    marker_file: str | os.PathLike[str] | None = None,
    label_cue: str | None = None,
) -> Recording:
    """Read one run, from a file or from MNE's `Raw` or `Epochs`, as EEG in microvolts with its markers.

    `sfreq` gives or overrides the rate. `channels` names the channels in order. For text files, `columns` and
    `marker_column` say where the EEG and the markers are, counting from 1. `stream` picks one in an XDF file.
    `markers` names the one source of markers to use, and `marker_file` is a table of events. With `label_cue`, it is a
    list of classes, which go in order to the occurrences of that marker. `markers="path"` makes the file one trial.
    """
    table = None if marker_file is None else os.fspath(marker_file)
    return read_input(path, ReadOptions(sfreq, channels, columns, marker_column, stream, markers, table, label_cue))


def read_input(given: Any, options: ReadOptions) -> Recording:
    """Read a recording from a path, or from MNE's Raw or Epochs."""
    if isinstance(given, str | os.PathLike):
        return read_file(Path(given), options)
    if not is_mne_object(given):
        raise BciError(
            f"A recording is a path, or MNE's Raw or Epochs, not {type(given).__name__}. "
            "For arrays, use bci_online.make_recording(samples, sfreq, channels, markers)."
        )
    _check_rate(options)
    files = [*getattr(given, "filenames", ()), getattr(given, "filename", None)]
    path = Path(files[0] or type(given).__name__)
    contents = contents_of(given, options.sfreq)
    apply_marker_file(contents, path, options)
    return assemble(contents, path.name, options)


def _check_rate(options: ReadOptions) -> None:
    if options.sfreq is not None and not 1 <= options.sfreq <= 1e6:
        raise BciError(f"--sfreq must be a rate in hertz, such as 250, but is {options.sfreq:g}.")


def read_file(path: Path, options: ReadOptions) -> Recording:
    """Read a recording from any of its files, with its sidecars and marker file."""
    _check_rate(options)
    if not (path.is_file() or is_recording_folder(path)):
        raise BciError(f"{path} is a folder. Name the files in it." if path.is_dir() else f"There is no file {path}.")
    path = header_of(path)
    warnings: list[str] = []
    with rightly_named(path, warnings) as readable:
        reader = reader_for(readable)
        if path.is_file() and not path.stat().st_size:
            raise BciError(f"{path.name} is empty. The recording failed or the copy is cut short.")
        check_compressed(readable)
        contents = reader(readable, options)
    if isinstance(contents, Recording):
        return _session(contents, path, options)
    contents.warnings += warnings
    apply_sidecars(contents, path)
    apply_marker_file(contents, path, options)
    if options.markers == PATH and PATH not in (track.name for track in contents.tracks):
        contents.tracks.append(_as_one_trial(path, len(contents.values) / contents.sfreq))
    recording = assemble(contents, path.name, options)
    hints = [] if recording.marker_sources else marker_file_hints(path)
    return replace(recording, former_name=former_name(path), warnings=(*recording.warnings, *hints))


def _as_one_trial(path: Path, duration_s: float) -> MarkerTrack:
    """The names of a file's folder and of the file, less its ending, as markers that last the whole of it."""
    names = dict.fromkeys(filter(None, (Path(os.path.abspath(path)).parent.name, bare_name(path))))
    return MarkerTrack(PATH, tuple(Marker(0, marker_text(name), duration_s) for name in names))


def _session(recording: Recording, path: Path, options: ReadOptions) -> Recording:
    """Apply the options about markers to a session recording.

    A session recording holds the markers that its engine was given. With others, it is no longer that session.
    """
    tracks = recording.marker_sources or (MarkerTrack("session", recording.markers),)
    warnings = list(recording.warnings)
    if options.marker_file is None:
        if options.markers and options.markers.casefold() not in [track.name.casefold() for track in tracks]:
            warnings.append("A session recording keeps the markers that the session used, whatever --markers names.")
        return replace(recording, marker_sources=tracks, warnings=tuple(warnings))
    contents = Contents(recording.samples, recording.sfreq, [], warnings=warnings)
    apply_marker_file(contents, path, options)
    tracks = settle_tracks(
        tracks,
        contents.tables,
        options.markers,
        path.name,
        len(recording.samples),
        recording.sfreq,
        warnings,
        contents.labels,
    )
    markers = merged(tracks, recording.sfreq)
    return replace(recording, markers=markers, marker_sources=tracks, warnings=tuple(warnings), session=None)
