"""Checking the training files against one another and against the protocol."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Protocol, cast

import numpy as np

from bci_online.electrodes import name_key
from bci_online.errors import BciError, Remedy, listing
from bci_online.intake.channels import match_channels
from bci_online.intake.markers import Marker
from bci_online.limits import HIGHEST_SFREQ, LOWEST_SFREQ, MOST_CHANNELS
from bci_online.model.cues import Cues
from bci_online.model.summary import Cohort, Member, TrainedRun
from bci_online.recordings.assembly import ReadOptions
from bci_online.recordings.formats.mne_files import is_mne_object
from bci_online.recordings.reading import read_input
from bci_online.recordings.recording import Recording
from bci_online.training.data.trials import cut

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".eve", ".fif")
_TELLING_MARKERS = 12


class MneData(Protocol):
    """MNE's Raw or Epochs, told by a method so that MNE need not be imported."""

    def get_channel_types(self) -> list[str]: ...


Input = Recording | str | os.PathLike[str] | MneData


def as_list(inputs: Input | Iterable[Input]) -> list[Input]:
    is_one = isinstance(inputs, Recording | str | os.PathLike | np.ndarray) or is_mne_object(inputs)
    return [cast(Input, inputs)] if is_one else list(cast(Iterable[Input], inputs))


def opened(given: Input, options: ReadOptions) -> Recording:
    return given if isinstance(given, Recording) else read_input(given, options)


def digest(recording: Recording) -> str:
    return hashlib.sha256(np.ascontiguousarray(recording.samples).data).hexdigest()


def trial_digests(recording: Recording, cues: Cues) -> list[str]:
    """A short hash of each trial's first samples. A model that was learnt live knows trials, but no whole file."""
    firsts = (recording.samples[trial.start :][:8] for trial in cut(recording, cues).trials)
    return [hashlib.sha256(np.ascontiguousarray(samples, np.float32).data).hexdigest()[:8] for samples in firsts]


def _shares_trials(known: Sequence[TrainedRun | Member], recording: Recording, cues: Cues) -> bool:
    digests = {trial for about in known for trial in about.trial_digests.split()}
    return len(digests.intersection(trial_digests(recording, cues))) > 1


def is_in_cohort(cohort: Cohort | None, recording: Recording, cues: Cues) -> bool:
    return cohort is not None and _shares_trials(cohort.members, recording, cues)


def was_trained_on(runs: Sequence[TrainedRun], recording: Recording, cues: Cues) -> bool:
    """Whether the recording is one that a model was trained on, or shares trials with them."""
    return _shares_trials(runs, recording, cues) or digest(recording) in {run.digest for run in runs}


def file_warnings(recordings: Sequence[Recording]) -> list[str]:
    """Each warning once, with the files that it is about unless it is about all."""
    files: dict[str, list[str]] = {}
    for recording in recordings:
        for warning in recording.warnings:
            files.setdefault(warning, []).append(recording.name)
    warnings = [
        text if len(names) == len(recordings) else f"{listing(names, 3)}: {text}" for text, names in files.items()
    ]
    return warnings + _shared_tables(recordings)


def _shared_tables(recordings: Sequence[Recording]) -> list[str]:
    """Warn of runs that get the same markers from one table.

    A lab may cue every run alike, but more often one run's table has been given for all.
    """
    files: dict[tuple[str, tuple[Marker, ...]], list[str]] = {}
    for recording in recordings:
        for track in recording.marker_sources:
            if track.used and track.markers and track.name.lower().endswith(_TABLE_ENDINGS):
                files.setdefault((track.name, track.markers[:_TELLING_MARKERS]), []).append(recording.name)
    return [
        f"{listing(names, 3)} get the same markers from {table}. If each run has a table of its own, "
        "name them after the runs, as in --marker-file '{stem}-events.csv'."
        for (table, _), names in files.items()
        if len(names) > 1
    ]


def describe_runs(recordings: Sequence[Recording], n_earlier: int, cues: Cues) -> list[TrainedRun]:
    """What a model remembers of each training file. Also refuses files that cannot be trained on."""
    runs: list[TrainedRun] = []
    for index, recording in enumerate(recordings):
        if not LOWEST_SFREQ <= recording.sfreq <= HIGHEST_SFREQ:
            raise BciError(
                f"{recording.name} is sampled at {recording.sfreq:g} Hz, and training needs {LOWEST_SFREQ:g} to "
                f"{HIGHEST_SFREQ:g} Hz.",
                Remedy("If that rate is wrong, give the right one", "sfreq"),
            )
        counts = Counter(trial.label for trial in cut(recording, cues).trials)
        run = TrainedRun(
            name=recording.name,
            duration_s=recording.duration_s,
            sfreq=recording.sfreq,
            trials={name: counts[label] for label, name in enumerate(cues.classes)},
            digest=digest(recording),
            earlier_day=index < n_earlier,
            trial_digests=" ".join(trial_digests(recording, cues)),
        )
        if twin := next((other for other in runs if other.digest == run.digest), None):
            raise BciError(
                f"{twin.name} and {run.name} hold the same EEG, which would fake the estimate. Give it once."
            )
        runs.append(run)
    return runs


def common_channels(recordings: Sequence[Recording], exclude: Sequence[str], warnings: list[str]) -> tuple[str, ...]:
    """The channels that are in every file, in the last file's order."""
    names = recordings[-1].channels
    if exclude:
        dropped = match_channels(names, exclude, f"--exclude cannot be followed: {recordings[-1].name}")
        names = tuple(name for index, name in enumerate(names) if index not in dropped)
    kept = list(names)
    for recording in recordings:
        present = set(map(name_key, recording.channels))
        kept = [name for name in kept if name_key(name) in present]
    if not kept:
        raise BciError("No EEG channel is in every file. Compare the files with `bci-online inspect`.")
    if len(kept) > MOST_CHANNELS:
        raise BciError(
            f"There are {len(kept)} channels, and the limit is {MOST_CHANNELS}.", Remedy("Pick some", "channels")
        )
    if len(kept) < len(names):
        warnings.append(f"Left out, being absent from some file: {listing(n for n in names if n not in kept)}.")
    return tuple(kept)
