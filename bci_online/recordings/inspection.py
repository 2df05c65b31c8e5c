"""What `inspect` reports."""

from collections import Counter

from pydantic import BaseModel

from bci_online.errors import listing
from bci_online.intake.units import channel_amplitudes, typical
from bci_online.recordings.health import ChannelHealth, channel_health
from bci_online.recordings.recording import Recording
from bci_online.recordings.timeline import draw_timeline, marker_lanes


class TrackCounts(BaseModel):
    """One source of markers, for `inspect`. `markers` counts what the source holds, echoes included."""

    name: str
    used: bool
    markers: dict[str, int]


class Inspection(BaseModel):
    """What a recording holds, and how healthy it looks.

    `amplitude_uv` is the typical channel's amplitude at 4–30 Hz. `breaks_s` counts from the first sample.
    """

    sfreq: float
    duration_s: float
    eeg_channels: list[str]
    markers: dict[str, int]
    amplitude_uv: float
    gaps: int
    warnings: list[str]
    marker_sources: list[TrackCounts] = []
    breaks_s: list[float] = []
    timeline: list[str] = []
    channel_health: list[ChannelHealth] = []


def inspect_recording(recording: Recording) -> Inspection:
    levels_uv = channel_amplitudes(recording.samples, recording.sfreq)
    health = channel_health(recording, levels_uv)
    bad = [f"{channel.name} ({channel.state})" for channel in health if channel.state != "ok"]
    bad_warning = [f"Bad channels, which `train` leaves out: {listing(bad)}."] if bad else []
    return Inspection(
        sfreq=recording.sfreq,
        duration_s=recording.duration_s,
        eeg_channels=list(recording.channels),
        markers=recording.marker_counts(),
        amplitude_uv=float(f"{typical(levels_uv):.3g}"),
        gaps=len(recording.gaps),
        warnings=[*recording.warnings, *bad_warning],
        marker_sources=[
            TrackCounts(name=name, used=used, markers=dict(Counter(marker.text for marker in markers).most_common()))
            for name, markers, used, *_ in recording.marker_sources
        ],
        breaks_s=[gap / recording.sfreq for gap in recording.gaps],
        timeline=draw_timeline(recording, marker_lanes(recording)),
        channel_health=health,
    )


def _track_line(track: TrackCounts) -> str:
    texts = listing((text[:24] for text in track.markers), 5)
    return f"  {track.name} ({'used' if track.used else 'not used'}): {sum(track.markers.values())} markers: {texts}"


def _health_line(channel: ChannelHealth, name_width: int) -> str:
    missing = f", {channel.missing_share:.1%} missing" if channel.missing_share else ""
    duration = f" for {channel.bad_share:.0%}" if channel.bad_share else ""
    extent = f" to {channel.twin}" if channel.twin else duration
    return f"  {channel.name:<{name_width}}  {channel.amplitude_uv:>7g} µV  {channel.state}{extent}{missing}"


def describe(found: Inspection) -> str:
    """The sources of markers, the timeline and the channels' health, for a terminal."""
    name_width = max(map(len, found.eeg_channels))
    breaks = [f"  Breaks at {listing(f'{time_s:.1f} s' for time_s in found.breaks_s)}"] if found.breaks_s else []
    sections = {
        "Sources of markers": [_track_line(track) for track in found.marker_sources],
        "Timeline": [*(f"  {line}" for line in found.timeline), *breaks],
        "Channel health": [_health_line(channel, name_width) for channel in found.channel_health],
    }
    return "\n".join(line for title, lines in sections.items() if lines for line in ("", title, *lines))
