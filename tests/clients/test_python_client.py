import asyncio
import signal
import subprocess
import sys
import time

import pytest

from bci_online import BciError
from bci_online.client import AsyncClient, Client
from bci_online.events import Decision
from tests.support import COMMAND, PATIENCE_S, ROOT, eventually, process, sending


def until(client, kind):
    while (event := client.receive(PATIENCE_S)).type != kind:
        pass
    return event


def command(label):
    return Decision(
        sample=1, timestamp=0, label=label, probabilities={}, kind="self_paced", cue=None, decision_time_s=1
    )


def test_a_game_can_cue_trials_and_get_its_itr(start_service):
    service = start_service(token="secret")
    service.start_session(service.call("PUT", "/simulator", difficulty=0.0)["stream"])

    async def play():
        async with asyncio.timeout(PATIENCE_S), AsyncClient(service.url, token="secret") as client:
            async for event in client:
                if event.type in ("hello", "status") and event.state == "running":
                    await client.cue("right")
                elif event.type == "decision" and event.kind == "cued":
                    return event, await anext(client)
        return None

    decision, metrics = asyncio.run(play())
    assert (decision.cue, decision.label, metrics.trials) == ("right", "right", 1)
    assert metrics.itr_bits_per_min == pytest.approx(40, abs=1)
    with Client(service.url, token="wrong") as client, pytest.raises(BciError, match="needs its token"):
        client.receive(PATIENCE_S)


def test_missed_and_waiting_decisions_are_late(service):
    service.start_session("absent")
    hub = service.server.lab.station("default").hub
    with Client(service.url, catch_up=True) as client:
        until(client, "hello")
        hub.publish([command("seen")])
        assert not until(client, "decision").late
        service.server.lab.loop.call_soon_threadsafe(hub.close, 1012, "")
        hub.publish([command("missed")])
        until(client, "silence")
        assert ((missed := until(client, "decision")).label, missed.late) == ("missed", True)
        hub.publish([command("kept waiting")])
        time.sleep(2)
        assert until(client, "decision").late


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGSTOP")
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
