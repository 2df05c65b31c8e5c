import signal
from typing import Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output
from bci_online.errors import listing

_LOOK_S = 0.02


def keys(
    mapping: Annotated[str, typer.Argument(metavar="CLASS=KEY,...", help="As in left=a,right=d, or grasp=space.")],
    hold: Annotated[
        bool, typer.Option("--hold/--tap", help="Keep a key down for as long as the imagery lasts.")
    ] = False,
    url: Annotated[str, typer.Option("--url", metavar="URL", help="The service.")] = "http://127.0.0.1:8000",
    session: Annotated[str, typer.Option(metavar="NAME", help="Whose commands to follow.")] = "default",
    token: o.Token = None,
) -> None:
    """Turn a running service's commands into key presses, for the window that has the focus."""
    from bci_online.client import Client
    from bci_online.keyboard import KeyPresser, parse_keys

    wanted = parse_keys(mapping)
    presser, stop = KeyPresser(wanted, hold=hold), output.stop_on_signal()
    for name in ("SIGHUP", "SIGBREAK"):  # the terminal is closed
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: stop.set())
    with Client(url, session, token=token, types=["hello", "status", "decision", *["window"] * hold]) as client:
        try:
            while not stop.is_set():
                try:
                    event = client.receive(_LOOK_S)
                except TimeoutError:
                    presser.tend()
                    continue
                presser.hear(event)
                if event.type == "silence":
                    output.note(f"No keys are pressed, since {url} does not answer: {event.reason}")
                elif event.type == "hello":
                    output.note(f"Following the session {session}. Ctrl-C stops.")
                    if event.classes and (unknown := [name for name in wanted if name not in event.classes]):
                        output.warn([f"The model has no class {listing(unknown)}. It has {listing(event.classes)}."])
        finally:
            presser.release()
