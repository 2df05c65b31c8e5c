"""A study's runs as BIDS, each read as its participant's models read it."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bci_online import __version__
from bci_online.electrodes import is_standard
from bci_online.errors import BciError, listing
from bci_online.intake.markers import Marker, merged
from bci_online.model.cues import Origin
from bci_online.model.storage import load_model
from bci_online.recordings.assembly import ReadOptions
from bci_online.recordings.formats.bids import sidecars_of
from bci_online.recordings.formats.readers import is_part
from bci_online.recordings.markers.tracks import told_apart
from bci_online.recordings.recording import Recording
from bci_online.study.bids_channels import BidsChannel, bids_channels, mains_hz
from bci_online.study.bids_events import as_brainvision, events_of, write_events
from bci_online.study.bids_tables import NOT_KNOWN, add_column, as_text, change_sidecar, change_table, read_sidecar
from bci_online.study.history import DayListing, history
from bci_online.study.layout import Place, Study
from bci_online.training.data.origins import opened_for

_ABOUT_THE_SET_UP = (  # what only a source that is BIDS itself can tell
    "Manufacturer", "ManufacturersModelName", "CapManufacturer", "CapManufacturersModelName", "EEGReference",
    "EEGGround", "PowerLineFrequency", "HardwareFilters", "SoftwareFilters", "InstitutionName",
)  # fmt: skip
_OWN_ENDINGS = (".bci", ".json", ".html", ".toml")
_README = """Motor-imagery EEG, exported by bci-online {version} through MNE-BIDS.

A session is one day. The column `source` of each scans.tsv names the file that a run was made from. Channels that were
not used as EEG follow the others. A `boundary` event is a break in the signal.

Left out or changed:

{remarks}
"""


def subject_labels(codes: list[str]) -> dict[str, str]:
    """A distinct label for each participant's code. BIDS allows only letters and digits in a label."""
    labels: dict[str, str] = {}
    for code in codes:
        label = re.sub(r"[-_]", "", code.removeprefix("sub-")) or "x"
        while label.casefold() in {taken.casefold() for taken in labels.values()}:
            label += "x"
        labels[code] = label
    return labels


def _channel_name(channel: BidsChannel) -> str:
    """A channel must have one name in the header and the table, so its quotes cannot be escaped."""
    return as_text(channel.name.replace('"', "'"))


def _as_raw(recording: Recording, channels: Sequence[BidsChannel]) -> Any:
    import mne

    info = mne.create_info(list(map(_channel_name, channels)), recording.sfreq, [channel.kind for channel in channels])
    info["line_freq"] = mains_hz(recording)
    return mne.io.RawArray(np.array([channel.values for channel in channels]), info, verbose="error")


def _write_signal(header: Path, raw: Any, channels: Sequence[BidsChannel], events: Sequence[Marker]) -> None:
    """Replace MNE-BIDS's BrainVision files. It scales codes as if they were volts, after which 770 reads as 769.99."""
    import pybv

    pybv.write_brainvision(
        data=raw.get_data(),
        sfreq=raw.info["sfreq"],
        ch_names=raw.ch_names,
        fname_base=header.stem,
        folder_out=header.parent,
        overwrite=True,
        events=[as_brainvision(marker, raw.info["sfreq"]) for marker in events],
        resolution=1.0,
        unit=["µV" if channel.is_voltage else NOT_KNOWN for channel in channels],
    )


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


def _with_tracks_apart(recording: Recording) -> tuple[Recording, list[str]]:
    """BIDS has one table of events, so a marker that several sources send at other times gets its source's name.

    Also returns the new names.
    """
    tracks = [track for track in recording.marker_sources if track.used]
    if len(tracks) < 2 or (recording.session and recording.session.model):  # a session has chosen already
        return recording, []
    markers = merged(told_apart(tracks, recording.sfreq), recording.sfreq)
    new_names = sorted({marker.text for marker in markers} - {m.text for track in tracks for m in track.markers})
    return (replace(recording, markers=markers), new_names) if new_names else (recording, [])


def _write_run(recording: Recording, source: Path, place: Any) -> tuple[str, list[str]]:
    """Write one run. place: MNE-BIDS's path for it. Returns its name in `scans.tsv`, and the channels left out."""
    import mne_bids

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        channels, left_out = bids_channels(recording)
        raw = _as_raw(recording, channels)
        written = mne_bids.write_raw_bids(raw, place, format="BrainVision", allow_preload=True, verbose="error").fpath
        _write_signal(written, raw, channels, events := events_of(recording))
    if events:
        write_events(written.with_name(written.name.replace("_eeg.vhdr", "_events.tsv")), events, recording.sfreq)
    table = written.with_name(written.name.replace("_eeg.vhdr", "_channels.tsv"))
    change_table(table, "name", {_channel_name(channel): channel.cells for channel in channels})
    # MNE-BIDS names the maker of the format, which is not that of the amplifier.
    known: dict[str, Any] = {"Manufacturer": NOT_KNOWN}
    for sidecar in (sidecar for sidecar in sidecars_of(source).values() if sidecar.suffix == ".json"):
        known |= {
            key: fact for key, fact in read_sidecar(sidecar).items() if key in _ABOUT_THE_SET_UP and fact != NOT_KNOWN
        }
    change_sidecar(written.with_suffix(".json"), known)
    return f"eeg/{written.name}", left_out


def _unknown_files(folder: Path, day: DayListing) -> list[str]:
    """The names in a day's folder that are neither runs, nor their parts, nor this package's own."""
    runs = {run.file for run in day.runs}
    return [
        path.name
        for path in sorted(folder.iterdir())
        if not (path.name in runs or path.name.startswith(".") or path.suffix.lower() in _OWN_ENDINGS or is_part(path))
    ]


def _write_day(study: Study, code: str, day: DayListing, origins: Mapping[str, Origin], session: Any) -> Exported:
    """Write one day's runs. session: MNE-BIDS's path of the day."""
    folder, sources, remarks = study.folder(Place(code, day.day)), {}, []
    newest = [Origin(), *origins.values()][-1]
    usual = Origin(newest.source, channels=newest.channels)  # these two apply only where they fit
    for number, run in enumerate(day.runs, 1):
        place, path = session.copy().update(task="imagery", run=number, datatype="eeg"), folder / run.file
        try:
            recording = opened_for(origins.get(run.file, usual), path, ReadOptions(with_others=True))
            recording, renamed = _with_tracks_apart(_named(recording, study.participant(code).channels))
            name, left_out = _write_run(recording, path, place)
        except (ValueError, OSError, RuntimeError) as error:
            remarks.append(f"{run.name} is left out: {error}")
            continue
        sources[name] = f"{code}/{day.day}/{run.file}"
        if renamed:
            remarks.append(f"{run.name} has the same markers from several sources, written as {listing(renamed, 6)}.")
        if left_out:
            remarks.append(f"{run.name} is written without {listing(left_out, 40)}, being times, text or mostly empty.")
        if not (recording.markers or recording.session):
            remarks.append(f"{run.name} has no markers, so it is written without events.")
    for name in _unknown_files(folder, day):
        remarks.append(f"{Place(code, day.day).name_of(name)} is left out: it is no recording of a known kind.")
    if sources:
        scans = session.copy().update(suffix="scans", extension=".tsv").fpath
        add_column(scans, "filename", "source", "The file in the study that the run was made from", sources)
        sessions = session.root / f"sub-{session.subject}" / f"sub-{session.subject}_sessions.tsv"
        add_column(sessions, "session_id", "notes", "The notes on the day", {f"ses-{session.session}": day.notes})
    elif day.notes:
        remarks.append(f"The notes on {code}'s {day.day} are left out, since that day has no run.")
    return Exported(len(sources), remarks)


def _describe(root: Path, name: str, notes: Mapping[str, str], remarks: Sequence[str]) -> None:
    """Add the participants' notes, and say what made the data set and what it lacks."""
    add_column(root / "participants.tsv", "participant_id", "notes", "The notes on the participant", notes)
    made_by = [{"Name": "bci-online", "Version": __version__}]
    description = root / "dataset_description.json"
    change_sidecar(
        description, {"Name": name, "GeneratedBy": made_by + read_sidecar(description).get("GeneratedBy", [])}
    )
    listed = "\n".join(f"- {remark}" for remark in remarks) or "Nothing."
    references = (root / "README").read_text(encoding="utf-8-sig")
    text = f"{_README.format(version=__version__, remarks=listed)}\n{references}"
    (root / "README").write_text(text, encoding="utf-8", errors="replace")


def write_bids(study: Study, root: Path, progress: Callable[[str, float], None]) -> Exported:
    """Write every run of the study as a BIDS data set under `root`."""
    try:
        import mne_bids
    except ImportError:
        raise BciError('BIDS needs MNE-BIDS. In the bci-online folder, run: pip install ".[bids]"') from None
    labels, n_runs, remarks, notes = subject_labels(study.codes()), 0, list[str](), {}
    for done, (code, label) in enumerate(labels.items()):
        progress(code, done / len(labels))
        days = history(study, code)
        origins = _origins(study, code, days)
        n_before = n_runs
        for day in days:
            session = mne_bids.BIDSPath(label, day.day.replace("-", ""), root=root)
            exported = _write_day(study, code, day, origins, session)
            n_runs, remarks = n_runs + exported.n_runs, remarks + exported.warnings
        if n_runs > n_before:
            notes[f"sub-{label}"] = study.participant(code).notes
        else:
            remarks.append(f"{code} is left out, having no run.")
    if n_runs:
        _describe(root, study.root.name, notes, remarks)
    return Exported(n_runs, remarks)
