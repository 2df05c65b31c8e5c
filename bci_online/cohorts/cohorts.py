"""Where subjects come from: folders of recordings, or MOABB's data sets."""

import inspect
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bci_online.errors import BciError, listing
from bci_online.intake.markers import MarkerTrack
from bci_online.recordings.assembly import ReadOptions, assemble
from bci_online.recordings.formats.mne_files import ANNOTATIONS, contents_of
from bci_online.recordings.formats.readers import is_part, is_recording
from bci_online.recordings.markers.tracks import is_bad_span
from bci_online.recordings.reading import read_file
from bci_online.recordings.recording import Recording

Days = dict[str, list[Recording]]
_NOT_RECORDINGS = re.compile(
    r"^sub-.*_(beh|physio|stim|motion)\.\w+$|_(electrodes|scans|sessions)\.tsv$"
    r"|^(participants|samples)\.tsv$|^(readme|licen[cs]e|changes|sha\d*sums)"
    r"|(^|[_.-])(events|markers|intervalmarker)\.(csv|tsv|txt)$",
    re.IGNORECASE,
)
_NOT_SUBJECTS = {"derivatives", "sourcedata", "code", "stimuli", "phenotype"}
_OTHER_DATA = {"anat", "beh", "dwi", "fmap", "func", "motion", "nirs", "__MACOSX"}  # all but the last are BIDS's


def _recordings_in(folder: Path) -> Iterator[Path]:
    """The recordings in a folder and below it.

    Hidden files and folders are other programs' own, such as `.git/annex` and macOS's `._run.edf`.
    """
    for parent, folders, files in os.walk(folder):
        for path in (Path(parent, name) for name in (*folders, *files) if not name.startswith(".")):
            if is_recording(path) and not is_part(path) and not _NOT_RECORDINGS.search(path.name):
                yield path
        skipped = _OTHER_DATA | (_NOT_SUBJECTS if Path(parent) == folder else set())
        folders[:] = [
            name for name in folders if name[0] != "." and name not in skipped and not is_recording(Path(parent, name))
        ]


def _in_order(path: Path) -> list[str | int]:
    """A key for sorting, by which run-2 comes before run-10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", path.as_posix()))]


@dataclass(frozen=True)
class FolderSubject:
    """A subject whose runs are files, by day."""

    dataset: str
    name: str
    days: dict[str, tuple[Path, ...]]

    @property
    def may_have_days(self) -> bool:
        return len(self.days) > 1

    def fingerprint(self) -> object:
        return [
            (day, path.name, path.stat().st_size, path.stat().st_mtime_ns)
            for day, paths in self.days.items()
            for path in paths
        ]

    def load(self, options: ReadOptions) -> Days:
        return {day: [read_file(path, options) for path in paths] for day, paths in self.days.items()}

    def each_run(self, options: ReadOptions) -> Iterator[Recording | BciError]:
        """The runs of all days in order. In the place of one that cannot be read comes the reason."""
        for path in (path for paths in self.days.values() for path in paths):
            try:
                yield read_file(path, options)
            except BciError as error:
                yield error


def folder_subjects(folder: Path) -> list[FolderSubject]:
    """Each folder inside is a subject, and each folder inside that, other than BIDS's `eeg`, is a day."""
    folder = folder.resolve()
    found: dict[str, dict[str, tuple[Path, ...]]] = {}
    for path in sorted(_recordings_in(folder), key=_in_order):
        parents = [part for part in path.relative_to(folder).parts[:-1] if part != "eeg"]
        days = found.setdefault(parents[0] if parents else folder.name, {})
        day = parents[1] if len(parents) > 1 else "1"
        days[day] = (*days.get(day, ()), path)
    if not found:
        raise BciError(f"{folder.name} holds no recordings. It should have one folder for each subject.")
    return [FolderSubject(folder.name, name, days) for name, days in found.items()]


def _moabb_dataset(name: str, accepts_terms: bool = False) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            from moabb.datasets.fake import FakeDataset
            from moabb.datasets.utils import dataset_list
    except ImportError:
        raise BciError(
            f"{name} is no folder, and data sets by name need MOABB. In the bci-online "
            'folder, run: pip install ".[moabb]"'
        ) from None
    if name == "FakeDataset":
        return FakeDataset(event_list=("left_hand", "right_hand"), n_subjects=2, n_events=20, seed=0)
    known = {kind.__name__.lower(): kind for kind in dataset_list}
    if name.lower() not in known:
        near = [kind.__name__ for key, kind in known.items() if key[:4] == name.lower()[:4]]
        raise BciError(f"{name} is neither a folder nor a MOABB data set. Names like it: {listing(near)}.")
    kind = known[name.lower()]
    return kind(accept=True) if accepts_terms and "accept" in inspect.signature(kind.__init__).parameters else kind()


@dataclass(frozen=True)
class MoabbSubject:
    """A subject of one of MOABB's data sets."""

    dataset: str
    name: str
    events: tuple[str, ...]
    may_have_days: bool = True
    accepts_terms: bool = False

    def fingerprint(self) -> object:
        return None

    def load(self, options: ReadOptions) -> Days:
        """Fetch the subject's runs, by day.

        MOABB annotates each trial with its class, from the start to the end of the data set's `interval`.
        """
        import mne

        with warnings.catch_warnings(), mne.utils.catch_logging():
            warnings.simplefilter("ignore")
            try:
                sessions = _moabb_dataset(self.dataset, self.accepts_terms).get_data([int(self.name)])[int(self.name)]
            except AttributeError as error:
                if "accept" not in str(error):
                    raise
                raise BciError(
                    f"{self.dataset} has terms of use. Read them on MOABB's page, then add --accept-terms."
                ) from None
        days: Days = {}
        for day, runs in sorted(sessions.items()):
            for run, raw in runs.items():
                recording = assemble(contents_of(raw), f"{day}/{run}", options)
                kept = tuple(m for m in recording.markers if m.duration_s and (m.text in self.events or is_bad_span(m)))
                sources = (MarkerTrack(ANNOTATIONS, kept),)
                days.setdefault(day, []).append(replace(recording, markers=kept, marker_sources=sources))
        return days

    def each_run(self, options: ReadOptions) -> Iterator[Recording | BciError]:
        return (run for runs in self.load(options).values() for run in runs)


Subject = FolderSubject | MoabbSubject


def find_subjects(source: str, only: Sequence[str] | None, accepts_terms: bool = False) -> list[Subject]:
    """The subjects of a folder or a MOABB data set, or `only` those of them."""
    subjects: list[Subject]
    if Path(source).is_dir():
        subjects = [*folder_subjects(Path(source))]
    elif not source.replace("_", "").isalnum():
        raise BciError(f"There is no folder {source}.")
    else:
        dataset = _moabb_dataset(source)
        subjects = [
            MoabbSubject(source, str(number), tuple(dataset.event_id), accepts_terms=accepts_terms)
            for number in dataset.subject_list
        ]
    chosen = [subject for subject in subjects if not only or subject.name in only]
    if not chosen:
        raise BciError(f"{source} has none of those subjects. It has {listing(subject.name for subject in subjects)}.")
    return chosen
