"""Telling lost samples from jitter, and smoothing time stamps without hiding the losses."""

from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray, IntArray, compiled
from bci_online.intake.rates import burst_ends, units_per_s

_LEAD_IN_S = 1.0  # of samples, to learn the rate and the jitter before anything is judged
_MEMORY_S = 8.0
_PATIENCE_S = 0.25  # how long late samples may take to catch up before they count as a gap
_LEAST_GAP_S = 0.02
_RATE_TOLERANCE = 0.15
_LONG_BURST_S = 0.1
_NEXT, _PERIOD, _JITTER, _COUNT = range(4)


@compiled()
def _joined(held: FloatArray, stamps: FloatArray, units_per_s: float) -> FloatArray:
    """The held stamps and then the new ones, all in seconds or NaN."""
    joined = np.empty(len(held) + len(stamps))
    for index in range(len(joined)):
        stamp = held[index] if index < len(held) else stamps[index - len(held)] / units_per_s
        joined[index] = np.nan if np.isinf(stamp) else stamp
    return joined


@compiled()
def _follow(stamps: FloatArray, state: FloatArray, sfreq: float, smooth: FloatArray, gaps: IntArray) -> tuple[int, int]:
    """Smooth stamps along a least-squares line with fading memory. Returns how many were judged, and how many gaps.

    Fills `smooth`, and `gaps` with the rows that follow one. Updates `state`, and mends judged stamps that are NaN.
    """
    index = n_gaps = 0
    while index < len(stamps):
        period = state[_PERIOD]
        tolerance = max(_LEAST_GAP_S, 2.5 * period, 2.5 * state[_JITTER])
        error = stamps[index] - state[_NEXT]
        if not abs(error) <= tolerance:
            ahead = index
            while True:
                ahead += 1
                if ahead == len(stamps):
                    return index, n_gaps
                steps = ahead - index
                recovered = abs(stamps[ahead] - state[_NEXT] - steps * period) <= tolerance
                waited = stamps[ahead] - stamps[index] if error > 0 else steps * period
                if recovered or waited > _PATIENCE_S or steps > 30 * sfreq:
                    break
            if recovered:
                for late in range(index, ahead):
                    smooth[late] = state[_NEXT]
                    stamps[late] = smooth[late] if np.isnan(stamps[late]) else stamps[late]
                    state[_NEXT] += period
                state[_JITTER] = max(state[_JITTER], min(abs(error), tolerance) * 0.6)
                index = ahead
                continue
            # Time that steps back is a clock being set. Only a step forward loses samples.
            gaps[n_gaps] = index
            n_gaps += error > 0
            state[_NEXT] = stamps[ahead] - steps * period if np.isfinite(stamps[ahead]) else state[_NEXT]
            error = 0.0
        count = state[_COUNT] = min(state[_COUNT] + 1, _MEMORY_S * sfreq + 2)
        smooth[index] = state[_NEXT] + error * 2 * (2 * count - 1) / (count * (count + 1))
        state[_PERIOD] = period + error * 6 / (count * (count + 1))
        state[_NEXT] = smooth[index] + state[_PERIOD]
        state[_JITTER] = max(state[_JITTER] * (1 - 1 / (30 * sfreq + 1)), abs(error))
        stamps[index] = smooth[index] if np.isnan(stamps[index]) else stamps[index]
        index += 1
    return index, n_gaps


class Judged(NamedTuple):
    """Smooth stamps (n_samples,) for the oldest samples not yet judged, and the rows that follow a gap."""

    timestamps: FloatArray
    gaps: IntArray


class StampTracker:
    """Follows the time stamps of one stream, causally. Its verdicts do not depend on chunking.

    Stamps that jump are held back until they either catch up, as after a burst, or clearly will not.
    `speed` is how much faster than real time a replay runs. The first second shows the stamps' `units_per_s`, and all
    results are in seconds.
    """

    def __init__(self, sfreq: float, speed: float = 1.0) -> None:
        self._sfreq, self._speed = float(sfreq), speed  # an integer would have the loop compiled anew
        self.units_per_s = 1.0
        self._held: FloatArray = np.empty(0)
        self.unsmoothed: FloatArray = self._held  # the stamps last judged, with the smooth one in place of a NaN
        self._state: FloatArray | None = None

    @property
    def measured_sfreq(self) -> float:
        return self._sfreq if self._state is None else 1 / max(float(self._state[_PERIOD]) * self._speed, 1e-9)

    @property
    def jitter_s(self) -> float:
        """The largest recent distance of a stamp from the line."""
        return 0.0 if self._state is None else float(self._state[_JITTER])

    @property
    def rate_is_wrong(self) -> bool:
        return abs(self.measured_sfreq / self._sfreq - 1) > _RATE_TOLERANCE

    def process(self, stamps: FloatArray) -> Judged:
        """Take the next stamps (n_samples,), and judge as many as can be judged by now."""
        held = _joined(self._held, np.ascontiguousarray(stamps, dtype=np.float64), self.units_per_s)
        if self._state is None and len(known := np.flatnonzero(np.isfinite(held))):
            first, lead_in = int(known[0]), max(4, round(_LEAD_IN_S * self._sfreq))
            if len(held) - first >= lead_in:
                self.units_per_s = max(1.0, units_per_s(held[first : first + lead_in], self._sfreq * self._speed))
                held /= self.units_per_s
                self._state = self._first_fit(held[first : first + lead_in])
                self._state[_NEXT] -= first * self._state[_PERIOD]
                held[:first] = self._state[_NEXT] + np.arange(first) * self._state[_PERIOD]
        smooth, gaps = np.empty(len(held)), np.empty(len(held), dtype=np.int64)
        count, n_gaps = (0, 0) if self._state is None else _follow(held, self._state, self._sfreq, smooth, gaps)
        self.unsmoothed, self._held = held[:count], held[count:]
        return Judged(smooth[:count], gaps[:n_gaps])

    def _first_fit(self, stamps: FloatArray) -> FloatArray:
        """The state for `_follow`, from a line through the first stamps.

        The first stamp is a number. Any others that are not are taken to keep the nominal rate.
        """
        rows, known = np.arange(len(stamps)), np.flatnonzero(np.isfinite(stamps))
        nominal = rows / (self._sfreq * self._speed)
        since = nominal + np.interp(rows, known, stamps[known] - stamps[0] - nominal[known])
        period = float(np.polyfit(rows, since, 1)[0])
        if np.ptp(since - period * rows) > 0.2 * period * len(rows):
            period = 1 / (self._sfreq * self._speed)  # too uneven to measure yet
        offsets = since - period * rows
        start = float(np.median(offsets[: len(rows) // 4]))
        jitter = min(float(np.quantile(np.abs(offsets - start), 0.95)), 0.1)
        return np.array([stamps[0] + start, period, jitter, 2 * len(rows)])


def smooth_all(stamps: FloatArray, sfreq: float) -> Judged:
    """`StampTracker` over a whole file. The result steps back where the clock did."""
    smooth, gaps = StampTracker(sfreq).process(stamps)
    tail = stamps[len(smooth) :]
    if len(smooth) and len(tail) and tail[-1] - smooth[-1] - len(tail) / sfreq > _PATIENCE_S:
        gaps = np.r_[gaps, len(smooth)]
    return Judged(np.r_[smooth, tail], gaps)


def long_bursts(stamps: FloatArray) -> IntArray | None:
    """The last row of each burst, if the stamps come in bursts too long to smooth as jitter."""
    ends = burst_ends(stamps) if np.isfinite(stamps).all() else None
    is_long = ends is not None and np.median(np.diff(stamps[ends])) > _LONG_BURST_S
    return np.r_[ends, len(stamps) - 1] if is_long else None


def spread_bursts(stamps: FloatArray, ends: IntArray, sfreq: float) -> Judged:
    """Date the samples of each burst back from its last one, at the measured rate `sfreq`.

    One late burst is no gap, since the next is on time again. Stamps that are only rounded lie amid their samples.
    """
    from scipy.ndimage import median_filter

    sizes, delays = np.diff(ends, prepend=-1), stamps[ends] - ends / sfreq
    steady = median_filter(delays, 5, mode="mirror")
    least_gap_s = max(_LEAST_GAP_S, 2.5 / sfreq, 5 * float(np.median(np.abs(np.diff(delays)))))
    intervals = np.diff(stamps[ends])
    if np.median(np.abs(intervals - np.median(intervals))) < 1e-6 and not np.diff(stamps)[ends[:-1] - 1].any():
        steady += np.median(sizes) / sfreq / 2
    gaps = ends[:-1][np.diff(steady) > least_gap_s] + 1
    return Judged(np.repeat(steady, sizes) + np.arange(len(stamps)) / sfreq, gaps)


def judge_all(stamps: FloatArray, sfreq: float) -> Judged:
    """As `smooth_all`, but the result never steps back, so it can be searched."""
    smooth, gaps = smooth_all(stamps, sfreq)
    return Judged(np.fmax.accumulate(smooth), gaps)


def rate_between_gaps(judged: Judged) -> float:
    """The rate in hertz, leaving out the steps across gaps."""
    steps = np.delete(np.diff(judged.timestamps), judged.gaps[judged.gaps > 0] - 1)
    return float(len(steps) / steps.sum()) if steps.sum() > 0 else 0.0
