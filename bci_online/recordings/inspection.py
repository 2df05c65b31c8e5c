"""What `inspect` reports."""

from pydantic import BaseModel

from bci_online.intake.units import amplitude
from bci_online.recordings.recording import Recording


class Inspection(BaseModel):
    """`amplitude_uv` is the typical channel's amplitude at 4–30 Hz."""

    sfreq: float
    duration_s: float
    eeg_channels: list[str]
    markers: dict[str, int]
    amplitude_uv: float
    gaps: int
    warnings: list[str]


def inspect_recording(recording: Recording) -> Inspection:
    return Inspection(
        sfreq=recording.sfreq,
        duration_s=recording.duration_s,
        eeg_channels=list(recording.channels),
        markers=recording.marker_counts(),
        amplitude_uv=float(f"{amplitude(recording.samples, recording.sfreq):.3g}"),
        gaps=len(recording.gaps),
        warnings=list(recording.warnings),
    )
