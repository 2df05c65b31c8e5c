import pytest

from bci_online.simulation.simulator import simulate
from tests.support import SUBJECT, eventually, of_type, sending

PLAN = {
    "classes": {"left": ["769"], "right": ["right"]},
    "trials_per_class": 2,
    "n_runs": 1,
    "imagery_s": 0.5,
    "baseline_s": 0,
    "pause_s": [0, 0],
}


def cue_trials(service, key, labels):
    service.call("PUT", "/calibrations/default/run", key=key, recording=True)
    eventually(lambda: service.session()["recording"]["duration_s"])
    for label in labels:
        before = service.call("GET", "/calibrations")[0]["saved"][label]
        service.call("POST", "/calibrations/default/cues", key=key, label=label)
        eventually(lambda: service.call("POST", "/calibrations/default/beat", key=key)["saved"][label] > before)  # noqa: B023


def test_trials_are_counted_on_disk_through_a_restart_and_can_be_made_up(start_service, unseen, name):
    with sending(unseen, name):
        service = start_service()
        service.start_session(name, model=None)
        service.until_running()
        cue_trials(service, service.call("POST", "/calibrations/default", plan=PLAN)["key"], ["left", "right", "left"])
        service.stop()

        service = start_service()
        [found] = service.call("GET", "/calibrations")
        assert (found["state"], found["missing"]) == ("incomplete", {"left": 0, "right": 1})
        assert "service" in found["reason"]
        service.start_session(name, model=None)
        service.until_running()
        key = service.call("POST", "/calibrations/default")["key"]
        cue_trials(service, key, ["right"])
        done = service.call("POST", "/calibrations/default/end", key=key)
    assert (done["state"], len(done["files"])) == ("complete", 2)
    (service.config.recordings / done["files"][0]).unlink()
    assert service.call("GET", "/calibrations")[0]["saved"] == {"left": 0, "right": 1}


def test_nothing_disturbs_a_calibration_and_no_command_goes_out(service, name):
    with sending(simulate(SUBJECT, 3, 20, baseline_s=4), name, faults=["flat@9+999"]):
        service.start_session(name, threshold=0.4)
        service.call("POST", "/sessions", name="second", stream=name, model="simulated")
        service.until_running()
        eventually(lambda: service.call("GET", "/sessions/second")["connected"])
        key = service.call("POST", "/calibrations/default", plan=PLAN)["key"]
        service.call("PUT", "/calibrations/default/run", key=key, recording=True)
        attempts = [
            *(("PATCH", "/sessions/default", own) for own in ({"paused": False}, {"record": False}, {"stream": "x"})),
            ("PATCH", "/sessions/second", {"paused": False}),
            ("DELETE", "/sessions/default", None),
            ("POST", "/sessions/default/markers", {"text": "right"}),
            ("POST", "/calibrations/default", {"plan": PLAN}),
            ("POST", "/calibrations/default/cues", {"key": "another", "label": "left"}),
        ]
        assert {service.http.request(how, path, json=body).status_code for how, path, body in attempts} == {409}
        with service.events() as listener:
            beat = eventually(
                lambda: (own := service.call("POST", "/calibrations/default/beat", key=key))["bad_channels"] and own
            )
            listener.until("window")
        assert (beat["bad_channels"], beat["saved"]) == ({"C3": "flat"}, {"left": 0, "right": 0})
        assert not any(own.get("label") for own in of_type(listener.seen, "decision"))
        assert service.call("POST", "/calibrations/default/end")["state"] == "incomplete"
        assert service.session()["paused"]
        assert not service.change(paused=False)["paused"]


@pytest.mark.parametrize("mishap", ["gap", "deleted", "abandoned"])
def test_a_mishap_is_never_called_complete(service, unseen, name, mishap):
    service.start_session(name, model=None)
    with sending(unseen, name, faults=["gap@7+0.5"]):
        service.until_running()
        plan = PLAN | {"imagery_s": 7, "trials_per_class": 1}
        key = service.call("POST", "/calibrations/default", plan=plan)["key"]
        cue_trials(service, key, [])
        service.call("POST", "/calibrations/default/cues", key=key, label="left")
        if mishap == "gap":
            eventually(lambda: service.session()["recording"]["duration_s"] > 8)
        elif mishap == "deleted":
            next(service.config.recordings.glob("*.xdf")).unlink()
            eventually(lambda: service.session()["recording"]["problem"])
            cue = {"key": key, "label": "right"}
            assert "deleted" in service.http.post("/calibrations/default/cues", json=cue).json()["detail"]
        else:
            eventually(lambda: not service.session()["calibrating"])
        ended = service.call("POST", "/calibrations/default/end", key=key)
    assert (ended["state"], ended["saved"]["left"], service.session()["recording"]) == ("incomplete", 0, None)
    assert {"gap": "", "deleted": "was deleted", "abandoned": "has gone"}[mishap] in ended["reason"]


def test_missing_trials_are_not_made_up_on_another_amplifier_of_the_same_name(service, unseen, name):
    def connect(sender):
        service.change(stream=sender.source_id)
        eventually(lambda: (service.session()["connected"] or {}).get("source_id") == sender.source_id)
        service.until_running()

    with sending(unseen, name, wait_s=0) as second:
        with sending(unseen, name, wait_s=0) as first:
            service.start_session(first.source_id, model=None)
            service.until_running()
            feed = service.host.session.decoding.feed
            eventually(lambda: feed.attachment.other_ids)
            key = service.call("POST", "/calibrations/default", plan=PLAN)["key"]
            cue_trials(service, key, ["left"])
            service.call("POST", "/calibrations/default/end", key=key)
        connect(second)
        refusal = service.http.post("/calibrations/default", json={})
        assert (refusal.status_code, "another amplifier" in refusal.text) == (409, True)
    with sending(unseen, name, wait_s=0) as returned:
        connect(returned)
        assert service.call("POST", "/calibrations/default")["key"]
        eventually(lambda: "same person" in " ".join(service.session()["warnings"]))
