"""What counts as a command, on every output, and the pause."""

import json
import threading
from dataclasses import replace

import httpx
import pytest

from bci_online import save_model
from bci_online.errors import ConflictError
from bci_online.intake.description import text_description
from bci_online.live.session import Session
from bci_online.live.setup import Setup
from bci_online.live.sink import Sink
from tests.support import (
    PATIENCE_S,
    Tap,
    assert_same_verdicts,
    eventually,
    first_seconds,
    imagining,
    of_type,
    offline_events,
    open_outlet,
    sending,
    serving,
    until_heard,
)
from tests.world import world


@pytest.mark.parametrize("kind", ["self_paced", "cued"])
def test_one_imagery_is_one_command_on_every_output(start_service, osc, model, unseen, name, kind):
    service = start_service(osc=osc.address)
    with_rest = replace(model, cues=replace(model.cues, classes=("left", "rest")))
    save_model(with_rest, service.config.models / "rest.bci")
    service.start_session(name, model="rest", **({"commands": kind} if kind == "cued" else {}))
    commands, status = Tap("commands"), Tap("status")
    with service.events() as listener, sending(first_seconds(unseen, 50), name):
        listener.until_lost()
    service.change(paused=True)
    eventually(lambda: [row[0] for row in status.rows].count("paused") >= 3)
    eventually(lambda: [row[0] for row in osc.heard("heartbeat")].count("paused") >= 3)
    wanted = of_type(listener.seen, "decision", command=True)
    assert {(own["kind"], own["label"]) for own in wanted} == {(kind, "left")}
    assert of_type(listener.seen, "decision", label="rest")
    assert commands.rows == osc.heard("command") == [["left"]] * len(wanted)
    assert "running" in [row[0] for row in status.rows]
    assert "was lost" in str(osc.heard("status"))


def test_a_stray_cue_is_no_command_while_commands_are_off(service, unseen, name):
    service.start_session(name, threshold=1)
    with service.events() as listener, sending(unseen, name):
        listener.until("metrics", trials=3)
    assert [own["command"] for own in of_type(listener.seen, "decision")] == [False] * 3


def test_a_real_recording_reaches_a_client_with_the_decisions_of_evaluate(service, real_person, name):
    model, run = real_person[0], first_seconds(real_person[1], 120)
    save_model(model, service.config.models / "real.bci")
    service.start_session(name, model="real")
    with service.events("?types=decision,status") as listener, sending(run, name):
        listener.until_lost()
    live, offline = of_type(listener.seen, "decision"), of_type(offline_events(model, run), "decision")
    assert_same_verdicts(live, offline)
    assert [own["command"] for own in live] == [own["command"] for own in offline]


def test_another_model_does_not_repeat_a_held_imagery(service, model, name):
    held = imagining("left", 3, 180, 180)
    save_model(replace(model, adapt=False), service.config.models / "other.bci")
    service.start_session(name, threshold=0.5)
    with service.events() as listener, sending(held, name):
        listener.until("decision", label="left")
        service.change(model="other", threshold=0.5)
        listener.until("hello")
        listener.until("window", lambda event: event["evidence"]["left"] > 0.7)
    assert len(of_type(listener.seen, "decision", label="left")) == 1


def test_a_pause_survives_a_kill_and_the_terminal_says_so(model_path, tmp_path):
    def start(*options, pause=False):
        with serving(model_path, "--stream", "absent", "--port", 0, *options, folder=tmp_path) as (server, url):
            with httpx.Client(base_url=f"{url}/api/v1/sessions", trust_env=False) as http:
                paused = http.get("/default").json()["paused"]
                if pause:
                    http.patch("/default", json={"paused": True})
            return paused, paused and next(line for line in server.stderr if line.startswith("Commands are paused"))

    assert start(pause=True) == (False, False)
    assert "--no-paused" in start()[1]
    assert start("--no-paused") == (False, False)
    assert not any(tmp_path.rglob("*.paused"))
    assert start("--paused")[0]


def test_a_new_session_starts_as_the_last_of_its_name_ended(service):
    service.start_session("absent", paused=True)
    service.call("DELETE", "/sessions/default")
    assert service.start_session("absent")["paused"]
    service.call("DELETE", "/sessions/default")
    assert not service.start_session("absent", paused=False)["paused"]


def test_a_pause_waits_neither_for_the_session_nor_for_the_rest_of_its_request(service):
    service.start_session("absent")
    session, busy, free = service.host.session, threading.Event(), threading.Event()

    def hog_the_session():
        with session._turns.take():
            busy.set()
            free.wait()

    (hog := threading.Thread(target=hog_the_session)).start()
    busy.wait()
    with service.events() as listener:
        listener.socket.send("nonsense")
        listener.socket.send(json.dumps({"type": "pause"}))
        assert [json.loads(listener.socket.recv(PATIENCE_S))["paused"] for _ in ("hello", "status")] == [False, True]
    assert not service.change(paused=False)["paused"]
    assert service.http.patch("/sessions/default", json={"paused": True, "model": "absent"}).status_code == 404
    assert service.session()["paused"]
    free.set()
    hog.join()


def test_a_pause_beats_a_resumption_that_was_asked_for_before_it():
    session = Session(Setup(paused=True), world.clock, world.network, Sink())
    seen = session.n_pauses
    session.pause()
    session.resume(seen)
    assert session.setup.paused
    session.hold_pause("a calibration")
    with pytest.raises(ConflictError):
        session.resume(session.n_pauses)


def test_cues_beyond_the_limit_are_refused(service, unseen, name):
    service.start_session(name)
    with sending(replace(unseen, markers=()), name):
        service.until_running()
        later = service.call("GET", "/clock")["timestamp"] + 29
        cues = [{"text": "left", "timestamp": later}] * 260
        codes = [service.http.post("/sessions/default/markers", json=cue).status_code for cue in cues]
        assert codes == [201] * 256 + [409] * 4
        service.call("POST", "/sessions/default/markers", text="a note")
        eventually(lambda: service.session()["state"] == "running")


def test_a_cue_far_ahead_is_refused_and_a_pause_drops_one_that_waits(service, unseen, name):
    cues = open_outlet(text_description(f"{name}-cues"))
    service.start_session(name, markers=f"{name}-cues", commands="cued")
    with service.events() as listener, sending(replace(unseen, markers=()), name):
        service.until_running()
        until_heard(cues)
        cues.push_sample(["left"], world.now() + 40)
        listener.until("status", lambda event: "over 30 s ahead" in " ".join(event["warnings"]))
        service.call("POST", "/sessions/default/markers", text="left", timestamp=(moment := world.now() + 5))
        service.change(paused=True)
        service.change(paused=False)
        service.call("POST", "/sessions/default/markers", text="right", timestamp=moment + 0.5)
        assert listener.until("decision", kind="cued")["cue"] == "right"
