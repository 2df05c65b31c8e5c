"""Work that never ends, or is under way when the service stops, and results that the service keeps."""

import multiprocessing
import os
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from bci_online import BciError, save_model
from bci_online.decoders.outside.network import CalibratedNetwork
from bci_online.model.storage import model_bytes, runs_outside_code
from bci_online.service import opening
from bci_online.study.parts import version_of
from tests.support import ROOT, eventually


@pytest.fixture
def endless(model):
    """A model whose network counts for ever."""
    parser = pytest.importorskip("onnx.parser")
    network = parser.parse_model("""
        <ir_version: 8, opset_import: ["": 17]>
        endless (float[n, c, t] x) => (float[n, c] y) {
            go = Constant <value = bool {1}> ()
            first = ReduceMean <axes = [2], keepdims = 0> (x)
            y = Loop ("", go, first) <body = turn (int64 i, bool was, float[n, c] a) => (bool is, float[n, c] b) {
                is = Identity (was)
                b = Neg (a)
            }>
        }""")
    stage = model.sliding.stage
    classifier = CalibratedNetwork(
        stage.classifier.bands, network.SerializeToString(), np.arange(2), 1.0, False, np.eye(2), np.zeros(2)
    )
    return replace(model, sliding=replace(model.sliding, stage=replace(stage, classifier=classifier)))


def once_a_worker_runs(pool, request):
    others = set(multiprocessing.active_children())
    answer = pool.submit(request)
    [worker] = eventually(lambda: set(multiprocessing.active_children()) - others)
    return answer, worker


def test_an_endless_network_holds_up_neither_another_upload_nor_the_shutdown(service, model, endless):
    with ThreadPoolExecutor(1) as pool:
        answer, worker = once_a_worker_runs(
            pool, lambda: service.http.put("/models/endless.bci", content=model_bytes(endless))
        )
        assert service.http.put("/models/sound.bci", content=model_bytes(model)).status_code == 201
        assert not answer.done()
        service.server.should_exit = True
        assert "called off" in answer.result().json()["detail"]
    assert eventually(lambda: worker.exitcode) != 0


@pytest.mark.parametrize(
    ("limit", "value", "excess"), [("MOST_OPENING_S", 0.01, "0.01 s"), ("MOST_OPENING_BYTES", 10**7, "0.01 GB")]
)
def test_a_model_is_refused_at_each_limit(endless, tmp_path, monkeypatch, limit, value, excess):
    monkeypatch.setattr(opening, limit, value)
    save_model(endless, tmp_path / "endless.bci")
    with pytest.raises(BciError, match=f"endless.bci cannot be used.* more than {excess}"):
        opening.ModelOpener().open(tmp_path / "endless.bci")


def test_built_in_models_of_any_release_need_no_trial():
    assert {runs_outside_code(path) for path in (ROOT / "tests/fixtures").glob("*.bci")} == {False}


def test_requests_that_the_shutdown_cuts_off_are_answered_without_a_traceback(start_service, capfd):
    service = start_service()  # now, so that uvicorn logs to what is captured
    service.server.config.timeout_graceful_shutdown = 0
    with ThreadPoolExecutor(1) as pool, socket.create_connection(("127.0.0.1", service.http.base_url.port)) as upload:
        upload.sendall(b"PUT /api/v1/recordings/a.edf HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n0")
        figures, worker = once_a_worker_runs(pool, lambda: service.http.get("/models/simulated/figures"))
        service.server.should_exit = True
        assert figures.result().status_code == 503
        assert upload.recv(1024).startswith(b"HTTP/1.1 503")
    service.stop()
    assert eventually(lambda: worker.exitcode) != 0
    log = capfd.readouterr().err
    assert "Cancel 2 running task" in log
    assert "Traceback" not in log


@pytest.mark.parametrize(
    ("run", "part"),
    [
        ("run.vhdr", "run.vmrk"),
        ("sub-1/eeg/sub-1_task-a_eeg.edf", "sub-1/eeg/sub-1_task-a_events.tsv"),
        ("sub-1/eeg/sub-1_task-a_eeg.edf", "task-a_events.tsv"),
        ("data.bdf", "evt.bdf"),
        ("run.mff", "run.mff/Events.xml"),
    ],
)
def test_what_is_known_of_a_run_goes_when_any_of_its_files_is_edited_in_place(tmp_path, run, part):
    for path in (tmp_path / part, tmp_path / run):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    os.utime(tmp_path / part, (0, 0))
    before = version_of(tmp_path / run)
    (tmp_path / "other.xdf").touch()
    assert version_of(tmp_path / run) == before
    (tmp_path / part).touch()
    assert version_of(tmp_path / run) != before
