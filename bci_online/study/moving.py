"""Renaming and moving files together with what belongs to them, and the bin."""

import filecmp
import os
import secrets
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from bci_online.errors import BciError, ConflictError, NotFoundError
from bci_online.files import write_whole
from bci_online.recordings.formats import part_endings
from bci_online.study.results import RESULT

Kind = Literal["recording", "model", "participant"]
_BIN, _LABEL = ".bin", "binned.json"
_SIDECARS = ("_events.tsv", "_channels.tsv", "_eeg.json")


def _companions(path: Path) -> list[Path]:
    """The other parts of a recording, which its header names."""
    parts = [path.stem + ending for ending in part_endings(path)]
    parts += [path.stem.removesuffix("_eeg") + ending for ending in _SIDECARS if path.stem.endswith("_eeg")]
    wanted = {name.lower() for name in parts} - {path.name.lower()}
    return [own for own in path.parent.iterdir() if own.name.lower() in wanted]


def _results(path: Path) -> list[Path]:
    return [own for own in path.parent.iterdir() if own.name.startswith(f"{path.name}.") and own.name.endswith(RESULT)]


def parts_of(path: Path) -> list[Path]:
    return [path, *_companions(path)]


def _copy(source: Path, target: Path) -> None:
    """Under a hidden name first, so that a kill leaves no half of it."""
    partial = target.with_name(f".{secrets.token_hex(8)}.part")
    (shutil.copytree if source.is_dir() else shutil.copy2)(source, partial)
    partial.replace(target)


def _move_one(source: Path, target: Path) -> None:
    try:
        source.rename(target)
    except OSError:  # across disks
        _copy(source, target)
        (shutil.rmtree if source.is_dir() else os.unlink)(source)


def _also_at(source: Path, target: Path) -> None:
    try:
        target.hardlink_to(source)
    except OSError:
        _copy(source, target)


def _is_twin(source: Path, target: Path) -> bool:
    """Whether the target is what a move that was killed has left."""
    return target.is_file() and filecmp.cmp(source, target, shallow=False)


def move(source: Path, target: Path) -> None:
    """Nothing is ever overwritten. What belongs to the file is in both places while it moves, in case of a kill."""
    companions = _companions(source)
    if companions and source.name != target.name:
        raise BciError(f"{source.name} has several parts that name one another, so it cannot be renamed.")
    parts = {own: target.with_name(own.name) for own in companions}
    results = {own: target.with_name(target.name + own.name.removeprefix(source.name)) for own in _results(source)}
    needed = [new for old, new in parts.items() if not _is_twin(old, new)]
    if taken := next(filter(os.path.lexists, (target, *needed)), None):
        raise ConflictError(f"{taken.name} exists there, and is never overwritten. Rename one of the two.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        for old, new in (parts | results).items():
            if not _is_twin(old, new):
                _also_at(old, new)
        _move_one(source, target)
        for old in parts | results:
            old.unlink()
    except OSError as error:
        raise BciError(f"{source.name} cannot be moved: {error.strerror}.") from None


class Binned(BaseModel):
    """`name` is what the service called it, and `file` its name on disk."""

    id: str
    kind: Kind
    name: str
    file: str
    participant: str | None
    removed: float


class Bin:
    """A hidden folder in the study, with a folder for each thing that was removed."""

    def __init__(self, root: Path) -> None:
        self._folder = root / _BIN

    def labels(self) -> list[Binned]:
        """Also of things whose way in or out was cut short by a kill, and of which only parts are here."""
        found = []
        for label in self._folder.glob(f"*/{_LABEL}"):
            with suppress(OSError, ValidationError):
                item = Binned.model_validate_json(label.read_bytes())
                found += [item] if item.id == label.parent.name else []
        return found

    def items(self) -> list[Binned]:
        """Newest first."""
        return sorted((item for item in self.labels() if self._path(item).exists()), key=lambda item: -item.removed)

    def item(self, item_id: str) -> Binned:
        if (item := next((own for own in self.items() if own.id == item_id), None)) is None:
            raise NotFoundError("That is no longer in the bin.")
        return item

    def put(self, path: Path, kind: Kind, name: str, participant: str | None) -> Binned:
        item = Binned(
            id=secrets.token_hex(6), kind=kind, name=name, file=path.name, participant=participant, removed=time.time()
        )
        write_whole(self._folder / item.id / _LABEL, item.model_dump_json(indent=1).encode())
        move(path, self._path(item))
        return item

    def restore(self, item: Binned, target: Path) -> None:
        move(self._path(item), target)
        self.erase(item)

    def erase(self, item: Binned) -> None:
        shutil.rmtree(self._folder / item.id)

    def _path(self, item: Binned) -> Path:
        return self._folder / item.id / "files" / Path(item.file).name
