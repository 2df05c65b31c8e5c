"""Whenever no command is possible, the status says so and why. A heartbeat proves that decoding goes on."""

import sys
import threading
from dataclasses import replace

import httpx
import numpy as np
import pytest

from bci_online import save_model
from bci_online.simulation.simulator import simulate
from tests.support import WHOLE_HEAD, eventually, of_type, sending, serving


@pytest.mark.realtime
def test_a_stuck_decoder_stops_the_heartbeat_and_holds_nothing_up(start_service, osc, model, unseen, name):
    service, is_free = start_service(osc=osc.address), threading.Event()
    save_model(replace(model, adapt=False), service.config.models / "other.bci")
    service.start_session(name, record="run")
    for other in ("stuck-too", "healthy"):
        service.call("POST", "/sessions", name=other, stream=name, model="simulated")
    with service.events("?types=status,heartbeat,window") as listener, sending(unseen, name):
        listener.until("window")
        listener.until("heartbeat")
        eventually(lambda: service.call("GET", "/sessions/stuck-too")["state"] == "running")
        for own in ("default", "stuck-too"):
            stage = service.service.sessions[own].session.decoding.engine.scorer._sliding
            stage.scores = lambda *window, scores=stage.scores: (is_free.wait(), scores(*window))[1]
        try:
            assert "stopped answering" in listener.until("status", state="stalled")["reason"]
            n_seen = len(listener.seen)
            assert service.call("PATCH", "/sessions/healthy", threshold=0.9)["threshold"] == 0.9
            assert service.http.post("/sessions/default/reset").status_code == 409
            since = service.call("GET", "/clock")["timestamp"]
            eventually(lambda: service.call("GET", "/clock")["timestamp"] > since + 1.1)  # two beats are due
            assert osc.heard("heartbeat")[-1][0] == "stalled"
            service.call("DELETE", "/sessions/stuck-too")
            service.change(model="other")
            assert listener.until("status")["state"] != "running"
            assert not of_type(listener.seen[n_seen:], "heartbeat")
            listener.until("status", state="running")
        finally:
            is_free.set()
        listener.until("heartbeat")
        listener.until("window", lambda event: event["label"])
        assert service.session()["recording"]["name"] == "run-2.xdf"
    samples = [own["sample"] for own in of_type(listener.seen[n_seen:], "window")]
    assert samples == sorted(samples)  # the engine that was given up sends nothing more


@pytest.mark.parametrize("slides", [True, False])
def test_a_decoder_that_gives_no_numbers_is_an_error_until_it_does(service, model, unseen, name, monkeypatch, slides):
    save_model(model if slides else replace(model, sliding=None), service.config.models / "own.bci")
    service.start_session(name, model="own", commands="cued", floor=0)
    with service.events() as listener, sending(unseen, name):
        with monkeypatch.context() as patch:
            scorer = eventually(lambda: service.host.session.decoding.engine).scorer
            for stage in filter(None, (scorer._sliding, *scorer._cued)):
                patch.setattr(stage, "scores", lambda *_: np.full(2, np.nan))
            assert "no finite scores" in listener.until("status", state="error")["reason"]
        assert listener.until("decision", lambda event: event["label"], kind="cued")["command"]
    assert of_type(listener.seen, "status")[-1]["state"] == "running"


def test_a_threshold_that_a_failed_electrode_raises_to_1_is_shown_and_held(service, default_model, name):
    costs = tuple(cost.model_copy(update={"threshold_raise": 0.3}) for cost in default_model.costs)
    summary = default_model.summary.model_copy(update={"channel_costs": list(costs)})
    save_model(replace(default_model, summary=summary), service.config.models / "own.bci")
    service.start_session(name, model="own", threshold=0.74)
    with service.events() as listener, sending(simulate(WHOLE_HEAD, 3, 30), name, faults=["flat@5+999"]):
        assert "rises from 0.74 to 1" in listener.until("status", without=["C3"])["held"]
        assert [service.session()[key] for key in ("threshold", "chosen_threshold")] == [1, 0.74]
        service.change(threshold=0.5)
        assert listener.until("status", held=None)["threshold"] == pytest.approx(0.8)


def test_every_other_cause_of_silence_is_named(service, unseen, name):
    def said():
        return " ".join([(session := service.session())["reason"], *session["warnings"]])

    service.start_session(name, model=None)
    with sending(unseen, name):
        service.until_running()
        assert "There is no model" in said()
        service.change(model="simulated", threshold=1)
        assert "the threshold is 1" in said()
        service.change(commands="cued", floor=1)
        assert "the floor is 1" in said()
        service.change(floor=None)
        service.until_running()
        assert said() == "The signal is flowing."
        service.call("POST", "/sessions/default/questions", options=["yes", "no"])
        eventually(lambda: "A question is open" in said())


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on open files")
@pytest.mark.realtime
@pytest.mark.parametrize(("hard_limit", "n_sessions"), [(4096, 32), (1024, 9)])
def test_as_many_sessions_start_as_there_are_files_for(tmp_path, hard_limit, n_sessions):
    import resource

    with serving("--port", 0, folder=tmp_path) as (server, url), httpx.Client(trust_env=False, timeout=60) as http:
        resource.prlimit(server.pid, resource.RLIMIT_NOFILE, (1024, hard_limit))
        model = http.post(f"{url}/api/v1/starters", json={"channels": ["C3", "C4"]}).json()["name"]
        answers = [
            http.post(f"{url}/api/v1/sessions", json={"name": f"s{number}", "stream": "absent", "model": model})
            for number in range(n_sessions + 1)
        ]
    assert [answer.status_code for answer in answers] == [201] * n_sessions + [409]
    assert ("ulimit -n" in answers[-1].text) == (n_sessions < 32)
