import json
import signal
import subprocess
import sys
from unittest.mock import Mock

import numba
import pytest

from bci_online import save_model
from bci_online.cli import output, precompile
from tests.support import COMMAND, PATIENCE_S, ROOT, assert_same_verdicts, cli, listen, of_type, process, sending


@pytest.mark.realtime
def test_from_simulation_to_websocket(tmp_path, name):
    def run(*arguments):
        return cli(*arguments, cwd=tmp_path).stdout

    run("simulate", "-o", "a.edf", "--trials", 20, "--difficulty", 0.3)
    run("simulate", "-o", "b.xdf", "--trials", 6, "--difficulty", 0.3, "--seed", 1)
    assert json.loads(run("inspect", "a.edf", "--json"))["markers"] == {"left": 10, "right": 10}
    trained = json.loads(run("train", "a.*", "-o", "m.bci", "--decoder", "csp", "--window", 0.5, 2, "--json"))
    assert (trained["model"], trained["decoder"], trained["trials"]) == ("m.bci", "csp", 20)
    assert trained["estimate"]["accuracy"] > trained["estimate"]["chance_threshold"]
    assert "left=left,right=right" in trained["warnings"][0]
    result = json.loads(run("evaluate", "m.bci", "b.xdf", "--events", "events.jsonl", "--json"))
    assert result["itr_bits_per_min"] > result["itr_wall_bits_per_min"] > 0
    assert {"hit_rate", "false_per_min", "median_delay_s"} <= result["self_paced"].keys()
    run("report", "m.bci", "-o", "m.html")
    assert "http" not in (tmp_path / "m.html").read_text(encoding="utf-8").split("base64")[0]

    with process(
        *COMMAND, "serve", "m.bci", "--stream", name, "--port", 0, cwd=tmp_path, stderr=subprocess.PIPE
    ) as server:
        url = next(line for line in server.stderr if "Console" in line).split()[1].rstrip("/")
        with listen(url) as listener, process(*COMMAND, "replay", "b.xdf", "--name", name, "--speed", 10, cwd=tmp_path):
            listener.until_lost()
            if sys.platform != "win32":
                server.send_signal(signal.SIGINT)
                listener.until("status", state="stopped")
                assert server.wait(PATIENCE_S) == 0
                assert "Traceback" not in server.stderr.read()
    offline = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    for kind in ("window", "decision"):
        assert_same_verdicts(of_type(listener.seen, kind), of_type(offline, kind))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("inspect absent.edf", "no file absent.edf"),
        ("evaluate absent.bci a.edf", "bci-online train"),
        ("train a.edf -o a.edf", "model file to write"),
        ("serve --host 0.0.0.0", "needs a token"),
        ("replay a.edf --fault boom", "KIND@START"),
        ("simulate", "-o FILE"),
    ],
)
def test_mistakes_name_the_way_out(tmp_path, arguments, message):
    done = cli(*arguments.split(), succeeds=False, cwd=tmp_path)
    assert message in done.stderr
    assert not done.stdout


def test_help_loads_nothing_heavy():
    code = (
        "import sys, bci_online.cli, bci_online.client; "
        "sys.exit(bool({'numpy', 'fastapi', 'sklearn'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_missing_liblsl_is_explained():
    code = (
        "import ctypes\nreal = ctypes.CDLL.__init__\n"
        "def load(self, name, *rest, **options):\n"
        "    if 'lsl' in str(name): raise OSError('wrong architecture')\n"
        "    real(self, name, *rest, **options)\n"
        "ctypes.CDLL.__init__ = load\nfrom bci_online.cli import main\nmain()"
    )
    message = subprocess.run([sys.executable, "-c", code, "streams"], capture_output=True, text=True).stderr
    assert message.startswith("Error: The LSL library")


@pytest.mark.realtime
def test_streams_and_doctor(model_path, unseen, name):
    with sending(unseen, name, wait_s=0, faults=["flat@0+999"]):
        assert name in [own["name"] for own in json.loads(cli("streams", "--json").stdout)["streams"]]
        report = cli("doctor", model_path, "--stream", name, "--duration", 3).stdout
    for expected in ("Measured 250.0 Hz", "C3 (flat)", "Line noise at 50 Hz", "of the windows were rejected"):
        assert expected in report
    assert "No stream named" in cli("doctor", "--stream", "absent", succeeds=False).stdout


def test_deciding_loads_neither_scikit_learn_nor_pyriemann_and_serving_a_network_no_pytorch(default_model, tmp_path):
    save_model(default_model, tmp_path / "model.bci")
    code = f"""
import sys, numpy, bci_online as b, bci_online.simulation.simulator as s
assert b.evaluate("model.bci", s.simulate(s.Subject(), 3, 2)).trials == 2
assert not {{"sklearn", "pyriemann"}} & set(sys.modules)

import bci_online.service.server
engine = b.Engine({str(ROOT / "tests/fixtures/v1-attention-tfcsp.bci")!r})
events = engine.push(numpy.random.default_rng(0).normal(0, 9, (999, 3)), [(0, "left")])
assert any(event.type == "decision" and event.label for event in events) and "torch" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0


def test_nothing_is_compiled_in_the_background_after_its_own_small_training(monkeypatch):
    precompile._train_a_little()
    monkeypatch.setattr(precompile, "Worker", compiler := Mock())
    precompile.compile_in_background()
    assert not compiler.called


def test_the_progress_bar_says_when_a_loop_is_compiled(capsys):
    with output.progress_bar() as progress:
        progress("Training", 0.5)
        numba.njit(lambda value: value + 1)(1)
    assert "Training (compiling" in capsys.readouterr().err
