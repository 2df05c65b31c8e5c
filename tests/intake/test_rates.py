"""The clock estimator, on stamps with the habits that real senders have."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_online.intake.marker_streams import Event
from bci_online.intake.rates import estimate_clock
from bci_online.intake.sample_clock import SampleClock

START_S = 1.75e9


def in_bursts(times, rng, length_s, writing_s):
    """Samples are handed over about every `length_s`, a little late, and stamped one by one as they are written."""
    arrivals = np.arange(1, times[-1] / length_s + 3) * length_s
    burst = np.searchsorted(arrivals, times)
    arrivals += rng.uniform(0, min(0.01, length_s / 10), len(arrivals))
    return arrivals[burst] + (np.arange(len(times)) - np.searchsorted(burst, burst)) * writing_s


HABITS = {
    "exact": lambda times, rng: times,
    "jitter": lambda times, rng: times + rng.normal(0, 0.002, len(times)),
    "late now and then": lambda times, rng: np.maximum.accumulate(times + 0.05 * (rng.random(len(times)) < 0.002)),
    "rounded to 1 ms": lambda times, rng: times.round(3),
    "rounded to 10 ms": lambda times, rng: times.round(2),
    "ticks of Windows": lambda times, rng: times // 0.015625 * 0.015625,
    "whole seconds": lambda times, rng: times // 1,
    "one for each packet": lambda times, rng: in_bursts(times, rng, 0.05, 0),
    "short bursts": lambda times, rng: in_bursts(times, rng, 0.035, 1e-5),
    "long bursts": lambda times, rng: in_bursts(times, rng, 0.48, 4e-6),
    "long bursts, rounded": lambda times, rng: in_bursts(times, rng, 0.48, 3e-5).round(3),
}


def sample_times(sfreq, length_s, pause_s, rng):
    times = np.arange(round(length_s * sfreq)) / sfreq
    return times + pause_s * (times > length_s * rng.uniform(0.3, 0.7))


@pytest.mark.parametrize("habit", HABITS)
@settings(max_examples=20)
@given(
    st.sampled_from([125, 128, 200, 250, 256, 500, 512, 1000, 243, 253, 262]),
    st.sampled_from([5, 6, 7, 9, 12, 20, 30, 90, 600]),
    st.sampled_from([1, 1e3, 1e6, 1e9]),
    st.sampled_from([0, 3, 1000]),
    st.integers(0, 99),
)
def test_the_rate_and_the_unit_are_found(habit, sfreq, length_s, unit, pause_s, seed):
    rng, is_usual = np.random.default_rng(seed), sfreq not in (243, 253, 262)
    length_s = min(max(length_s, 10 * (habit == "whole seconds")), 150_000 / sfreq)
    found = estimate_clock((START_S + HABITS[habit](sample_times(sfreq, length_s, pause_s, rng), rng)) * unit)
    assert found.units_per_s == unit
    assert found.measured_sfreq == pytest.approx(sfreq, rel=0.01)
    if is_usual:
        assert sfreq in (found.sfreq, found.rival)
    elif length_s >= 30:
        assert found.sfreq == pytest.approx(sfreq, rel=0.002)


@pytest.mark.parametrize("stamps", [np.zeros(999), -np.arange(999) / 250, np.arange(9999) // 2500 * 10.0, np.ones(1)])
def test_stamps_that_tell_no_rate(stamps):
    assert estimate_clock(stamps) is None


def test_two_rates_that_both_fit_are_named():
    late_s = np.repeat([0, 0.035, -0.01, 0.04, 0.02, 0.05], 120)
    found = estimate_clock(np.arange(720) // 120 * 0.472 + late_s)
    assert {found.sfreq, found.rival} == {250, 256}
    assert "--sfreq" in found.doubts()[0]


@given(st.sampled_from([0.2, 0.48, 1.0]), st.booleans(), st.integers(0, 99))
def test_bursts_are_no_breaks_and_events_find_their_samples(length_s, loses_some, seed):
    rng, times = np.random.default_rng(seed), np.arange(1, 7501) / 250
    stamps = in_bursts(times, rng, length_s, 4e-6)
    is_kept = ~(loses_some & (stamps > 10.1) & (stamps < 12.1))
    clock = SampleClock.from_stamps(stamps[is_kept], 250, estimate_clock(stamps[is_kept]))
    assert clock.gaps == tuple(np.flatnonzero(~is_kept)[:1])
    markers, _ = clock.place([Event(times[is_kept][row], "cue") for row in (500, 5000)], "cues")
    assert [marker.sample for marker in markers] == pytest.approx([500, 5000], abs=4)
