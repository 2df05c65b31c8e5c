"""Names, markers and time stamps: what files and streams share."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

from bci_online import BciError
from bci_online.electrodes import name_key, tidy_name
from bci_online.intake.channels import Column, match_channels, plan_layout
from bci_online.intake.markers import marker_key
from bci_online.intake.timing import StampTracker, judge_all
from bci_online.intake.trigger_lines import TriggerChannel
from bci_online.simulation.simulator import Subject, simulate

EVEN = 100 + np.arange(5000) / 250


def layout(labels, given=None):
    return plan_layout([Column(label, "EEG") for label in labels.split(",")], given and given.split(","))


def test_spellings():
    assert [tidy_name(label) for label in ("C3..", "EEG FZ-Ref", "Fc5.", "EEG-Cz", "my pin")] == [
        "C3",
        "Fz",
        "FC5",
        "Cz",
        "my pin",
    ]
    assert name_key("T3") == name_key("t7")
    assert len({marker_key(text) for text in ("2", "2.000000", "Stimulus/S  2", "S2")}) == 1
    assert marker_key("Response/R  2") != marker_key("2")


def test_only_eeg_is_kept():
    found = layout("Timestamp,Counter,Interpolate,AF3,C3,VEOG,Right AUX,ACC_X,target,Markers")
    assert (found.names, found.triggers) == (("AF3", "C3"), (9,))


def test_given_names_rename_or_pick():
    assert layout(",,,", "C3,-,C4").eeg == (0, 2)
    assert layout("C3,Cz,C4", "C4,Cz,C3").eeg == (2, 1, 0)
    with pytest.raises(BciError, match="2 names, but there are 3"):
        layout("C3,Cz,C4", "F3,F4")


def test_biosemi_pins_are_not_taken_for_electrodes():
    found = layout("Trig1," + ",".join(f"{row}{pin}" for row in "ABC" for pin in range(1, 33)))
    with pytest.raises(BciError, match="without labels"):
        match_channels(found.names, ["C3"], "The stream")


@given(st.integers(0, 8))
def test_triggers_are_masked_and_counted_once(cut):
    values, channel = np.array([0, 0, 5, 5, 0, 5, 5, 7, 7]) + 0x980000, TriggerChannel()
    markers = channel.markers(values[:cut], 0) + channel.markers(values[cut:], cut)
    assert [marker[:2] for marker in markers] == [(2, "5"), (5, "5"), (7, "7")]


def bursty(stamps, seed=0):
    return stamps + np.random.default_rng(seed).uniform(0, 0.03, len(stamps) // 10).repeat(10)


@pytest.mark.parametrize(
    "stamps",
    [
        bursty(EVEN),
        EVEN.round(3),
        EVEN[::64].repeat(64)[:5000],
        np.where((EVEN > 108) & (EVEN < 108.6), 108.6, EVEN),
        EVEN - 3 * (EVEN > 110),
        np.where(np.arange(5000) == 3000, 0, EVEN),
    ],
    ids=["bursty", "rounded", "one a chunk", "stall and catch up", "clock set back", "one wild"],
)
def test_uneven_stamps_are_not_gaps(stamps):
    tracker = StampTracker(250)
    assert not len(tracker.process(stamps).gaps)
    assert not tracker.rate_is_wrong


@pytest.mark.parametrize(("stamps", "lost"), [(EVEN, 12), (EVEN, 500), (bursty(EVEN), 50)])
def test_lost_samples_are_gaps(stamps, lost):
    judged = judge_all(np.delete(stamps, slice(2000, 2000 + lost)), 250)
    assert judged.gaps.tolist() == [2000]
    assert judged.timestamps[2500] == pytest.approx(EVEN[2500 + lost], abs=0.03)


@given(st.lists(st.integers(0, 4900), max_size=20).map(sorted), st.integers(0, 99))
def test_the_verdict_ignores_chunking(cuts, seed):
    stamps, tracker = np.delete(bursty(EVEN, seed), slice(2000, 2100)), StampTracker(250)
    chunked = np.concatenate([tracker.process(part).timestamps for part in np.split(stamps, cuts)])
    np.testing.assert_array_equal(chunked, StampTracker(250).process(stamps).timestamps)


def test_the_compiled_line_is_the_least_squares_line():
    stamps = bursty(EVEN)
    line = np.polyval(np.polyfit(np.arange(3000, 5000), stamps[3000:], 1), 4999)
    assert StampTracker(250).process(stamps).timestamps[-1] == pytest.approx(line, abs=2e-3)


@pytest.mark.parametrize("actual", [110, 125, 500])
def test_a_wrong_rate_is_measured_before_the_first_window(actual):
    tracker = StampTracker(250)
    tracker.process(np.arange(260) / actual)
    assert tracker.rate_is_wrong
    assert tracker.measured_sfreq == pytest.approx(actual)


def test_the_simulator_is_seeded_and_plausible():
    run = simulate(Subject(), 1, 30)
    np.testing.assert_array_equal(run.samples, simulate(Subject(), 1, 30).samples)
    assert not np.array_equal(run.samples[:99], simulate(Subject(), 2, 30).samples[:99])

    def spectrum(text, channel):
        trials = [
            run.samples[m.sample + 125 : m.sample + 1000, run.channels.index(channel)]
            for m in run.markers
            if m.text == text
        ]
        return welch(np.array(trials), 250, nperseg=250)[1].mean(axis=0)

    assert spectrum("right", "C3")[9:14].sum() < 0.8 * spectrum("left", "C3")[9:14].sum()
    assert spectrum("left", "C4")[9:14].sum() < 0.8 * spectrum("right", "C4")[9:14].sum()
    resting = spectrum("left", "Fz")
    assert resting[2] > resting[6] > resting[35] > resting[80]
    assert resting[50] > 2 * resting[45]
