"""From what an inlet pulls to EEG that can be trusted: in microvolts, on our clock, with gaps and backlogs marked."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError
from bci_online.intake.channels import plan_layout
from bci_online.intake.description import Description
from bci_online.intake.timing import StampTracker
from bci_online.intake.units import TYPICAL_UV, amplitude, choose_scale, gain_for_counts
from bci_online.streams.inlet import foreign_offset

STALE_S = 0.75  # older than this, beyond the sender's usual chunk, and a sample is not decoded
_STEP_S = 0.2
_CLOCK_SLEW = 5e-4  # how fast a sender's own clock is allowed to fall behind ours


@dataclass(frozen=True)
class Source:
    """A stream as understood. Its `columns` times `scale` are the EEG `channels` in microvolts."""

    description: Description
    columns: tuple[int, ...]
    channels: tuple[str, ...]
    scale: tuple[float, ...]
    triggers: tuple[int, ...]
    warnings: tuple[str, ...]

    def continues(self, other: "Source") -> bool:
        """Whether this is the same set-up again, as after a restart of the sender."""
        mine, theirs = self.description, other.description
        return (
            (mine.name, mine.sfreq, mine.format, mine.columns)
            == (theirs.name, theirs.sfreq, theirs.format, theirs.columns)
            and (self.columns, self.channels) == (other.columns, other.channels)
            and self.scale == other.scale
        )


class Block(NamedTuple):
    """values and stamps are as sent; timestamps are smooth and on our clock. `distrust` says why not to decode."""

    values: FloatArray
    stamps: FloatArray
    timestamps: FloatArray
    after_gap: bool
    distrust: str | None


class Cleaner:
    """Serves one connection. `source` is None until a second of live signal has shown what the units are."""

    def __init__(self, description: Description, channels: Sequence[str] | None, expected_uv: float | None) -> None:
        self.description, self.layout = description, plan_layout(description.columns, channels)
        if not self.layout.eeg:
            raise BciError(
                f"Stream {description.name!r} has no EEG channel. If some are EEG, name them with --channels."
            )
        self.source: Source | None = None
        self.foreign_offset_s: float | None = None
        self.offset_s = 0.0
        self._speed = _replay_speed(description)
        self.tracker = StampTracker(description.sfreq, self._speed)
        self._expected_uv = expected_uv
        self._held: list[tuple[FloatArray, FloatArray]] = []
        self._sizes: deque[int] = deque(maxlen=9)
        self._last_s = 0.0
        self._newest, self._stepped_s = -np.inf, 0.0

    def feed(self, values: FloatArray, stamps: FloatArray, lsl_offset_s: float, now: float) -> list[Block]:
        self._follow_clock(float(stamps[-1]), lsl_offset_s, now)
        self._sizes.append(len(stamps))
        self._held.append((values, stamps))
        smooth, gaps = self.tracker.process(stamps)
        count = len(smooth)
        if not count:
            return []
        if len(self._held) > 1:
            values, stamps = map(np.concatenate, zip(*self._held, strict=True))
        self._held = [(values[count:], stamps[count:])] if count < len(stamps) else []
        timestamps, allowed_s = self._unstepped(smooth) + self.offset_s, STALE_S
        if self.source is None:
            self.source = self._understand(values[:count])
            if self.source is None:
                return []
            allowed_s += 1.0  # the lead-in was held back on purpose, and only fills the first window
        n_stale = 0
        # A fast replay has no present moment to be late for.
        if now - timestamps[0] > allowed_s and self._speed <= 1:
            allowed_s += min(1.0, float(np.median(self._sizes)) / self.description.sfreq) / self._speed
            n_stale = int(np.count_nonzero(now - timestamps > allowed_s / min(1.0, self._speed)))
        wrong_rate = self._wrong_rate()
        if not (n_stale or len(gaps)):
            return [Block(values[:count], stamps[:count], timestamps, False, wrong_rate)]
        stale = f"The samples arrive {now - timestamps[0]:.1f} s late, so they are not decoded. Waiting for fresh ones."
        return [
            Block(values[a:b], stamps[a:b], timestamps[a:b], a in gaps, wrong_rate or (stale if a < n_stale else None))
            for a, b in pairwise(sorted({0, n_stale, count, *gaps.tolist()}))
        ]

    def _follow_clock(self, newest: float, lsl_offset_s: float, now: float) -> None:
        # The first stamp alone can mislead, since LSL replaces a stamp of zero with the present.
        if self.foreign_offset_s is None and self._newest == -np.inf:
            self.foreign_offset_s = foreign_offset(newest, lsl_offset_s)
        elif self.foreign_offset_s is not None:
            # No sample arrives before it was taken, so the quickest arrival gives the best offset.
            self.foreign_offset_s = min(
                self.foreign_offset_s + _CLOCK_SLEW * (now - self._last_s), now - newest - self._stepped_s
            )
        self._last_s = now
        self.offset_s = lsl_offset_s if self.foreign_offset_s is None else self.foreign_offset_s

    def _unstepped(self, smooth: FloatArray) -> FloatArray:
        """A sender's clock that is set back would make all later samples look stale."""
        newest, self._newest = self._newest, float(smooth[-1])
        if (
            min(smooth[0] - newest, smooth[-1] - smooth[0]) > -_STEP_S
            and len(smooth) < _STEP_S * self.description.sfreq
        ):
            return smooth + self._stepped_s
        steps = np.diff(smooth, prepend=newest)
        shifts = self._stepped_s + np.where(steps < -_STEP_S, 1 / self.description.sfreq - steps, 0).cumsum()
        self._stepped_s = float(shifts[-1])
        return np.asarray(smooth + shifts)

    @property
    def own_clock_offset_s(self) -> float | None:
        """What to add to the newest stamps, if the sender's clock is not simply its LSL clock."""
        return self.offset_s + self._stepped_s if self.foreign_offset_s is not None or self._stepped_s else None

    def _wrong_rate(self) -> str | None:
        if not self.tracker.rate_is_wrong:
            return None
        return (
            f"Stream {self.description.name!r} claims a rate of {self.description.sfreq:g} Hz but delivers "
            f"{self.tracker.measured_sfreq:.0f} Hz. Check the sender's rate and its radio link."
        )

    def _understand(self, values: FloatArray) -> Source | None:
        own, layout = self.description, self.layout
        eeg = values[:, layout.eeg]
        if not amplitude(eeg, own.sfreq):
            return None
        scale = choose_scale(eeg, own.sfreq, [own.columns[i].unit for i in layout.eeg], self._expected_uv or TYPICAL_UV)
        factors, warnings = scale.factors, [*layout.warnings, *scale.warnings]
        if self._expected_uv and own.format.startswith("int") and not scale.declared:
            gain = gain_for_counts(eeg * factors, own.sfreq, self._expected_uv)
            factors = factors * gain
            if gain != 1:
                warnings.append(
                    f"The samples are counts without a unit. They are scaled by {gain:.3g} to match the model."
                )
        if self.foreign_offset_s is not None:
            warnings.append(
                "The sender does not stamp with the LSL clock, so its time is judged from when samples arrive."
            )
        return Source(own, layout.eeg, layout.names, tuple(factors.tolist()), layout.triggers, tuple(warnings))


def _replay_speed(description: Description) -> float:
    try:
        speed = float(description.notes.get("speed", 1))
    except ValueError:
        return 1.0
    return speed if 0.01 <= speed <= 1e4 else 1.0
