"""What sessions keep through a restart of the service, in a hidden folder among its recordings."""

import os
from contextlib import suppress
from pathlib import Path

from bci_online.files import write_whole

_FOLDER = ".sessions"
_CALIBRATION = ".calibration.json"


class Memory:
    """A pause is an empty file, which a full disk still takes and a kill cannot leave half written."""

    def __init__(self, recordings: Path) -> None:
        self._folder = recordings / _FOLDER

    def is_paused(self, session: str) -> bool:
        return os.path.exists(self._pause(session))

    def keep_pause(self, session: str, paused: bool) -> None:
        if paused:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._pause(session).touch()
        elif self.is_paused(session):
            self._pause(session).unlink(missing_ok=True)

    def calibrations(self) -> dict[str, bytes]:
        """Each session's last one."""
        found = {}
        for path in self._folder.glob(f"*{_CALIBRATION}"):
            with suppress(OSError):
                found[path.name.removesuffix(_CALIBRATION)] = path.read_bytes()
        return found

    def keep_calibration(self, session: str, text: str) -> None:
        write_whole(self._folder / f"{session}{_CALIBRATION}", text.encode())

    def forget_calibration(self, session: str) -> None:
        (self._folder / f"{session}{_CALIBRATION}").unlink(missing_ok=True)

    def _pause(self, session: str) -> Path:
        return self._folder / f"{session}.paused"
