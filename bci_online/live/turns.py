"""Taking turns at a session, between its own chore and the threads that change it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOOK_S = 0.05


class Turns:
    """A lock that is fair, and that can be taken from a holder who is stuck.

    A plain lock would starve the others, since the session asks for it again at once.
    """

    def __init__(self) -> None:
        self._queue, self._lock = threading.Lock(), threading.Lock()

    @contextmanager
    def take(self, give_up_holder: Callable[[], bool] = lambda: False) -> Iterator[None]:
        """While it waits, this asks `give_up_holder`, which may also raise."""
        with self._queue:
            while not self._lock.acquire(timeout=_LOOK_S):
                if give_up_holder():
                    self._lock = threading.Lock()
            lock = self._lock
        try:
            yield
        finally:
            lock.release()
