"""Folders that requests may name files in, and nothing outside them."""

import re
from collections.abc import Sequence
from pathlib import Path

from bci_online.errors import BciError, ConflictError, NotFoundError, listing

NAME_PATTERN = r"^\w[\w .+()@,=-]{0,119}$"
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.IGNORECASE)  # not files on Windows


class Folder:
    """Holds files with one of `endings`; a name without one gets the first. `extras` may be named too."""

    def __init__(self, path: Path, kind: str, endings: Sequence[str], extras: Sequence[Path] = ()) -> None:
        self.path, self._kind, self._endings = path, kind, tuple(endings)
        self._extras = {extra.name: extra for extra in extras}

    def _inside(self, name: str) -> Path | None:
        if not re.fullmatch(NAME_PATTERN, name) or _DEVICES.fullmatch(name) or len(name.encode()) > 200:
            return None
        path = self.path / (name if name.lower().endswith(self._endings) else name + self._endings[0])
        return path if path.resolve().parent == self.path.resolve() else None  # a link may lead elsewhere

    def files(self) -> list[Path]:
        """Newest first."""
        own = [
            path for path in self.path.glob("*") if self._inside(path.name) == path and path.name not in self._extras
        ]
        found = [path for path in (*own, *self._extras.values()) if path.is_file()]
        return sorted(found, key=lambda path: -path.stat().st_mtime)

    def existing(self, name: str) -> Path:
        path = self._extras.get(name) or self._extras.get(name + self._endings[0]) or self._inside(name)
        if path is None or not path.is_file():
            raise NotFoundError(
                f"There is no {self._kind} named {name!r}. There are: {listing(p.name for p in self.files())}."
            )
        return path

    def new(self, name: str) -> Path:
        path = self._inside(name)
        if path is None:
            raise BciError(f"{name!r} cannot name a {self._kind}. Use letters, digits, spaces, dots and dashes.")
        if path.exists() or path.name in self._extras:
            raise ConflictError(
                f"A {self._kind} named {path.name} exists, and is never overwritten. Choose another name."
            )
        return path
