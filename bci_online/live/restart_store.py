"""What a service keeps through a restart, in a hidden folder among its recordings.

Several services may share the recordings, so each has a seat there: a folder that it keeps locked while it runs.
"""

import hashlib
import json
import os
import secrets
import shutil
import socket
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Literal

from filelock import BaseFileLock, FileLock, Timeout

from bci_online.files import write_whole

Kind = Literal["calibration", "draft", "sitting", "training"]
_FOLDER, _TOKEN = ".sessions", "token"
_PAUSE = ".paused"
_LOCK_WAIT_S = 0.3  # longer than another service holds the lock to see whether the seat is in use


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="replace")).hexdigest()[:12]


def _lock_of(seat: Path) -> BaseFileLock:
    return FileLock(seat / "lock", thread_local=False)


class RestartStore:
    """`address` tells this service from the others on its machine and folder, and is the same after a restart.

    `service_id` is made from it, and is unlike any other service's anywhere. A pause is an empty file, which a full
    disk still takes and a kill cannot leave half written.
    """

    def __init__(self, recordings: Path, address: str) -> None:
        self._root, self._lock = recordings / _FOLDER, _lock_of(recordings / _FOLDER)
        name, token = _digest(socket.gethostname(), address), ""
        self._seat = self._root / name
        with suppress(OSError):  # in a folder that cannot be written, each pause says that it will be forgotten
            self._take_seat(name)
            if not (self._seat / _TOKEN).exists():
                self._inherit()
                write_whole(self._seat / _TOKEN, secrets.token_hex(8).encode())
            token = (self._seat / _TOKEN).read_text(errors="replace")
        self.service_id = _digest(recordings.resolve(), self._seat.name, token)

    def close(self) -> None:
        self._lock.release()

    def is_paused(self, session: str) -> bool:
        return os.path.exists(self._seat / f"{session}{_PAUSE}")

    def keep_pause(self, session: str, paused: bool) -> None:
        if paused:
            self._seat.mkdir(parents=True, exist_ok=True)
            (self._seat / f"{session}{_PAUSE}").touch()
        elif self.is_paused(session):
            (self._seat / f"{session}{_PAUSE}").unlink(missing_ok=True)

    def kept(self, kind: Kind) -> dict[str, bytes]:
        """All that were kept of this kind, by their names."""
        found = {}
        for path in self._seat.glob(f"*.{kind}.json"):
            with suppress(OSError):
                found[path.name.removesuffix(f".{kind}.json")] = path.read_bytes()
        return found

    def keep(self, kind: Kind, name: str, text: str) -> None:
        """`text` is a JSON object, whose `participant` says whose it is."""
        write_whole(self._seat / f"{name}.{kind}.json", text.encode())

    def forget(self, kind: Kind, name: str) -> None:
        with suppress(OSError):
            (self._seat / f"{name}.{kind}.json").unlink()

    def erase_all_of(self, participant: str) -> None:
        """From every service's seat."""
        for path in self._root.rglob("*.json"):
            with suppress(FileNotFoundError, ValueError, AttributeError):
                if json.loads(path.read_bytes()).get("participant") == participant:
                    path.unlink()

    def _take_seat(self, name: str) -> None:
        for number in count(1):
            self._seat = self._root / (name if number == 1 else f"{name}-{number}")
            self._seat.mkdir(parents=True, exist_ok=True)
            self._lock = _lock_of(self._seat)
            with suppress(Timeout):
                self._lock.acquire(_LOCK_WAIT_S)
                return

    def _inherit(self) -> None:
        """A new seat may be an old service's on another port, so it starts as a copy of the last one left empty.

        Before there were seats, these files lay in the folder itself.
        """
        seats = [path.parent for path in self._root.glob(f"*/{_TOKEN}") if not _is_taken(path.parent)]
        last = max(seats, key=lambda seat: seat.stat().st_mtime, default=self._root)
        for path in (*last.glob(f"*{_PAUSE}"), *last.glob("*.json")):
            (shutil.move if last == self._root else shutil.copy)(path, self._seat / path.name)


def _is_taken(seat: Path) -> bool:
    try:
        with _lock_of(seat).acquire(0):
            return False
    except Timeout:
        return True
