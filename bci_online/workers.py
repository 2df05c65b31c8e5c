"""The one way to do slow work in another process, at low priority. No worker outlives the program that started it."""

import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import psutil

from bci_online.allocator import reuse_freed_memory
from bci_online.errors import BciError

T = TypeVar("T")
_LOOK_S = 0.02  # between two looks at a worker that has a limit
_Process = multiprocessing.get_context("spawn").Process


class WorkerDiedError(BciError):
    """The process ended before it answered, for lack of memory, at a limit, or because it was closed."""


class Worker:
    """Calls functions in another process, one at a time. The process starts at the first call, and again if it dies."""

    def __init__(self) -> None:
        self._process: Any = None
        self._connection: Any = None
        self._is_closed = False
        self._calling, self._starting = threading.Lock(), threading.Lock()

    def call(
        self,
        function: Callable[..., T],
        *arguments: object,
        timeout_s: float | None = None,
        most_bytes: int | None = None,
        progress: Callable[..., None] | None = None,
    ) -> T:
        """Wait for the function's result, or raise its exception. It is given a `progress` that reaches this one.

        The process is killed if it is silent for `timeout_s`, or holds more than `most_bytes` of memory.
        """
        with self._calling:
            self._start()
            try:
                self._connection.send((function, arguments, progress is not None))
                while True:
                    kind, content = self._receive(timeout_s, most_bytes)
                    if kind != "progress" or progress is None:
                        break
                    progress(*content)
            except (EOFError, OSError, psutil.NoSuchProcess):
                self._process.join(1)
                ended = "The process that did this ended, perhaps for lack of memory."
                raise WorkerDiedError("That was called off." if self._is_closed else ended) from None
        if kind == "error":
            raise content
        return cast(T, content)

    def close(self) -> None:
        """Kill the process, whatever it is doing."""
        with self._starting:
            self._is_closed = True
            if self._process:
                self._process.kill()

    def _receive(self, timeout_s: float | None, most_bytes: int | None) -> Any:
        """The next message. Memory is watched from outside, since only Linux can cap a process's own."""
        deadline = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        while not self._connection.poll(_LOOK_S if most_bytes else timeout_s):
            if most_bytes and psutil.Process(self._process.pid).memory_info().rss > most_bytes:
                excess = f"{most_bytes / 10**9:g} GB of memory"
            elif time.monotonic() >= deadline:
                excess = f"{timeout_s:g} s"
            else:
                continue
            self._process.kill()
            self._process.join()
            raise WorkerDiedError(f"That took more than {excess}, and was given up.")
        return self._connection.recv()

    def _start(self) -> None:
        with self._starting:
            if self._is_closed:
                raise WorkerDiedError("That was called off.")
            if not (self._process and self._process.is_alive()):
                os.environ.setdefault("PYTHONSAFEPATH", "1")  # no file in the current folder may pass for a module
                self._connection, theirs = multiprocessing.Pipe()
                self._process = _Process(target=_serve, args=(theirs,), daemon=True)
                self._process.start()
                theirs.close()


def _end_with_parent() -> None:
    """Python waits on a pipe, or on Windows on the parent's handle, where a process's parent id never changes."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _lower_priority() -> None:
    if sys.platform == "win32":
        psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(10)


def _serve(connection: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    reuse_freed_memory()
    _lower_priority()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    reporting = {"progress": lambda *news: connection.send(("progress", news))}
    with suppress(EOFError, OSError):
        while True:
            function, arguments, reports = connection.recv()
            try:
                connection.send(("result", function(*arguments, **(reporting if reports else {}))))
            except Exception as error:
                connection.send(("error", error))
