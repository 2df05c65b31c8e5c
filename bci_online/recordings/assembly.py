"""From what a file holds to a `Recording`: the steps that are the same for every format."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError, listing
from bci_online.intake.channels import Column, plan_layout
from bci_online.intake.markers import MarkerSource, TriggerChannel, merged
from bci_online.intake.units import choose_scale, to_microvolts
from bci_online.recordings.clock import SampleClock
from bci_online.recordings.markers.sources import settle_sources
from bci_online.recordings.recording import Recording

JOIN = "boundary"  # the marker by which EEGLAB, and our own export, show a break


@dataclass(frozen=True)
class ReadOptions:
    """What the user knows and the file does not say. Columns count from 1."""

    sfreq: float | None = None
    channels: Sequence[str] | None = None
    columns: Sequence[int] | None = None
    marker_column: int | None = None
    stream: str | None = None
    markers: str | None = None
    marker_file: str | None = None


@dataclass
class Contents:
    """What a reader found. values: (n_samples, n_columns), in the columns' own units.

    `tables` are lists of events from beside the file, each of which replaces what it repeats. The last three fields
    place such events: the samples' own time stamps, the number of the first sample, and its Unix time.
    """

    values: FloatArray
    sfreq: float
    columns: list[Column]
    sources: list[MarkerSource] = field(default_factory=list)
    gaps: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tables: list[MarkerSource] = field(default_factory=list)
    clock: SampleClock | None = None
    first_sample: int = 0
    started_at: float | None = None

    def follow(self, clock: SampleClock) -> None:
        """Take this as the samples' clock, with its gaps and warnings."""
        self.clock = clock
        self.gaps += clock.gaps
        self.warnings += clock.warnings


def is_counter(values: FloatArray) -> bool:
    """Whether a column (n_samples,) mostly rises by one and the same step."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(values[:2000].astype(np.float64))
    return len(steps) >= 20 and bool(np.median(steps) > 0 and np.mean(steps == np.median(steps)) > 0.9)


def assemble(contents: Contents, name: str, options: ReadOptions) -> Recording:
    """Pick the EEG out of what a reader found, scale it to microvolts, and settle its markers and breaks."""
    values, sfreq = contents.values, contents.sfreq
    if not len(values):
        raise BciError(f"{name} has a header but no samples. The recording was empty or the copy is cut short.")
    columns = [
        column._replace(label=column.label or f"Counter {index + 1}", type="counter")
        if not options.channels and column.type != "stim" and is_counter(values[:, index])
        else column
        for index, column in enumerate(contents.columns)
    ]
    if not any(column.label for column in contents.columns) and len(columns) == 17:
        columns = contents.columns
    layout = plan_layout(columns, options.channels)
    if not layout.eeg:
        labels = listing(column.label or "(no label)" for column in columns)
        raise BciError(f"{name} has no EEG channel. It holds {labels}. If some are EEG, name them with --channels.")
    is_leading = layout.eeg == tuple(range(len(layout.eeg)))
    eeg = values[:, : len(layout.eeg)] if is_leading else values[:, layout.eeg]  # a slice needs no copy
    scale = choose_scale(eeg, sfreq, [columns[index].unit for index in layout.eeg])
    samples = to_microvolts(eeg, scale.factors)
    samples[~np.isfinite(samples)] = np.nan

    warnings = [*contents.warnings, *layout.warnings, *scale.warnings]
    triggers = [
        MarkerSource(columns[index].label or f"channel {index + 1}", tuple(found), has_pulses=True)
        for index in layout.triggers
        if (found := TriggerChannel().markers(values[:, index], 0))
    ]
    sources = settle_sources(
        [*contents.sources, *triggers], contents.tables, options.markers, name, len(values), sfreq, warnings
    )

    markers = merged(sources, sfreq)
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
        marker_sources=sources,
    )


def live_channels(samples: FloatArray) -> list[bool]:
    """Whether each channel of (n_samples, n_channels) moves for a fair part of the time."""
    moving = ((samples[1:] > samples[:-1]) | (samples[1:] < samples[:-1])).sum(axis=0)
    return [bool(count > 0 and count >= 0.3 * moving.max()) for count in moving]
