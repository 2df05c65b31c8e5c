"""What goes wrong with real streams."""

from dataclasses import replace

import numpy as np
import pytest

from bci_online.intake.description import eeg_description
from bci_online.simulation.faults import Fault
from bci_online.simulation.simulator import simulate
from bci_online.streams.cleaning import Cleaner
from tests.support import COMMAND, SUBJECT, eventually, of_type, open_outlet, process, sending
from tests.world import world


@pytest.fixture(scope="module")
def prompt():
    """A run whose first cue comes after 3 s."""
    return simulate(SUBJECT, 4, 6, baseline_s=3)


@pytest.mark.parametrize(
    ("fault", "state", "words"),
    [
        ("gap@3.6+0.4", "warming_up", "lost"),
        ("nan@3.6+0.3", "warming_up", "NaN"),
        ("gap@3.6+2.5", "stalled", "silent"),
        ("backlog@3.6+2.5", "stalled", "silent"),
        ("restart@3.6+0.5", "searching", "lost"),
    ],
)
def test_trouble_is_reported_spoils_its_cue_and_mends_itself(service, prompt, name, fault, state, words):
    service.start_session(name)
    with service.events() as listener, sending(prompt, name, faults=[fault]):
        listener.until("status", state="running")
        assert words in listener.until("status", state=state)["reason"]
        listener.until("status", state="running")
        resumed = len(listener.seen)
        listener.until("window", lambda event: event["label"])
    assert of_type(listener.seen[:resumed], "decision", kind="cued")[0]["label"] is None
    # By the sender's clock: nothing is labelled that was over a second old when the trouble ended.
    first, trouble = of_type(listener.seen, "window")[0], Fault.parse(fault)
    struck = first["timestamp"] - first["sample"] / prompt.sfreq + trouble.start_s
    labelled_s = [event["timestamp"] - struck for event in listener.seen if event.get("label")]
    assert not [at_s for at_s in labelled_s if 0.05 < at_s < trouble.duration_s - 1]
    assert not of_type(listener.seen, "decision", kind="self_paced")


def test_a_clock_that_steps_back_loses_nothing(service, prompt, name):
    service.start_session(name)
    with service.events() as listener, sending(prompt, name, faults=["backward@2+5"]):
        decision = listener.until("decision", kind="cued")
    assert decision["label"] == decision["cue"]
    assert decision["sample"] == pytest.approx(1125, abs=5)
    assert all(window["label"] for window in of_type(listener.seen, "window"))


@pytest.mark.realtime
def test_a_killed_sender_that_returns_changed_is_checked_again(service, prompt, name):
    service.start_session(name)
    with service.events() as listener:
        with process(*COMMAND, "simulate", "--live", name, "--channels", 8):
            listener.until("status", state="running")
        listener.until_lost()
        with sending(replace(prompt, channels=("Oz", "O1", "O2", *prompt.channels[3:])), name, wait_s=0):
            assert "lacks C3" in listener.until("status", state="error")["reason"]
        with sending(simulate(replace(SUBJECT, sfreq=500), 4, 2, baseline_s=2), name):
            decision = listener.until("decision", kind="cued")
    assert decision["label"] == decision["cue"]


def test_two_streams_of_one_name_are_listed_and_neither_is_used(service, prompt, name):
    with sending(prompt, name, wait_s=0) as first:
        with sending(prompt, name, wait_s=0):
            eventually(lambda: sum(own["name"] == name for own in service.call("GET", "/streams")) == 2)
            service.start_session(name)
            assert first.source_id in eventually(
                lambda: (own := service.call("GET", "/sessions/default"))["state"] == "error" and own["reason"]
            )
        eventually(lambda: service.call("GET", "/sessions/default")["state"] == "running")


def test_unlabelled_channels_are_explained_and_can_be_named(service, prompt, name):
    service.start_session(name)
    with service.events() as listener, sending(prompt, name, preset="openbci-gui", wait_s=0):
        assert "--channels" in listener.until("status", state="error")["reason"]
        service.call("PATCH", "/sessions/default", channels=prompt.channels)
        listener.until("status", state="running")


def test_half_the_claimed_rate_is_refused(service, prompt, name):
    service.start_session(name)
    outlet = open_outlet(eeg_description(name, 250, prompt.channels))
    with service.events() as listener:
        listener.until("status", state="warming_up")
        outlet.push_chunk(prompt.samples[:500], (world.now() + np.arange(-499, 1) / 125).tolist())
        assert "delivers 125 Hz" in listener.until("status", state="error")["reason"]
    assert not of_type(listener.seen, "window")


def test_stale_samples_are_distrusted_however_they_are_stamped(prompt):
    for dated_on_arrival in (False, True):
        cleaner, now = Cleaner(eeg_description("a", 250, prompt.channels), None, None), world.now()
        stamps = now + np.arange(1500) / 250
        for start in range(0, 500, 10):
            cleaner.feed(prompt.samples[start : start + 10], stamps[start : start + 10], 0.0, stamps[start + 9])
        late = np.full(1000, stamps[-1]) if dated_on_arrival else stamps[500:]
        blocks = cleaner.feed(prompt.samples[500:1500], late, 0.0, stamps[-1])
        assert blocks[0].distrust
        assert len(blocks[0].values) > 750
        assert not any(block.after_gap for block in blocks)


def test_one_odd_first_stamp_does_not_decide_the_senders_clock(prompt):
    """LSL replaces a stamp of zero with the present, which befalls a sender that counts from its own start."""
    cleaner, now = Cleaner(eeg_description("a", 250, prompt.channels), None, None), world.now()
    stamps = now - 1000 + np.arange(751) / 250
    blocks = cleaner.feed(prompt.samples[:1], np.array([now]), 0.0, now)
    for start in range(1, 751, 10):
        arrival = stamps[start + 9] + 1000
        blocks += cleaner.feed(prompt.samples[start : start + 10], stamps[start : start + 10], 0.0, arrival)
    assert not any(block.distrust for block in blocks)
    assert blocks[-1].timestamps[-1] == pytest.approx(arrival, abs=0.05)
