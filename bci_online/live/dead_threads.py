"""A thread that dies takes part of the service with it, so every session's status must say so."""

import threading
from weakref import WeakSet

from bci_online.live.owner import Owner

_sessions: WeakSet[Owner] = WeakSet()


class _Hook:
    def __init__(self) -> None:
        self._usual = threading.excepthook

    def __call__(self, death: threading.ExceptHookArgs) -> None:
        name = death.thread.name if death.thread else "unnamed"
        for session in list(_sessions):
            session.warn(f"thread {name}", f"The {name} thread has died: {death.exc_value!r}. Restart the service.")
        self._usual(death)


def tell_of_dead_threads(session: Owner) -> None:
    _sessions.add(session)
    if not isinstance(threading.excepthook, _Hook):
        threading.excepthook = _Hook()
