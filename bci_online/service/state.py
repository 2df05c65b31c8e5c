"""The running service: its sessions, calibrations and sittings, on top of the resources that they share."""

from collections.abc import Callable

from bci_online.clock import Chore, Clock, Task
from bci_online.live.calibration import SERVICE_STOPPED
from bci_online.service.calibrations import Calibrations
from bci_online.service.config import Config
from bci_online.service.cursor_runs import CursorRuns
from bci_online.service.filing import Filing
from bci_online.service.resources import Resources
from bci_online.service.sessions import Sessions
from bci_online.service.sittings import Sittings
from bci_online.streams.lsl_network import LslNetwork
from bci_online.streams.network import Network
from bci_online.streams.real_clock import RealClock

_BEAT_S = 0.5


class ServiceState(Resources):
    """It runs in real time on LSL, unless it is given another clock and network."""

    def __init__(self, config: Config, clock: Clock | None = None, network: Network | None = None) -> None:
        super().__init__(config, clock or RealClock(), network or LslNetwork())
        self.sessions = Sessions(self)
        self.calibrations = Calibrations(self, self.sessions)
        self.sittings = Sittings(self, self.sessions, self.calibrations)
        self.cursor_runs = CursorRuns(self, self.sessions)
        self.filing = Filing(self, self.sessions, self.calibrations)
        self.on_beat: set[Callable[[], object]] = set()  # called twice a second
        self._chores: list[Task] = []

    def start(self) -> None:
        self.bin.clear_leftovers()
        self._chores = [self.clock.start("heartbeat", self._beat()), self.clock.start("upkeep", self._tend())]

    def close(self) -> None:
        self.opener.close()  # first, since a change that waits for a model holds its session's turn
        for host in self.sessions:
            self.calibrations.end(host.name, SERVICE_STOPPED)
            self.sessions.stop(host.name, for_good=False)
        for chore in self._chores:
            chore.stop(wait_s=5)
        self.streams.stop_subject()
        self.streams.stop_bridge()
        self.jobs.close()
        self.restart_store.close()
        if self.osc:
            self.osc.close()

    def _beat(self) -> Chore:
        """Apart from the upkeep, which may wait for the disk."""
        while True:
            yield _BEAT_S
            for call in (*(host.session.beat for host in self.sessions), *self.on_beat.copy()):
                call()

    def _tend(self) -> Chore:
        while True:
            yield _BEAT_S
            self.calibrations.tend()
            self.cursor_runs.tend()
            for host in self.sessions:
                host.tend()
