"""`stimulate` on a pseudo-terminal, and a blinded trial from its table to its export."""

import csv
import json
import os
import re
import select
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from dataclasses import replace

import pytest

from bci_online import BciError, evaluate, save_model
from bci_online.devices.stimulator import Dosing, parse_codes
from bci_online.events import CuedAttempt, Decision
from bci_online.service.blind import Blind
from bci_online.service.config import Config
from bci_online.study.allocation import Allocation
from tests.support import COMMAND, PATIENCE_S, cli, eventually, of_type, process
from tests.world import world

pytestmark = pytest.mark.skipif(not hasattr(os, "openpty"), reason="there are no pseudo-terminals here")
ON, OFF = b"\x01\xff", b"\x00"


class Device:
    def __init__(self):
        self.near, self._far = os.openpty()
        self.port, self._heard = os.ttyname(self._far), b""

    @property
    def heard(self):
        while select.select([self.near], [], [], 0.005)[0]:
            self._heard += os.read(self.near, 64)
        return self._heard

    def close(self):
        for end in (self.near, self._far):
            with suppress(OSError):
                os.close(end)
        self.near = self._far = -1


@contextmanager
def stimulating(service, *options):
    device = Device()
    command = (*COMMAND, "stimulate", "--port", device.port, "left=01FF:00", "--url", service.url, *options)
    with process(*command, stderr=subprocess.PIPE) as program:
        program.until = lambda words: next(line for line in program.stderr if words in line)
        program.until("Following")
        yield device, program
    device.close()


def command(label="left", cue="left", sample=0, left_s=2.0, **fields):
    attempt = cue and CuedAttempt(cue=cue, sample=sample, left_s=left_s)
    of_any = {"sample": 9, "probabilities": {}, "kind": "self_paced", "cue": None, "decision_time_s": 1}
    return Decision(label=label, timestamp=world.now(), command=True, attempt=attempt, **of_any, **fields)


def test_only_the_first_command_of_the_cued_class_within_its_attempt_stimulates():
    dosing = Dosing(duration_s=2, interval_s=1, most=2)
    for wrong in (command(cue=None), command(cue="rest"), command(left_s=0, latency_ms=300)):
        assert dosing.refusal(wrong, 0)
    assert dosing.refusal(command(), 0) is None
    dosing.count(command(), 0)
    assert "had its pulse" in dosing.refusal(command(), 9)
    assert "too recent" in dosing.refusal(command(sample=1), 2.9)
    assert dosing.refusal(command(sample=1), 3) is None
    dosing.count(command(sample=1), 3)
    assert "had its 2" in dosing.refusal(command(sample=2), 99)
    assert Dosing(2, 1, 2, only_cued=False).refusal(command(cue=None), 0) is None


@pytest.mark.parametrize(
    "codes", ["left", "left=1", "left=GG", "left=01:", "=01", "a=01,a=02", "a=01:00,b=00", "a=01:02:03"]
)
def test_mistaken_bytes_are_refused(codes):
    with pytest.raises(BciError):
        parse_codes([codes])


def test_a_missing_port_is_named(tmp_path):
    assert "serial ports here" in cli("stimulate", "--port", tmp_path / "none", "a=01", succeeds=False).stderr


def test_it_switches_off_on_any_doubt_and_keeps_its_cap_through_a_restart(service, model):
    flagged = model.summary.source_check.model_copy(update={"flagged": True, "verdict": "It reads the jaw."})
    summary = model.summary.model_copy(update={"source_check": flagged})
    save_model(replace(model, summary=summary), service.config.models / "jaw.bci")
    service.call("POST", "/participants", code="P1")
    service.start_session(service.start_subject(), model="jaw", participant="P1", threshold=1, paused=False)
    service.until_running()
    options = ("--duration", "30", "--interval", "0", "--most", "3")

    def pulse_ends_on(cause):
        with world.running(1), stimulating(service, *options) as (device, program):
            assert "reads the jaw" in program.until("motor cortex")
            service.host.hub.publish([command()])
            eventually(lambda: device.heard == ON)
            cause(program)
            eventually(lambda: device.heard.startswith(ON + OFF))

    pulse_ends_on(lambda _: service.change(paused=True))
    service.change(paused=False)
    pulse_ends_on(lambda _: service.host.hub.close(1012, ""))
    pulse_ends_on(lambda program: (program.send_signal(signal.SIGTERM), program.wait(PATIENCE_S)))
    assert service.session()["stimulations"] == 3
    with world.running(1), stimulating(service, *options) as (device, program):
        service.host.hub.publish([command()])
        assert "has had its 3" in program.until("No pulse")
        assert device.heard == b""
        device.close()
        assert "BY HAND" in program.until("was lost")
        assert program.wait(PATIENCE_S) == 1


def sitting(service, device, code, cues, difficulty):
    """Returns the events."""
    service.call("PUT", "/simulator", seed=len(cues[0]), difficulty=difficulty)
    service.change(participant=code, model="simulated", commands="cued", floor=0, record="run")
    service.change(paused=False)
    service.until_running()
    world.pass_time(3)
    with service.events("?types=decision,window,metrics,status,erd") as listener:
        for cue in cues:
            until, n_seen, n_before = world.now() + 7, len(listener.seen), service.session()["stimulations"]
            service.call("POST", "/sessions/default/markers", text=cue, duration_s=4)
            while world.now() < until:
                listener.until("window")
                given = of_type(listener.seen[n_seen:], "decision", command=True, label="left")
                if cue == "left" and any(own["attempt"] for own in given):  # time stands still until the pulse is over
                    deadline = time.monotonic() + PATIENCE_S
                    while service.session()["stimulations"] == n_before or not device.heard.endswith(OFF):
                        assert time.monotonic() < deadline
    service.change(record=False)
    return listener.seen


def test_a_blinded_trial_gives_both_arms_one_dose_and_only_its_export_tells_them_apart(start_service, tmp_path, caplog):
    table = tmp_path / "arms.csv"
    table.write_text("code,arm,yoked_to\nP1,active,\nP2,sham,P1\n")
    service = start_service(allocation=table)
    for code in ("P1", "P2"):
        service.call("POST", "/participants", code=code)
    service.start_session(service.start_subject())
    with stimulating(service, "--duration", "0.1", "--interval", "0") as (device, _):
        first = sitting(service, device, "P1", ["left", "right", "left", "right", "right", "left"], 0.1)
        n_pulses = device.heard.count(ON)
        second = sitting(service, device, "P2", ["right", "left", "left", "right", "left", "right"], 1.0)
        assert device.heard == 2 * n_pulses * (ON + OFF)
    people = [service.call("GET", f"/participants/{code}") for code in ("P1", "P2")]
    runs = [person["days"][0]["runs"][0] for person in people]
    active, sham = (run["result"] for run in runs)
    assert active["dose"]["stimulations"] == n_pulses == 3
    assert sham["dose"] == pytest.approx(active["dose"], abs=0.07)
    assert (sham["accuracy"], sham["trials"]) == (active["accuracy"], 6)
    assert len(of_type(first, "erd")) == 6  # the last trial's too

    fetched = [json.dumps(events) for events in (first, second)] + [caplog.text]
    paths = [
        path
        for path, methods in service.http.get(f"{service.url}/openapi.json").json()["paths"].items()
        if "get" in methods
    ]
    for path in (path.removeprefix("/api/v1") for path in paths if path.startswith("/api/v1")):
        if "report" in path or "figures" in path:  # of a model, and slow to draw
            continue
        answers = [
            service.http.get(
                path.format_map(
                    {"name": "default" if "sessions" in path else run["name"], "code": code, "kind": "recordings"}
                    | dict.fromkeys(re.findall(r"{(\w*id)}", path), "x")
                )
            )
            for run, code in zip(runs, ("P1", "P2"), strict=True)
        ]
        assert answers[0].status_code == answers[1].status_code < 500, path
        fetched += [answer.text for answer in answers]
    fetched += [path.name for path in tmp_path.rglob("*")] + [
        path.read_text("latin-1") for path in tmp_path.rglob("*.json")
    ]
    assert not re.search(r"\b(sham|active|yoked?(_to)?)\b", " ".join(fetched), re.IGNORECASE)
    for run in runs:
        rescoring = service.http.post(f"/recordings/{run['name']}/results", json={"model": "simulated"})
        drawing = service.http.get(f"/recordings/{run['name']}/timeline?model=simulated")
        assert {
            rescoring.status_code,
            drawing.status_code,
            service.http.get(f"/files/recordings/{run['name']}").status_code,
        } == {409}

    cli("export", "--no-bids", "-o", "out", "--unblind", table, cwd=tmp_path)
    rows = list(csv.DictReader((tmp_path / "out/results.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["arm"], row["feedback_from"], row["stimulations"]) for row in rows] == [
        ("active", "P1", "3"),
        ("sham", "P1", "3"),
    ]
    assert float(rows[0]["true_accuracy"]) == active["accuracy"] > float(rows[1]["true_accuracy"])


def test_with_nobody_to_follow_feedback_is_made_up_and_pauses_still_act(start_service, tmp_path):
    (table := tmp_path / "arms.csv").write_text("Code;Arm\nP1;Active\np2;SHAM\n")
    service = start_service(allocation=table)
    for code in ("P2", "P3"):
        service.call("POST", "/participants", code=code)
    service.start_session(service.start_subject(difficulty=0.1), participant="P2", record=True)
    service.until_running()
    for refused in (("PATCH", "", {"axes": "x=left"}), ("POST", "/questions", {"options": ["a", "b"]})):
        assert "blinded" in service.http.request(refused[0], f"/sessions/default{refused[1]}", json=refused[2]).text
    with service.events() as listener:
        for is_paused in (False, True):
            service.change(paused=is_paused)
            if is_paused:
                listener.until("status", paused=True)
            n_seen = len(listener.seen)
            for cue in ("left", "right") * 2:
                service.call("POST", "/sessions/default/markers", text=cue, duration_s=4)
                listener.until("decision", kind="cued")
                world.pass_time(4)
            assert (
                bool([own for own in of_type(listener.seen[n_seen:], "decision", late=False) if own["label"]])
                != is_paused
            )
    assert "not in the allocation table" in " ".join(
        eventually(lambda: service.change(participant="P3") and service.session()["warnings"])
    )
    assert "made-up feedback" in cli("export", "--no-bids", "-o", "out", "--unblind", table, cwd=tmp_path).stderr
    service.stop()
    service = start_service()
    service.start_session(service.start_subject(), participant="P2")
    assert "no --allocation" in " ".join(service.until_running()["warnings"])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("name,group\nP1,active\n", "columns code and arm"),
        ("code,arm\nP1,active\np1,sham\n", "line 3, repeats a code"),
        ("code,arm\nP1,placebo\n", "line 2, needs active or sham"),
        ("code,arm,yoked_to\nP1,sham,P1\n", "real feedback"),
        ("code,arm\n", "arms.csv"),
    ],
)
def test_a_mistaken_table_is_refused(tmp_path, text, complaint):
    (tmp_path / "arms.csv").write_text(text)
    with pytest.raises(BciError, match=complaint):
        Allocation(tmp_path / "arms.csv")


def test_a_table_that_the_console_could_fetch_is_refused(service):
    config = Config(recordings=service.config.recordings, allocation=service.config.recordings / "arms.csv")
    with pytest.raises(BciError, match="Move it out"):
        Blind(config, service.service.study)


def test_a_bad_span_leaves_its_trial_out_everywhere(service, model):
    service.start_session(service.start_subject(difficulty=0.1), record="run")
    service.until_running()
    for number, cue in enumerate(("left", "right", "left")):
        began = service.call("POST", "/sessions/default/markers", text=cue, duration_s=4)["timestamp"]
        world.pass_time(6)
        if number == 1:  # long after its answer
            marker = {"text": "BAD_cough", "timestamp": began + 3, "duration_s": 0.5}
            assert service.call("POST", "/sessions/default/markers", **marker)["warning"] is None
    assert "no duration_s" in service.call("POST", "/sessions/default/markers", text="BAD_cough")["warning"]
    live = service.change(record=False)["metrics"]
    stored = service.call("GET", "/recordings/run.xdf/results")["result"]
    assert live["trials"] == stored["trials"] == evaluate(model, service.config.recordings / "run.xdf").trials == 2
    assert set(stored["erd"]) == {"left"}
