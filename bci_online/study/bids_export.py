"""A study's runs as BIDS, each read as its participant's models read it."""

import csv
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bci_online.electrodes import is_standard
from bci_online.errors import BciError, listing
from bci_online.intake.markers import merged
from bci_online.model.cues import Origin
from bci_online.model.storage import load_model
from bci_online.recordings.assembly import JOIN, ReadOptions
from bci_online.recordings.markers.sources import told_apart
from bci_online.recordings.recording import Recording
from bci_online.recordings.tables.text import with_formula_guard
from bci_online.study.history import DayListing, history
from bci_online.study.layout import Place, Study
from bci_online.training.data.origins import opened_for


def subject_labels(codes: list[str]) -> dict[str, str]:
    """A distinct label for each participant's code. BIDS allows only letters and digits in a label."""
    labels: dict[str, str] = {}
    for code in codes:
        label = re.sub(r"[-_]", "", code.removeprefix("sub-")) or "x"
        while label.casefold() in {taken.casefold() for taken in labels.values()}:
            label += "x"
        labels[code] = label
    return labels


def _as_cell(text: str) -> str:
    """A text made safe for a BIDS table.

    MNE-BIDS puts texts into its tables as they are, where a quote would swallow rows, and a formula would be run.
    """
    cell = with_formula_guard(" ".join(text.split()))
    return '"' + cell.replace('"', '""') + '"' if '"' in cell else cell


def _as_raw(recording: Recording) -> Any:
    import mne

    sfreq = recording.sfreq
    # A channel must have one name in the header and the table, so its quotes cannot be escaped.
    info = mne.create_info([_as_cell(name.replace('"', "'")) for name in recording.channels], sfreq, "eeg")
    raw = mne.io.RawArray(recording.samples.T.astype(np.float64) * 1e-6, info, verbose="error")
    notes = [
        (marker.sample, marker.duration_s or 0.0, _as_cell(marker.text))
        for marker in recording.markers
        if marker.sample >= 0 and marker.text != JOIN
    ]
    notes += [(gap, 0.0, JOIN) for gap in recording.gaps if gap < len(recording.samples)]
    if notes:
        samples, durations_s, texts = zip(*notes, strict=True)
        raw.set_annotations(mne.Annotations(np.array(samples) / sfreq, durations_s, texts), emit_warning=False)
    return raw


class Exported(NamedTuple):
    """How many runs were written, and what to tell the user."""

    n_runs: int
    warnings: list[str]


def _named(recording: Recording, channels: list[str] | None) -> Recording:
    """A file without electrode names gets those that its participant was last given."""
    fits = channels is not None and len(channels) == len(recording.channels) and all(map(is_standard, channels))
    is_nameless = not any(map(is_standard, recording.channels))
    return replace(recording, channels=tuple(channels)) if channels and fits and is_nameless else recording


def _origins(study: Study, code: str, days: Sequence[DayListing]) -> dict[str, Origin]:
    """How each file was read for the newest model that was trained on it."""
    found: dict[str, Origin] = {}
    for day in days:
        for stored in day.models:
            with suppress(BciError):
                model = load_model(study.folder(Place(code, day.day)) / stored.file)
                if model.cues.origin != Origin():
                    found |= {source.name: model.cues.origin for source in model.summary.sources}
    return found


def _with_sources_apart(recording: Recording) -> tuple[Recording, list[str]]:
    """BIDS has one table of events, so a marker that several sources send at other times gets its source's name.

    Also returns the new names.
    """
    sources = [source for source in recording.marker_sources if source.used]
    if len(sources) < 2 or (recording.session and recording.session.model):  # a session has chosen already
        return recording, []
    markers = merged(told_apart(sources, recording.sfreq), recording.sfreq)
    new_names = sorted({marker.text for marker in markers} - {m.text for source in sources for m in source.markers})
    return (replace(recording, markers=markers), new_names) if new_names else (recording, [])


def _note_sources(scans: Path, sources: Mapping[str, str]) -> None:
    """Add to a day's `scans.tsv` where in the study each file came from."""
    with scans.open(encoding="utf-8-sig", newline="") as file:
        rows = [
            row | {"source": sources.get(Path(row["filename"]).name, "n/a")}
            for row in csv.DictReader(file, delimiter="\t")
        ]
    with scans.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter="\t", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _write_day(study: Study, code: str, day: DayListing, origins: Mapping[str, Origin], session: Any) -> Exported:
    """Write one day's runs. session: MNE-BIDS's path of the day."""
    import mne_bids

    sources, remarks, newest = {}, [], [Origin(), *origins.values()][-1]
    usual = Origin(newest.source, channels=newest.channels)  # these two apply only where they fit
    for number, run in enumerate(day.runs, 1):
        place = session.copy().update(task="imagery", run=number, datatype="eeg")
        try:
            path = study.folder(Place(code, day.day)) / run.file
            recording, renamed = _with_sources_apart(opened_for(origins.get(run.file, usual), path, ReadOptions()))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                raw = _as_raw(_named(recording, study.participant(code).channels))
                written = mne_bids.write_raw_bids(raw, place, format="BrainVision", allow_preload=True, verbose="error")
        except (ValueError, OSError) as error:
            remarks.append(f"{run.name} is left out: {error}")
            continue
        sources[written.fpath.name] = f"{code}/{day.day}/{run.file}"
        if renamed:
            remarks.append(f"{run.name} has the same markers from several sources, written as {listing(renamed, 6)}.")
        if not (recording.markers or recording.session):
            remarks.append(f"{run.name} has no markers, so it is written without events.")
    if sources:
        _note_sources(session.copy().update(suffix="scans", extension=".tsv").fpath, sources)
    return Exported(len(sources), remarks)


def write_bids(study: Study, root: Path, progress: Callable[[str, float], None]) -> Exported:
    """Write every run of the study as a BIDS data set under `root`."""
    try:
        import mne_bids
    except ImportError:
        raise BciError('BIDS needs MNE-BIDS. In the bci-online folder, run: pip install ".[bids]"') from None
    labels, written = subject_labels(study.codes()), []
    for done, (code, label) in enumerate(labels.items()):
        progress(code, done / len(labels))
        days = history(study, code)
        origins = _origins(study, code, days)
        for day in days:
            session = mne_bids.BIDSPath(label, day.day.replace("-", ""), root=root)
            written.append(_write_day(study, code, day, origins, session))
    return Exported(
        sum(exported.n_runs for exported in written), [remark for exported in written for remark in exported.warnings]
    )
