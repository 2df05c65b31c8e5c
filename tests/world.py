"""The time and the network that a test lives in. They are stepped and local, unless it is marked `realtime`."""

import threading
import time
from contextlib import contextmanager

from bci_online.simulation.local_network import LocalNetwork
from bci_online.simulation.stepped_clock import SteppedClock
from bci_online.streams.lsl_network import LslNetwork
from bci_online.streams.real_clock import RealClock

TICK_S = 0.2


class World:
    """Whatever waits for something calls `tick`. There is one of these, which each test begins anew."""

    def begin(self, *, is_stepped):
        self.is_stepped, self.clock = is_stepped, SteppedClock(TICK_S) if is_stepped else RealClock()
        self.network = LocalNetwork(self.clock) if is_stepped else LslNetwork()
        self.followers = []  # browsers, whose timers are moved on by as much
        self.services, self.step_s = [], TICK_S
        self._runs_by_itself = not is_stepped

    def now(self):
        return self.clock.now()

    def clients_time(self):
        """A browser's timers follow the stepped clock. Other clients live in real time."""
        return self.now() if self.followers else time.monotonic()

    def tick(self):
        is_training = any(job.state == "running" for own in self.services for job in own.jobs.jobs.values())
        if self._runs_by_itself or is_training or not self._has_eeg():  # so what is awaited takes real time
            time.sleep(0.02 if not is_training else 1 if self.followers else 0.1)
        if not self._runs_by_itself:
            self.clock.advance(self.step_s)
            for follow in self.followers:
                follow(self.step_s)

    def pass_time(self, seconds):
        until = self.now() + seconds - 1e-6
        while self.now() < until:
            self.tick()

    @contextmanager
    def running(self, speed):
        """For a client that blocks: meanwhile, time passes by itself, at most this many times as fast as real time."""
        stop = threading.Event()

        def run():
            while not stop.wait(TICK_S / speed):
                self.clock.advance(TICK_S)

        (thread := threading.Thread(target=run, daemon=True)).start()
        self._runs_by_itself = True
        try:
            yield
        finally:
            stop.set()
            thread.join()
            self._runs_by_itself = False

    def _has_eeg(self):
        return any(found.description.eeg_rank for found in self.network.streams())


world = World()
