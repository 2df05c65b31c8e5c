"""A process for slow work, which runs at low priority and never outlives the program that started it."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar

T = TypeVar("T")


class WorkerDiedError(Exception):
    """The process ended before it answered, as when the system runs out of memory, or it was closed."""


class Worker:
    """Calls functions in another process, one at a time. A process that has died is replaced at the next call.

    `preload` is a module for the process to import while it waits.
    """

    def __init__(self, preload: str) -> None:
        self._preload, self._is_closed = preload, False
        self._calling, self._starting = threading.Lock(), threading.Lock()
        self._start()

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        """Wait for the function's result, or raise its exception."""
        with self._calling:
            with self._starting:
                if not (self._process.is_alive() or self._is_closed):
                    self._start()
            try:
                self._connection.send((function, arguments))
                result: T
                result, error = self._connection.recv()
            except (EOFError, OSError):
                self._process.join(1)
                raise WorkerDiedError("its process ended unexpectedly, perhaps for lack of memory") from None
        if error:
            raise error
        return result

    def close(self) -> None:
        """Kill the process, whatever it is doing. This does not wait."""
        with self._starting:
            self._is_closed = True
            self._process.kill()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._connection, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, self._preload), daemon=True)
        self._process.start()
        theirs.close()


def _end_with_parent() -> None:
    """Python waits on a pipe, or on Windows on the parent's handle, where a process's parent id never changes."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _serve(connection: Any, preload: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.platform != "win32":
        os.nice(10)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    import_module(preload)
    with suppress(EOFError, OSError):
        while True:
            function, arguments = connection.recv()
            try:
                connection.send((function(*arguments), None))
            except Exception as error:
                connection.send((None, error))
