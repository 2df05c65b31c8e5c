import json
import subprocess
import sys

import numpy as np
import pytest
import pyxdf

from bci_online import read_recording
from tests.support import (
    COMMAND,
    assert_same_verdicts,
    cli,
    eventually,
    first_seconds,
    listen,
    of_type,
    offline_events,
    process,
    sending,
    under_limit,
)


def test_evaluating_a_recording_repeats_the_session(service, model, unseen, name):
    service.start_session(name, record="session", threshold=0.5)
    faults = ["gap@18+6", "nan@40+0.2", "restart@60+4"]
    with service.events() as listener, sending(unseen, name, preset="volts", faults=faults):
        for change in ({"paused": True}, {"paused": False}, {"threshold": 0.7}):
            listener.until("decision", kind="cued")
            service.call("PATCH", "/sessions/default", **change)
        service.call("POST", "/sessions/default/reset")
        service.call("POST", "/sessions/default/markers", text="left")
        listener.until_lost()
        listener.until("status", state="running")
        listener.until("decision", kind="cued")
        service.call("DELETE", "/sessions/default")
        listener.until("status", state="stopped")
    path = service.config.recordings / "session.xdf"
    offline = offline_events(model, read_recording(path))
    assert_same_verdicts(of_type(listener.seen, "decision"), of_type(offline, "decision"))
    assert_same_verdicts(of_type(listener.seen, "window"), of_type(offline, "window"))
    streams = {own["info"]["type"][0]: own for own in pyxdf.load_xdf(path)[0]}
    assert [json.loads(row[0])["label"] for row in streams["bci-online-decisions"]["time_series"]] == [
        own["label"] for own in of_type(offline, "decision")
    ]
    np.testing.assert_allclose(streams["EEG"]["time_series"][:999], unseen.samples[:999] * 1e-6, rtol=1e-6)
    assert all(own["clock_values"] for own in streams.values())
    assert ["left"] in streams["Markers"]["time_series"]
    assert service.http.post("/sessions", json={"record": "session"}).status_code == 409


@pytest.mark.realtime
def test_a_killed_recorder_leaves_a_file_that_opens(unseen, name, tmp_path):
    path = tmp_path / "run.xdf"
    with sending(unseen, name, 5), process(*COMMAND, "record", "--stream", name, "-o", path):
        eventually(lambda: path.exists() and path.stat().st_size > 150_000)
    recording = read_recording(path)
    np.testing.assert_array_equal(recording.samples, unseen.samples[: len(recording.samples)])
    assert recording.markers[0][:2] == unseen.markers[0][:2]
    assert "never overwritten" in cli("record", "-o", path, succeeds=False).stderr


@pytest.mark.realtime
def test_record_stops_by_itself(unseen, name, tmp_path):
    with sending(first_seconds(unseen, 60), name):
        cli("record", "--stream", name, "-o", tmp_path / "run.xdf", "--duration", 2)
    assert 1 <= read_recording(tmp_path / "run.xdf").duration_s < 30


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
@pytest.mark.realtime
def test_a_full_disk_is_reported_and_decoding_goes_on(model_path, unseen, name, tmp_path):
    options = ("--stream", name, "--port", 0, "--record", tmp_path / "run.xdf")
    command = [*under_limit("RLIMIT_FSIZE", 500_000), "serve", model_path, *options]
    with process(*command, stderr=subprocess.PIPE) as server:
        url = next(line for line in server.stderr if "Console" in line).split()[1].rstrip("/")
        with listen(url) as listener, sending(unseen, name, 15):
            listener.until("status", lambda event: "has stopped" in " ".join(event["warnings"]))
            listener.until("decision", lambda event: event["label"])
    recording = read_recording(tmp_path / "run.xdf")
    assert recording.duration_s > 20
    assert not recording.warnings


def test_recording_and_choosing_the_same_model_leave_the_engine_alone(service, model, unseen, name):
    run = first_seconds(unseen, 75)
    service.start_session(name, threshold=0.55)
    with service.events() as listener, sending(run, name):
        for change in ({"record": "middle"}, {"model": "simulated"}, {"stream": name}, {"record": False}):
            listener.until("decision", kind="self_paced")
            assert service.change(**change)["threshold"] == 0.55
        listener.until_lost()
    offline = offline_events(model, run, threshold=0.55)
    live = of_type(listener.seen, "decision")
    assert_same_verdicts(live, of_type(offline, "decision"))
    assert [own["command"] for own in live] == [own["command"] for own in of_type(offline, "decision")]

    [path] = service.config.recordings.glob("*.xdf")
    again = offline_events(model, read_recording(path))
    first, last = (of_type(again, "window")[end]["sample"] for end in (0, -1))
    assert 2500 < first < last < len(run.samples) - 1000
    for kind in ("window", "decision"):
        meanwhile = [own for own in of_type(listener.seen, kind) if first <= own["sample"] <= last]
        assert_same_verdicts(meanwhile, [own for own in of_type(again, kind) if first <= own["sample"] <= last])


def test_a_deleted_file_is_noticed(service, unseen, name):
    service.start_session(name, record="run")
    with service.events() as listener, sending(unseen, name):
        eventually(lambda: service.session()["recording"]["duration_s"])
        (service.config.recordings / "run.xdf").unlink()
        listener.until("status", lambda event: "was deleted" in " ".join(event["warnings"]))
        assert "was deleted" in service.session()["recording"]["problem"]


def test_a_recording_does_not_follow_the_session_to_another_stream(service, unseen, name):
    service.start_session(name, record="run")
    with sending(unseen, name), sending(unseen, f"other-{name}"):
        service.until_running()
        assert service.change(stream=f"other-{name}")["recording"] is None
        service.until_running()
    assert [path.name for path in service.config.recordings.glob("*.xdf")] == ["run.xdf"]
