"""Key presses, as a real window under Xvfb receives them."""

import importlib.util
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from bci_online.simulation.simulator import simulate
from tests.support import COMMAND, SUBJECT, cli, eventually, process, sending
from tests.world import world

pytestmark = pytest.mark.skipif(
    not (shutil.which("Xvfb") and shutil.which("xev") and importlib.util.find_spec("pynput")),
    reason="needs Xvfb, xev and the keys extra",
)


@pytest.fixture
def desktop(tmp_path):
    """The environment of a display that one window fills, and what that window has heard.

    Like many games, the window takes no notice of synthetic events.
    """
    screen = ("-displayfd", 1, "-nolisten", "tcp", "-screen", 0, "320x240x24", "-r")
    with process("Xvfb", *screen, stdout=subprocess.PIPE) as display, (tmp_path / "heard").open("w") as log:
        (tmp_path / "authority").touch()
        env = os.environ | {
            "DISPLAY": f":{display.stdout.readline().strip()}",
            "XAUTHORITY": str(tmp_path / "authority"),
        }
        with process("stdbuf", "-oL", "xev", "-geometry", "320x240+0+0", env=env, stdout=log):
            eventually(lambda: "Expose" in (tmp_path / "heard").read_text())
            pattern = re.compile(r"Key(Press|Release) event, serial \d+, synthetic NO.*?keysym \w+, (\w+)\)", re.DOTALL)
            yield env, lambda: pattern.findall((tmp_path / "heard").read_text())
        display.terminate()
        display.wait()


@contextmanager
def typing(service, name, env, *options):
    service.start_session(name, threshold=0.5)
    with process(
        *COMMAND, "keys", "left=a,right=space", "--url", service.url, *options, env=env, stderr=subprocess.PIPE
    ) as keys:
        assert any("Following" in line for line in keys.stderr)
        with sending(simulate(SUBJECT, 3, 60), name), world.running(4):
            yield keys


def test_each_command_is_one_tap(service, name, desktop):
    env, heard = desktop
    with typing(service, name, env), service.events("?since=0") as listener:
        labels = [listener.until("decision", kind="self_paced")["label"] for _ in range(3)]
        eventually(lambda: len(heard()) >= 6)
    keys = [{"left": "a", "right": "space"}[label] for label in labels]
    assert heard()[:6] == [(way, key) for key in keys for way in ("Press", "Release")]


def test_a_capital_is_typed_with_shift(desktop):
    env, heard = desktop
    script = """from bci_online.devices.keyboard import KeyPresser
k = KeyPresser({'x': 'W'}, hold=False); k._press('x'); k.release()"""
    subprocess.run([sys.executable, "-c", script], env=env, check=True)
    eventually(lambda: len(heard()) == 4)
    assert heard() == [("Press", "Shift_L"), ("Press", "W"), ("Release", "W"), ("Release", "Shift_L")]


@pytest.mark.skipif(not shutil.which("setxkbmap"), reason="needs setxkbmap")
def test_characters_that_need_alt_gr_are_typed_with_it(desktop):
    env, heard = desktop
    script = """
import subprocess
from pynput.keyboard import Controller, Key
from bci_online.devices.keyboard import KeyPresser
Controller().tap(Key.ctrl)  # the server makes its keyboard for XTEST at the first key
subprocess.run(["setxkbmap", "de"], check=True)
presser = KeyPresser({key: key for key in "@€Ω{ä"}, hold=False)
for key in "@€Ω{ä":
    presser._press(key)
presser.release()
"""
    subprocess.run([sys.executable, "-c", script], env=env, check=True)
    eventually(lambda: ("Release", "adiaeresis") in heard())
    typed = [key for way, key in heard() if way == "Press" and not re.search("Shift|Control", key)]
    assert typed == ["at", "EuroSign", "Greek_OMEGA", "braceleft", "adiaeresis"]


def test_a_held_key_comes_up_on_pause_and_exit(service, name, desktop):
    env, heard = desktop

    with typing(service, name, env, "--hold") as keys:
        eventually(lambda: is_down(heard))
        service.change(paused=True)
        eventually(lambda: not is_down(heard))
        service.change(paused=False)
        eventually(lambda: is_down(heard))
        keys.terminate()
        assert keys.wait() == 0
    eventually(lambda: not is_down(heard))
    assert [way for way, key in heard()] == ["Press", "Release"] * (len(heard()) // 2)


def test_a_held_key_comes_up_when_the_service_goes(service, name, desktop):
    env, heard = desktop
    with typing(service, name, env, "--hold") as keys:
        eventually(lambda: heard() and heard()[-1][0] == "Press")
        service.stop()
        assert any("does not answer" in line for line in keys.stderr)
        eventually(lambda: heard()[-1][0] == "Release")


def is_down(heard):
    return [way for way, key in heard()[-1:]] == ["Press"]


def test_a_held_key_comes_up_on_suspension_and_on_quitting_and_missed_commands_stay_missed(service, name, desktop):
    env, heard = desktop
    with typing(service, name, env, "--hold") as keys, service.events() as listener:
        eventually(lambda: is_down(heard))
        keys.send_signal(signal.SIGTSTP)
        eventually(lambda: psutil.Process(keys.pid).status() == psutil.STATUS_STOPPED)
        eventually(lambda: not is_down(heard))
        before = heard()
        with service.events() as meanwhile:
            meanwhile.until("decision", command=True)
        service.change(threshold=1)  # no more commands, and no pause that would withdraw the last
        listener.until("status", threshold=1)
        keys.send_signal(signal.SIGCONT)
        assert any("Following" in line for line in keys.stderr)
        assert heard() == before

        service.change(threshold=0.5)
        eventually(lambda: is_down(heard))
        keys.send_signal(signal.SIGQUIT)
        assert keys.wait() == 0
    eventually(lambda: not is_down(heard))


def test_mistakes_are_explained(desktop):
    assert "left=a,right=d" in cli("keys", "left", succeeds=False).stderr
    assert "is no key" in cli("keys", "left=spacebar", succeeds=False, env=desktop[0]).stderr
    assert "no desktop" in cli("keys", "left=a", succeeds=False, env=desktop[0] | {"DISPLAY": ""}).stderr
