"""Opening Neuroscan's `.cnt` files.

Neuroscan `.cnt` does not say how wide its samples are, and often misstates how many it has. The signal tells.
"""

import struct
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

_SETUP_BYTES, _ELECTRODE_BYTES = 900, 75
_N_CHANNELS_AT, _N_SAMPLES_AT, _EVENTS_AT = 370, 864, 886
_LOOKED_AT = 2000  # samples
_MOST_CHANGE = 4.0
_TOO_LARGE_FOR_OFFSETS = 2e9


def _is_32_bits(data: bytes, n_channels: int) -> bool:
    """Whether the samples are 32 bits wide.

    Taken as 16-bit words, every second one is then a high word, which hardly changes.
    """
    n_rows = len(data) // (4 * n_channels)
    words = np.frombuffer(data, "<i2", 2 * n_channels * n_rows).reshape(n_rows, n_channels, 2)
    low, high = np.median(np.abs(np.diff(words.astype(np.float64), axis=0)).mean(axis=0), axis=0)
    return bool(high < 0.05 * low)


def _goes_on(file: BinaryIO, position: int, n_rows: int, n_channels: int, width: int) -> bool:
    """Whether the `n_rows` after a position in the file move about as much as those before it, as a signal would."""
    file.seek(position - n_rows * n_channels * width)
    rows = np.frombuffer(file.read(2 * n_rows * n_channels * width), f"<i{width}").reshape(2, n_rows, n_channels)
    before, after = np.median(np.abs(np.diff(rows.astype(np.float64), axis=1)).mean(axis=1), axis=1)
    return bool(before / _MOST_CHANGE <= after <= before * _MOST_CHANGE)


def open_neuroscan(path: Path, **options: Any) -> Any:
    """Open the file as MNE's Raw, with the sample width and count that its data show."""
    import mne

    size = path.stat().st_size
    with path.open("rb") as file:
        setup = file.read(_SETUP_BYTES)
        (n_channels,) = struct.unpack_from("<H", setup, _N_CHANNELS_AT)
        (n_stated,) = struct.unpack_from("<i", setup, _N_SAMPLES_AT)
        (events_at,) = struct.unpack_from("<I", setup, _EVENTS_AT)
        first = file.seek(_SETUP_BYTES + _ELECTRODE_BYTES * n_channels)
        is_huge = size >= _TOO_LARGE_FOR_OFFSETS
        n_bytes = (size if is_huge else events_at) - first
        if not (n_channels and 8 * n_channels <= n_bytes <= size - first):
            raise ValueError("its header does not fit its size")
        n_looked_at = min(_LOOKED_AT, n_stated // 2) if n_stated > 100 else _LOOKED_AT
        width = 4 if _is_32_bits(file.read(min(n_bytes, 4 * n_channels * n_looked_at)), n_channels) else 2
        n_held = n_bytes // (width * n_channels)
        is_as_stated = is_huge or 0.9 * n_held < n_stated <= n_held  # some files are padded before their events
        if not is_as_stated and (n_compared := min(_LOOKED_AT // 4, n_stated, n_held - n_stated)) > 1:
            is_as_stated = not _goes_on(file, first + n_stated * n_channels * width, n_compared, n_channels, width)
            if not is_as_stated:
                told = f"The header's count of {n_stated} samples does not match the file size, and {n_held} are read."
                warnings.warn(told, stacklevel=1)
    return mne.io.read_raw_cnt(path, data_format=f"int{8 * width}", recompute_n_samples=not is_as_stated, **options)
