"""Everything that one service holds: its folders, sessions, training jobs and simulated subject."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bci_online.engine.engine import Engine
from bci_online.errors import BciError, ConflictError, NotFoundError, listing
from bci_online.events import Event
from bci_online.files import sweep
from bci_online.limits import MOST_SESSIONS
from bci_online.live.outputs import OscOutput
from bci_online.live.restart_store import RestartStore
from bci_online.live.settings import SessionSettings
from bci_online.model.model import Model
from bci_online.recordings.reading import COMPANIONS, READERS
from bci_online.service.calibrations import Calibrations
from bci_online.service.config import Config
from bci_online.service.file_store import FileStore
from bci_online.service.folders import Folder
from bci_online.service.jobs import Jobs
from bci_online.service.metrics import Instruments
from bci_online.service.session_host import SessionHost
from bci_online.simulation.live_subject import LiveSubject
from bci_online.streams.bridge import Bridge
from bci_online.streams.discovery import Directory
from bci_online.study.layout import Study
from bci_online.study.moving import Bin
from bci_online.training.settings.protocol import bundled_protocols

Listener = Callable[[str, Event], None]


def warm_up(model: Model) -> None:
    """Run every compiled loop once, so that the first live window does not wait for a compiler."""
    engine = Engine(model)
    seconds = (
        2 + (max(stage.length for stage in model.stages) + abs(model.cued.start if model.cued else 0)) / model.sfreq
    )
    noise = np.random.default_rng(0).normal(0, 1, (round(seconds * engine.sfreq), len(model.channels)))
    engine.push(noise * np.sqrt(model.baseline.usual[1]), [(round(engine.sfreq), model.cues.markers[0][0])])


class ServiceState:
    """`listeners` are given every session's events on its own thread, and must not block."""

    loop: asyncio.AbstractEventLoop

    def __init__(self, config: Config) -> None:
        self.config, self.directory, self.instruments = config, Directory(), Instruments()
        self.study = Study(config.study or config.recordings / "study")
        self.bin, self.files_lock = Bin(self.study.root), threading.RLock()
        self.models = FileStore(Folder(config.models, "model", [".bci"], config.named_models), self.study)
        self.recordings = FileStore(Folder(config.recordings, "recording", [".xdf", *READERS, *COMPANIONS]), self.study)
        bundled = [path for path in bundled_protocols() if not (config.protocols / path.name).exists()]
        self.protocols = Folder(config.protocols, "protocol", [".toml"], bundled)
        for folder in (config.models, config.recordings, self.study.root):
            sweep(folder)
        self.osc = OscOutput(config.osc) if config.osc else None
        self.jobs = Jobs()
        self.hosts: dict[str, SessionHost] = {}
        self.subject: LiveSubject | None = None
        self.bridge: Bridge | None = None
        self.board_request: dict[str, Any] | None = None  # that made the bridge, if one did
        self.bridge_lock = threading.RLock()
        self.restart_store = RestartStore(config.recordings, str(config.port or config.stream))
        self.calibrations = Calibrations(self)
        self.listeners: list[Listener] = [self.calibrations.observe]
        self.lock = threading.RLock()

    def growing_files(self) -> set[Path]:
        tapes = (host.session.state.series for host in self.hosts.values())
        return {series.recorders[-1].path for series in tapes if series and series.recorders and not series.problem}

    def files_in_use(self) -> set[Path]:
        found = self.growing_files() | self.jobs.files_in_use
        for settings in (host.session.state.settings for host in self.hosts.values()):
            found |= set(settings.learn_from if settings.learn else ())
            with suppress(BciError):
                found |= {self.models.existing(settings.model_name)} if settings.model_name else set()
        return found

    def host(self, name: str) -> SessionHost:
        if (host := self.hosts.get(name)) is None:
            raise NotFoundError(f"There is no session named {name!r}. There are: {listing(self.hosts)}.")
        return host

    def start(self, name: str, settings: SessionSettings, paused: bool | None = None) -> SessionHost:
        """Unless `paused` says otherwise, a session starts as the last of its name ended."""
        if settings.model:
            warm_up(settings.model)
        with self.lock:
            if name in self.hosts:
                raise ConflictError(f"The session {name!r} exists already. Change it with PATCH, or stop it first.")
            if len(self.hosts) >= MOST_SESSIONS:
                raise ConflictError(f"There are {MOST_SESSIONS} sessions, which is the limit. Stop one first.")
            host = SessionHost(name, settings, self, self.restart_store.is_paused(name) if paused is None else paused)
            self.hosts = self.hosts | {name: host}
            host.session.start()
        host.remember_set_up()
        return host

    def stop(self, name: str) -> None:
        with self.lock:
            host = self.host(name)
            self.hosts = {other: own for other, own in self.hosts.items() if other != name}
            host.remember_set_up()
            host.close()

    def stop_subject(self) -> None:
        with self.lock:
            if self.subject:
                self.subject.stop()
            self.subject = None

    def stop_bridge(self) -> None:
        with self.bridge_lock:
            if self.bridge:
                self.bridge.stop()
            self.bridge, self.board_request = None, None

    def close(self) -> None:
        for name in self.hosts:
            self.calibrations.end(name, "The service was stopped.")
            self.stop(name)
        self.stop_subject()
        self.stop_bridge()
        self.jobs.close()
        self.restart_store.close()
        if self.osc:
            self.osc.close()
