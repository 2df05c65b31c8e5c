"""Folders that requests may name files in, and nothing outside them."""

import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from bci_online.errors import BciError, ConflictError, NotFoundError, listing
from bci_online.recordings.formats.readers import is_recording_folder

_RESERVED = set('/\\:*?"<>|')  # in a path, on some system
_MOST_NAME_BYTES = 200
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.IGNORECASE)  # not files on Windows


def _is_plain_name(name: str) -> bool:
    """One visible entry of a folder, which no system takes for a path or a device, and no command for an option."""
    if not name or name[0] in ".- " or _RESERVED & set(name) or _DEVICES.fullmatch(name):
        return False
    is_visible = all(unicodedata.category(letter) not in ("Cc", "Cf", "Cs", "Zl", "Zp") for letter in name)
    return is_visible and len(name.encode()) <= _MOST_NAME_BYTES


def _is_whole(path: Path) -> bool:
    """A file, or a recording that is a folder and holds no link."""
    return path.is_file() or (is_recording_folder(path) and not any(part.is_symlink() for part in path.rglob("*")))


class Folder:
    """Holds files with one of `endings`; a name without one gets the first. `extras` may be named too."""

    def __init__(self, path: Path, kind: str, endings: Sequence[str], extras: Sequence[Path] = ()) -> None:
        self.path, self._kind, self._endings = path, kind, tuple(endings)
        self._extras = {extra.name: extra for extra in extras}

    def like_it(self, path: Path) -> "Folder":
        return Folder(path, self._kind, self._endings)

    def _inside(self, name: str) -> Path | None:
        if not _is_plain_name(name):
            return None
        name = name if name.lower().endswith(self._endings) else name + self._endings[0]
        # An accent is one character or two, depending on the system that named the file.
        spellings = [
            self.path / spelling for spelling in (name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD")))
        ]
        path = next((spelling for spelling in spellings if os.path.lexists(spelling)), spellings[0])
        return path if path.resolve().parent == self.path.resolve() else None  # a link may lead elsewhere

    def files(self) -> list[Path]:
        """Newest first."""
        named = (path for path in self.path.glob("*") if path.name.lower().endswith(self._endings))
        plain = (path for path in named if _is_plain_name(path.name) and path.name not in self._extras)
        found = [path for path in plain if not path.is_symlink() or self._inside(path.name) == path]
        found = [path for path in (*found, *self._extras.values()) if _is_whole(path)]
        return sorted(found, key=lambda path: -path.stat().st_mtime)

    def existing(self, name: str) -> Path:
        path = self._extras.get(name) or self._extras.get(name + self._endings[0]) or self._inside(name)
        if path is None or not _is_whole(path):
            raise NotFoundError(
                f"There is no {self._kind} named {name!r}. There are: {listing(p.name for p in self.files())}."
            )
        return path

    def path_for(self, name: str) -> Path:
        path = self._inside(name)
        if path is None:
            raise BciError(
                f'{name!r} cannot name a {self._kind}. Begin with a letter or digit, and leave out / \\ : * ? " < > |.'
            )
        return path

    def new(self, name: str) -> Path:
        path = self.path_for(name)
        if path.exists() or path.name in self._extras:
            raise ConflictError(
                f"A {self._kind} named {path.name} exists, and is never overwritten. Choose another name."
            )
        return path
