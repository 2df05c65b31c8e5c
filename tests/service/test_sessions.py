import asyncio
import json
import socket

import jsonschema
import pytest
from websockets.exceptions import ConnectionClosed

from bci_online.events import Decision, Status, Window
from bci_online.recordings.writing import write_recording
from bci_online.service.hub import Hub
from tests.support import LEAN, PATIENCE_S, Tap, eventually, of_type, sending
from tests.world import world

VERDICT = {"sample": 1, "timestamp": 0, "label": "left", "probabilities": {"left": 1}}


def window():
    return Window(**VERDICT, evidence={})


def decision():
    return Decision(**VERDICT, kind="self_paced", cue=None, decision_time_s=1)


def test_a_session_from_before_the_amplifier_until_it_is_stopped(service, unseen, name):
    assert service.start_session(name)["state"] == "searching"
    with service.events() as listener, service.events("?types=decision,metrics") as filtered, sending(unseen, name):
        assert listener.until("hello")["classes"] == ["left", "right"]
        listener.until("metrics", trials=2)
        filtered.until("metrics", trials=2)
        eventually(lambda: name in [own["name"] for own in service.call("GET", "/streams")])
        assert service.call("GET", "/sessions/default")["clients"] == 2
        metrics = service.http.get(f"{service.url}/metrics").text
        service.call("DELETE", "/sessions/default")
        listener.until("status", state="stopped")
    assert {event["type"] for event in filtered.seen} == {"decision", "metrics"}
    assert [event["state"] for event in of_type(listener.seen, "status")][-3:] == ["warming_up", "running", "stopped"]
    sequence = [event["seq"] for event in listener.seen]
    assert sequence == sorted(set(sequence))
    validator = jsonschema.Draft202012Validator(service.call("GET", "/events/schema"))
    for event in {event["type"]: event for event in listener.seen}.values():
        validator.validate(event)
    for line in ('bci_clients{session="default"} 2.0', "bci_latency_seconds_bucket", "bci_dropped_samples_total"):
        assert line in metrics
    assert service.call("GET", "/sessions") == []


def test_pausing_and_swapping_keep_clients(service, unseen, name):
    service.start_session(name)
    with service.events() as listener, sending(unseen, name):
        listener.until("window")
        service.call("PATCH", "/sessions/default", paused=True)
        listener.until("status", paused=True)
        paused_from = len(listener.seen)
        assert listener.until("decision")["reason"].startswith("paused")
        service.call("PATCH", "/sessions/default", model="simulated")
        assert listener.until("hello")["paused"]
        listener.until("window")
        assert not any(event.get("label") for event in listener.seen[paused_from:])
        assert service.call("PATCH", "/sessions/default", paused=False, threshold=0.4)["threshold"] == 0.4
        listener.until("decision", kind="self_paced")


def test_unknown_sessions_and_types_are_explained(service):
    for query, code in (("", 4404), ("?types=nope", 4400)):
        with service.events(query) as listener, pytest.raises(ConnectionClosed) as closed:
            listener.socket.recv()
        assert closed.value.rcvd.code == code
        service.http.post("/sessions", json={"stream": "absent"})


def test_a_client_that_does_not_read_loses_windows_only_and_delays_nobody(service):
    service.start_session("absent")
    hub, small = service.host.hub, socket.socket()
    small.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    small.connect(("127.0.0.1", int(service.url.rpartition(":")[2])))
    with service.events(sock=small, max_queue=1) as slow, service.events() as healthy:
        eventually(lambda: len(hub.subscribers) == 2)
        for _ in range(40):
            hub.publish([*(window() for _ in range(100)), decision()])
            healthy.until("decision")
        while len(of_type(slow.seen, "decision")) < 40:
            slow.seen.append(json.loads(slow.socket.recv(PATIENCE_S)))
    assert len(of_type(healthy.seen, "window")) == 4000
    assert (
        0 < sum(event["count"] for event in of_type(slow.seen, "dropped")) == 4000 - len(of_type(slow.seen, "window"))
    )
    assert [event["seq"] for event in slow.seen] == sorted(event["seq"] for event in slow.seen)


def test_a_decision_that_waited_in_a_queue_is_marked_late():
    async def scenario():
        hub = Hub(asyncio.get_running_loop(), world.now)
        subscriber = hub.subscribe(frozenset({"decision"}), None, None, None)
        hub.publish([decision(), decision()])
        first = await subscriber.next()
        world.clock.advance(5)
        return [json.loads(text)["late"] for text in (first, await subscriber.next())]

    assert asyncio.run(scenario()) == [False, True]


@pytest.mark.parametrize("is_free", [True, False])
def test_a_pause_overtakes_a_decision_on_either_way_to_the_socket(is_free):
    async def scenario():
        hub, sent = Hub(asyncio.get_running_loop(), world.now), []
        subscriber = hub.subscribe(frozenset({"decision"}), None, None, None)
        subscriber.short_cut = lambda frame: is_free and not sent.append(frame[frame.index(b'{"') :])

        async def send_all():
            while text := await subscriber.next():
                sent.append(text)

        sender = asyncio.create_task(send_all())
        pause = Status(state="running", reason="", paused=True)
        async with asyncio.timeout(PATIENCE_S):
            for n_decisions, events in enumerate(([], [decision()], [decision(), pause], [decision()])):
                for event in events:
                    hub.publish([event])
                await asyncio.sleep(0)  # gives the sender its turn
                while len(sent) < n_decisions:
                    await asyncio.sleep(0)
        hub.close(1000, "")
        await sender
        return [json.loads(text)["late"] for text in sent]

    assert asyncio.run(scenario()) == [False, True, False]


def test_a_decision_that_waited_for_a_busy_event_loop_is_marked_late():
    async def scenario():
        hub = Hub(asyncio.get_running_loop(), world.now)
        subscriber = hub.subscribe(frozenset({"decision"}), None, None, None)
        hub.publish([decision()])
        world.clock.advance(5)
        return json.loads(await subscriber.next())["late"]

    assert asyncio.run(scenario())


@pytest.mark.realtime
def test_results_go_out_over_lsl_and_osc(start_service, osc, unseen, name):
    service = start_service(osc=osc.address)
    service.start_session(name)
    probabilities, decisions, cues = map(Tap, ("probabilities", "decisions", "cues"))
    with sending(unseen, name, 10):
        assert sum(eventually(lambda: probabilities.rows)[0]) == pytest.approx(1)
        first = eventually(lambda: decisions.rows)[0]
        assert [text.decode() for text in first] == eventually(lambda: osc.heard("decision"))[0]
        receipt = service.call("POST", "/sessions/default/markers", text="hello")
        assert eventually(lambda: cues.stamped) == [([b"hello"], receipt["timestamp"])]


def test_upload_train_cancel_and_report(service, runs, tmp_path):
    write_recording(runs[0], path := tmp_path / "run 1.xdf")
    assert [service.http.put("/recordings/run 1.xdf", content=path.read_bytes()).status_code for _ in "12"] == [
        201,
        409,
    ]
    assert service.call("GET", "/recordings/run 1.xdf")["guessed_classes"] == {"left": ["left"], "right": ["right"]}

    def finished(**request):
        job = service.call(
            "POST", "/trainings", recordings=["run 1.xdf"], decoder="csp", mode="cued", recipe=LEAN, **request
        )
        return eventually(lambda: (own := service.call("GET", f"/trainings/{job['id']}"))["state"] != "running" and own)

    job = service.call("POST", "/trainings", model="dropped", recordings=["run 1.xdf"])
    assert service.call("DELETE", f"/trainings/{job['id']}")["state"] == "cancelled"
    assert "is in no file" in finished(model="wrong", classes={"a": "1", "b": "2"})["error"]
    assert finished(model="mine")["state"] == "done"
    assert {own["name"] for own in service.call("GET", "/models")} == {"mine.bci", "simulated.bci"}
    assert "Confusion matrix" in service.http.get("/models/mine/report").text
