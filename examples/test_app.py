"""Test an app against a replay, with no amplifier: `pytest examples/test_app.py`.

The app here is a cursor that self-paced commands move. Use your own model and recording in place of the simulated ones.
"""

import os
import secrets
import subprocess
import sys
from contextlib import contextmanager
from itertools import pairwise

import pytest

from bci_online.client import Client

BCI_ONLINE = [sys.executable, "-m", "bci_online"]
LOOPBACK_ONLY = """[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
SessionID = %s
"""


class Cursor:
    def __init__(self):
        self.position = 0

    def handle(self, decision):
        if decision.command and not decision.late:
            self.position += {"left": -1, "right": 1}[decision.label]


@pytest.fixture
def start(tmp_path):
    """Starts bci-online commands whose LSL streams only they can see."""
    (tmp_path / "lsl_api.cfg").write_text(LOOPBACK_ONLY % secrets.token_hex(8))
    environment = os.environ | {"LSLAPICFG": str(tmp_path / "lsl_api.cfg")}

    @contextmanager
    def start(command, **options):
        with subprocess.Popen(
            [*BCI_ONLINE, *command.split()], cwd=tmp_path, env=environment, text=True, **options
        ) as running:
            try:
                yield running
            finally:
                running.terminate()

    return start


def test_the_cursor_follows_the_subject(start):
    for command in (
        "simulate -o calibration.xdf --trials 30 --difficulty 0.2",
        "simulate -o test.xdf --trials 8 --difficulty 0.2 --seed 1",
        "train calibration.xdf -o model.bci --decoder riemann",
    ):
        with start(command) as running:
            assert running.wait() == 0

    cursor, cues, positions = Cursor(), [], []
    with start("serve model.bci --stream replay --port 0", stderr=subprocess.PIPE) as service:
        url = next(line for line in service.stderr if line.startswith("Console:")).split()[1]
        with Client(url, types=["hello", "decision"]) as client:
            assert client.receive(60).type == "hello"
            with start("replay test.xdf --speed 8"):
                while len(cues) < 8:
                    event = client.receive(60)
                    if event.type == "decision" and event.kind == "cued":
                        cues.append(event.cue)
                        positions.append(cursor.position)
                    elif event.type == "decision":
                        cursor.handle(event)

    # Each trial's command comes after its cued decision, and before the next trial's.
    moves = [after - before for before, after in pairwise(positions)]
    assert sum(move == (1 if cue == "right" else -1) for cue, move in zip(cues, moves, strict=False)) >= 5
