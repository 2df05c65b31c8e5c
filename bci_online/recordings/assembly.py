"""From what a file holds to a `Recording`: the steps that are the same for every format."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError, Remedy, listing
from bci_online.intake.channels import Column, is_counter, plan_layout
from bci_online.intake.health import live_channels
from bci_online.intake.markers import Marker, MarkerTrack, merged
from bci_online.intake.sample_clock import SampleClock
from bci_online.intake.trigger_lines import TriggerChannel, opening_remarks, passing_remarks
from bci_online.intake.units import choose_scale, stated_microvolts, to_microvolts
from bci_online.recordings.last_check import check_shape, marker_remarks, signal_remarks
from bci_online.recordings.markers.emotiv import unvalued_marker_remarks
from bci_online.recordings.markers.tracks import Labels, settle_tracks, told_apart
from bci_online.recordings.recording import OtherChannel, Recording

JOIN = "boundary"  # the marker by which EEGLAB, and our own export, show a break
PLACEHOLDER = Column("Marker", "stim")  # for a table's column of markers, which --channels may count
PATH = "path"  # for --markers: the file is one trial, named by its folder and itself


@dataclass(frozen=True)
class ReadOptions:
    """What the user knows and the file does not say. Columns count from 1.

    `with_others` also keeps the channels that are not used as EEG.
    """

    sfreq: float | None = None
    channels: Sequence[str] | None = None
    columns: Sequence[int] | None = None
    marker_column: int | None = None
    stream: str | None = None
    markers: str | None = None
    marker_file: str | None = None
    label_cue: str | None = None
    with_others: bool = False


@dataclass
class Contents:
    """What a reader found. values: (n_samples, n_columns), in the columns' own units.

    `tables` are lists of events from beside the file, each of which replaces what it repeats. `labels` are such a list
    without times. Three fields place such events: the samples' own time stamps, the number of the first sample, and
    its Unix time. `others` are columns that the reader has left out of `values`.
    """

    values: FloatArray
    sfreq: float
    columns: list[Column]
    tracks: list[MarkerTrack] = field(default_factory=list)
    gaps: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tables: list[MarkerTrack] = field(default_factory=list)
    clock: SampleClock | None = None
    first_sample: int = 0
    started_at: float | None = None
    labels: Labels | None = None
    others: list[OtherChannel] = field(default_factory=list)
    mains_hz: float | None = None

    def follow(self, clock: SampleClock) -> None:
        """Take this as the samples' clock, with its gaps and warnings."""
        self.clock = clock
        self.gaps += clock.gaps
        self.warnings += clock.warnings


def assemble(contents: Contents, name: str, options: ReadOptions) -> Recording:
    """Pick the EEG out of what a reader found, scale it to microvolts, and settle its markers and breaks."""
    values, sfreq = contents.values, contents.sfreq
    if not len(values):
        raise BciError(f"{name} has a header but no samples. The recording was empty or the copy is cut short.")
    columns = [
        column._replace(label=column.label or f"Counter {index + 1}", type="counter")
        if not options.channels and column.type != "stim" and is_counter(values[:, index], column.label)
        else column
        for index, column in enumerate(contents.columns)
    ]
    if not any(column.label for column in contents.columns) and len(columns) == 17:
        columns = contents.columns
    layout = plan_layout(columns, options.channels)
    if not layout.eeg:
        labels = listing(column.label or "(no label)" for column in columns)
        remedy = Remedy("Keep at least one" if options.channels else "If some are EEG, name them", "channels")
        raise BciError(f"{name} has no EEG channel. It holds {labels}.", remedy)
    check_shape(name, len(values), len(layout.eeg), sfreq)
    is_leading = layout.eeg == tuple(range(len(layout.eeg)))
    eeg = values[:, : len(layout.eeg)] if is_leading else values[:, layout.eeg]  # a slice needs no copy
    scale = choose_scale(eeg, sfreq, [columns[index].unit for index in layout.eeg])
    samples = to_microvolts(eeg, scale.factors)
    samples[~np.isfinite(samples)] = np.nan

    warnings = [*contents.warnings, *layout.warnings, *scale.warnings]
    warnings += signal_remarks(len(values), sfreq, scale.level_uv, is_rate_given=options.sfreq is not None)
    by_label = {column.label: values[:, index] for index, column in enumerate(columns)}
    warnings += [] if options.marker_file else unvalued_marker_remarks(by_label, sfreq)
    lines = [
        _trigger_line(columns[index].label or f"channel {index + 1}", values[:, index], warnings)
        for index in layout.triggers
        if columns[index] is not PLACEHOLDER
    ]
    embedded = [*contents.tracks, *(line for line in lines if line.markers)]
    tracks = settle_tracks(
        embedded, contents.tables, options.markers, name, len(values), sfreq, warnings, contents.labels
    )
    markers = _with_lines_apart(tracks, sfreq, warnings)
    tables = [table.name for table in (*contents.tables, contents.labels) if table]
    warnings += marker_remarks(tracks, markers, tables, sfreq, is_chosen=options.markers is not None)
    joins = [marker.sample for marker in markers if marker.text == JOIN]
    gaps = sorted({gap for gap in (*contents.gaps, *joins) if 0 < gap < len(values)})
    if gaps:
        warnings.append(f"The signal breaks off {len(gaps)} times. No window spans a break.")
    if missing := int(np.isnan(samples).any(axis=1).sum()):
        warnings.append(f"{missing} samples have missing values. Windows that hold them give no decision.")
    if flat := [channel for channel, live in zip(layout.names, live_channels(samples), strict=True) if not live]:
        warnings.append(f"Flat or empty channels: {listing(flat)}.")
    return Recording(
        samples,
        sfreq,
        layout.names,
        markers,
        tuple(gaps),
        name,
        tuple(warnings),
        in_counts=values.dtype.kind == "i" and not scale.declared,
        marker_sources=tracks,
        others=other_channels(contents, layout.eeg, float(scale.factors[0])) if options.with_others else (),
        mains_hz=contents.mains_hz,
    )


def other_channels(contents: Contents, eeg: Sequence[int], microvolts_per_unit: float) -> tuple[OtherChannel, ...]:
    """All channels but the columns `eeg`. Without a unit of their own, they have the scale of the first of those."""
    others = [
        OtherChannel(column, contents.values[:, index])
        for index, column in enumerate(contents.columns)
        if index not in eeg and column is not PLACEHOLDER
    ]
    usual_unit = contents.columns[eeg[0]].unit

    def scaled(other: OtherChannel) -> OtherChannel:
        stated = None if other.column.unit == usual_unit else stated_microvolts(other.column.unit)
        return other._replace(microvolts_per_unit=stated or microvolts_per_unit)

    return tuple(map(scaled, (*others, *contents.others)))


def _trigger_line(name: str, values: FloatArray, warnings: list[str]) -> MarkerTrack:
    """The markers of a trigger channel. values: (n_samples,)."""
    channel = TriggerChannel()
    markers = (*channel.markers(values, 0), *channel.finish())
    codes = TriggerChannel().codes(values)
    warnings += passing_remarks(channel.n_passing, name)
    warnings += opening_remarks(str(codes[0]), markers, float(np.mean(codes == 0)), name)
    return MarkerTrack(name, markers, has_pulses=True, is_line=True)


def _with_lines_apart(tracks: Sequence[MarkerTrack], sfreq: float, warnings: list[str]) -> tuple[Marker, ...]:
    """The markers in use. A code that several trigger lines send at different times is spelt `LINE:CODE`."""
    lines = [track for track in tracks if track.is_line and track.used]
    apart = dict(zip((line.name for line in lines), told_apart(lines, sfreq), strict=True))
    new_texts = {marker.text for line in lines for marker in set(apart[line.name].markers) - set(line.markers)}
    if new_texts:
        warnings.append(f"Several lines send the same code, so those markers are called {listing(sorted(new_texts))}.")
    return merged([apart.get(track.name, track) for track in tracks], sfreq)
