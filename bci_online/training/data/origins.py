"""What a model remembers of how its files were read, so that later files of the same kind need no options."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bci_online.errors import BciError, Remedy
from bci_online.intake.channels import is_unlabelled
from bci_online.model.cues import Origin
from bci_online.recordings.assembly import PATH, ReadOptions
from bci_online.recordings.markers.marker_files import bare_name
from bci_online.recordings.recording import Recording
from bci_online.training.data.inputs import Input, opened
from bci_online.training.settings.protocol import Protocol

_TABLES = (".csv", ".tsv", ".txt")


def origin_of(protocol: Protocol, inputs: Sequence[Input], recordings: Sequence[Recording]) -> Origin:
    """How these files were read: their source of cues, marker file or column, and channel names."""
    tracks = [track for recording in recordings for track in recording.marker_sources]
    chosen = [track.name for track in tracks if track.used and protocol.markers]
    passed_over = dict.fromkeys(track.name for track in tracks if not track.used and protocol.markers)
    marker_file = Path(protocol.marker_file).name if protocol.marker_file else None
    if marker_file and isinstance(inputs[-1], str | os.PathLike) and len(stem := bare_name(Path(inputs[-1]))) > 2:
        marker_file = marker_file if "{stem}" in marker_file else marker_file.replace(stem, "{stem}", 1)
    track = chosen[0] if chosen else None
    return Origin(
        track, tuple(passed_over), marker_file, protocol.marker_column, protocol.channels or (), protocol.label_cue
    )


def opened_for(origin: Origin, given: Input, options: ReadOptions) -> Recording:
    """Open a file with these options, and where they are silent and the file allows, as the calibration's were."""
    if not isinstance(given, str | os.PathLike):
        return opened(given, options)
    path, notes = Path(given), []
    if origin.marker_file and not options.marker_file:
        stems = (bare_name(path), path.stem)  # to earlier models, the stem of run.fif.gz was run.fif
        named = (path.with_name(Path(origin.marker_file.replace("{stem}", stem)).name) for stem in stems)
        if beside := next(filter(Path.is_file, named), None):
            options = replace(options, marker_file=str(beside), label_cue=options.label_cue or origin.label_cue)
            notes.append(f"The markers are taken from {beside.name}, as in training. --marker-file names another.")
    if origin.marker_column and not (options.marker_column or options.markers) and path.suffix.lower() in _TABLES:
        options = replace(options, marker_column=origin.marker_column)
        notes.append(f"The markers are taken from column {origin.marker_column}, as in training.")
    recording = opened(path, options)
    if origin.source == PATH and not (options.markers or recording.markers):
        notes.append("The file is taken as one trial, named by its path, as in training.")
        recording = opened(path, options := replace(options, markers=PATH))
    wanted = options
    if origin.source and not options.markers and origin.source in {found.name for found in recording.marker_sources}:
        wanted = replace(wanted, markers=origin.source)
    if not options.channels and is_unlabelled(recording.channels) and len(origin.channels) == len(recording.channels):
        wanted = replace(wanted, channels=origin.channels)
        notes.append("The channels have no names, so they are taken to be in the order of the calibration's.")
    if wanted != options:
        recording = opened(path, wanted)
    if not wanted.markers and (shunned := {found.name for found in recording.marker_sources} & set(origin.passed_over)):
        raise BciError(
            f"{path.name} lacks the model's source of cues, {origin.source!r}, and has {min(shunned)!r}, which "
            "training left out.",
            Remedy("Say where the cues are", "markers"),
        )
    return replace(recording, warnings=(*recording.warnings, *notes))
