"""One connection to one stream."""

import ctypes
import time
from contextlib import suppress
from typing import Any

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError
from bci_online.intake.description import Description
from bci_online.limits import HIGHEST_SFREQ, MOST_CHANNELS
from bci_online.streams.discovery import Found
from bci_online.streams.lsl import LostError, LslTimeoutError, pylsl

_CONNECT_S = 1.5
_RESYNC_S = 2.0
_PULL_SAMPLES = 1024
_BUFFER_VALUES = 20_000_000


class StreamLostError(Exception):
    """The sender has gone, or did not answer in time."""


def _pull_as_doubles(inlet: Any) -> None:
    """pylsl has no int64 calls on Windows. liblsl converts as it pulls, exactly up to 2**53."""
    inlet.channel_format, inlet.value_type, inlet.np_dtype = pylsl.cf_double64, ctypes.c_double, np.float64
    inlet.do_pull_chunk = pylsl.lib.fmt2pull_chunk[pylsl.cf_double64]
    inlet.do_pull_sample = pylsl.lib.fmt2pull_sample[pylsl.cf_double64]
    inlet.sample_type = ctypes.c_double * inlet.channel_count
    inlet.sample = inlet.sample_type()


class Inlet:
    """liblsl's own recovery is off: it would accept a sender that came back with another rate or montage.

    Adding `offset_s` to a stamp gives this machine's LSL clock, if the sender stamps with its own LSL clock.
    With `subscribe_first`, nothing sent while the clocks are being compared is missed; otherwise none piles up.
    """

    def __init__(self, found: Found, *, subscribe_first: bool = False) -> None:
        own = found.description
        if len(own.columns) > MOST_CHANNELS or own.sfreq > HIGHEST_SFREQ:
            raise BciError(
                f"Stream {own.name!r} has {len(own.columns)} channels at {own.sfreq:g} Hz, and the limits are "
                f"{MOST_CHANNELS} channels and {HIGHEST_SFREQ:g} Hz."
            )
        self.found, self.offset_s = found, 0.0
        buffer_s = int(np.clip(_BUFFER_VALUES / max(1.0, own.sfreq * len(own.columns)), 2, 900))
        self._inlet = pylsl.StreamInlet(found.info, max_buflen=buffer_s, recover=False)
        self._is_int64 = self._inlet.channel_format == pylsl.cf_int64
        if self._is_int64:
            _pull_as_doubles(self._inlet)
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
            raise BciError(f"Stream {own.name!r} describes itself in a way that cannot be read: {error}.") from None
        self._synced = time.monotonic()

    def _pull(self, timeout_s: float) -> tuple[Any, FloatArray]:
        values, stamps = self._inlet.pull_chunk(
            timeout_s, _PULL_SAMPLES, min_samples=1 if timeout_s else None, as_numpy=True
        )
        return np.asarray(values, dtype=np.int64) if self._is_int64 else values, stamps

    def pull(self, timeout_s: float) -> tuple[Any, FloatArray]:
        """Wait for the first sample, then take all that are queued. Returns (n_samples, n_columns) and raw stamps."""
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
        return np.concatenate([values for values, stamps in parts if len(stamps)]), np.concatenate(
            [s for _, s in parts]
        )


def clock_offset(found: Found) -> float:
    """What to add to a sender's LSL clock to get ours, without subscribing to it."""
    try:
        return float(pylsl.StreamInlet(found.info, max_buflen=1, recover=False).time_correction(_CONNECT_S))
    except (LostError, LslTimeoutError) as error:
        raise StreamLostError from error
