"""Closing the console window, with Windows's part played here."""

import ctypes
import signal
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from unittest.mock import MagicMock

from bci_online import client
from bci_online.cli import keys
from bci_online.devices import keyboard, signals

CTRL_C_EVENT, CTRL_CLOSE_EVENT = 0, 2


def test_windows_may_end_the_program_only_once_the_key_is_up(monkeypatch):
    presser, windll, connection, closings = MagicMock(), MagicMock(), MagicMock(), []
    monkeypatch.setattr(signals, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    monkeypatch.setattr(keyboard, "KeyPresser", lambda *_, **__: presser)
    monkeypatch.setattr(client, "Client", connection)

    def close_window():
        handler = windll.kernel32.SetConsoleCtrlHandler.call_args.args[0]
        return handler(CTRL_C_EVENT), handler(CTRL_CLOSE_EVENT), presser.release.called

    with ThreadPoolExecutor(1) as windows:

        def receive(timeout_s):
            closings[:] = closings or [windows.submit(close_window)]
            raise TimeoutError

        connection.return_value.__enter__.return_value.receive = receive
        keys.keys("left=a", hold=True)
    assert closings[0].result() == (False, True, True)
