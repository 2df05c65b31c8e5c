import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output
from bci_online.cli.precompile import compile_in_background
from bci_online.errors import BciError

if TYPE_CHECKING:
    from bci_online.events import Event

_PATIENCE_S = 30.0


def record(
    path: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.xdf", help="A new file. Nothing is ever overwritten.")
    ],
    stream: o.LiveStream = None,
    markers: o.LiveMarkers = None,
    channels: o.Channels = None,
    duration_s: o.Duration = None,
) -> None:
    """Record raw EEG and markers from LSL to XDF."""
    compile_in_background()
    from bci_online.live.recorder import check_new
    from bci_online.live.session import Session
    from bci_online.live.setup import Setup
    from bci_online.live.sink import Sink
    from bci_online.streams.lsl_network import LslNetwork
    from bci_online.streams.real_clock import RealClock

    check_new(path)
    show, stop = output.EventPrinter(output.note, ["status"]), output.stop_on_signal()

    class Terminal(Sink):
        def publish(self, events: Sequence["Event"]) -> None:
            for event in events:
                show("default", event)

    setup = Setup(stream=stream, markers=markers, channels=o.names(channels), record=path)
    session = Session(setup, RealClock(), LslNetwork(), Terminal())
    session.start()
    output.note(f"Recording to {path} once the stream is found. Ctrl-C stops it.")
    series, began, found = session.series, time.monotonic(), False
    assert series is not None
    try:
        while not stop.wait(0.05) and not series.problem:
            if series.recorders and not found:
                began, found = time.monotonic() - 1, True  # the first second comes all at once
            if duration_s is not None and time.monotonic() - began > (duration_s if found else _PATIENCE_S):
                break
        reason = session.status.reason
    finally:
        session.stop()
    for recorder in series.recorders:
        if recorder.path.exists():
            output.say(f"Wrote {recorder.path}: {recorder.duration_s:.1f} s.")
    if series.problem:
        raise BciError(series.problem.removesuffix(" Decoding goes on."))
    if not series.recorders:
        raise BciError(f"Nothing was recorded. {reason}")
