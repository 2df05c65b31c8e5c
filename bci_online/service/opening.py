"""Opening models in the service. Opening one scores a window, and a lab's own decoder could take for ever over that."""

import hashlib
import threading
from contextlib import closing
from pathlib import Path
from weakref import WeakSet

from bci_online.errors import BciError
from bci_online.limits import MOST_OPENING_BYTES, MOST_OPENING_S
from bci_online.model.model import Model
from bci_online.model.storage import load_model, runs_outside_code
from bci_online.workers import Worker, WorkerDiedError


def _try_model(path: Path, name: str) -> None:
    load_model(path, name=name)


class ModelOpener:
    """Opens a model with a network, a pipeline or a plug-in only after a worker has opened it within the limits."""

    def __init__(self) -> None:
        self._passed: set[bytes] = set()  # digests of the files that a worker has opened
        self._workers: WeakSet[Worker] = WeakSet()
        self._is_closed, self._lock = False, threading.Lock()
        self._turn = threading.Lock()  # one model at a time, since each busy thread makes the event loop wait

    def open(self, path: Path, name: str | None = None) -> Model:
        """As `load_model`. The first time, a lab's own model takes a few seconds."""
        with self._turn:
            needs_trial = runs_outside_code(path)
        if needs_trial:
            self._try(path, name or path.name)
        with self._turn:
            return load_model(path, name=name)

    def close(self) -> None:
        """Call off the trials that are under way, and refuse later ones."""
        with self._lock:
            self._is_closed = True
            for worker in self._workers:
                worker.close()

    def _try(self, path: Path, name: str) -> None:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").digest()
        if digest in self._passed:
            return
        with closing(Worker()) as worker:
            with self._lock:
                self._workers.add(worker)
                if self._is_closed:
                    worker.close()
            try:
                worker.call(_try_model, path, name, timeout_s=MOST_OPENING_S, most_bytes=MOST_OPENING_BYTES)
            except WorkerDiedError as error:
                raise BciError(f"{name} cannot be used, since its decoder did not finish a window. {error}") from None
        self._passed.add(digest)
