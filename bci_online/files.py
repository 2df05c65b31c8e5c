"""Writing and erasing files such that a kill, a full disk or a second program loses nothing and leaves nothing."""

import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import BaseFileLock, FileLock

_PREFIX, _PART, _LOCK = ".bci-online-", ".part", ".lock"
_LONE_LOCK_S = 60.0  # a lock that is younger may be about to be taken
_HELD_OPEN = (5, 32, 33)  # Windows's errors for a file that another program has open
_RETRY_WAITS_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.6)


def patiently(change: Callable[..., object], *paths: Path) -> None:
    """Rename or remove. Windows refuses both while a virus scanner has the file open, so this tries for 2 s there."""
    for wait_s in _RETRY_WAITS_S:
        try:
            change(*paths)
            return
        except OSError as error:
            if getattr(error, "winerror", None) not in _HELD_OPEN:
                raise
        time.sleep(wait_s)
    change(*paths)


def remove(path: Path) -> None:
    """Remove a file or a whole folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        patiently(shutil.rmtree, path)
    else:
        with suppress(FileNotFoundError):
            patiently(os.unlink, path)


def _lock_of(part: Path) -> BaseFileLock:
    return FileLock(f"{part}{_LOCK}", timeout=0, thread_local=False)


def _clear(part: Path, lock: BaseFileLock) -> None:
    with suppress(OSError):
        remove(part)
    lock.release()
    with suppress(OSError):
        os.unlink(lock.lock_file)


@contextmanager
def scratch(folder: Path) -> Iterator[Path]:
    """An unused hidden path in `folder`, for a file or a folder that is removed afterwards.

    It has a lock, which the system gives up when the process dies. That is how `sweep` tells work from leftovers.
    """
    folder.mkdir(parents=True, exist_ok=True)
    part = folder / f"{_PREFIX}{secrets.token_hex(8)}{_PART}"
    lock = _lock_of(part)
    with suppress(OSError):  # a disk that is full, or has no locks, can still be written to or erased from
        lock.acquire()
    try:
        yield part
    finally:
        _clear(part, lock)


def sweep(folder: Path, prefix: str = ".") -> None:
    """Remove what killed programs have left in their `scratch`, and nothing that a living one is using."""
    parts = set(folder.glob(f"{prefix}*{_PART}"))
    for lock_file in folder.glob(f"{_PREFIX}*{_PART}{_LOCK}"):
        with suppress(OSError):
            if time.time() - lock_file.stat().st_mtime > _LONE_LOCK_S:
                parts.add(lock_file.with_suffix(""))
    for part in parts:
        with suppress(OSError):  # as is the timeout of a lock that is held
            lock = _lock_of(part)
            lock.acquire()
            _clear(part, lock)


def sweep_temporary_folder() -> None:
    sweep(Path(tempfile.gettempdir()), _PREFIX)


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """A private folder among the system's temporary files. The next one clears it if this program is killed."""
    sweep_temporary_folder()
    with scratch(Path(tempfile.gettempdir())) as folder:
        folder.mkdir(mode=0o700)
        yield folder


def erase(path: Path) -> None:
    """Remove a file or a folder for good. It goes whole or not at all, and that takes no free space."""
    with scratch(path.parent) as hidden:
        patiently(os.rename, path, hidden)
        remove(hidden)


def give_new_name(part: Path, path: Path) -> None:
    """Make a finished scratch file appear as `path`. Raises FileExistsError rather than replace anything."""
    try:
        path.hardlink_to(part)
    except OSError:  # the name is taken, or the disk has no hard links
        path.touch(exist_ok=False)
        patiently(os.replace, part, path)


@contextmanager
def _written(folder: Path, data: bytes) -> Iterator[Path]:
    with scratch(folder) as part:
        with part.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        yield part


def write_whole(path: Path, data: bytes) -> None:
    """Write or replace a file, whole or not at all."""
    with _written(path.parent, data) as part:
        patiently(os.replace, part, path)


def write_new(path: Path, data: bytes) -> Path:
    """Write `me.bci`, or `me-2.bci` and so on if something else has that name. Returns where the data are."""
    with _written(path.parent, data) as part:
        numbers, candidate = count(2), path
        while True:
            with suppress(FileExistsError):
                give_new_name(part, candidate)
                return candidate
            if candidate.is_file() and candidate.stat().st_size == len(data) and candidate.read_bytes() == data:
                return candidate
            candidate = path.with_stem(f"{path.stem}-{next(numbers)}")
