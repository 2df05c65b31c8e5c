"""Refusing a compressed recording that unpacks to far more than any real one of its size."""

import gzip
import struct
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO

from bci_online.errors import BciError
from bci_online.limits import most_unpacked_bytes

_BLOCK_BYTES, _PACKED_BLOCK_BYTES = 2**20, 2**13  # deflate packs a thousand to one at most
_MATLAB_HEADER_BYTES, _MATLAB_COMPRESSED = 128, 15


def check_unpacked_size(path: Path, n_bytes: int) -> None:
    if n_bytes > (most := most_unpacked_bytes(path.stat().st_size)):
        raise BciError(
            f"{path.name} unpacks to more than {most // 10**6} MB, which is the limit for a file of its size. "
            "If it is a real recording, unpack it first."
        )


def gzip_blocks(path: Path) -> Iterator[bytes]:
    """What a gzip file unpacks to, up to any damage. It is counted, since the size that it states may be false."""
    with suppress(OSError, EOFError, zlib.error), gzip.open(path) as file:  # its reader tells of damage
        while block := file.read1(_BLOCK_BYTES):
            check_unpacked_size(path, file.tell())
            yield block


def _matlab_sizes(path: Path) -> Iterator[int]:
    """The unpacked size of a MAT-file, piece by piece. One of version 7.3 is HDF5, which states its arrays' sizes."""
    import h5py

    if h5py.is_hdf5(path):
        sizes: list[int] = []
        with h5py.File(path) as file:
            file.visititems(lambda name, item: sizes.append(getattr(item, "nbytes", 0)))
        yield from sizes
        return
    with path.open("rb") as file:
        for block in matlab_blocks(file):
            yield len(block)


def matlab_blocks(file: BinaryIO) -> Iterator[bytes]:
    """The elements of a version 5 MAT-file one after another, unpacked a little at a time, up to any damage."""
    tag = struct.Struct(">II" if file.read(_MATLAB_HEADER_BYTES).endswith(b"MI") else "<II")  # a type and a length
    with suppress(struct.error, zlib.error):
        while True:
            kind, length = tag.unpack(file.read(tag.size))
            unpacker = zlib.decompressobj() if kind == _MATLAB_COMPRESSED else None
            while block := file.read(min(length, _PACKED_BLOCK_BYTES)):
                length -= len(block)
                yield unpacker.decompress(block) if unpacker else block


def check_compressed(path: Path) -> None:
    """Refuse a gzip or EEGLAB file that unpacks to too much. Nothing is kept."""
    if (ending := path.suffix.lower()) == ".set":
        with suppress(OSError, KeyError, RuntimeError):  # as HDF5 reports damage, of which the reader tells
            for n_bytes in accumulate(_matlab_sizes(path)):
                check_unpacked_size(path, n_bytes)
    elif ending in (".gz", ".xdfz"):
        deque(gzip_blocks(path), maxlen=0)
