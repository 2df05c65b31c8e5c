"""Where a sender's time stamps lie on this machine's clock."""

import math
from collections import deque

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.intake.rates import UNIT_NAMES

_SAME_CLOCK_S = 30.0  # stamps further than this from now are in some other clock
_AHEAD_S = 0.1  # less than this is jitter
_STEP_S = 0.2
_SLEW = 5e-4  # how fast a sender's own clock is allowed to fall behind ours
_REMEMBERED_KNOTS = 8192


def foreign_offset(stamp: float, offset_s: float, now: float, unix_offset_s: float) -> float | None:
    """If a stamp that arrived at `now` is not in its sender's LSL clock, what to add to it instead."""
    if abs(stamp + offset_s - now) < _SAME_CLOCK_S:
        return None
    return unix_offset_s if abs(stamp + unix_offset_s - now) < 0.25 else now - stamp


class SenderClock:
    """Turns one connection's time stamps into moments on our clock.

    No sample arrives before it was taken, so none is ever dated in the future. Steady stamps are the sender's with its
    backward steps taken out. Adding `offset_s` to them gives our clock.
    """

    def __init__(self, sfreq: float, unix_offset_s: float) -> None:
        self.offset_s, self.unix_offset_s = 0.0, unix_offset_s
        self.newest = -math.inf  # on our clock
        self.units_per_s = 1.0  # of the stamps as they were sent
        self.warning: str | None = None
        self._sfreq = sfreq
        self._own_offset_s: float | None = None  # in use where LSL's offset cannot be right
        self._foreign = False
        self._shifts_s = deque([0.0], maxlen=2)  # what undoes the backward steps, before and after the last
        self._newest_stamp, self._followed, self._told_lead_s = -math.inf, 0.0, 0.0
        self._knots: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED_KNOTS)  # a steady stamp and its date

    @property
    def is_plain(self) -> bool:
        """Whether the stamps are simply those of the sender's LSL clock."""
        return self._own_offset_s is None and not self._shifts_s[-1]

    def date(self, smooth: FloatArray, last_stamp: float, lsl_offset_s: float, now: float) -> FloatArray:
        """The moments (n_samples,) of the next samples, whose smoothed stamps these are, and which arrived `now`.

        `last_stamp` is the last of them before smoothing.
        """
        if not self._knots:
            self._own_offset_s = foreign_offset(float(smooth[-1]), lsl_offset_s, now, self.unix_offset_s)
            self._foreign, self._followed = self._own_offset_s is not None, now
        steady = self._unstepped(smooth)
        self._follow(now - float(steady[-1]), lsl_offset_s, now)
        self._tell(lsl_offset_s - self.offset_s - self._shifts_s[-1], last_stamp + lsl_offset_s - now)
        moments = steady + self.offset_s
        if self._own_offset_s is not None and moments[0] <= self.newest < moments[-1]:
            # The correction has just grown. Markers are placed by these moments, so they must keep rising.
            moments = np.linspace(self.newest, moments[-1], len(moments) + 1)[1:]
        self.newest = float(moments[-1])
        self._knots.extend(((float(steady[0]), float(moments[0])), (float(steady[-1]), self.newest)))
        return moments

    def readings(self, stamp: float) -> list[float]:
        """The moments that another stream's stamp could mean if it shares this clock, unless that is plain LSL."""
        if self.is_plain:
            return []
        steady, moments = np.array(self._knots).T
        shifted = stamp / self.units_per_s + np.array(self._shifts_s)
        return list((shifted + np.interp(shifted, steady, moments - steady)).tolist())

    def _follow(self, largest_offset_s: float, lsl_offset_s: float, now: float) -> None:
        """Set `offset_s`: LSL's where that can be right, else one that is judged from when samples arrive."""
        judged_s = self._own_offset_s
        if judged_s is not None:
            judged_s = min(judged_s + _SLEW * (now - self._followed), largest_offset_s)
        elif lsl_offset_s - largest_offset_s > _AHEAD_S:
            judged_s = largest_offset_s
        if judged_s is not None and judged_s >= lsl_offset_s and not self._foreign:
            judged_s = None
        self._own_offset_s, self._followed = judged_s, now
        self.offset_s = lsl_offset_s if judged_s is None else judged_s

    def _tell(self, lead_s: float, own_lead_s: float) -> None:
        """Warn of a wrong clock. A line through bursts has a lead too, but then the stamps have none of their own."""
        if self._foreign:
            fault = f"stamps in {UNIT_NAMES[self.units_per_s]}, not" if self.units_per_s != 1 else "does not stamp"
            self.warning = f"The sender {fault} with the LSL clock, so its time is judged from when samples arrive."
        elif lead_s < _AHEAD_S / 2:
            self.warning, self._told_lead_s = None, 0.0
        elif min(lead_s, 2 * own_lead_s) > _AHEAD_S and not 0.67 * self._told_lead_s < lead_s < 1.5 * self._told_lead_s:
            self._told_lead_s = lead_s
            self.warning = (
                f"The sender's time stamps run {lead_s:.1f} s ahead of the clock, so its time is judged from when "
                "samples arrive. Make it stamp with the LSL clock, for exact cues."
            )

    def _unstepped(self, smooth: FloatArray) -> FloatArray:
        """The stamps (n_samples,) with their backward steps taken out.

        A sender's clock that is set back would make all later samples look stale.
        """
        previous, self._newest_stamp = self._newest_stamp, float(smooth[-1])
        too_short_to_hide_a_step = len(smooth) < _STEP_S * self._sfreq
        if too_short_to_hide_a_step and min(smooth[0] - previous, smooth[-1] - smooth[0]) > -_STEP_S:
            return smooth + self._shifts_s[-1]
        steps = np.diff(smooth, prepend=previous)
        shifts = self._shifts_s[-1] + np.where(steps < -_STEP_S, 1 / self._sfreq - steps, 0).cumsum()
        if shifts[-1] != self._shifts_s[-1]:
            self._shifts_s.append(float(shifts[-1]))
        return np.asarray(smooth + shifts)
