"""Real time, in which each chore has a thread."""

import threading
import time
from contextlib import closing

from bci_online.clock import Chore, Clock
from bci_online.streams.lsl import local_clock


class ThreadTask:
    def __init__(self, chore: Chore, stop: threading.Event, name: str) -> None:
        self._stop = stop
        self._thread = threading.Thread(target=run_until, args=(chore, stop), name=name, daemon=True)
        self._thread.start()

    def stop(self, wait_s: float = 0.0) -> None:
        self._stop.set()
        self._thread.join(wait_s)


def run_until(chore: Chore, stop: threading.Event) -> None:
    """Run a chore in this thread, until it ends or `stop` is set."""
    with closing(chore):
        for wait_s in chore:
            if stop.wait(wait_s) if wait_s else stop.is_set():
                return


class RealClock(Clock):
    def now(self) -> float:
        return local_clock()

    def unix_offset_s(self) -> float:
        return local_clock() - time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def run(self, chore: Chore) -> None:
        run_until(chore, threading.Event())

    def start(self, name: str, chore: Chore) -> ThreadTask:
        return ThreadTask(chore, threading.Event(), name)
