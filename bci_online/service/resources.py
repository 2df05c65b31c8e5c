"""What a service's sessions share: its folders, outputs, training jobs, board and simulated subject."""

import asyncio
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

from bci_online.events import Event
from bci_online.files import sweep
from bci_online.live.outputs import OscOutput
from bci_online.live.restart_store import RestartStore
from bci_online.recordings.reading import COMPANIONS, READERS
from bci_online.service.config import Config
from bci_online.service.file_store import FileStore
from bci_online.service.folders import Folder
from bci_online.service.jobs import Jobs
from bci_online.service.metrics import Instruments
from bci_online.service.opening import ModelOpener
from bci_online.service.sittings import Sittings
from bci_online.simulation.live_subject import LiveSubject
from bci_online.streams.bridge import Bridge
from bci_online.streams.discovery import Directory
from bci_online.study.layout import Study
from bci_online.study.moving import Bin
from bci_online.training.settings.protocol import bundled_protocols
from bci_online.training.settings.recipe import bundled_recipes

Listener = Callable[[str, Event], None]


class Resources:
    """What sessions and routes draw on.

    `listeners` are given every session's events on its own thread, and must not block.
    """

    loop: asyncio.AbstractEventLoop

    def __init__(self, config: Config) -> None:
        self.config, self.directory, self.instruments = config, Directory(), Instruments()
        self.study = Study(config.study or config.recordings / "study")
        self.bin, self.files_lock = Bin(self.study.root), threading.RLock()
        self.models = FileStore(Folder(config.models, "model", [".bci"], config.named_models), self.study)
        self.recordings = FileStore(Folder(config.recordings, "recording", [".xdf", *READERS, *COMPANIONS]), self.study)
        bundled = [path for path in bundled_protocols() if not (config.protocols / path.name).exists()]
        self.protocols = Folder(config.protocols, "protocol", [".toml"], bundled)
        bundled = [path for path in bundled_recipes() if not (config.models / path.name).exists()]
        self.recipes = Folder(config.models, "recipe or network", [".toml", ".onnx"], bundled)
        for folder in (config.models, config.recordings, self.study.root):
            sweep(folder)
        self.opener = ModelOpener()
        self.osc = OscOutput(config.osc) if config.osc else None
        self.subject: LiveSubject | None = None
        self.bridge: Bridge | None = None
        self.board_request: dict[str, Any] | None = None  # that made the bridge, if one did
        self.bridge_lock = threading.RLock()
        self.restart_store = RestartStore(config.recordings, str(config.port or config.stream))
        self.sittings, self.jobs = Sittings(self.restart_store), Jobs(self.restart_store)
        self.refused_origins: deque[str] = deque(maxlen=4)  # of pages, the latest last
        self.listeners: list[Listener] = []
        self.lock = threading.RLock()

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
