"""The service holds the sitting through a dropout, a restart and a change of person."""

import csv
from dataclasses import replace

import pytest

from bci_online import evaluate, train
from bci_online.intake.markers import Marker
from bci_online.model.storage import model_bytes
from bci_online.recordings.writing import write_recording
from bci_online.simulation.presets import PRESETS
from bci_online.simulation.simulator import simulate
from tests.service.test_calibrations import PLAN, cue_trials
from tests.support import QUICK_CUED, SUBJECT, eventually, sending

DAY = "2026-03-01"


def until_on(service, sender):
    eventually(lambda: (service.session()["connected"] or {}).get("source_id") == sender.source_id)
    return service.until_running()


def test_every_screen_counts_the_same_whole_trials(service, model, unseen, name):
    """The amplifier has cues of its own on a trigger channel, and comes back under a new id during the first run."""
    with_codes = replace(model, cues=replace(model.cues, markers=(("left", "769"), ("right",))))
    assert service.http.put("/models/codes.bci", content=model_bytes(with_codes)).is_success
    run = replace(unseen, markers=tuple(Marker(250 * second, "769") for second in range(1, 99)), marker_sources=())
    amplifier = replace(PRESETS["plain"], after=("Markers",), markers="trigger")
    plan = PLAN | {"classes": {"left": ["left"], "right": ["right"]}, "imagery_s": 2, "feedback": True}
    service.call("POST", "/participants", code="P01")
    service.start_session(name, participant="P01", model="codes")
    with sending(run, name, preset=amplifier):
        service.until_running()
        key = service.call("POST", "/calibrations/default", plan=plan)["key"]
        cue_trials(service, key, ["left"])
        assert "cues of its own" in " ".join(service.session()["warnings"])
        service.call("POST", "/calibrations/default/cues", key=key, label="right")
        eventually(lambda: service.host.session.decoding.inbox.n_open_trials)
    with sending(run, name, preset=amplifier) as returned:
        eventually(
            lambda: service.call("POST", "/calibrations/default/beat", key=key) and service.session()["connected"]
        )
        until_on(service, returned)
        service.call("POST", "/calibrations/default/cues", key=key, label="right")
        eventually(lambda: service.call("POST", "/calibrations/default/beat", key=key)["saved"]["right"])
        cue_trials(service, key, ["left"])
        done = service.call("POST", "/calibrations/default/end", key=key)

    assert (done["saved"], done["not_counted"]) == ({"left": 2, "right": 1}, 1)
    assert [file.rpartition("run")[2] for file in done["files"]] == ["1.xdf", "1-2.xdf", "2.xdf"]
    assert [(score["run"], score["trials"], score["not_counted"]) for score in done["scores"]] == [(1, 2, 1), (2, 1, 0)]
    rows = list(csv.DictReader(service.http.get("/export/results").content.decode("utf-8-sig").splitlines()))
    assert [(row["trials"], row["not_counted"]) for row in rows] == [("1", "1"), ("1", "0"), ("1", "0")]
    contents = service.call("GET", f"/recordings/{done['files'][0]}")
    assert contents["markers"] == {"baseline": 1, "left": 1, "right": 1}
    assert [contents["cut_off"].get(cue, 0) for cue in ("left", "right")] == [0, 1]
    scored = evaluate(model, service.service.recordings.existing(done["files"][0]))
    assert (scored.trials, scored.not_counted) == (1, 1)


def test_training_leaves_out_the_trials_that_a_dropout_cut_off(runs):
    gaps = tuple(marker.sample + 250 for marker in runs[0].markers[:3])
    summary = train(replace(runs[0], gaps=gaps), recipe=QUICK_CUED).summary
    assert (summary.estimate.trials, summary.estimate.abstentions) == (21, 0)
    assert "cut off 3 of the trials" in " ".join(summary.warnings)


def test_a_test_counts_neither_a_paused_trial_nor_the_streams_cues(service, name):
    run = simulate(SUBJECT, 3, 20, baseline_s=1)
    service.start_session(name, record="test", own_cues=True)
    with sending(run, name), service.events() as listener:
        listener.until("status", lambda status: "cues of its own" in " ".join(status["warnings"]))
        service.call("POST", "/sessions/default/markers", text="left", duration_s=2)
        listener.until("metrics", trials=1)
        service.call("POST", "/sessions/default/markers", text="right", duration_s=2)
        eventually(lambda: service.host.session.decoding.inbox.n_open_trials)
        service.change(paused=True)
        listener.until("metrics", trials=1, abstentions=0, not_counted=1)
        assert service.change(record=False)["metrics"]["not_counted"] == 1
    assert not service.session()["own_cues"]
    result = service.call("GET", "/recordings/test.xdf/results")["result"]
    assert (result["trials"], result["abstentions"], result["not_counted"]) == (1, 0, 1)


def test_each_participant_has_their_own_settings_and_a_model_that_does_not_fit_is_left_out(service, unseen, name):
    def sit(code):
        service.call("POST", f"/participants/{code}/sitting")
        return eventually(lambda: (now := service.session())["state"] == "running" and now["connected"] and now)

    def set_up(session):
        return session["model"], session["threshold"], session["commands"], session["connected"]["channels"][0]

    for code in ("P01", "P02"):
        service.call("POST", "/participants", code=code)
    with sending(unseen, name, preset="openbci-gui", wait_s=0):
        service.start_session(name, participant="P01", channels=unseen.channels, commands="cued", threshold=0.77)
        service.until_running()
        assert set_up(sit("P02")) == (None, None, "self_paced", "Ch1")
        assert set_up(sit("P01")) == ("simulated.bci", 0.77, "cued", "C3")

        model = service.service.models.existing("simulated").read_bytes()
        assert service.http.put(f"/models/P02:{DAY}:other-cap.bci", content=model).is_success
        for _ in ("while the stream is named anew", "while it is connected"):
            sit("P02")
            session = eventually(lambda: "other-cap.bci" in " ".join((now := service.session())["warnings"]) and now)
            assert (session["participant"], session["model"]) == ("P02", None)
            assert "the model needs C3" in " ".join(session["warnings"])
        assert "other-cap" not in " ".join(sit("P01")["warnings"])


@pytest.mark.realtime
def test_a_board_is_wired_as_each_participant_had_it(service):
    pytest.importorskip("brainflow")
    wirings = {"P01": ["C3", "Cz", "C4"], "P02": ["C4", "Pz", "C3"]}

    def until_named(names):
        eventually(lambda: (service.session()["connected"] or {}).get("channels") == names)

    for code, names in wirings.items():
        service.call("POST", "/participants", code=code)
        service.call("POST", f"/participants/{code}/sitting")
        service.change(stream=service.call("PUT", "/bridge", board="synthetic", channels=names + ["-"] * 13)["stream"])
        until_named(names)
    service.call("POST", "/participants/P01/sitting")
    until_named(wirings["P01"])
    assert [service.service.study.participant(code).board["channels"][:3] for code in wirings] == [*wirings.values()]


def test_a_restart_keeps_the_sitting_until_it_is_taken_up_and_tells_of_a_training(start_service, model, runs):
    service = start_service()
    service.call("POST", "/participants", code="P01")
    assert service.http.put(f"/models/P01:{DAY}:mine.bci", content=model_bytes(model)).is_success
    write_recording(runs[0], service.config.recordings / "run.xdf")
    stream = service.start_subject()
    service.start_session(stream, participant="P01", model="mine", threshold=0.81, commands="cued", learn=False)
    service.call("POST", "/trainings", model="lost", recordings=["run.xdf"])
    service.stop()

    service = start_service()
    assert service.call("GET", "/sessions") == []
    assert [(job["state"], "stopped during" in job["error"]) for job in service.call("GET", "/trainings")] == [
        ("failed", True)
    ]
    service.start_session("another", model=None)
    service.call("PATCH", f"/files/models/P01:{DAY}:mine.bci", file="renamed")
    service.stop()

    service = start_service()
    assert service.call("GET", "/trainings") == []
    assert [sitting["participant"] for sitting in service.call("GET", "/sittings")] == ["P01"]
    service.call("POST", "/sittings/default")
    session = service.until_running()
    assert [session[key] for key in ("participant", "stream", "model", "threshold", "commands", "paused")] == [
        *("P01", stream, f"P01:{DAY}:renamed.bci", 0.81, "cued", True)
    ]
    assert service.call("GET", "/sittings") == []
    service.call("DELETE", "/sessions/default")
    service.stop()
    assert start_service().call("GET", "/sittings") == []
