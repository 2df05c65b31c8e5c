"""The Python, JavaScript and C# clients go through the same scenarios, against a real service."""

import shutil
import subprocess
import sys
import time

import pytest

from bci_online.events import LONGEST_WAIT_S, Control, Decision
from tests.support import ROOT, eventually, process
from tests.world import world

REPORTERS = ROOT / "tests/clients/reporters"


def reporter_command(language, folder):
    if language == "python":
        return [sys.executable, "-u", REPORTERS / "reporter.py"]
    if language == "javascript":
        node = shutil.which("node") or pytest.skip("Node is not on PATH")
        return [node, "--experimental-websocket", "--no-warnings", REPORTERS / "reporter.mjs"]
    compiler = shutil.which("mcs") or pytest.skip("Mono's mcs is not on PATH")
    files = [ROOT / "clients/csharp/BciClient.cs", REPORTERS / "Reporter.cs"]
    subprocess.run([compiler, "-warnaserror", "-r:System.Net.Http", f"-out:{folder / 'own.exe'}", *files], check=True)
    return ["mono", folder / "own.exe"]


def decision(label, command=False):
    return Decision(
        sample=1, timestamp=0, label=label, probabilities={}, kind="cued", cue=None, decision_time_s=1, command=command
    )


def control(value):
    return Control(sample=1, timestamp=0, values={"x": value})


@pytest.mark.parametrize("language", ["python", "javascript", "csharp"])
def test_every_client_keeps_the_same_rules(start_service, tmp_path, language):
    service = start_service(token="secret")
    service.start_session("absent")
    hub, command = service.host.hub, reporter_command(language, tmp_path)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 1, "encoding": "utf-8"}
    with world.running(1), process(*command, service.url, fresh=True, **pipes) as app:

        def until(last):
            """A machine that holds the client up makes it reconnect, and say so."""
            lines = iter(lambda: app.stdout.readline().rstrip("\n"), last)
            return [line for line in lines if (line or pytest.fail("it has ended")) not in ("hello", "silence", "stop")]

        def while_busy(*events, then):
            hub.publish([decision("busy")])
            until("decision busy")
            hub.publish([*events, decision("done")])
            then()
            print(file=app.stdin)

        until("hello")
        hub.publish([decision('a "fresh" \\ one', command=True), decision("no command")])
        assert until("decision no command") == ['command a "fresh" \\ one', 'decision a "fresh" \\ one']

        hub.publish([control(-0.25), decision("look")])  # and then no more values
        assert until("control 0") == ["control -25", "decision look", "axis -25"]
        hub.publish([decision("look")])
        assert until("axis 0") == ["decision look"]

        hub.close(1012, "")
        hub.publish([decision("missed", command=True)])
        assert until("silence") == until("decision missed late") == []

        while_busy(decision("old", command=True), control(1), then=lambda: time.sleep(LONGEST_WAIT_S + 0.1))
        assert set(until("decision done late")) <= {"decision old late", "control 0"}

        while_busy(decision("overtaken", command=True), then=lambda: (service.host.pause(), time.sleep(0.5)))
        assert set(until("stop paused")) - {"control 0"} == {"decision overtaken late", "decision done late"}
        service.change(paused=False)

        hub.publish([decision("pause")])
        until("stop paused")
        assert eventually(lambda: service.session()["paused"])
