"""The `simulate` command: make a simulated run, as a file or a stream."""

from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output
from bci_online.errors import BciError


def simulate(
    path: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="A new .xdf, .fif or .edf file.")
    ] = None,
    live: Annotated[
        str | None, typer.Option(metavar="NAME", help="Send an LSL stream of this name instead, until stopped.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Another seed is another run of the same subject.")] = 0,
    subject: Annotated[int, typer.Option(min=0, metavar="N", help="Another number is another head.")] = 0,
    day: Annotated[
        int, typer.Option(min=1, metavar="N", help="From day 2, the cap is shifted and the gains differ.")
    ] = 1,
    classes: Annotated[
        str, typer.Option(metavar="NAMES", help="Such as left, right, feet, tongue and rest; or fingers.")
    ] = "left,right",
    trials: Annotated[int, typer.Option(min=2, max=5000, metavar="N")] = 60,
    channels: Annotated[str, typer.Option(metavar="N|NAMES", help="A number of channels, or their names.")] = "12",
    sfreq: Annotated[float, typer.Option(metavar="HZ")] = 250.0,
    difficulty: Annotated[float | None, typer.Option(help="From 0, easy, to 1, no signal. [default: 0.6]")] = None,
    cue_response: Annotated[float, typer.Option(metavar="UV", help="The size of a glance towards each cue.")] = 0.0,
    preset: o.Preset = "plain",
    faults: o.Faults = None,
) -> None:
    """Simulate a cued run, into a file or as a live stream."""
    from bci_online.recordings.writing import write_recording
    from bci_online.simulation import simulator

    if (path is None) == (live is None):
        raise BciError("Say where the run goes: -o FILE for a file, or --live NAME for an LSL stream.")
    if path and (faults or preset != "plain"):
        raise BciError("--preset and --fault are about streams. Use them with --live, or with `replay` on the file.")
    who = simulator.Subject(
        simulator.FINGERS if classes == "fingers" else o.names(classes) or (),
        simulator.montage(int(channels)) if channels.isdecimal() else o.names(channels) or simulator.montage(0),
        sfreq,
        simulator.Subject.difficulty if difficulty is None else difficulty,
        subject,
        day,
        cue_response,
    )
    if path:
        recording = simulator.simulate(who, seed, trials)
        write_recording(recording, path)
        output.say(
            f"Wrote {path}: {trials} simulated trials, {recording.duration_s:.0f} s, markers {', '.join(who.classes)}."
        )
    elif live:
        from bci_online.simulation.live_subject import LiveSubject
        from bci_online.streams.lsl_network import LslNetwork
        from bci_online.streams.real_clock import RealClock, run_until

        sender = LiveSubject(who, o.make_sending(live, preset, faults), seed, True, RealClock(), LslNetwork())
        stop = output.stop_on_signal()
        output.note(f"Sending the simulated stream {live!r}. Ctrl-C stops it.")
        run_until(sender.send(), stop)
