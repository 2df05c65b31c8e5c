"""A failed electrode and a swapped cable."""

from dataclasses import replace

import pytest

from bci_online import read_recording, save_model
from bci_online.simulation.simulator import simulate
from tests.console import shoot
from tests.support import (
    WHOLE_HEAD,
    assert_same_verdicts,
    examined,
    first_seconds,
    of_type,
    offline_events,
    sending,
    without_head,
)


@pytest.fixture
def run(service, default_model, name):
    save_model(default_model, service.config.models / "default.bci")
    service.start_session(name, model="default", record="run")
    return simulate(WHOLE_HEAD, 3, 30)


def test_status_and_quality_name_the_channel_and_the_recording_repeats_it_all(service, default_model, run, name):
    with service.events() as listener, sending(first_seconds(run, 70), name, faults=["flat@12+30"]):
        assert "Doing without C3 (flat)." in listener.until("status", without=["C3"])["warnings"]
        assert not listener.until("quality")["channels"]["C3"]["in_use"]
        listener.until("status", without=[])
        listener.until_lost()
    service.change(record=False)
    offline = offline_events(default_model, read_recording(service.config.recordings / "run.xdf"))
    for kind in ("window", "decision"):
        assert_same_verdicts(of_type(listener.seen, kind), of_type(offline, kind))


def test_swapped_cables_hold_commands_until_the_user_overrides(service, run, name, page):
    with service.events() as listener, sending(replace(run, samples=run.samples[:, [1, 0, *range(2, 12)]]), name):
        assert "C3 and C4" in listener.until("status", lambda event: event["held"])["held"]
        page.goto(service.url)
        page.get_by_text("▲ Held").wait_for()
        shoot(page, "held")
        page.get_by_role("button", name="Go on anyway").click()
        page.get_by_role("button", name="Yes").click()
        listener.until("status", lambda event: "although" in " ".join(event["warnings"]))


@pytest.mark.parametrize("version", [1, 2])
def test_doctor_names_swapped_cables(default_model, name, version):
    run = simulate(WHOLE_HEAD, 3, 6)
    unmeasured = replace(default_model.baseline.electrodes, most_failed=0, checks_montage=False)  # as in version 1
    old = replace(default_model, baseline=replace(default_model.baseline, electrodes=unmeasured))
    samples = run.samples - run.samples.mean(axis=1, keepdims=True) * (version == 1)
    with sending(replace(run, samples=samples[:, [1, 0, *range(2, 12)]]), name):
        found = examined(name, default_model if version == 2 else old)
    assert "C3 and C4 look swapped" in " ".join(own.text for own in found if own.level == "problem")


def test_a_lost_head_holds_commands_until_it_is_back(service, run, name, page):
    page.goto(service.url)
    with service.events() as listener, sending(without_head(run, "noise", 8, 45), name):
        assert "no EEG" in listener.until("status", lambda event: event["held"])["held"]
        page.locator("#held").get_by_text("Commands are held: no EEG").wait_for()
        shoot(page, "no-eeg")
        assert not page.get_by_role("button", name="Go on anyway").is_visible()
        listener.until("status", held=None)
        listener.until("decision", command=True)


def test_doctor_calls_hum_over_no_eeg_what_it_is(unseen, name):
    with sending(without_head(unseen, "hum", 0, 1000), name):
        found = examined(name)
    warnings = {finding.topic: finding.text for finding in found if finding.level == "warning"}
    assert "only mains hum" in warnings["signal"]
    assert "line noise" in warnings
