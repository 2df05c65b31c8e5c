"""The `keys` command: turn a service's commands into key presses."""

import ctypes
import signal
import sys
import threading
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bci_online.cli import options as o
from bci_online.cli import output
from bci_online.errors import listing

if TYPE_CHECKING:
    from bci_online.client import ClientEvent

_LOOK_S = 0.02
_CONSOLE_ENDINGS = (2, 5, 6)  # on Windows: the window is closed, the user logs off, the system shuts down
_MOST_LETTING_GO_S = 4.0  # Windows waits for 5 s
_ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM")


class _Signals:
    """Notes the signals that would end or suspend the program with a key down, so that it can let go first."""

    def __init__(self) -> None:
        self.asked_for: Literal["end", "suspend", "continue"] | None = None
        self.has_let_go = threading.Event()
        for name in (*_ENDING_SIGNALS, "SIGTSTP", "SIGCONT"):
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), self._note)
        if sys.platform == "win32":
            self._handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(self._hold_back_closing)
            ctypes.windll.kernel32.SetConsoleCtrlHandler(self._handler, True)
        else:
            signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # or a note from the background could suspend it

    def _hold_back_closing(self, event: int) -> bool:
        """Windows calls this in a thread of its own, and ends the program on its return, before any signal is seen."""
        if event not in _CONSOLE_ENDINGS:
            return False
        self.asked_for = "end"
        self.has_let_go.wait(_MOST_LETTING_GO_S)
        return True

    def _note(self, number: int, frame: object) -> None:
        name = signal.Signals(number).name
        if self.asked_for != "end":
            self.asked_for = "suspend" if name == "SIGTSTP" else "continue" if name == "SIGCONT" else "end"

    def suspend_if_asked(self) -> None:
        if sys.platform != "win32" and self.asked_for == "suspend":
            signal.raise_signal(signal.SIGSTOP)

    def go_on(self) -> bool:
        """Forget a suspension that is over, and say whether the program is still wanted."""
        if self.asked_for == "continue":
            self.asked_for = None
        return self.asked_for != "end"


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
    url: Annotated[str, typer.Option("--url", metavar="URL", help="The service.")] = "http://127.0.0.1:8000",
    session: Annotated[str, typer.Option(metavar="NAME", help="Whose commands to follow.")] = "default",
    token: o.Token = None,
) -> None:
    """Turn a running service's commands into key presses, for the window that has the focus."""
    from bci_online.client import Client
    from bci_online.keyboard import KeyPresser, parse_keys

    wanted = parse_keys(mapping)
    presser, signals = KeyPresser(wanted, hold=hold), _Signals()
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
