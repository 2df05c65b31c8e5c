"""Writing a file such that a kill or a full disk leaves the old one."""

import os
import secrets
import time
from contextlib import suppress
from pathlib import Path

_FRESH_S = 2.0


def write_whole(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def sweep(folder: Path) -> None:
    """Remove what writes that were killed have left. Another program may be in the middle of a fresh one."""
    for path in folder.glob(".*.part"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _FRESH_S:
                path.unlink()
