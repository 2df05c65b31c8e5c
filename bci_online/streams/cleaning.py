"""From what an inlet pulls to EEG that can be trusted: in microvolts, on our clock, with gaps and backlogs marked."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError, Remedy
from bci_online.intake.channels import plan_layout
from bci_online.intake.description import Description
from bci_online.intake.timing import StampTracker
from bci_online.intake.units import TYPICAL_UV, amplitude, amplitude_remarks, choose_scale, gain_for_counts
from bci_online.streams.sender_clock import SenderClock

STALE_S = 0.75  # older than this, beyond the sender's usual chunk, and a sample is not decoded
_UNSTAMPED_S = 3.0  # of samples without a single usable stamp, after which they are given up


@dataclass(frozen=True)
class StreamLayout:
    """A stream as understood. Its `columns` times `scale` are the EEG `channels` in microvolts."""

    description: Description
    columns: tuple[int, ...]
    channels: tuple[str, ...]
    scale: tuple[float, ...]
    triggers: tuple[int, ...]
    warnings: tuple[str, ...]

    def continues(self, other: "StreamLayout") -> bool:
        """Whether this is the same set-up again, as after a restart of the sender."""
        mine, theirs = self.description, other.description
        return (
            (mine.name, mine.sfreq, mine.format, mine.columns)
            == (theirs.name, theirs.sfreq, theirs.format, theirs.columns)
            and (self.columns, self.channels) == (other.columns, other.channels)
            and self.scale == other.scale
        )


class Block(NamedTuple):
    """A stretch of samples with no gap in it.

    values are as sent, and so are stamps, but in seconds. timestamps are smooth and on our clock. `distrust` says why
    not to decode.
    """

    values: FloatArray
    stamps: FloatArray
    timestamps: FloatArray
    after_gap: bool
    distrust: str | None


class Cleaner:
    """Turns one connection's chunks into blocks.

    `layout` is None until a second of live signal has shown what the units are.
    """

    def __init__(
        self,
        description: Description,
        channels: Sequence[str] | None,
        expected_uv: float | None,
        unix_offset_s: float = 0.0,
    ) -> None:
        self.description, self.columns = description, plan_layout(description.columns, channels)
        if not self.columns.eeg:
            raise BciError(
                f"Stream {description.name!r} has no EEG channel.", Remedy("If some are EEG, name them", "channels")
            )
        self.layout: StreamLayout | None = None
        self.clock = SenderClock(description.sfreq, unix_offset_s)
        self.waiting_for = "a second of signal that is not flat"
        self._speed = _replay_speed(description)
        self.tracker = StampTracker(description.sfreq, self._speed)
        self._expected_uv = expected_uv
        self._held: list[tuple[FloatArray, FloatArray]] = []
        self._sizes: deque[int] = deque(maxlen=9)

    def feed(self, values: FloatArray, stamps: FloatArray, lsl_offset_s: float, now: float) -> list[Block]:
        """Take a chunk, and give the blocks that can be dated by now.

        values: (n_samples, n_columns); stamps: (n_samples,).
        """
        self._sizes.append(len(stamps))
        self._held.append((values, stamps))
        smooth, gaps = self.tracker.process(stamps)
        count = len(smooth)
        if not count:
            self._give_up_unstamped()
            return []
        if len(self._held) > 1:
            values, stamps = map(np.concatenate, zip(*self._held, strict=True))
        self._held = [(values[count:], stamps[count:])] if count < len(stamps) else []
        stamps, self.clock.units_per_s = self.tracker.unsmoothed, self.tracker.units_per_s
        timestamps, allowed_s = self.clock.date(smooth, float(stamps[-1]), lsl_offset_s, now), STALE_S
        if self.layout is None:
            self.layout = self._understand(values[:count])
            if self.layout is None:
                return []
            allowed_s += 1.0  # the lead-in was held back on purpose, and only fills the first window
        n_stale = 0
        # A fast replay has no present moment to be late for.
        if now - timestamps[0] > allowed_s and self._speed <= 1:
            allowed_s += min(1.0, float(np.median(self._sizes)) / self.description.sfreq) / self._speed
            n_stale = int(np.count_nonzero(now - timestamps > allowed_s / min(1.0, self._speed)))
        wrong_rate = self._wrong_rate()
        if not (n_stale or len(gaps)):
            return [Block(values[:count], stamps, timestamps, False, wrong_rate)]
        stale = (
            f"The samples arrive {now - timestamps[0]:.1f} s late, so they are not decoded. Waiting for fresh ones. "
            "If none come, check that the sender stamps with the LSL clock."
        )
        blocks = []
        for start, stop in pairwise(sorted({0, n_stale, count, *gaps.tolist()})):
            rows, distrust = slice(start, stop), wrong_rate or (stale if start < n_stale else None)
            blocks.append(Block(values[rows], stamps[rows], timestamps[rows], start in gaps, distrust))
        return blocks

    def _give_up_unstamped(self) -> None:
        if self.layout or any(np.isfinite(stamps).any() for _, stamps in reversed(self._held)):
            return
        if sum(len(stamps) for _, stamps in self._held) > _UNSTAMPED_S * self.description.sfreq:
            self._held, self.tracker = [], StampTracker(self.description.sfreq, self._speed)
            self.waiting_for = "samples whose time stamps are not NaN"

    def _wrong_rate(self) -> str | None:
        if not self.tracker.rate_is_wrong:
            return None
        return (
            f"Stream {self.description.name!r} claims a rate of {self.description.sfreq:g} Hz but delivers "
            f"{self.tracker.measured_sfreq:.0f} Hz. Check the sender's rate and its radio link."
        )

    def _understand(self, values: FloatArray) -> StreamLayout | None:
        """Work out the stream's units from values (n_samples, n_columns). None while they are flat."""
        stream, layout = self.description, self.columns
        eeg = values[:, layout.eeg]
        if not amplitude(eeg, stream.sfreq):
            return None
        scale = choose_scale(
            eeg, stream.sfreq, [stream.columns[i].unit for i in layout.eeg], self._expected_uv or TYPICAL_UV
        )
        factors, warnings = scale.factors, [*layout.warnings, *scale.warnings, *amplitude_remarks(scale.level_uv)]
        if self._expected_uv and stream.format.startswith("int") and not scale.declared:
            gain = gain_for_counts(eeg * factors, stream.sfreq, self._expected_uv)
            factors = factors * gain
            if gain != 1:
                warnings.append(
                    f"The samples are counts without a unit. They are scaled by {gain:.3g} to match the model."
                )
        return StreamLayout(stream, layout.eeg, layout.names, tuple(factors.tolist()), layout.triggers, tuple(warnings))


def _replay_speed(description: Description) -> float:
    try:
        speed = float(description.notes.get("speed", 1))
    except ValueError:
        return 1.0
    return speed if 0.01 <= speed <= 1e4 else 1.0
