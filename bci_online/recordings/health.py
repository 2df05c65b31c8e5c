"""How each channel of a recording looks, by the measures that `train` leaves channels out by."""

from typing import Literal

import numpy as np
from pydantic import BaseModel

from bci_online.arrays import FloatArray
from bci_online.intake.health import Fault, find_trouble
from bci_online.recordings.recording import Recording


class ChannelHealth(BaseModel):
    """How one channel looks over a whole run.

    `bad_share` of the run is in that `state`. `twin` is the channel that a bridged one repeats.
    """

    name: str
    state: Literal["ok"] | Fault = "ok"
    amplitude_uv: float
    missing_share: float
    bad_share: float = 0.0
    twin: str | None = None


def channel_health(recording: Recording, levels_uv: FloatArray) -> list[ChannelHealth]:
    """Judge each channel of a recording. levels_uv: (n_channels,), the amplitudes at 4–30 Hz."""
    missing = np.isnan(recording.samples).mean(axis=0)
    found = [
        ChannelHealth(name=name, amplitude_uv=float(f"{level_uv:.3g}"), missing_share=share)
        for name, level_uv, share in zip(recording.channels, levels_uv, missing, strict=True)
    ]
    for channel, (fault, share, twin) in find_trouble(recording.samples, recording.sfreq).items():
        found[channel].state, found[channel].bad_share = fault, round(share, 3)
        found[channel].twin = None if twin is None else recording.channels[twin]
    return found
