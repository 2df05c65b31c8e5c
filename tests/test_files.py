"""What Windows does to files and workers, brought about here."""

import os
import sys
import time

import psutil
import pytest

from bci_online import files, workers
from bci_online.study.moving import move


def hold_files(monkeypatch, n_times, winerror=32):
    """Refuse each rename and removal so many times. Returns the waits, which take no time."""
    waits, refusals = [], {}
    monkeypatch.setattr(time, "sleep", waits.append)

    def held(change):
        def attempt(path, *others, **options):
            refusals[change, path] = refusals.get((change, path), 0) + 1
            if refusals[change, path] <= n_times and not str(path).endswith(".lock"):
                error = PermissionError("The process cannot access the file")
                error.winerror = winerror
                raise error
            return change(path, *others, **options)

        return attempt

    for name in ("rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, held(getattr(os, name)))
    return waits


def test_a_file_that_a_scanner_holds_for_a_moment_is_written_moved_and_erased(tmp_path, monkeypatch):
    waits = hold_files(monkeypatch, 3)
    files.write_whole(tmp_path / "a.bci", b"new")
    move(tmp_path / "a.bci", tmp_path / "b.bci")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"b.bci": b"new"}
    files.erase(tmp_path / "b.bci")
    assert not list(tmp_path.iterdir())
    assert waits


@pytest.mark.parametrize(("winerror", "waited_s"), [(32, 2), (None, 0)])
def test_a_file_that_stays_held_is_given_up(tmp_path, monkeypatch, winerror, waited_s):
    waits = hold_files(monkeypatch, 100, winerror)
    with pytest.raises(PermissionError):
        files.patiently(os.replace, tmp_path / "a", tmp_path / "b")
    assert sum(waits) == pytest.approx(waited_s, abs=0.1)


def test_a_worker_on_windows_takes_a_lower_priority_class(monkeypatch):
    given = []
    monkeypatch.setattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 0x4000, raising=False)
    monkeypatch.setattr(psutil.Process, "nice", lambda self, value: given.append(value))
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        workers._lower_priority()
    assert given == [0x4000]
