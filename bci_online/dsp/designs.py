"""Filter designs, kept on disk. Importing SciPy's designers takes longer than scoring a run does."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, wraps
from io import BytesIO
from typing import Any, TypeVar, cast

import numpy as np
from platformdirs import user_cache_path

from bci_online.arrays import FloatArray
from bci_online.files import write_whole

F = TypeVar("F", bound=Callable[..., FloatArray])


def kept_design(design: F) -> F:
    """Remember what a function gives for its arguments, whose `repr` must say all. It must be free of other constants.

    A file holds its own checksum, so a damaged one is designed anew, as is everything where no cache can be written.
    """
    code = design.__code__

    @lru_cache(maxsize=1024)
    @wraps(design)
    def kept(*arguments: Any) -> FloatArray:
        name = hashlib.sha256(repr((code.co_name, code.co_code, code.co_consts, arguments)).encode()).hexdigest()[:32]
        path = user_cache_path("bci-online") / "filters" / name
        with suppress(OSError):
            data = path.read_bytes()
            if data[:32] == hashlib.sha256(data[32:]).digest():
                return np.asarray(np.load(BytesIO(data[32:])))
        np.save(file := BytesIO(), designed := design(*arguments))
        with suppress(OSError):
            write_whole(path, hashlib.sha256(file.getvalue()).digest() + file.getvalue())
        return designed

    return cast(F, kept)
