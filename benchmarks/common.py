"""What the benchmarks share: data, models, a service in another process, and printing."""

import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np
import psutil

from bci_online import save_model, train
from bci_online.cohorts.results import markdown
from bci_online.simulation.simulator import Subject, montage, simulate
from bci_online.streams.lsl import loopback_config
from bci_online.training.settings.recipe import Recipe

BCI_ONLINE = [sys.executable, "-m", "bci_online"]
GRASP = "grasp=OVTK_GDF_Right,rest=OVTK_GDF_Tongue"
SUBJECT = Subject(channels=montage(22))


@contextmanager
def lsl_on_loopback():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "lsl_api.cfg")).write_text(loopback_config(secrets.token_hex(8)))
        os.environ["LSLAPICFG"] = str(path)
        yield


def real_subjects():
    """The runs of each subject of ds003810, or nothing, with a note, where the data are absent."""
    root = os.environ.get("BCI_ONLINE_DATA")
    subjects = (
        [sorted(folder.rglob("*.edf")) for folder in sorted(Path(root).glob("data/ds003810/sub-*"))] if root else []
    )
    if not subjects:
        print("Skipped what needs real EEG: BCI_ONLINE_DATA does not hold data/ds003810.")
    return subjects


@cache
def simulated_model(subject=SUBJECT, **recipe):
    usual = Recipe.unnamed(recipe.get("decoder"), recipe.get("window_s"))
    return train([simulate(subject, seed, 20) for seed in (1, 2)], recipe=usual.changed(diagnostics=False, **recipe))


def show(*rows):
    print(
        markdown([[f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]),
        "\n",
        flush=True,
    )


def timed(work):
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def median_ms(work, items):
    return 1000 * float(np.median([timed(lambda item=item: work(item))[0] for item in items]))


def measured_run(*command, **options):
    """Run a command to its end. Returns its seconds and its peak memory in GB."""
    began, peak = time.perf_counter(), 0
    with running(*command, **options) as process:
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - began, peak / 1e9


@contextmanager
def running(*command, **options):
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen([str(part) for part in command], **silent, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for own in (*process.children(recursive=True), process):
                    own.kill()


@contextmanager
def server(*command, **options):
    """Run a command that takes a port as its last argument. Gives the process and the port once it listens."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with running(*command, port, **options) as process:
        deadline = time.monotonic() + 120
        while process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    yield process, port
                    return
            time.sleep(0.1)
        raise RuntimeError(f"{command} did not start")


@contextmanager
def serving(model, stream, program=BCI_ONLINE):
    """`serve` with everything on, recording included. Also gives the folder that holds model.bci and session.xdf."""
    with tempfile.TemporaryDirectory() as name:
        save_model(model, Path(name, "model.bci"))
        options = ("--stream", stream, "--record", Path(name, "session.xdf"), "--recordings", name, "--port")
        with server(*program, "serve", Path(name, "model.bci"), *options) as (process, port):
            yield process, port, Path(name)


def events_url(port, session="default"):
    return f"ws://127.0.0.1:{port}/api/v1/sessions/{session}/events"


def call(port, method, path, **body):
    url, data = f"http://127.0.0.1:{port}/api/v1{path}", json.dumps(body).encode() if body else None
    request = Request(url, data, {"Content-Type": "application/json"}, method=method)
    build_opener(ProxyHandler({})).open(request).close()
