"""Events that a lab keeps in a file of their own."""

import os
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError, Remedy, listing
from bci_online.intake.marker_streams import Event
from bci_online.intake.markers import Marker, MarkerTrack, marker_text
from bci_online.intake.trials import LEAST_DURATION_S
from bci_online.recordings.assembly import Contents, ReadOptions
from bci_online.recordings.formats.signatures import rightly_named
from bci_online.recordings.markers.event_tables import EventTable, read_event_tables
from bci_online.recordings.markers.label_lists import read_labels
from bci_online.recordings.markers.tracks import Labels
from bci_online.recordings.tables.text import DAY_S
from bci_online.recordings.tables.time_columns import MILLISECONDS

_SAMPLES = re.compile(r"sample|frame|index|^pos", re.IGNORECASE)
_SECONDS = re.compile(r"[ _(\[]s[)\]]?$|(?<![a-z])sec", re.IGNORECASE)
_DOUBLE_SUFFIXES = re.compile(r"\.(fif\.gz|xdf\.gz|mff\.zip|[^.]+)$", re.IGNORECASE)
_WITH_ANNOTATIONS = (".bdf", ".edf")
_LIKE_MARKER_FILE = re.compile(r"(event|marker|label|trigger).*\.(csv|tsv|txt)$|(evt|event).*\.[be]df$", re.IGNORECASE)
_STAMPS = "time stamps on the recording's own clock"
_WAY_OUT = "Head that column onset_s, onset_ms or sample."


class Reading(NamedTuple):
    """One thing that a column of times could mean: (time - `zero`) / `per_s` seconds from the first sample."""

    meaning: str
    unit: str
    per_s: float
    zero: float = 0.0
    is_stamp: bool = False


def add_events(contents: Contents, events: list[Event], name: str) -> None:
    """Add a table of events to the contents, as a source of markers.

    events: in seconds from the first sample. Pauses count, where the recording knows their length.
    """
    if contents.clock and contents.clock.gaps:
        clock = contents.clock.unbroken()
        markers, remarks = clock.place([event._replace(time_s=event.time_s + clock.start_s) for event in events], name)
        contents.warnings += remarks
    else:
        markers = _counted(events, contents.sfreq)
    contents.tables.append(MarkerTrack(name, tuple(markers)))


def _counted(events: list[Event], sfreq: float) -> list[Marker]:
    """The events as markers, placed by the rate alone."""
    return [Marker(round(event.time_s * sfreq), event.text, event.duration_s) for event in events]


def own_marker_file(recording: Path) -> Path | None:
    """The file of events that Neuracle writes beside its recording, if this is one."""
    events = recording.with_name("evt.bdf")
    return events if recording.name.lower() == "data.bdf" and events.is_file() else None


def apply_marker_file(contents: Contents, recording: Path, options: ReadOptions) -> None:
    """Read the file that --marker-file names, or that Neuracle writes beside its own, and add its events."""
    pattern = options.marker_file
    if pattern is None and (own := own_marker_file(recording)):
        with suppress(BciError):  # that of a run without events is empty
            apply_marker_file(contents, recording, replace(options, marker_file=own.name, label_cue=None))
            contents.warnings.append(f"The markers of {own.name}, beside the recording, are used.")
    if pattern is None:
        if options.label_cue:
            raise BciError("--label-cue needs the list of classes.", Remedy("Name that file", "marker-file"))
        return
    path = _find(recording, pattern, contents.warnings)
    if options.label_cue:
        contents.labels = Labels(path.name, read_labels(path), options.label_cue)
        return
    with rightly_named(path, contents.warnings) as readable:
        is_for_mne = readable.name.lower().endswith((".fif", ".fif.gz", *_WITH_ANNOTATIONS))
        tables = [_read_with_mne(readable)] if is_for_mne else read_event_tables(readable)
    table, reading = _fitting(contents, tables, path.name)
    durations_s = _durations_s(contents, table, reading, path.name)
    offset_s = contents.clock.start_s if contents.clock and reading.is_stamp else 0.0
    events = [
        Event(
            float(time - reading.zero) / reading.per_s + offset_s, text, float(length_s) if 0 < length_s < 1e9 else None
        )
        for time, text, length_s in zip(table.times, table.texts, durations_s, strict=True)
    ]
    contents.tables = [track for track in contents.tables if track.name != path.name]  # it may be the BIDS sidecar
    if contents.clock and reading.is_stamp:
        markers, remarks = contents.clock.place(events, path.name)
        contents.tables.append(MarkerTrack(path.name, tuple(markers)))
        contents.warnings += remarks
    elif reading.unit == "sample":
        contents.tables.append(MarkerTrack(path.name, tuple(_counted(events, contents.sfreq))))
    else:
        add_events(contents, events, path.name)


def bare_name(recording: Path) -> str:
    return _DOUBLE_SUFFIXES.sub("", recording.name)


def marker_file_hints(recording: Path) -> list[str]:
    """For a recording without markers, a remark on the files beside it that look like its markers."""
    with suppress(OSError):
        names = sorted(name for name in os.listdir(recording.parent) if _LIKE_MARKER_FILE.search(name))
        if likely := [name for name in names if name != recording.name]:
            return [f"The recording has no markers. If they are in {listing(likely, 3)}, give it with --marker-file."]
    return []


def _fitting(contents: Contents, tables: list[EventTable], name: str) -> tuple[EventTable, Reading]:
    """The first of a file's ways to time its events that fits the recording, and what its times mean.

    A header's start is often in local time and whole seconds, so times that count from it are the last choice.
    """
    found, errors = [], []
    for table in tables:
        remarks = list(table.warnings)
        try:
            found.append((table, _choose_reading(contents, table, name, remarks), remarks))
        except BciError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    table, reading, remarks = min(found, key=lambda fit: fit[1].meaning == _STAMPS and not fit[1].is_stamp)
    if table is not tables[0]:
        remarks.append(f"The column {table.heading!r} of {name} gives the times.")
    contents.warnings += remarks
    return table, reading


def _find(recording: Path, pattern: str, remarks: list[str]) -> Path:
    """The marker file, beside the recording or else as given. `{stem}` stands for the recording's name."""
    given = Path(pattern.replace("{stem}", bare_name(recording)))
    places = dict.fromkeys((recording.parent / given, given))
    if found := [path for path in places if os.path.isfile(path)]:
        if not os.path.samefile(found[0], found[-1]):
            remarks.append(f"The markers are taken from {found[0]}, beside the recording, and not from {given} here.")
        return found[0]
    raise BciError(f"There is no marker file {' or '.join(map(str, places))}, which --marker-file names.")


def _read_with_mne(path: Path) -> EventTable:
    """MNE's events or annotations, or those of an EDF or BDF."""
    import mne

    with warnings.catch_warnings(), mne.utils.catch_logging():
        warnings.simplefilter("ignore")
        with suppress(Exception):  # MNE's readers fail in many ways on a file of another kind
            notes = mne.read_annotations(path)
            if len(notes):
                texts, is_dated = [marker_text(text) for text in notes.description], notes.orig_time is not None
                is_dated &= path.suffix.lower() not in _WITH_ANNOTATIONS
                return EventTable(notes.onset, texts, notes.duration, "onset_s", origin="mne" if is_dated else "")
        with suppress(Exception):
            events = mne.read_events(path)
            texts = [str(code) for code in events[:, 2]]
            return EventTable(events[:, 0].astype(float), texts, np.zeros(len(texts)), "sample", origin="mne")
    raise BciError(f"{path.name} holds neither MNE's events nor any annotations.", Remedy("Check {}", "marker-file"))


def _stated_unit(heading: str) -> str | None:
    units = {"ms": MILLISECONDS, "s": _SECONDS, "sample": _SAMPLES}
    return next((unit for unit, pattern in units.items() if pattern.search(heading)), None)


def _duration_unit(heading: str, reading: Reading, sfreq: float) -> float:
    """How many make a second: as the heading says, else as for the onsets."""
    return {"s": 1.0, "ms": 1000.0, "sample": sfreq, None: reading.per_s}[_stated_unit(heading)]


def _durations_s(contents: Contents, table: EventTable, reading: Reading, name: str) -> FloatArray:
    """Each event's duration in seconds, (n_events,).

    A unit that no heading states may be the wrong one, so durations that no imagery could have are told of.
    """
    heading = table.duration_heading
    durations_s = table.durations / _duration_unit(heading, reading, contents.sfreq)
    if table.are_ends:
        durations_s = durations_s - table.times / reading.per_s
    given = np.isfinite(table.durations) & (table.durations != 0)
    if not given.any() or _stated_unit(heading):
        return durations_s
    typical_s = float(np.median(durations_s[given]))
    # One sample is how several programs write an instant.
    would_fit_as_seconds = reading.unit != "s" and np.median(table.durations[given]) > 1
    if typical_s > len(contents.values) / contents.sfreq or typical_s < LEAST_DURATION_S * would_fit_as_seconds:
        contents.warnings.append(
            f"The events in {name} come out as lasting {typical_s:.3g} s, which no imagery does. "
            "Give their lengths in a column headed duration_s, duration_ms or duration_samples."
        )
    return durations_s


def _stamp_readings(contents: Contents, table: EventTable) -> list[Reading]:
    """The ways in which the times could be stamps of the recording's clock."""
    clock = contents.clock
    start_s = clock.start_s if clock else contents.started_at
    if start_s is None:
        return []
    meaning, is_stamp = _STAMPS, clock is not None
    if table.is_dated:  # one of the two may lack the date
        days = round((float(table.times[0]) - start_s) / DAY_S) if min(table.times[0], start_s) < 2 * DAY_S else 0
        return [Reading(meaning, "s", 1.0, start_s + days * DAY_S, is_stamp)]
    scales = dict.fromkeys((clock.units_per_s if clock else 1.0, 1.0, *([1000.0] if start_s > 1000 else [])))
    return [Reading(meaning, "s" if per_s == 1 else "ms", per_s, start_s * per_s, is_stamp) for per_s in scales]


def _readings(contents: Contents, table: EventTable) -> list[Reading]:
    """What the times could mean, the likeliest first."""
    first = contents.first_sample if table.origin == "mne" else 0
    seconds = Reading("seconds from the first sample", "s", 1.0, first / contents.sfreq)
    stamps = _stamp_readings(contents, table)
    if table.is_dated:
        return [*stamps, seconds]
    if table.origin == "eeglab":  # it can export seconds too
        return [Reading("sample numbers, counting from 1", "sample", contents.sfreq, 1), seconds]
    is_onset = table.heading.lower().startswith("onset") or table.origin == "mne"
    readings = [seconds, *stamps] if is_onset else [*stamps, seconds]
    stated = _stated_unit(table.heading)
    if stated == "sample" or (table.times % 1 == 0).all() or "latency" in table.heading.lower():
        readings.append(Reading("sample numbers, counting from 0", "sample", contents.sfreq, first))
    readings.append(Reading("milliseconds from the first sample", "ms", 1000.0))
    return [reading for reading in readings if stated in (None, reading.unit)]


def _choose_reading(contents: Contents, table: EventTable, name: str, remarks: list[str]) -> Reading:
    """The first reading that puts most events inside the recording, unless another is as likely."""
    clock, sampled_s = contents.clock, len(contents.values) / contents.sfreq
    length_s = max(sampled_s, clock.unbroken().end_s - clock.start_s) if clock else sampled_s

    def places(reading: Reading) -> FloatArray:
        """Each event's place, from 0 at the first sample to 1 at the last."""
        return (table.times - reading.zero) / reading.per_s / (sampled_s if reading.unit == "sample" else length_s)

    readings = _readings(contents, table)
    inside = {reading: float(np.mean((places(reading) > -0.01) & (places(reading) <= 1))) for reading in readings}
    # Too fine a unit always fits, by crowding every event into the first moments.
    spread = [reading for reading in readings if len(readings) == 1 or places(reading).max() > 0.02]
    spread = list(dict.fromkeys([readings[0], *spread] if table.origin != "eeglab" or not spread else spread))
    if table.may_be_thousands and readings[0].unit == "sample" and 1000 * table.times.max() <= len(contents.values):
        raise BciError(
            f"The times in {name} could be seconds, or sample numbers with thousands separators. Head that column "
            "onset_s, or save it without separators."
        )
    fitting = [reading for reading in spread if inside[reading] >= 0.9]
    fitting = fitting or [reading for reading in spread if inside[reading] >= 0.3]
    if not fitting:
        raise BciError(
            f"The times in {name}, {table.times.min():.13g} to {table.times.max():.13g}, do not fit the "
            f"{length_s:.1f} s of EEG as {listing(dict.fromkeys(reading.meaning for reading in readings), 4)}. "
            "Check that it belongs to this recording, and give the times in seconds from its first sample."
        )
    best = fitting[0]
    # Programs use `latency` for samples and for milliseconds alike, so there neither is the likelier.
    least_reach = 0 if table.heading.lower() == "latency" and best.unit != "s" and not table.origin else 0.5
    rivals = [other for other in fitting if other.per_s != best.per_s and least_reach < places(other).max() <= 1]
    if rivals and not (best.is_stamp and abs(best.zero) > best.per_s):
        raise BciError(f"The times in {name} could be {best.meaning}, or {rivals[0].meaning}. {_WAY_OUT}")
    if len(readings) > 1 and (best.is_stamp or not _stated_unit(table.heading)):
        way_out = "" if best.is_stamp else f" If not: {_WAY_OUT.lower()}"
        remarks.append(f"The times in {name} are taken as {best.meaning}.{way_out}")
    return best
