"""What time stamps say of their clock: its unit and the sampling rate. Files and streams are judged alike."""

from typing import NamedTuple

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray

UNIT_NAMES = {1.0: "seconds", 1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds", 1 / 86400: "days"}
SHORT_STEP_S = 0.25  # a longer step between two stamps is a pause, unless the stamps come in bursts
_LONGEST_BURST_S, _MOST_IN_BURST = 2.2, 1500
_MOST_STAMPS = 200_000  # more would only cost time
_MIDDLE_SFREQ, _IMPOSSIBLE_SFREQ = 160.0, 1e5
_MOST_LOST = 0.35  # beyond this share, close stamps with long steps between them are bursts, not losses
_CLOCK_ERROR = 0.005  # how far an amplifier's real rate may lie from the one that it is sold with
_USUAL_RATES = np.outer([100, 120, 125, 128, 150, 160, 220, 625], 2.0 ** np.arange(-4, 9)).ravel()


class ClockEstimate(NamedTuple):
    """The stamps count `units_per_s` to the second, and show the rate `measured_sfreq`.

    `sfreq` is the usual rate that this agrees with, or else the measured one. `rival` is a second usual rate that
    the stamps are too few or too uneven to rule out.
    """

    units_per_s: float
    measured_sfreq: float
    sfreq: float
    rival: float | None

    def doubts(self) -> list[str]:
        """What to tell where `sfreq` is used."""
        doubt = f"The time stamps fit {self.rival or 0:g} Hz as well as {self.sfreq:g} Hz. --sfreq settles the rate."
        return [doubt] if self.rival else []


def estimate_clock(stamps: FloatArray, sfreq: float | None = None, unit: float | None = None) -> ClockEstimate | None:
    """Judge stamps (n_samples,) that may come in bursts, repeat, be rounded or have gaps. None if they tell no rate.

    `sfreq` is the stated rate and `unit` the stamps' units to the second, where those are known.
    """
    stamps = stamps[:_MOST_STAMPS]
    unit = unit or units_per_s(stamps, sfreq)
    period_s, error = _period(stamps / unit)
    if not period_s > 1 / _IMPOSSIBLE_SFREQ:
        return None
    distances = np.abs(_USUAL_RATES * period_s - 1)
    fitting = [float(_USUAL_RATES[i]) for i in np.argsort(distances)[:2] if distances[i] < _CLOCK_ERROR + error]
    best = fitting[0] if fitting else round(1 / period_s, 3)
    return ClockEstimate(unit, 1 / period_s, best, fitting[1] if len(fitting) > 1 else None)


def is_usual_rate(sfreq: float) -> bool:
    """Whether amplifiers sample at this rate. Their clocks divide a few base rates by powers of two."""
    return bool((np.abs(_USUAL_RATES / sfreq - 1) < _CLOCK_ERROR).any())


def units_per_s(stamps: FloatArray, sfreq: float | None = None) -> float:
    """How many of the stamps' units make a second: the unit that gives the stated rate, or else one that EEG has."""
    step = _mean_step(np.diff(stamps[np.isfinite(stamps)]))
    if not step > 0:
        return 1.0
    misfits = {unit: abs(np.log(step / unit * (sfreq or _MIDDLE_SFREQ))) for unit in UNIT_NAMES}
    best = min(misfits, key=lambda unit: misfits[unit])
    is_plausible = misfits[best] < np.log(8 if sfreq or best < 1 else 40)
    return best if is_plausible else 1.0


def _mean_step(steps: FloatArray) -> float:
    """Roughly how far the stamps advance with each sample. Bursts count, and rare pauses do not."""
    if len(steps) < 3:
        return float(steps.max(initial=0))
    longest = np.quantile(steps[:_MOST_STAMPS], 1 - 1 / _MOST_IN_BURST, method="higher")
    return float(np.median([part.mean() for part in np.array_split(steps[:_MOST_STAMPS].clip(0, longest), 3)]))


def burst_ends(stamps_s: FloatArray) -> IntArray | None:
    """The last row of each burst but the final one. None unless most time passes in a few long steps."""
    steps = np.diff(stamps_s)
    ordered = np.sort(steps[(steps > 0) & (steps <= _LONGEST_BURST_S)][:_MOST_STAMPS])
    middle = ordered[ordered.cumsum() >= ordered.sum() / 2][:1].sum()  # half of the time passes in longer steps
    is_end = np.abs(steps) > max(1.5 * _mean_step(steps[np.isfinite(steps)]), middle / 20)
    between = steps[is_end & (steps > 0) & (steps <= _LONGEST_BURST_S)]
    if len(between) < 3:
        return None
    within = steps[~is_end & np.isfinite(steps)].sum()
    most_within = 1 - _MOST_LOST if np.median(between) <= SHORT_STEP_S else 0.3  # trials have pauses between them
    return np.flatnonzero(is_end) if within < most_within * (within + between.sum()) else None


def even_period(stamps_s: FloatArray) -> float | None:
    """The step of stamps that keep time but for rounding and lost samples. None if they jitter or come in bursts."""
    steps = np.diff(stamps_s)
    steps = steps[np.abs(steps) <= SHORT_STEP_S]
    if not len(steps) or not (usual := float(np.median(steps))) > 1 / _IMPOSSIBLE_SFREQ:
        return None
    is_long = steps > usual * (1.49 if usual > 0.0015 else 2.5)  # stamps are often rounded to a millisecond
    # A late stamp is followed by an early one, and a loss is not.
    is_jitter = np.count_nonzero(steps < 0.49 * usual) > 0.1 * is_long.sum()
    period = float(steps[~is_long].mean())
    return None if is_jitter or period * len(steps) < (1 - _MOST_LOST) * steps.sum() else period


def _period(stamps_s: FloatArray) -> tuple[float, float]:
    """The time from one sample to the next, or 0 if the stamps do not rise, and the share by which it may be off.

    Of samples that came together only the last is used, since it has waited least.
    """
    ends = burst_ends(stamps_s)
    if ends is None and (period := even_period(stamps_s)):
        return period, 0.0
    rows = np.flatnonzero(np.abs(np.diff(stamps_s)) > 1e-4) if ends is None else ends
    steps, counts = np.diff(stamps_s[rows]), np.diff(rows)
    is_near = np.abs(steps) <= (SHORT_STEP_S if ends is None else _LONGEST_BURST_S)
    if not steps[is_near].sum() > 0:
        return 0.0, 0.0
    rough = steps[is_near].sum() / counts[is_near].sum() if ends is None else np.median((steps / counts)[is_near])
    surprises = steps - rough * counts
    surprises = np.abs(surprises - np.median(surprises))
    rounding = max(rough, np.median(steps / counts))
    period, error = _shared_slope(rows, stamps_s[rows], surprises > max(6 * np.median(surprises), 1.1 * rounding))
    # Some senders run fast and then jump to catch up with their clock, which only a line through the jumps shows.
    overall = _shared_slope(rows, stamps_s[rows], ~is_near)[0]
    only_overall_fits = period and overall and is_usual_rate(1 / overall) and not is_usual_rate(1 / period)
    return (overall, 0.0) if only_overall_fits and ends is None else (period, error)


def _shared_slope(rows: IntArray, times: FloatArray, is_gap: BoolArray) -> tuple[float, float]:
    """The slope of parallel lines, one through each stretch between gaps, and three standard errors as a share of it.

    rows and times: (n,). is_gap: (n - 1,).
    """
    stretch = np.r_[0, np.cumsum(is_gap)]
    x, y = (own - (np.bincount(stretch, own) / np.bincount(stretch))[stretch] for own in (rows, times - times[0]))
    if not x @ y > 0:
        return 0.0, 0.0
    slope = float(x @ y / (x @ x))
    variance = np.square(y - slope * x).sum() / max(1, len(rows) - stretch[-1] - 2)
    return slope, 3 * float(np.sqrt(variance / (x @ x))) / slope
