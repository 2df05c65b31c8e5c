"""A setting of the memory allocator for our own processes. Importing the package as a library leaves it alone."""

import ctypes
import platform
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # glibc's numbers for them


def reuse_freed_memory() -> None:
    """Keep freed arrays for the next ones. Training spends a fifth of its time on fresh pages otherwise."""
    if platform.libc_ver()[0] == "glibc":
        with suppress(OSError, AttributeError):
            libc = ctypes.CDLL(None)
            libc.mallopt(_MMAP_THRESHOLD, 32 << 20)
            libc.mallopt(_TRIM_THRESHOLD, 256 << 20)
            libc.mallopt(_ARENA_MAX, 1)
