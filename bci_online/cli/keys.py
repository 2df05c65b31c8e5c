"""The `keys` command: turn a service's commands into key presses."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output
from bci_online.errors import listing

if TYPE_CHECKING:
    from bci_online.client import ClientEvent

_LOOK_S = 0.02


def _tell(event: "ClientEvent", url: str, session: str, classes: Iterable[str]) -> None:
    if event.type == "silence":
        output.note(f"No keys are pressed, since {url} does not answer: {event.reason}")
    elif event.type == "hello":
        output.note(f"Following the session {session}. Ctrl-C stops.")
        if event.classes and (unknown := [name for name in classes if name not in event.classes]):
            output.warn([f"The model has no class {listing(unknown)}. It has {listing(event.classes)}."])


def keys(
    mapping: Annotated[str, typer.Argument(metavar="CLASS=KEY,...", help="As in left=a,right=d, or grasp=space.")],
    hold: Annotated[
        bool, typer.Option("--hold/--tap", help="Keep a key down for as long as the imagery lasts.")
    ] = False,
    url: o.ServiceUrl = "http://127.0.0.1:8000",
    session: o.SessionName = "default",
    token: o.Token = None,
) -> None:
    """Turn a running service's commands into key presses, for the window that has the focus."""
    from bci_online.client import Client
    from bci_online.devices.keyboard import KeyPresser, parse_keys
    from bci_online.devices.signals import Signals

    wanted = parse_keys(mapping)
    presser, signals = KeyPresser(wanted, hold=hold), Signals()
    types = ["hello", "status", "decision", *(["window"] if hold else [])]
    while signals.go_on():  # after a suspension, a new connection leaves behind all that was sent meanwhile
        with Client(url, session, token=token, types=types) as client:
            try:
                while not signals.asked_for:
                    try:
                        event = client.receive(_LOOK_S)
                    except TimeoutError:
                        presser.tend()
                        continue
                    if not signals.asked_for:
                        presser.hear(event)
                        _tell(event, url, session, wanted)
            finally:
                presser.release()
                if signals.asked_for == "end":
                    signals.has_let_go.set()
            signals.suspend_if_asked()
