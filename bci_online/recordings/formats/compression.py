"""Refusing a compressed recording that unpacks to far more than any real one of its size."""

import gzip
import zlib
from contextlib import suppress
from pathlib import Path

from bci_online.errors import BciError
from bci_online.limits import most_unpacked_bytes

_BLOCK_BYTES = 2**20


def check_unpacked_size(path: Path, n_bytes: int) -> None:
    if n_bytes > (most := most_unpacked_bytes(path.stat().st_size)):
        raise BciError(
            f"{path.name} unpacks to more than {most // 10**6} MB, which is the limit for a file of its size. "
            "If it is a real recording, unpack it first."
        )


def check_gzip(path: Path) -> None:
    """Refuse a gzip file that unpacks to too much.

    It is unpacked without keeping anything, since the size that it states need not be true.
    """
    if path.suffix.lower() not in (".gz", ".xdfz"):
        return
    with suppress(OSError, EOFError, zlib.error), gzip.open(path) as file:  # its reader tells of damage
        while file.read(_BLOCK_BYTES):
            check_unpacked_size(path, file.tell())
