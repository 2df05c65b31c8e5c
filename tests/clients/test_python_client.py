import asyncio
import signal
import subprocess
import sys
import time
from contextlib import suppress
from itertools import islice

import pytest

from bci_online import BciError, save_model, train
from bci_online.client import AsyncClient, Client
from bci_online.events import LATE_AFTER_MS, Decision
from bci_online.simulation.simulator import Subject, simulate
from tests.support import COMMAND, PATIENCE_S, QUICK, ROOT, eventually, process, sending
from tests.world import world


def until(client, kind):
    while (event := client.receive(PATIENCE_S)).type != kind:
        pass
    return event


def command(label):
    return Decision(
        sample=1, timestamp=0, label=label, probabilities={}, kind="self_paced", cue=None, decision_time_s=1
    )


def test_a_game_can_cue_trials_and_get_its_itr(start_service):
    """The model knows this very subject, and its window is long enough for no trial in hundreds to go wrong."""
    runs = [simulate(Subject(difficulty=0.0), seed, 24) for seed in (1, 2)]
    model = train(runs, recipe=QUICK.changed(diagnostics=False), mode="cued", window=(0.5, 2.5))
    service = start_service(token="secret")
    save_model(model, service.config.models / "own.bci")
    service.start_session(service.start_subject(difficulty=0.0), model="own")
    cues = ["right", "right", "left", "left"] * 2

    async def first(client, wanted):
        while not wanted(event := await anext(client)):
            pass
        return event

    async def play():
        async with asyncio.timeout(PATIENCE_S), AsyncClient(service.url, token="secret") as client:
            await first(client, lambda event: event.type in ("hello", "status") and event.state == "running")
            decisions = []
            for cue in cues:
                await client.cue(cue)
                decisions.append(await first(client, lambda event: event.type == "decision" and event.kind == "cued"))
            return decisions, await anext(client)

    with world.running(10):
        decisions, metrics = asyncio.run(play())
    assert [(own.cue, own.label) for own in decisions] == [(cue, cue) for cue in cues]
    assert (metrics.trials, metrics.accuracy) == (8, 1)
    assert metrics.itr_bits_per_min == pytest.approx(60 / 2.5, rel=0.025)
    with Client(service.url, token="wrong") as client, pytest.raises(BciError, match="needs its token"):
        client.receive(PATIENCE_S)


def test_missed_and_waiting_decisions_are_late(service):
    service.start_session("absent")
    hub = service.host.hub
    with Client(service.url, catch_up=True) as client:
        until(client, "hello")
        hub.publish([command("seen")])
        assert not until(client, "decision").late
        hub.close(1012, "")
        hub.publish([command("missed")])
        until(client, "silence")
        assert ((missed := until(client, "decision")).label, missed.late) == ("missed", True)
        hub.publish([command("kept waiting")])
        time.sleep(LATE_AFTER_MS / 1000)  # its age is what is tested
        assert until(client, "decision").late


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGSTOP")
@pytest.mark.realtime
def test_the_example_controller_stops_when_the_service_freezes(model_path, unseen, name):
    with process(*COMMAND, "serve", model_path, "--stream", name, "--port", 0, stderr=subprocess.PIPE) as server:
        url = next(line for line in server.stderr if "Console" in line).split()[1]
        with process(sys.executable, ROOT / "examples/controller.py", url, stdout=subprocess.PIPE) as controller:
            assert controller.stdout.readline() == "connected\n"
            with sending(unseen, name, 5):
                assert controller.stdout.readline().startswith("moving")
                server.send_signal(signal.SIGSTOP)
                assert (
                    eventually(lambda: next(line for line in controller.stdout if "stopped" in line))
                    == "stopped: the service is silent\n"
                )
                server.send_signal(signal.SIGCONT)
                assert "connected\n" in controller.stdout


def test_the_commands_listener_gives_commands_only_and_says_when_to_stop(service, unseen, name):
    service.start_session(name)
    reasons = []
    with Client(service.url, types=["quality"]) as client, sending(unseen, name), world.running(10):
        commands = list(islice(client.commands(on_stop=reasons.append), 2))
        service.change(paused=True)

        def leave(reason):
            if "paused" in reason:
                raise InterruptedError

        with pytest.raises(InterruptedError):
            list(client.commands(on_stop=leave))
    assert [(own.kind, own.command, own.late) for own in commands] == [("self_paced", True, False)] * 2
    assert "Filling the first window." in reasons


@pytest.mark.parametrize("blocks_its_loop", [False, True])
def test_a_slow_app_is_never_handed_an_old_command_and_hears_the_pause(service, unseen, name, blocks_its_loop):
    service.start_session(name)
    handed = []

    def handle(event):
        handed.append((event, time.monotonic() - event.sent_s if event.type != "silence" else 0))
        if event.type == "window":
            time.sleep(0.1)
        if sum(own.type == "decision" for own, _ in handed) == 6:
            service.change(paused=True)
        return event.type in ("status", "hello") and event.paused

    async def app():
        async with asyncio.timeout(PATIENCE_S), AsyncClient(service.url) as client:
            while not handle(await anext(client)):
                pass

    with sending(unseen, name), world.running(8):
        if blocks_its_loop:
            asyncio.run(app())
        else:
            with Client(service.url) as client:
                while not handle(client.receive(PATIENCE_S)):
                    pass
    assert all(event.late or age_s < 1.5 for event, age_s in handed if event.type == "decision")
    samples = [event.sample for event, _ in handed if event.type == "window"]
    assert len(samples) < (samples[-1] - samples[0]) / 16 / 2  # most were shed


def test_a_pause_overtakes_a_command_that_still_waits(service):
    service.start_session("absent")
    station = service.host
    with Client(service.url) as client:
        until(client, "hello")
        station.hub.publish([command("left").model_copy(update={"command": True})])
        station.pause()
        eventually(lambda: any(getattr(own, "paused", False) for _, own in list(client._client._queue.waiting)))
        decision = until(client, "decision")
    assert (decision.late, decision.command) == (True, False)


def test_a_game_loop_that_polls_hears_events(service):
    service.start_session("absent")
    with Client(service.url, types=["hello"]) as client:

        def poll():
            with suppress(TimeoutError):
                return client.receive(0)

        assert eventually(poll).type == "hello"
        with pytest.raises(TimeoutError):
            client.receive(0)
