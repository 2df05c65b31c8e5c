"""A lab's own decoders in the service."""

import inspect
import json

import pytest
from typer.main import get_command

from bci_online import load_model, read_recording, save_model, train
from bci_online.cli import app
from bci_online.recordings.writing import write_recording
from bci_online.training.settings.options import OPTIONS
from tests.decoders.own_decoders import side_network, tangent_pipeline
from tests.support import LEAN, assert_same_verdicts, eventually, first_seconds, of_type, offline_events, sending

BRIEF = {"hop_s": 0.25, **LEAN}


def trained_by(service, runs, **options):
    write_recording(first_seconds(runs[0], 120), service.config.recordings / "run.xdf")
    job = service.call("POST", "/trainings", model="own", recordings=["run.xdf"], **options)["id"]
    ended = eventually(lambda: (now := service.call("GET", f"/trainings/{job}"))["state"] != "running" and now)
    assert ended["error"] is None
    return load_model(service.config.models / "own.bci")


@pytest.mark.parametrize("kind", ["pipeline", "onnx"])
def test_live_equals_offline(service, runs, unseen, name, kind):
    folder = service.config.models
    folder.mkdir(exist_ok=True)
    if kind == "pipeline":
        save_model(model := train(runs[0], decoder=tangent_pipeline(), recipe=BRIEF), folder / "own.bci")
    else:
        settings = side_network(folder / "sides.onnx")["settings"] | {"file": "sides.onnx"}
        lines = [
            'decoder = "onnx"',
            "hop_s = 0.25",
            "most_folds = 2",
            "[settings]",
            *(f"{k} = {json.dumps(v)}" for k, v in settings.items()),
        ]
        (folder / "sides.toml").write_text("\n".join(lines))
        model = trained_by(service, runs, recipe="sides.toml", false_per_min=3)
    service.start_session(name, model="own", record="session")
    with service.events() as listener, sending(unseen, name):
        listener.until("decision", command=True)
        listener.until("decision", kind="cued")
        service.call("DELETE", "/sessions/default")
        listener.until("status", state="stopped")
    offline = offline_events(model, read_recording(service.config.recordings / "session.xdf"))
    assert_same_verdicts(of_type(listener.seen, "decision"), of_type(offline, "decision"))


def test_a_request_imports_no_module_and_reads_no_file_outside(service, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("open(__file__ + '.ran', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    service.config.models.mkdir(exist_ok=True)
    (service.config.models / "own.toml").write_text('decoder = "planted:pipeline"')
    named = {"decoder": "planted:pipeline"}
    for options in (named, {"sliding_decoder": "planted:pipeline"}, {"recipe": named}, {"recipe": "own.toml"}):
        answer = service.http.post("/trainings", json={"model": "own", "recordings": ["run.xdf"], **options})
        assert (answer.status_code, "imports none" in answer.text) == (400, True)
    assert not (tmp_path / "planted.py.ran").exists()
    outside = {"model": "own", "recordings": ["run.xdf"], "recipe": side_network(tmp_path / "sides.onnx")}
    assert "no recipe or network named" in service.http.post("/trainings", json=outside).text


def test_the_options_are_the_same_everywhere(service, runs):
    of_route = service.server.config.app.openapi()["components"]["schemas"]["TrainingRequest"]["properties"]
    of_command = [option.name for option in get_command(app).commands["train"].params]
    for offered in (inspect.signature(train).parameters, of_route, of_command):
        assert set(OPTIONS) <= set(offered)
    model = trained_by(
        service, runs, decoder="csp", sliding_decoder="riemann", window=[0.5, 2], recipe=BRIEF, exclude=["Fz"]
    )
    assert (model.decoder, model.summary.sliding_decoder, len(model.channels)) == ("csp", "riemann", 7)
    assert (model.summary.settings["window_s"], model.summary.settings["hop_s"]) == ([0.5, 2], 0.25)
