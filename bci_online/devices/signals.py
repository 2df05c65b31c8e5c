"""Letting go of a device before the program ends or is suspended."""

import ctypes
import signal
import sys
import threading
from typing import Literal

_CONSOLE_ENDINGS = (2, 5, 6)  # on Windows: the window is closed, the user logs off, the system shuts down
_MOST_LETTING_GO_S = 4.0  # Windows waits for 5 s
_ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM")


class Signals:
    """Notes the signals that would end or suspend the program with a device on, so that it can let go first."""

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
