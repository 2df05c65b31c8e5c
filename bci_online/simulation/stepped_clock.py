"""A clock that moves only when it is told to, so that a sitting runs as fast as the processor allows."""

import math
import threading
import time

from bci_online.clock import Chore, Clock

_SAMPLES_WAY = ("sender", "markers", "session")  # in this order, a sample is decided on in the tick that makes it


class SteppedTask:
    def __init__(self, name: str, chore: Chore) -> None:
        self.rank = _SAMPLES_WAY.index(name) if name in _SAMPLES_WAY else len(_SAMPLES_WAY)
        self.due = -math.inf  # infinite once it has ended
        self._chore, self._lock = chore, threading.Lock()

    def run(self, now: float) -> None:
        """Take the steps that are due. One that asks for no wait goes on at the next tick."""
        with self._lock:
            while self.due <= now:
                wait_s = next(self._chore, math.inf)
                self.due = math.nextafter(now, math.inf) if wait_s is None else now + wait_s

    def stop(self, wait_s: float = 0.0) -> None:
        with self._lock:
            if self.due == -math.inf:
                next(self._chore, None)  # a generator that has not begun would skip its clean-up
            self.due = math.inf
            self._chore.close()


class SteppedClock(Clock):
    """Runs every chore in the thread that calls `advance`, so the same calls give the same results."""

    def __init__(self, tick_s: float = 0.05) -> None:
        self.tick_s, self._now = tick_s, 1000.0
        self._unix_offset_s = self._now - time.time()
        self._tasks: list[SteppedTask] = []
        self._advancing, self._listing = threading.RLock(), threading.Lock()

    def now(self) -> float:
        return self._now

    def unix_offset_s(self) -> float:
        return self._unix_offset_s

    def sleep(self, seconds: float) -> None:
        return

    def start(self, name: str, chore: Chore) -> SteppedTask:
        task = SteppedTask(name, chore)
        with self._listing:
            going_on = [other for other in self._tasks if other.due < math.inf]
            self._tasks = sorted([*going_on, task], key=lambda other: other.rank)
        return task

    def run(self, chore: Chore) -> None:
        task = self.start("foreground", chore)
        while task.due < math.inf:
            self.advance(self.tick_s)

    def advance(self, seconds: float) -> None:
        """Let this much time pass, in even ticks of at most `tick_s`."""
        n_ticks = math.ceil(round(seconds / self.tick_s, 6))
        with self._advancing:
            for _ in range(n_ticks):
                self._now += seconds / n_ticks
                for task in self._tasks:
                    task.run(self._now)

    def move_date(self, seconds: float) -> None:
        """Set the date forward, as over a night in which nothing ran."""
        self._unix_offset_s -= seconds
