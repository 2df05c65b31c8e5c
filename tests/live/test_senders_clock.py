"""Senders whose stamps are wrong."""

from dataclasses import replace

import numpy as np
import pytest

from bci_online import read_recording
from bci_online.intake.description import eeg_description, text_description
from bci_online.simulation.simulator import simulate
from bci_online.streams.cleaning import Cleaner
from tests.support import SUBJECT, eventually, examined, of_type, open_outlet, sending, until_heard
from tests.world import world


@pytest.fixture(scope="module")
def prompt():
    return simulate(replace(SUBJECT, difficulty=0.1), 4, 6, baseline_s=4)


@pytest.mark.parametrize("fault", ["ahead@0+2", "ahead@2+8", "unstamped@0+0.5"])
def test_cues_and_recorded_labels_stay_in_place(service, prompt, name, fault):
    service.start_session(name, record="run")
    with service.events() as listener, sending(prompt, name, faults=[fault]):
        decision = listener.until("decision", kind="cued")
        warnings = service.change(record=False)["warnings"]
    assert (decision["label"], decision["sample"]) == (decision["cue"], pytest.approx(1375, abs=10))
    assert decision["timestamp"] < world.now()
    assert read_recording(service.config.recordings / "run.xdf").markers[0].sample == pytest.approx(1000, abs=10)
    assert ("ahead of the clock" in " ".join(warnings)) == fault.startswith("ahead")


def test_a_cue_on_the_true_clock_is_answered_from_the_eeg_after_it(service, prompt, name):
    outlet = open_outlet(text_description(f"cues-{name}"))
    service.start_session(name, markers=f"cues-{name}")
    with service.events() as listener, sending(prompt, name, faults=["ahead@0+2"]):
        until_heard(outlet)
        for send in (
            lambda now: outlet.push_sample(["left"], now),
            lambda now: service.call("POST", "/sessions/default/markers", text="left", timestamp=now),
        ):
            window = listener.until("window", lambda event: world.now() - event["timestamp"] < 0.2)
            send(window["timestamp"] + 0.1)
            assert listener.until("decision", kind="cued")["sample"] == pytest.approx(window["sample"] + 400, abs=15)


def test_a_backlog_from_a_sender_far_ahead_fires_nothing(service, prompt, name):
    service.start_session(name, threshold=0.5)
    with service.events() as listener, sending(prompt, name, faults=["ahead@0+8", "backlog@3+6"]):
        listener.until("status", state="stalled")
        listener.until("status", state="running")
    assert not of_type(listener.seen, "decision", command=True)
    assert not [own for own in of_type(listener.seen, "window") if own["label"] and 800 < own["sample"] < 2000]


def test_doctor_warns_of_stamps_from_the_future(prompt, name):
    with sending(prompt, name, faults=["ahead@0+2"]):
        findings = examined(name, duration_s=3)
    assert [own.level for own in findings if "2.0 s ahead" in own.text] == ["warning"]


def test_stamps_that_stay_nan_are_named_and_do_not_stick(service, prompt, name):
    service.start_session(name)
    with sending(prompt, name, faults=["unstamped@0+5"]):
        eventually(lambda: "NaN" in service.session()["reason"])
        assert service.session()["state"] == "warming_up"
        assert "NaN" not in service.until_running()["reason"]


def test_a_sender_that_outruns_the_clock_keeps_its_cues(prompt):
    cleaner, now, blocks = Cleaner(eeg_description("a", 250, prompt.channels), None, None), world.now(), []
    stamps = now + np.arange(5000) / 250
    for start in range(0, 5000, 250):
        blocks += cleaner.feed(prompt.samples[start : start + 250], stamps[start : start + 250], 0, now + start / 2500)
    moments = np.concatenate([block.timestamps for block in blocks])
    assert not any(block.distrust for block in blocks)
    assert moments[-1] <= now + 2
    assert np.abs(moments - cleaner.clock.readings(stamps[3333])[0]).argmin() == 3333


@pytest.mark.parametrize(("lead_s", "side"), [(3, "before"), (-3, "after")])
def test_markers_that_arrive_far_from_their_stamps_get_a_warning(service, prompt, name, lead_s, side):
    outlet = open_outlet(text_description(f"cues-{name}"))
    service.start_session(name, markers=f"cues-{name}")
    with sending(prompt, name):
        until_heard(outlet)
        outlet.push_sample(["beep"], world.now() + lead_s)
        eventually(lambda: f"s {side} their time stamps" in " ".join(service.session()["warnings"]))
        outlet.push_sample(["beep"])
        eventually(lambda: "their time stamps" not in " ".join(service.session()["warnings"]))
