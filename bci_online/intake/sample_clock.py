"""The time of each sample of a file, and the place of timed events among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.errors import listing
from bci_online.intake.marker_streams import Event
from bci_online.intake.markers import Marker, nearest_sample
from bci_online.intake.rates import ClockEstimate, even_period
from bci_online.intake.timing import Judged, long_bursts, rate_between_gaps, smooth_all, spread_bursts

_LEAST_STEP_BACK_S = 0.1
_RESTART_S = 5.0  # a longer step back is a clock that starts again, after a pause of unknown length
_PAUSE_S = 1.0  # a longer gap is a pause, and a shorter one a loss
_NOTABLE_LOSS = 0.005


class Stretch(NamedTuple):
    """Samples from `first` on, over which the clock does not step back. stamps: (n_samples,)."""

    first: int
    stamps: FloatArray


@dataclass(frozen=True)
class SampleClock:
    """The time of every sample of a file, by which events are placed among them.

    `gaps` are the samples that follow a break. `units_per_s` is 1000 where the file counts in milliseconds.
    """

    stretches: tuple[Stretch, ...]
    sfreq: float
    gaps: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()
    units_per_s: float = 1.0

    @classmethod
    def from_stamps(cls, stamps: FloatArray, sfreq: float, estimate: ClockEstimate | None = None) -> "SampleClock":
        """Smooth a file's time stamps, and find their gaps and steps back.

        stamps: (n_samples,) in seconds, as uneven as they were recorded. `estimate` is what they showed in their own
        unit, if that has been judged.
        """
        ends = long_bursts(stamps) if estimate else None
        in_bursts = estimate and ends is not None and spread_bursts(stamps, ends, estimate.measured_sfreq)
        smooth, gaps = in_bursts or smooth_all(stamps, sfreq)
        steps = np.flatnonzero(np.diff(smooth) < -max(_LEAST_STEP_BACK_S, 2 / sfreq)) + 1
        stretches = tuple(
            Stretch(first, np.fmax.accumulate(part))
            for first, part in zip([0, *steps.tolist()], np.split(smooth, steps), strict=True)
        )
        restarts, warnings = _steps_back(stretches, sfreq)
        warnings += _rate_and_losses(smooth if in_bursts else stamps, Judged(_going_on(stretches, sfreq), gaps), sfreq)
        units_per_s = estimate.units_per_s if estimate else 1.0
        return cls(stretches, sfreq, tuple(sorted({*gaps.tolist(), *restarts})), tuple(warnings), units_per_s)

    @property
    def start_s(self) -> float:
        return float(self.stretches[0].stamps[0])

    @property
    def end_s(self) -> float:
        return max(float(stretch.stamps[-1]) for stretch in self.stretches)

    def unbroken(self) -> "SampleClock":
        """The clock as if it had never stepped back."""
        return SampleClock((Stretch(0, _going_on(self.stretches, self.sfreq)),), self.sfreq, self.gaps)

    def place(self, events: Sequence[Event], track: str) -> tuple[list[Marker], list[str]]:
        """Put each event at its nearest sample.

        events: in the order in which they were sent. Returns their markers, and remarks on those left out.
        """
        if self._went_on_without(events):
            return self.unbroken().place(events, track)
        period, gaps = 1 / self.sfreq, set(self.gaps)
        markers, n_outside, n_in_breaks = [], 0, 0
        for event, stretch in zip(events, self._stretch_of_each(events), strict=True):
            if stretch is None:
                n_outside += 1
                continue
            row = nearest_sample(stretch.stamps, event.time_s, period)
            if stretch.first + row + 1 in gaps and event.time_s - stretch.stamps[row] > 2 * period:
                n_in_breaks += 1
            else:
                markers.append(Marker(stretch.first + row, event.text, event.duration_s))
        remarks = []
        if events and n_outside == len(events):
            remarks.append(
                f"All {len(events)} markers of {track} lie outside the EEG, about "
                f"{events[0].time_s - self.start_s:.0f} s from its start: the two were stamped by different clocks. "
                "Make both senders use the LSL clock."
            )
        elif n_outside:
            remarks.append(f"{n_outside} markers lie outside the EEG and are left out ({track}).")
        if n_in_breaks:
            remarks.append(f"{n_in_breaks} markers lie inside a break in the EEG and are left out ({track}).")
        return markers, remarks

    def _holds(self, stretch: Stretch, time_s: float) -> bool:
        return bool(stretch.stamps[0] - 1 / self.sfreq <= time_s <= stretch.stamps[-1] + 1 / self.sfreq)

    def _went_on_without(self, events: Sequence[Event]) -> bool:
        """Whether the events' own clock plainly kept going when the samples' stepped back."""
        if len(self.stretches) == 1 or not events:
            return False
        times = np.array([event.time_s for event in events])
        later = self.stretches[-1].stamps[-1] + _PAUSE_S < times[-1] <= self.unbroken().end_s
        return bool(later and times[-1] > self.end_s and (np.diff(times) >= 0).all())

    def _stretch_of_each(self, events: Sequence[Event]) -> list[Stretch | None]:
        """The stretch that each event falls in, or None.

        Events move on to a later stretch when their own time steps back, or no longer fits the present one.
        """
        found: list[Stretch | None] = []
        present, before = 0, -np.inf
        for event in events:
            fitting = [index for index, stretch in enumerate(self.stretches) if self._holds(stretch, event.time_s)]
            earliest = present + (event.time_s < before - _LEAST_STEP_BACK_S)
            if fitting:
                present = next((index for index in fitting if index >= earliest), fitting[-1])
                before = event.time_s
            found.append(self.stretches[present] if fitting else None)
        return found


def _going_on(stretches: Sequence[Stretch], sfreq: float) -> FloatArray:
    """The stamps (n_samples,) of all stretches, each shifted to follow the one before."""
    parts = [stretches[0].stamps]
    for stretch in stretches[1:]:
        parts.append(stretch.stamps - stretch.stamps[0] + parts[-1][-1] + 1 / sfreq)
    return np.concatenate(parts)


def _steps_back(stretches: Sequence[Stretch], sfreq: float) -> tuple[list[int], list[str]]:
    """The samples at which the clock starts again, and what to tell of those and of smaller steps."""
    restarts, steps, warnings = [], [], []
    for before, after in pairwise(stretches):
        size_s = before.stamps[-1] + 1 / sfreq - after.stamps[0]
        if size_s > _RESTART_S or after.stamps[0] < before.stamps[0] + _LEAST_STEP_BACK_S:
            restarts.append(after.first)
        else:
            steps.append(f"at {after.first / sfreq:.4g} s by {size_s:.2g} s")
    if restarts:
        moments = listing((f"{first / sfreq:.4g} s" for first in restarts), 4)
        warnings.append(f"The time stamps step back at {moments}: the clock starts again, which counts as a break.")
    if steps:
        warnings.append(
            f"The time stamps step back {listing(steps, 4)}. Markers are placed by the stamps, so later ones are late "
            "by that much unless their own clock stepped back too."
        )
    return restarts, warnings


def _lost_share(steps: FloatArray, n_samples: int, period: float) -> float:
    """The share of samples that were lost.

    steps: (n_steps,), the distances in time across the places where samples may be missing.
    """
    lost = float(np.rint(steps[(steps > 1.6 * period) & (steps < _PAUSE_S)] / period - 1).sum())
    return lost / (lost + n_samples)


def _rate_and_losses(stamps: FloatArray, judged: Judged, sfreq: float) -> list[str]:
    """Warnings about a rate other than `sfreq`, and about lost samples."""
    gaps: IntArray = judged.gaps[judged.gaps > 0]
    rate = rate_between_gaps(judged)
    lost = _lost_share(np.diff(judged.timestamps)[gaps - 1], len(stamps), 1 / sfreq)
    # Even stamps also show the losses that are too small to count as gaps.
    period = even_period(stamps)
    if period and (share := _lost_share(np.diff(stamps), len(stamps), period)) >= _NOTABLE_LOSS:
        rate, lost = 1 / period, share
    warnings = []
    if len(stamps) > 2 * sfreq and abs(rate / sfreq - 1) > 0.02:
        warnings.append(f"The time stamps show {rate:.4g} Hz, not {sfreq:g} Hz. Check the amplifier's rate.")
    if lost >= _NOTABLE_LOSS:
        warnings.append(f"{max(lost, 0.01):.0%} of the samples were lost, judging by the time stamps.")
    return warnings
