"""Renaming and moving files together with what belongs to them, and the bin."""

import errno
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
from bci_online.files import erase, patiently, remove, scratch, sweep, sweep_temporary_folder, write_whole
from bci_online.study.parts import check_is_no_part, parts_of, results_of, unshared

Kind = Literal["recording", "model", "participant"]
_BIN, _LABEL = ".bin", "binned.json"
_CODE_REUSED = "code-reused"  # an empty file, by a participant whose code has since meant someone else


def _copy(source: Path, target: Path) -> None:
    """Copy a file or folder, under a hidden name first, so that a kill leaves no half of it."""
    with scratch(target.parent) as partial:
        (shutil.copytree if source.is_dir() else shutil.copy2)(source, partial)
        patiently(os.replace, partial, target)


def _also_at(source: Path, target: Path) -> None:
    """Make a hard link, or where that fails, a copy."""
    try:
        target.hardlink_to(source)
    except OSError:
        _copy(source, target)


def _rename_on_one_disk(source: Path, target: Path) -> bool:
    """Rename a file, or give False if the two paths are on different disks."""
    try:
        patiently(os.rename, source, target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        return False
    return True


def _is_twin(source: Path, target: Path) -> bool:
    """Whether the target is what a move that was killed has left, or a part that is shared there."""
    return target.is_file() and filecmp.cmp(source, target, shallow=False)


def move(source: Path, target: Path) -> None:
    """Move a file with its parts and results.

    Nothing is ever overwritten. What belongs to the file is in both places while it moves, in case of a kill.

    A part that another recording needs is copied. If the file cannot be moved, all stays as it was.
    """
    check_is_no_part(source)
    parts, results = parts_of(source), results_of(source)
    wanted = {target.with_name(name): part for name, part in parts.items()}
    leaving = [part for part in unshared(source, parts) if part not in wanted] + results
    missing = {new: old for new, old in wanted.items() if not _is_twin(old, new)}
    if taken := next(filter(os.path.lexists, (target, *missing)), None):
        raise ConflictError(f"{taken.name} exists there, and is never overwritten. Rename one of the two.")
    missing |= {target.with_name(target.name + old.name.removeprefix(source.name)): old for old in results}
    made = []
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        for new, old in missing.items():
            (_also_at if old in leaving else _copy)(old, new)
            made.append(new)
        if not _rename_on_one_disk(source, target):
            _copy(source, target)
            made.append(target)
            erase(source)
    except OSError:
        for new in made if source.exists() else ():
            remove(new)
        raise
    for old in leaving:
        old.unlink()


class Binned(BaseModel):
    """Something in the bin. `name` is what the service called it, and `file` its name on disk."""

    id: str
    kind: Kind
    name: str
    file: str
    participant: str | None
    removed: float


def _owner(item: Binned, labels: list[Binned]) -> Binned | None:
    """The removed participant whose item it is: the first with its code to follow it into the bin."""
    people = (label for label in labels if label.kind == "participant" and label.participant == item.participant)
    later = (person for person in people if person.removed >= item.removed)
    return min(later, key=lambda person: person.removed, default=None)


class Bin:
    """A hidden folder in the study, with a folder for each thing that was removed.

    A code can be used again once its participant is here, so the order of removal tells whose each file is.
    """

    def __init__(self, root: Path) -> None:
        self._root, self._folder = root, root / _BIN

    def _labels(self) -> list[Binned]:
        """The labels of all things in the bin.

        Also of things whose way in or out was cut short by a kill, and of which only copies of parts are here.
        """
        found = []
        for label in self._folder.glob(f"*/{_LABEL}"):
            with suppress(OSError, ValidationError):
                item = Binned.model_validate_json(label.read_bytes())
                if item.id == label.parent.name:
                    found.append(item)
        return found

    def items(self) -> list[Binned]:
        """What is in the bin, newest first."""
        return sorted((item for item in self._labels() if self._path(item).exists()), key=lambda item: -item.removed)

    def item(self, item_id: str) -> Binned:
        if (item := next((item for item in self.items() if item.id == item_id), None)) is None:
            raise NotFoundError("That is no longer in the bin.")
        return item

    def owner(self, item: Binned) -> Binned | None:
        """The participant whose item it is, if they are in the bin too."""
        return _owner(item, self.items())

    def put(self, path: Path, kind: Kind, name: str, participant: str | None) -> Binned:
        """Move a file or a participant's folder into the bin."""
        item = Binned(id=secrets.token_hex(6), kind=kind, name=name, file=path.name, participant=participant, removed=0)
        try:
            self._label_as_newest(item)
            move(path, self._path(item))
        except (BciError, OSError):
            if not self._path(item).exists():
                with suppress(OSError):
                    erase(self._folder / item.id)
            raise
        return item

    def restore(self, item: Binned, target: Path) -> None:
        files = self._files_of(item.name, item) if item.kind == "participant" else []
        move(self._path(item), target)
        erase(self._folder / item.id)
        for file in files:
            if self.owner(file):  # a later participant with the same code
                self._label_as_newest(file)

    def erase(self, item: Binned) -> None:
        """Erase an item for good. With a participant go the files of theirs that were removed before them."""
        if item.kind == "participant":
            self.erase_files_of(item.name, item)
        erase(self._folder / item.id)
        self.clear_leftovers(item.name)

    def erase_files_of(self, code: str, person: Binned | None = None) -> None:
        """Erase the binned files of a removed participant, or by default of whoever has the code now."""
        for item in self.items():
            if item.kind == "participant" and item.name == code and item != person:
                with suppress(OSError):
                    (self._folder / item.id / _CODE_REUSED).touch()
        for file in self._files_of(code, person):
            erase(self._folder / file.id)

    def last_with_code(self, code: str) -> Binned | None:
        """The removed participant whom a code still means. Asking twice to erase someone must not erase two."""
        person = next((item for item in self.items() if item.kind == "participant" and item.name == code), None)
        if person and (self._folder / person.id / _CODE_REUSED).exists():
            raise ConflictError(f"{code} is erased. Another {code} is in the bin, and can be erased there.")
        return person

    def clear_leftovers(self, name: str | None = None) -> None:
        """Remove what killed exports, moves and erasures have left, and any stray parts of the thing of that name."""
        for label in self._labels():
            if label.name == name and not self._path(label).exists():
                erase(self._folder / label.id)
        for folder in (self._root, self._folder, *self._root.glob("[!.]*/*/"), *self._folder.glob("*/files")):
            sweep(folder)
        sweep_temporary_folder()

    def has_files_of(self, code: str) -> bool:
        return bool(self._files_of(code, None))

    def _files_of(self, code: str, person: Binned | None) -> list[Binned]:
        items = self.items()
        files = (label for label in self._labels() if label.participant == code and label.kind != "participant")
        return [file for file in files if _owner(file, items) == person]

    def _label_as_newest(self, item: Binned) -> None:
        """Write an item's label, dated after all others. The order holds even if the clock is put back."""
        item.removed = max([time.time(), *(label.removed + 0.001 for label in self._labels())])
        write_whole(self._folder / item.id / _LABEL, item.model_dump_json(indent=1).encode())

    def _path(self, item: Binned) -> Path:
        return self._folder / item.id / "files" / Path(item.file).name
