"""What a service's sessions share: its clock, network, folders, outputs and training jobs."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable

from bci_online.clock import Clock
from bci_online.events import Event
from bci_online.files import sweep
from bci_online.live.outputs import OscOutput
from bci_online.live.restart_store import RestartStore
from bci_online.service.blind import Blind
from bci_online.service.config import Config
from bci_online.service.drafts import Drafts
from bci_online.service.file_store import FileStore
from bci_online.service.folders import Folder
from bci_online.service.jobs import Jobs
from bci_online.service.metrics import Instruments
from bci_online.service.opening import ModelOpener
from bci_online.service.own_streams import OwnStreams
from bci_online.service.saved_sittings import SavedSittings
from bci_online.streams.network import Network
from bci_online.study.file_kinds import ENDINGS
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

    def __init__(self, config: Config, clock: Clock, network: Network) -> None:
        self.config, self.clock, self.network, self.instruments = config, clock, network, Instruments()
        self.clients_time: Callable[[], float] = time.monotonic  # clients live in real time, even if sessions do not
        self.study = Study(config.study or config.recordings / "study")
        self.bin, self.files_lock = Bin(self.study.root), threading.RLock()
        self.blind = Blind(config, self.study)
        self.models = FileStore(Folder(config.models, "model", [".bci"], config.named_models), self.study, clock)
        self.recordings = FileStore(Folder(config.recordings, "recording", [".xdf", *ENDINGS]), self.study, clock)
        bundled = [path for path in bundled_protocols() if not (config.protocols / path.name).exists()]
        self.protocols = Folder(config.protocols, "protocol", [".toml"], bundled)
        bundled = [path for path in bundled_recipes() if not (config.models / path.name).exists()]
        self.recipes = Folder(config.models, "recipe or network", [".toml", ".onnx"], bundled)
        for folder in (config.models, config.recordings, self.study.root):
            sweep(folder)
        self.opener = ModelOpener()
        self.osc = OscOutput(config.osc) if config.osc else None
        self.streams = OwnStreams(clock, network)
        self.restart_store = RestartStore(config.recordings, str(config.port or config.stream))
        self.saved_sittings, self.jobs = SavedSittings(self.restart_store), Jobs(self.restart_store)
        self.drafts = Drafts(self.restart_store)
        self.refused_origins: deque[str] = deque(maxlen=4)  # of pages, the latest last
        self.listeners: list[Listener] = []
