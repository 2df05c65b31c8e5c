"""From what a file holds to a `Recording`: the steps that are the same for every format."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError, listing
from bci_online.intake.channels import Column, plan_layout
from bci_online.intake.markers import Marker, TriggerChannel, marker_key, nearest_sample
from bci_online.intake.timing import judge_all, rate_between_gaps
from bci_online.intake.units import choose_scale, to_microvolts
from bci_online.recordings.recording import Recording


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
    """What a reader found. values: (n_samples, n_columns), in the columns' own units."""

    values: FloatArray
    sfreq: float
    columns: list[Column]
    markers: list[Marker] = field(default_factory=list)
    gaps: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def follow_stamps(self, stamps: FloatArray, timed_markers: Sequence[tuple[float, str]] = ()) -> None:
        """Find the gaps in the samples' time stamps, and place markers by theirs."""
        judged = judge_all(stamps, self.sfreq)
        self.gaps += judged.gaps.tolist()
        rate = rate_between_gaps(judged)
        if len(stamps) > 2 * self.sfreq and abs(rate / self.sfreq - 1) > 0.02:
            self.warnings.append(f"The time stamps show {rate:.4g} Hz, not {self.sfreq:g} Hz. --sfreq sets the rate.")
        first, last = judged.timestamps[[0, -1]] + np.array([-1, 1]) / self.sfreq
        inside = [(moment, text) for moment, text in timed_markers if first <= moment <= last]
        self.markers += [Marker(nearest_sample(judged.timestamps, at, 1 / self.sfreq), text) for at, text in inside]
        if timed_markers and not inside:
            self.warnings.append(
                f"All {len(timed_markers)} markers lie outside the EEG, about {timed_markers[0][0] - first:.0f} s from "
                "its start: the two were stamped by different clocks. Make both senders use the LSL clock."
            )
        elif len(inside) < len(timed_markers):
            self.warnings.append(f"{len(timed_markers) - len(inside)} markers lie outside the EEG and are left out.")


def is_counter(values: FloatArray) -> bool:
    """Whether a column (n_samples,) mostly rises by one and the same step."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(values[:2000].astype(np.float64))
    return len(steps) >= 20 and bool(np.median(steps) > 0 and np.mean(steps == np.median(steps)) > 0.9)


def assemble(contents: Contents, name: str, options: ReadOptions) -> Recording:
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
    eeg = values[:, layout.eeg]
    scale = choose_scale(eeg, sfreq, [columns[index].unit for index in layout.eeg])
    samples = to_microvolts(eeg, scale.factors)
    samples[~np.isfinite(samples)] = np.nan

    markers = [marker for marker in contents.markers if 0 <= marker.sample < len(values)]
    warnings = [*contents.warnings, *layout.warnings, *scale.warnings]
    if len(markers) < len(contents.markers):
        warnings.append(f"{len(contents.markers) - len(markers)} markers lie outside the EEG and are left out.")
    for index in layout.triggers:
        # A code that an annotation or another trigger channel already gives is the same event, not a second one.
        known = {(marker.sample + shift, marker_key(marker.text)) for marker in markers for shift in range(-2, 3)}
        markers += [found for found in TriggerChannel().markers(values[:, index], 0) if found[:2] not in known]

    gaps = sorted({gap for gap in contents.gaps if 0 < gap < len(values)})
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
        tuple(sorted(markers, key=lambda marker: marker.sample)),
        tuple(gaps),
        name,
        tuple(warnings),
        in_counts=values.dtype.kind == "i" and not scale.declared,
    )


def live_channels(samples: FloatArray) -> list[bool]:
    """Whether each channel of (n_samples, n_channels) moves for a fair part of the time."""
    moving = (np.abs(np.diff(samples, axis=0)) > 0).sum(axis=0)
    return [bool(count > 0 and count >= 0.3 * moving.max()) for count in moving]
