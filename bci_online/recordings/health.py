"""How each channel of a recording looks."""

from typing import Literal

import numpy as np
from pydantic import BaseModel

from bci_online.arrays import FloatArray
from bci_online.intake.units import typical
from bci_online.recordings.assembly import live_channels
from bci_online.recordings.recording import Recording

_NOISY_RATIO = 4.0


class ChannelHealth(BaseModel):
    name: str
    state: Literal["ok", "flat", "noisy", "missing"]
    amplitude_uv: float
    missing_share: float


def channel_health(recording: Recording, levels_uv: FloatArray) -> list[ChannelHealth]:
    """levels_uv: (n_channels,), the amplitudes at 4–30 Hz. A noisy channel's is several times the typical one."""
    missing, usual_uv = np.isnan(recording.samples).mean(axis=0), typical(levels_uv)
    found = []
    for name, level_uv, share, is_live in zip(
        recording.channels, levels_uv, missing, live_channels(recording.samples), strict=True
    ):
        health = ChannelHealth(name=name, state="ok", amplitude_uv=float(f"{level_uv:.3g}"), missing_share=share)
        if share > 0.5:
            health.state = "missing"
        elif not is_live:
            health.state = "flat"
        elif level_uv > _NOISY_RATIO * usual_uv:
            health.state = "noisy"
        found.append(health)
    return found
