"""Renaming, assigning, removing and restoring files and participants, unless a session or a training has them."""

from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Literal

from bci_online.errors import BciError, ConflictError, NotFoundError
from bci_online.files import erase, give_new_name
from bci_online.model.storage import cohort_members
from bci_online.recordings.formats.readers import READERS
from bci_online.service.calibrations import Calibrations
from bci_online.service.file_store import FileStore
from bci_online.service.resources import Resources
from bci_online.service.sessions import Sessions
from bci_online.study import arrivals
from bci_online.study.file_kinds import recorded_day
from bci_online.study.history import history
from bci_online.study.layout import Place, split_name
from bci_online.study.moving import Binned, move
from bci_online.study.parts import check_stays_whole, erase_with_parts
from bci_online.study.results import follow_models

Kinds = Literal["recordings", "models"]
RECORDED = "recorded"  # in place of a day: the one that the file itself gives
_ERASED = "(erased)"


class Filing:
    def __init__(self, service: Resources, sessions: Sessions, calibrations: Calibrations) -> None:
        self._service, self._sessions, self._calibrations = service, sessions, calibrations
        self._study, self._bin, self._lock = service.study, service.bin, service.files_lock

    def store_of(self, kind: str) -> FileStore:
        return self._service.models if kind.startswith("model") else self._service.recordings

    def move(
        self, kind: Kinds, name: str, file: str | None = None, day: str | None = None, **owner: str | None
    ) -> Path:
        """Give a file another name or day, and with `participant`, another owner. Its ending stays."""
        with self._lock:
            path = self._free(kind, name)
            place, file = self._study.place_of(path), file or path.name
            endings = (ending for ending in (*READERS, path.suffix) if path.name.lower().endswith(ending.lower()))
            ending, code = max(endings, key=len), owner.get("participant", place and place.code)
            day = day or (place.day if place else RECORDED)
            if ":" in file:
                raise BciError("A file's name cannot hold a colon.")
            file = file if file.lower().endswith(ending.lower()) else file + ending
            new_name = Place(code, recorded_day(path) if day == RECORDED else day).name_of(file) if code else file
            if new_name == self._study.name_of(path):
                return path
            check_stays_whole(path, target := self.store_of(kind).new(new_name))
            move(path, target)
            if kind == "models":
                self._follow_model(self._study.name_of(path), self._study.name_of(target))
            return target

    def check_upload(self, store: FileStore, name: str) -> str:
        """Refuse before it comes what could not be kept. Returns the file's name."""
        place, file = split_name(name)
        if place and place.day == RECORDED:
            self._study.home(place.code)
            return store.loose.path_for(file).name
        return store.new(name).name

    def take_upload(self, store: FileStore, name: str, arrived: Path) -> Path:
        """`arrived` lies alone in a folder of scratch. Returns where it has been filed."""
        place = split_name(name)[0]
        with self._lock:
            if by_own_day := place and place.day == RECORDED:
                day = arrivals.first_day(self._study, place.code, arrived, store.today())
                name = Place(place.code, day).name_of(arrived.name)
            path = store.new(name)
            path.parent.mkdir(exist_ok=True)
            give_new_name(arrived, path)
            return arrivals.settle(self._study, self._bin, path) if by_own_day else path

    def remove(self, kind: Kinds, name: str) -> Binned:
        with self._lock:
            path = self._free(kind, name)
            what: Literal["model", "recording"] = "model" if kind == "models" else "recording"
            return self._bin.put(path, what, self._study.name_of(path), self.store_of(kind).owner(path))

    def erase(self, kind: Kinds, name: str) -> None:
        with self._lock:
            erase_with_parts(path := self._free(kind, name))
            self._bin.clear_leftovers(self._study.name_of(path))

    def restore(self, item_id: str) -> Binned:
        with self._lock:
            item, codes = self._bin.item(item_id), self._study.codes()
            if item.kind == "participant":
                if item.name.casefold() in map(str.casefold, codes):
                    raise ConflictError(
                        f"The code {item.name} is in use again. Move that participant to the bin first."
                    )
            elif item.participant in codes and self._bin.owner(item):
                raise ConflictError(
                    f"This belongs to another {item.participant}, who is in the bin. Restore them first."
                )
            elif item.participant and item.participant not in codes:
                raise ConflictError(f"This belongs to {item.participant}. Restore or add that participant first.")
            is_folder = item.kind == "participant"
            self._bin.restore(
                item, self._study.root / item.name if is_folder else self.store_of(item.kind).new(item.name)
            )
            return item

    def erase_from_bin(self, item_id: str) -> None:
        with self._lock:
            self._bin.erase(item := self._bin.item(item_id))
        if item.kind == "participant" and item.name not in self._study.codes():
            self._forget(item.name)

    def remove_participant(self, code: str) -> Binned:
        with self._lock:
            self._check_absent(code)
            item = self._bin.put(self._study.home(code), "participant", code, code)
        self._calibrations.forget(code)  # or the next participant with this code would go on with it
        return item

    def erase_participant(self, code: str) -> None:
        with self._lock:
            self._check_absent(code)
            if code in self._study.codes():
                self._bin.erase_files_of(code)
                erase(self._study.home(code))
            elif removed := self._bin.last_with_code(code):
                self._bin.erase(removed)
            elif self._bin.has_files_of(code):
                self._bin.erase_files_of(code)
            else:
                raise NotFoundError(f"There is no participant with the code {code!r}.")
            self._bin.clear_leftovers(code)
        self._forget(code)

    def cohorts_with(self, code: str) -> list[str]:
        """The models, other than the participant's own, whose cohort has learnt from them."""
        study, names = self._study, []
        others = (study.root.glob(f"{other}/*/*.bci") for other in study.codes() if other != code)
        for path in (*self._service.models.loose.files(), *chain.from_iterable(others)):
            if code.casefold() in map(str.casefold, cohort_members(path)):
                names.append(study.name_of(path))
        return names

    def _forget(self, code: str) -> None:
        """Take an erased participant's code out of all that is kept of others."""
        service, study = self._service, self._study
        self._calibrations.forget(code)
        service.jobs.forget(code)
        with self._lock:
            for other in study.codes():
                with suppress(BciError):  # their file cannot be read
                    history(study, other, self._sessions.growing_files())  # which keeps each run's result
                    if (study.participant(other).model or "").startswith(f"{code}:"):
                        study.change(other, model=None)
            follow_models(self._folders(), lambda name: _ERASED if name.startswith(f"{code}:") else name)

    def _folders(self) -> list[Path]:
        days = [self._study.root / code / day for code in self._study.codes() for day in self._study.days(code)]
        return [self._service.recordings.loose.path, *days]

    def _check_absent(self, code: str) -> None:
        for host in self._sessions:
            if host.session.setup.participant == code:
                raise ConflictError(f"{code} is the participant of the session {host.name!r}. End their sitting first.")
        if any(job.state == "running" and job.model.startswith(f"{code}:") for job in self._service.jobs.jobs.values()):
            raise ConflictError(f"A model is being trained for {code}. Wait for it, or cancel it.")

    def _free(self, kind: Kinds, name: str) -> Path:
        path = self.store_of(kind).existing(name)
        if path in self._service.config.named_models:
            raise ConflictError(f"{path.name} was named when the service started, and lies outside its folders.")
        if path in self._sessions.files_in_use() | self._service.jobs.files_in_use:
            raise ConflictError(
                f"{path.name} is in use by a session or a training. Stop that, or choose another there first."
            )
        return path

    def _follow_model(self, old_name: str, new_name: str) -> None:
        """Update every reference to a renamed model. If it moved to someone else, its last owner no longer loads it."""
        study, new_place = self._study, split_name(new_name)[0]
        follow_models(self._folders(), lambda name: new_name if name == old_name else name)
        self._sessions.rename_model(old_name, new_name)
        for code in study.codes():
            with suppress(BciError):  # their file cannot be read
                if study.participant(code).model == old_name:
                    is_theirs = new_place.code == code if new_place else split_name(old_name)[0] is None
                    study.change(code, model=new_name if is_theirs else None)
