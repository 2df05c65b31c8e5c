"""The first stage for any file or stream: missing and stuck samples are noted, and the rest go to the working rate."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray, compiled
from bci_online.dsp.presence import Absence, PresenceDetector, Traits
from bci_online.dsp.quality import ABSENT, FLAT, MISSING, NO_HEAD
from bci_online.dsp.resampling import Resampler
from bci_online.dsp.state import Stateful

_STUCK_S = 0.1
_LARGEST_UV = 1e12  # beyond this a value is no measurement, and would overflow the filters


class Piece(NamedTuple):
    """signal, faults: (n_samples, n_channels) at the working rate. rows: the newest input row behind each sample.

    absences: (n_samples,), the `Absence` at each. `fresh` says that the piece does not follow on from the last, so
    later filters must start afresh too.
    """

    signal: FloatArray
    faults: IntArray
    rows: IntArray
    absences: IntArray
    fresh: bool

    def split(self, count: int) -> tuple["Piece", "Piece"]:
        signal, faults, rows, absences, fresh = self
        return (
            Piece(signal[:count], faults[:count], rows[:count], absences[:count], fresh),
            Piece(signal[count:], faults[count:], rows[count:], absences[count:], False),
        )


@compiled()
def _screen(samples: FloatArray, last: FloatArray, repeats: IntArray, longest: int, faults: IntArray) -> int:
    """Flag channels that are stuck, and every channel of a row with a missing value. Returns how many such rows."""
    n_missing = 0
    for time in range(samples.shape[0]):
        missing = False
        for channel in range(samples.shape[1]):
            value = samples[time, channel]
            missing |= not abs(value) < _LARGEST_UV
            repeats[channel] = repeats[channel] + 1 if value == last[channel] else 0
            last[channel] = value
            faults[time, channel] = FLAT if repeats[channel] >= longest else 0
        if missing:
            n_missing += 1
            for channel in range(samples.shape[1]):
                faults[time, channel] = MISSING
    return n_missing


@compiled()
def _is_whole(samples: FloatArray) -> bool:
    n_known = 0
    for time in range(samples.shape[0]):
        for channel in range(samples.shape[1]):
            n_known += abs(samples[time, channel]) < _LARGEST_UV
    return n_known == samples.size


class FrontEnd(Stateful):
    """Up to `most_absent` channels may lack a value. Each then keeps its last, and the sample is not lost.

    With `traits`, samples that come from no head are flagged.
    """

    stored_as = {
        "resampler": "resampler",
        "last": "_last",
        "repeats": "_repeats",
        "broken": "_broken",
        "was_missing": "_was_missing",
        "unreported": "_unreported",
        "held": "_held",
        "presence": "presence",
    }

    def __init__(
        self,
        input_sfreq: float,
        sfreq: float,
        n_channels: int,
        notch_hz: Sequence[float],
        most_absent: int = 0,
        traits: Traits | None = None,
    ) -> None:
        self.presence = None if traits is None else PresenceDetector(input_sfreq, n_channels, traits)
        self._most_absent = most_absent
        self._held = np.zeros(n_channels)
        self.resampler = Resampler(input_sfreq, sfreq, n_channels, notch_hz)
        self._longest = max(4, round(_STUCK_S * input_sfreq))
        self._last, self._repeats = np.full(n_channels, np.nan), np.zeros(n_channels, dtype=np.int64)
        self._broken = self._was_missing = False
        self._unreported = 0

    @property
    def absence(self) -> int:
        """What takes the place of EEG at present, as an `Absence`."""
        return self.presence.absence if self.presence else int(Absence.NONE)

    def catch_up(self) -> None:
        if self.presence:
            self.presence.catch_up()

    def interrupt(self) -> None:
        """The next sample does not follow on from the last."""
        self._broken = True
        if self.presence:
            self.presence.interrupt()

    def _with_last_values(self, samples: FloatArray) -> tuple[FloatArray, BoolArray | None]:
        if _is_whole(samples):
            self._held = samples[-1].copy()
            return samples, None
        known = np.abs(samples) < _LARGEST_UV
        rows = np.maximum.accumulate(np.where(known, np.arange(1, len(samples) + 1)[:, None], 0), axis=0)
        held = np.take_along_axis(np.r_[self._held[None], samples], rows, axis=0)
        self._held = held[-1].copy()
        absent = ~known & (np.count_nonzero(~known, axis=1) <= self._most_absent)[:, None]
        return np.where(absent, held, samples), absent

    def process(self, samples: FloatArray) -> list[Piece]:
        """samples: (n_samples, n_channels). Missing rows count as time, and the signal starts afresh after them."""
        samples = np.ascontiguousarray(samples, dtype=np.float64)
        if not len(samples):
            return []
        faults = np.empty(samples.shape, dtype=np.uint8)
        edges, absent = [0, len(samples)], None
        if self._most_absent:
            samples, absent = self._with_last_values(samples)
        if _screen(samples, self._last, self._repeats, self._longest, faults):
            edges[1:1] = (np.flatnonzero(np.diff(faults[:, 0] == MISSING)) + 1).tolist()
        if absent is not None:
            faults[absent] |= FLAT | ABSENT
        absences = self.presence.process(samples) if self.presence else np.zeros(len(samples), dtype=np.uint8)
        if np.count_nonzero(absences):
            faults[(absences > 0) & (faults[:, 0] != MISSING)] |= NO_HEAD
        pieces = []
        for start, stop in pairwise(edges):
            missing = bool(faults[start, 0] == MISSING)
            fresh = self._broken or missing != self._was_missing
            self._broken, self._was_missing = False, missing
            if fresh:
                self.resampler.reset()
            signal, rows = self.resampler.process(
                np.zeros_like(samples[start:stop]) if missing else samples[start:stop]
            )
            rows += start
            block_faults = faults.take(rows, axis=0)
            # Decimation may drop every missing row, so the next working sample answers for them.
            if len(block_faults) and self._unreported:
                block_faults[0] |= self._unreported
                self._unreported = 0
            if missing and (not len(rows) or rows[-1] < stop - 1):
                self._unreported = MISSING
            pieces.append(Piece(signal, block_faults, rows, absences.take(rows), fresh))
        return pieces
