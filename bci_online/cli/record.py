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
    from bci_online.events import Event, Hello, Status

_PATIENCE_S = 30.0


class _Terminal:
    wants_traces = False

    def __init__(self) -> None:
        self.n_samples, self._print = 0, output.EventPrinter(output.note, ["status"])

    def prepare(self, hello: "Hello") -> None:
        pass

    def beat(self, status: "Status") -> None:
        pass

    def keep_model(self, file: bytes) -> str:
        raise BciError("`record` does not learn.")

    def publish(self, events: Sequence["Event"]) -> None:
        for event in events:
            self._print("default", event)

    def count_samples(self, received: int, dropped: int) -> None:
        self.n_samples += received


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
    from bci_online.controls import Controls
    from bci_online.live.recorder import check_new
    from bci_online.live.session import Session
    from bci_online.live.settings import SessionSettings
    from bci_online.streams.discovery import Directory

    check_new(path)
    terminal, stop = _Terminal(), output.stop_on_signal()
    session = Session(
        SessionSettings(stream, markers, o.names(channels), record_to=path), Controls(), Directory(), terminal
    )
    session.start()
    output.note(f"Recording to {path} once the stream is found. Ctrl-C stops it.")
    series, began, found = session.state.series, time.monotonic(), False
    assert series is not None
    try:
        while not stop.wait(0.05) and not series.problem:
            if series.recorders and not found:
                began, found = time.monotonic() - 1, True  # the first second comes all at once
            if duration_s is not None and time.monotonic() - began > (duration_s if found else _PATIENCE_S):
                break
        reason = session.gate.status.reason
    finally:
        session.stop()
    for recorder in series.recorders:
        if recorder.path.exists():
            output.say(f"Wrote {recorder.path}: {recorder.duration_s:.1f} s.")
    if series.problem:
        raise BciError(series.problem.removesuffix(" Decoding goes on."))
    if not series.recorders:
        raise BciError(f"Nothing was recorded. {reason}")
