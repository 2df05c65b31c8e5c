"""Test an app in a closed loop, with no amplifier and no waiting: `pytest examples/test_app.py`.

The app is a paddle that an axis moves. A simulated player watches it, and imagines the way to the ball.
"""

import json
import subprocess
import sys
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from bci_online import Engine, SimulatedSubject, load_model

BCI_ONLINE = [sys.executable, "-m", "bci_online"]
AXES, FRAME_S = "x=left:right", 0.1
BALLS = [0.7, -0.5, 0.2, -0.8, 0.5]


class Paddle:
    def __init__(self):
        self.position, self.speed = 0.0, 0.0

    def hear(self, event):
        if event["type"] == "control":
            self.speed = event["values"]["x"]

    def move(self, seconds):
        self.position += 0.5 * self.speed * seconds


def play(step):
    """`step` is given the player's intent, and returns a frame's events. Gives the paddle's distance from each ball."""
    paddle, distances = Paddle(), []
    for ball in BALLS:
        for _ in range(round(8 / FRAME_S)):
            way = ball - paddle.position
            for event in step({"right" if way > 0 else "left": min(1, 2.5 * abs(way))}):
                paddle.hear(event)
            paddle.move(FRAME_S)
        distances.append(abs(ball - paddle.position))
    return distances


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("app")
    for command in ("simulate -o run.xdf --trials 30 --difficulty 0.3", "train run.xdf -o me.bci --decoder riemann"):
        subprocess.run([*BCI_ONLINE, *command.split()], cwd=folder, check=True)
    return folder / "me.bci"


def test_in_python(model_file):
    player = SimulatedSubject(["left", "right"], seed=1, difficulty=0.3)
    engine = Engine(load_model(model_file), player.sfreq, player.channels, axes=AXES)

    def step(intent):
        player.imagine(intent)
        return [event.model_dump() for event in engine.push(player.read(round(FRAME_S * player.sfreq)))]

    assert max(play(step)) < 0.35


def test_through_the_service(model_file, tmp_path):
    """An app in any language can do this. The session is started after the subject, so it never touches LSL."""
    command = [*BCI_ONLINE, "serve", "--port", "0", "--no-lsl-output", "--models", str(model_file.parent)]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as service:
        try:
            url = next(line for line in service.stderr if line.startswith("Console:")).split()[1]

            def call(method, path, **body):
                headers = {"Content-Type": "application/json"}
                request = Request(f"{url}api/v1{path}", json.dumps(body).encode(), headers, method=method)
                with build_opener(ProxyHandler({})).open(request) as response:
                    return json.load(response)

            call("PUT", "/simulator", stepped=True, seed=1, difficulty=0.3)
            call("POST", "/sessions", model="me", axes=AXES)
            assert max(play(lambda intent: call("POST", "/simulator/step", seconds=FRAME_S, intent=intent))) < 0.35
        finally:
            service.terminate()
