"""One connection to one LSL stream."""

import ctypes
import time
from contextlib import suppress
from typing import Any

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError
from bci_online.intake.description import Description
from bci_online.limits import HIGHEST_SFREQ, MOST_CHANNELS
from bci_online.streams.lsl import LostError, LslTimeoutError, pylsl
from bci_online.streams.network import Found, StreamLostError

_CONNECT_S = 1.5
_RESYNC_S = 2.0
_PULL_SAMPLES = 1024
_BUFFER_VALUES = 20_000_000


class _Numbers:
    """Pulls a numeric stream into one buffer, with its arguments made once: `pull_chunk` takes a tenth of a hop's
    latency to make them anew. pylsl has no int64 calls on Windows, so those come as doubles, exact up to 2**53.
    """

    def __init__(self, inlet: Any) -> None:
        is_int64, width = inlet.channel_format == pylsl.cf_int64, inlet.channel_count
        self._inlet, self._dtype = inlet, np.int64 if is_int64 else inlet.np_dtype
        self._call = pylsl.lib.fmt2pull_chunk[pylsl.cf_double64 if is_int64 else inlet.channel_format]
        self._values = np.empty((_PULL_SAMPLES, width), np.float64 if is_int64 else inlet.np_dtype)
        self._stamps, self._error = np.empty(_PULL_SAMPLES), ctypes.c_int()
        self._first, self._rest = (self._target(rows) for rows in (slice(1), slice(1, None)))

    def pull(self, timeout_s: float) -> tuple[Any, FloatArray]:
        count = self._fill(self._first, timeout_s) and 1 + self._fill(self._rest, 0.0)
        return self._values[:count].astype(self._dtype), self._stamps[:count].copy()

    def _target(self, rows: slice) -> tuple[object, ...]:
        """The pointers and sizes with which liblsl fills these rows of the buffers."""
        parts = (self._values[rows], self._stamps[rows])
        return *(ctypes.c_void_p(part.ctypes.data) for part in parts), *(ctypes.c_size_t(part.size) for part in parts)

    def _fill(self, target: tuple[object, ...], timeout_s: float) -> int:
        n_values = self._call(self._inlet.obj, *target, ctypes.c_double(timeout_s), ctypes.byref(self._error))
        if self._error.value:
            pylsl.util.handle_error(self._error)
        return int(n_values // self._values.shape[1])


class LslInlet:
    """Receives one stream's samples, and follows its sender's clock.

    liblsl's own recovery is off: it would accept a sender that came back with another rate or montage.
    """

    def __init__(self, found: Found, *, subscribe_first: bool = False) -> None:
        announced = found.description
        if len(announced.columns) > MOST_CHANNELS or announced.sfreq > HIGHEST_SFREQ:
            raise BciError(
                f"Stream {announced.name!r} has {len(announced.columns)} channels at {announced.sfreq:g} Hz, "
                f"and the limits are {MOST_CHANNELS} channels and {HIGHEST_SFREQ:g} Hz."
            )
        self.found, self.offset_s = found, 0.0
        buffer_s = int(np.clip(_BUFFER_VALUES / max(1.0, announced.sfreq * len(announced.columns)), 2, 900))
        self._inlet = pylsl.StreamInlet(found.info, max_buflen=buffer_s, recover=False)
        self._numbers = None if self._inlet.channel_format == pylsl.cf_string else _Numbers(self._inlet)
        try:
            self.description = Description.from_xml(self._inlet.info(_CONNECT_S).as_xml())
            if subscribe_first:
                self._inlet.open_stream(_CONNECT_S)
            with suppress(LslTimeoutError):  # a firewall may pass the samples and block the clock probes
                self.offset_s = self._inlet.time_correction(_CONNECT_S)
            self._inlet.open_stream(_CONNECT_S)
        except (LostError, LslTimeoutError) as error:
            raise StreamLostError from error
        except (ValueError, SyntaxError) as error:
            raise BciError(
                f"Stream {announced.name!r} describes itself in a way that cannot be read: {error}."
            ) from None
        self._synced = time.monotonic()

    def _pull(self, timeout_s: float) -> tuple[Any, FloatArray]:
        if self._numbers:
            return self._numbers.pull(timeout_s)
        texts, stamps = self._inlet.pull_chunk(timeout_s, _PULL_SAMPLES, min_samples=1, as_numpy=True)
        return texts, stamps

    def pull(self, timeout_s: float) -> tuple[Any, FloatArray]:
        try:
            if time.monotonic() - self._synced > _RESYNC_S:
                self._synced = time.monotonic()
                with suppress(LslTimeoutError):
                    self.offset_s = self._inlet.time_correction(0.0)
            parts = [self._pull(timeout_s)]
            while len(parts[-1][1]) == _PULL_SAMPLES and len(parts) < 1000:
                parts.append(self._pull(0.0))
        except LostError as error:
            raise StreamLostError from error
        if len(parts) == 1:
            return parts[0]
        all_values = np.concatenate([values for values, stamps in parts if len(stamps)])
        return all_values, np.concatenate([stamps for _, stamps in parts])


def clock_offset(found: Found) -> float:
    try:
        return float(pylsl.StreamInlet(found.info, max_buflen=1, recover=False).time_correction(_CONNECT_S))
    except (LostError, LslTimeoutError) as error:
        raise StreamLostError from error
