"""Real parts for tests to use: a running service, a sender and the command line."""

import json
import os
import socket
import ssl
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryFile

import httpx
import numpy as np
import psutil
import pytest
from pythonosc.osc_message import OscMessage
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from bci_online import Engine, evaluate, make_recording
from bci_online.doctor.checks import examine_stream
from bci_online.service.config import Config
from bci_online.service.server import Server
from bci_online.service.state import ServiceState
from bci_online.simulation.faults import Fault
from bci_online.simulation.presets import PRESETS
from bci_online.simulation.sender import Sender, Sending, recording_chunks
from bci_online.simulation.simulator import Simulator, Subject, montage
from bci_online.training.settings.recipe import Recipe
from tests.forked import CAN_FORK, Forked
from tests.world import world

ROOT = Path(__file__).parents[1]
SUBJECT = Subject(channels=montage(8), difficulty=0.3)
WHOLE_HEAD = replace(SUBJECT, channels=montage(12))
SMALL_HEAD = replace(SUBJECT, channels=montage(4), sfreq=125.0)
WITH_REST = replace(SUBJECT, classes=("left", "right", "rest"))
QUICK = Recipe(
    decoder="riemann", settings={"bands_hz": ((8, 13), (17, 26))}, sliding_decoder="same", window_s=(0.3, 1.5)
)
SMALL_SETTINGS = {
    "fgsft": {"band_widths_hz": (8, 16), "window_lengths_s": (0.7, 1.5), "set_sizes": (5, 10, 20)},
    "ctssp": {"most_rounds": 20},
    "ocsb-csp": {"block_counts": (5, 20), "costs": (1.0,), "n_windows": 2},
    "dsfe": {"band_width_hz": 6, "n_trees": 8, "n_selection_trees": 3},
    "attention-tfcsp": {"n_maps": 4, "n_epochs": 12},
    "auto": {"candidates": ("riemann", "csp")},
}
# For tests of a mechanism, which look neither at the checks of a model nor at its estimate's precision.
LEAN = {"diagnostics": False, "most_folds": 2}
QUICK_CUED = QUICK.changed(mode="cued", **LEAN)
CUED_CSP = Recipe.unnamed("csp").changed(mode="cued", **LEAN)
SMALL_DEFAULT = Recipe.unnamed().changed(settings=SMALL_SETTINGS["fgsft"], hop_s=0.25, **LEAN)
OPTIONS = ["water", "window", "music", "nurse"]
GRASP = "grasp=OVTK_GDF_Right,rest=OVTK_GDF_Tongue"
COMMAND = [sys.executable, "-m", "bci_online"]
PATIENCE_S = float(os.environ.get("BCI_ONLINE_PATIENCE_S", 240))  # only ever spent when a test is failing
# Trusting no certificate spares each client the loading of them all.
HTTP_OPTIONS = {"timeout": PATIENCE_S, "trust_env": False, "verify": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)}


def cli(*arguments, succeeds=True, most_bytes=None, **options):
    """Run a command to its end. `most_bytes` caps its memory, where it is forked."""
    command = under_limit("RLIMIT_DATA", most_bytes) if most_bytes and CAN_FORK else COMMAND
    done = completed(*command, *arguments, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert (done.returncode == 0) == succeeds, done.stderr
    return done


def under_limit(name, most):
    """`COMMAND`, with a limit from the `resource` module."""
    limit = f"import resource; resource.setrlimit(resource.{name}, ({most}, {most}))"
    return [sys.executable, "-c", f"{limit}; from bci_online.cli import main; main()"]


def completed(*command, **options):
    with TemporaryFile("w+") as stdout, TemporaryFile("w+") as stderr:
        with process(*command, stdout=stdout, stderr=stderr, **options) as running:
            code = running.wait(600)
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(command, code, stdout.read(), stderr.read())


@contextmanager
def process(*command, fresh=False, **options):
    """Python is forked, with the package loaded, unless the test needs a `fresh` interpreter."""
    command = [str(part) for part in command]
    if CAN_FORK and command[0] == sys.executable and not fresh:
        started = Forked(command[1:], **options)
    else:
        started = subprocess.Popen(command, text=True, **{"stdin": subprocess.DEVNULL} | options)
    with started as running:
        try:
            yield running
        finally:
            running.kill()


def has_ended(process):
    """A `psutil.Process`, even if nobody has reaped it."""
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


def eventually(probe, what="the condition"):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := probe()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        world.tick()
    return result


def first_seconds(recording, seconds):
    count = round(seconds * recording.sfreq)
    return replace(
        recording, samples=recording.samples[:count], markers=tuple(m for m in recording.markers if m.sample < count)
    )


def imagining(label, start_s, stop_s, duration_s):
    """A run without cues in which one clear imagery is held."""
    brain, parts = Simulator(replace(SUBJECT, difficulty=0), 5), []
    for intention, seconds in ((None, start_s), (label, stop_s - start_s), (None, duration_s - stop_s)):
        brain.intend(intention)
        parts.append(brain.generate(round(seconds * SUBJECT.sfreq)))
    return make_recording(np.concatenate(parts), SUBJECT.sfreq, SUBJECT.channels)


def with_cues_swapped(run, first="left", second="right"):
    other = {first: second, second: first}
    markers = tuple(marker._replace(text=other.get(marker.text, marker.text)) for marker in run.markers)
    return replace(run, markers=markers, marker_sources=())


def no_eeg(kind, before, n_samples, sfreq):
    """What an amplifier sends in place of EEG. `before` are its last samples, and a loop's kind is its length."""
    noise = np.random.default_rng(n_samples).normal(size=(n_samples, before.shape[1]))
    if kind == "noise":
        return 3 * noise
    if kind == "hum":
        return noise + 48 * np.sin(2 * np.pi * 50.1 * np.arange(n_samples) / sfreq)[:, None]
    return np.resize(before[-round(kind * sfreq) :], noise.shape)


def without_head(run, kind, start_s, stop_s):
    start, stop, samples = round(start_s * run.sfreq), round(stop_s * run.sfreq), run.samples.copy()
    samples[start:stop] = no_eeg(kind, samples[:start], len(samples[start:stop]), run.sfreq)
    return replace(run, samples=samples)


def offline_events(model, recording, **options):
    events = []
    evaluate(model, recording, on_event=lambda event: events.append(event.model_dump()), **options)
    return events


def of_type(events, kind, /, **fields):
    return [
        event for event in events if event["type"] == kind and all(event[key] == value for key, value in fields.items())
    ]


def assert_same_verdicts(live, offline, tolerance=1e-9):
    assert [(own["sample"], own["label"]) for own in live] == [(own["sample"], own["label"]) for own in offline]
    assert live
    for one, other in zip(live, offline, strict=True):
        assert one["probabilities"] == pytest.approx(other["probabilities"], abs=tolerance)


class Person:
    """The simulated subject in front of an engine. `samples` keeps all that the engine was given."""

    def __init__(self, model, subject=SUBJECT, seed=7):
        self.engine, self.samples, self.events = Engine(model, subject.sfreq, subject.channels), [], []
        self._brain, self._step = Simulator(replace(subject, difficulty=0.1), seed, 2.0), round(subject.sfreq / 10)
        self._coming = None
        self.live(3)

    def live(self, seconds, imagine=lambda assignment: None, spoil=lambda samples: samples):
        """Go on for that long, or until a choice, which is returned."""
        for _ in range(round(10 * seconds)):
            if self._coming and self.engine.n_samples >= self._coming.start_sample:
                self._brain.intend(imagine(self._coming.assignment), cued=True)
                self._coming = None
            self.samples.append(spoil(self._brain.generate(self._step)))
            events = self.engine.push(self.samples[-1])
            self.events += [event.model_dump() for event in events]
            for event in events:
                if event.type in ("round", "choice"):
                    self._brain.intend(None)
                    self._coming = event if event.type == "round" else None
                if event.type == "choice":
                    return event
        return None

    def means(self, option, options=OPTIONS, **asked):
        self.engine.ask(options, **asked)
        return self.live(300, lambda assignment: assignment[option])


class Service:
    def __init__(self, folder, **config):
        self.config = Config(
            **{
                "port": 0,
                "models": folder / "models",
                "recordings": folder / "recordings",
                "protocols": ROOT / "calibration",
            }
            | config
        )
        self.service = ServiceState(self.config, world.clock, world.network)
        self.service.clients_time = world.clients_time
        world.services.append(self.service)
        self.server = Server(self.service)
        self.url, ready = self.server.url, threading.Event()
        self._thread = threading.Thread(target=self.server.serve_until_stopped, args=(ready.set,), daemon=True)
        self._thread.start()
        assert ready.wait(PATIENCE_S)
        headers = {"Authorization": f"Bearer {self.config.token}"} if self.config.token else {}
        self.http = httpx.Client(base_url=f"{self.url}/api/v1", headers=headers, **HTTP_OPTIONS)

    def stop(self):
        self.http.close()
        self.server.should_exit = True
        self._thread.join(PATIENCE_S)

    def call(self, method, path, **body):
        response = self.http.request(method, path, json=body if method in ("POST", "PATCH", "PUT") else None)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def start_session(self, stream, **fields):
        return self.call("POST", "/sessions", **{"stream": stream, "model": "simulated"} | fields)

    def start_subject(self, **fields):
        """Gives its stream."""
        return self.call("PUT", "/simulator", seed=0, **fields)["stream"]

    @property
    def host(self):
        return self.service.sessions["default"]

    def session(self):
        return self.call("GET", "/sessions/default")

    def until_running(self):
        return eventually(lambda: (own := self.session())["state"] == "running" and own)

    def change(self, **fields):
        return self.call("PATCH", "/sessions/default", **fields)

    def events(self, query="", **options):
        return listen(self.url, query, **options)


class Listener:
    def __init__(self, socket):
        self.socket, self.seen = socket, []

    def until(self, kind, check=lambda event: True, /, **fields):
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            if (event := self._next()) is None:
                world.tick()
            elif of_type([event], kind, **fields) and check(event):
                return event
        return pytest.fail(f"no {kind} {fields} came; statuses: {of_type(self.seen, 'status')}")

    def _next(self):
        """None once all that has been sent is read. The answer to a ping comes behind that."""
        for is_first in (True, False):
            with suppress(TimeoutError):
                self.seen.append(json.loads(self.socket.recv(0)))
                return self.seen[-1]
            with suppress(ConnectionClosed):
                if is_first:
                    self.socket.ping(ack_on_close=True).wait(5)
        return None

    def until_lost(self):
        return self.until("status", lambda event: "was lost" in event["reason"])


@contextmanager
def listen(url, query="", **options):
    with connect(
        f"ws{url[4:]}/api/v1/sessions/default/events{query}",
        proxy=None,
        close_timeout=0.5,
        **{"max_queue": None} | options,
    ) as connection:
        yield Listener(connection)


@contextmanager
def sending(recording, name, speed=1.0, preset=None, faults=(), wait_s=PATIENCE_S):
    """`speed` is for real time. On the stepped clock, the usual preset has larger chunks, which cost less."""
    usual = replace(PRESETS["plain"], chunk_s=0.1) if world.is_stepped else PRESETS["plain"]
    how = Sending(name, PRESETS.get(preset, preset) or usual, speed, [Fault.parse(text) for text in faults], wait_s)
    sender = Sender(how, recording.sfreq, recording.channels, world.clock, world.network)
    task = world.clock.start("sender", sender.send(recording_chunks(recording, how.chunk_size(recording.sfreq), False)))
    try:
        yield sender
    finally:
        task.stop(PATIENCE_S)


def strike(sender, kind, start_s, duration_s):
    """Give a running sender a fault."""
    sender._how.faults.append(Fault(kind, start_s, duration_s))


def open_outlet(description):
    return world.network.open_outlet(description)


def until_heard(*outlets):
    eventually(lambda: all(outlet.have_consumers() for outlet in outlets))


class Tap:
    """Keeps the rows of a stream that the service sends, each with its stamp."""

    def __init__(self, kind):
        name = f"bci-online-default-{kind}"
        [found] = eventually(lambda: [own for own in world.network.streams() if own.description.name == name])
        self._inlet, self._rows = world.network.connect(found, subscribe_first=True), []

    @property
    def stamped(self):
        values, stamps = self._inlet.pull(0)
        self._rows += zip(map(list, values), stamps, strict=True) if len(stamps) else ()
        return self._rows

    @property
    def rows(self):
        return [row for row, _ in self.stamped]


class OscListener:
    """Pass its `address` to the service."""

    def __init__(self):
        self._socket, self._messages = socket.socket(type=socket.SOCK_DGRAM), []
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**20)
        self._socket.bind(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._socket.getsockname()[1]}"
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def _listen(self):
        while datagram := self._socket.recv(4096):
            self._messages.append(OscMessage(datagram))

    def heard(self, ending):
        return [message.params for message in list(self._messages) if message.address == f"/bci/default/{ending}"]

    def close(self):
        self._socket.sendto(b"", self._socket.getsockname())
        self._thread.join()
        self._socket.close()


@contextmanager
def serving(*arguments, folder):
    """`serve` in a process of its own. Gives the process, whose standard error can be read on, and the address."""
    with process(*COMMAND, "serve", *arguments, cwd=folder, stderr=subprocess.PIPE) as server:
        yield server, next(line for line in server.stderr if line.startswith("Console:")).split()[1].rstrip("/")


def examined(stream, model=None, duration_s=5):
    """The findings of `doctor`."""
    return list(examine_stream(world.clock, world.network, stream, None, model, duration_s))


def link(path, target):
    try:
        path.symlink_to(target)
    except OSError:
        pytest.skip("this account may not make symbolic links")
