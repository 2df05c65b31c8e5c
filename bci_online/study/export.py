"""A study for other programs: its runs as BIDS, and its results as CSV."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bci_online.electrodes import is_standard
from bci_online.errors import BciError
from bci_online.recordings.assembly import JOIN, ReadOptions
from bci_online.recordings.reading import read_file
from bci_online.recordings.recording import Recording
from bci_online.study.history import history
from bci_online.study.layout import Place, Study

_FIGURES = (
    "trials",
    "abstentions",
    "accuracy",
    "chance_threshold",
    "itr_bits_per_min",
    "itr_wall_bits_per_min",
    "established",
)
_FORMULA_SIGNS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def _as_text(cell: object) -> object:
    """A spreadsheet would run a text that begins like a formula."""
    is_risky = isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_SIGNS) or cell.startswith(("\t", "\r")))
    return f"'{cell}" if is_risky else cell


def _result_rows(study: Study) -> Iterator[list[object]]:
    yield [
        "participant",
        "day",
        "run",
        "kind",
        "model",
        "classes",
        *_FIGURES,
        "accuracy_low",
        "accuracy_high",
        "confusion",
        "day_notes",
        "notes",
    ]
    for code in study.codes():
        notes = study.participant(code).notes
        for day in history(study, code):
            for run in day.runs:
                for result in filter(None, (run.result, *run.scores)):
                    confusion = " / ".join(" ".join(map(str, row)) for row in result.confusion)
                    what = [code, day.day, run.file, result.kind, result.model, " ".join(result.classes)]
                    yield [
                        *what,
                        *(getattr(result, name) for name in _FIGURES),
                        *result.accuracy_interval,
                        confusion,
                        day.notes,
                        notes,
                    ]


def results_csv(study: Study) -> bytes:
    """With a byte-order mark, without which Excel misreads UTF-8. All texts are quoted, whatever the separator."""
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_as_text, row) for row in _result_rows(study))
    return text.getvalue().encode("utf-8-sig", errors="replace")


def subject_labels(codes: list[str]) -> dict[str, str]:
    """BIDS allows only letters and digits in a label."""
    labels: dict[str, str] = {}
    for code in codes:
        label = re.sub(r"[-_]", "", code.removeprefix("sub-")) or "x"
        while label.casefold() in {own.casefold() for own in labels.values()}:
            label += "x"
        labels[code] = label
    return labels


def _as_raw(recording: Recording) -> Any:
    import mne

    sfreq = recording.sfreq
    info = mne.create_info(list(recording.channels), sfreq, "eeg")
    raw = mne.io.RawArray(recording.samples.T.astype(np.float64) * 1e-6, info, verbose="error")
    notes = [
        (own.sample, own.duration_s or 0.0, " ".join(own.text.split()))
        for own in recording.markers
        if own.sample >= 0 and own.text != JOIN
    ]
    notes += [(gap, 0.0, JOIN) for gap in recording.gaps if gap < len(recording.samples)]
    if notes:
        samples, durations_s, texts = zip(*notes, strict=True)
        raw.set_annotations(mne.Annotations(np.array(samples) / sfreq, durations_s, texts), emit_warning=False)
    return raw


class Exported(NamedTuple):
    n_runs: int
    warnings: list[str]


def _named(recording: Recording, channels: list[str] | None) -> Recording:
    """A file without electrode names gets those that its participant was last given."""
    fits = channels is not None and len(channels) == len(recording.channels) and all(map(is_standard, channels))
    is_nameless = not any(map(is_standard, recording.channels))
    return replace(recording, channels=tuple(channels)) if channels and fits and is_nameless else recording


def write_bids(study: Study, root: Path, progress: Callable[[str, float], None]) -> Exported:
    try:
        import mne_bids
    except ImportError:
        raise BciError('BIDS needs MNE-BIDS. In the bci-online folder, run: pip install ".[bids]"') from None
    labels, n_runs, problems = subject_labels(study.codes()), 0, []
    for done, (code, label) in enumerate(labels.items()):
        progress(code, done / len(labels))
        for day in history(study, code):
            for number, run in enumerate(day.runs, 1):
                place = mne_bids.BIDSPath(
                    label, day.day.replace("-", ""), "imagery", run=number, datatype="eeg", root=root
                )
                try:
                    recording = read_file(study.folder(Place(code, day.day)) / run.file, ReadOptions())
                    with warnings.catch_warnings():
                        warnings.simplefilter("ignore")
                        raw = _as_raw(_named(recording, study.participant(code).channels))
                        mne_bids.write_raw_bids(raw, place, format="BrainVision", allow_preload=True, verbose="error")
                    n_runs += 1
                except (ValueError, OSError) as error:
                    problems.append(f"{run.name} is left out: {error}")
    return Exported(n_runs, problems)
