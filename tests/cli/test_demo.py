import socket
import subprocess

import httpx
import pytest

from tests.support import COMMAND, eventually, process


@pytest.mark.long
@pytest.mark.realtime
def test_the_demo_keeps_a_pause_for_its_next_start_and_knows_its_own_command(tmp_path, monkeypatch):
    from bci_online.cli.demo import _pause_file

    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (kept := _pause_file(port)).parent.mkdir(parents=True, exist_ok=True)
    kept.touch()
    with (
        process(*COMMAND, "demo", "--no-browser", "--port", port, stdout=subprocess.PIPE) as demo,
        httpx.Client(base_url=f"http://127.0.0.1:{port}/api/v1", trust_env=False) as http,
    ):
        next(line for line in demo.stdout if line.startswith("Console:"))
        snapshot = http.get("/snapshots/default").json()
        assert (snapshot["session"]["paused"], snapshot["command"]) == (True, "demo")
        for paused in (False, True):
            http.patch("/sessions/default", json={"paused": paused})
            eventually(lambda paused=paused: kept.exists() == paused)
    kept.unlink()
