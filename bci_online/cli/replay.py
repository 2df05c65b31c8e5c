"""The `replay` command: publish a recording on LSL."""

from dataclasses import replace
from typing import Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output


@o.with_reading_options
def replay(
    file: o.File,
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="Markers go out as NAME-markers.")] = "replay",
    speed: Annotated[float, typer.Option(metavar="X", help="How many times faster than real time.")] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    wait: Annotated[
        float, typer.Option(min=0, metavar="S", help="How long to wait for a listener before starting.")
    ] = 15.0,
    preset: o.Preset = "plain",
    faults: o.Faults = None,
    protocol: o.ProtocolFile = None,
    reading: o.Reading = None,
) -> None:
    """Publish a recording on LSL at its true pace, as an amplifier would."""
    from bci_online.recordings.reading import read_file
    from bci_online.simulation.sender import Sender, recording_chunks, with_ends_sent
    from bci_online.streams.lsl_network import LslNetwork
    from bci_online.streams.real_clock import RealClock, run_until

    how = o.make_sending(name, preset, faults, speed, wait)
    plan = o.make_protocol(protocol, reading)
    recording = read_file(file, plan.read_options)
    recording = replace(recording, markers=tuple(plan.cues().markers_of(recording)))
    recording = with_ends_sent(recording, plan.blank) if how.preset.markers == "text" else recording
    output.warn(recording.warnings)
    if len(used := [track.name for track in recording.marker_sources if track.used and track.markers]) > 1:
        output.warn([f"The markers of {' and '.join(used)} go out as one stream. --markers sends just one of them."])
    stop = output.stop_on_signal()
    sender = Sender(how, recording.sfreq, recording.channels, RealClock(), LslNetwork(), output.note)
    start = f"It starts when something listens, or after {wait:g} s. " if wait else ""
    output.note(f"Sending {recording.duration_s:.0f} s of {file.name} as the stream {name!r}. {start}Ctrl-C stops it.")
    run_until(sender.send(recording_chunks(recording, how.chunk_size(recording.sfreq), loop)), stop)
