"""The service's files of one kind: those of participants, and those in its own folder that are nobody's yet."""

from pathlib import Path

from bci_online.clock import Clock
from bci_online.errors import BciError, ConflictError, NotFoundError
from bci_online.model.model import Model
from bci_online.model.summary import TrainedRun
from bci_online.service.folders import Folder
from bci_online.study.layout import Place, Study, split_name


class FileStore:
    """A participant's file is named `CODE:DAY:FILE`."""

    def __init__(self, loose: Folder, study: Study, clock: Clock) -> None:
        self.loose, self._study, self._clock = loose, study, clock

    def today(self) -> str:
        return f"{self._clock.date():%Y-%m-%d}"

    def _folder(self, place: Place | None) -> Folder:
        return self.loose.like_it(self._study.folder(place)) if place else self.loose

    def existing(self, name: str, participant: str | None = None) -> Path:
        """A plain name is first looked for among the participant's files, from the newest day back."""
        place, file = split_name(name)
        for day in reversed(self._study.days(participant)) if participant and not place else ():
            try:
                return self._folder(Place(str(participant), day)).existing(file)
            except NotFoundError:
                continue
        return self._folder(place).existing(file)

    def marker_file(self, name: str) -> str:
        """As a protocol takes it. With `{stem}`, a plain name stands for the table beside each recording."""
        return self.loose.path_for(name).name if "{stem}" in name else str(self.existing(name).resolve())

    def runs_of(self, model: Model, owner: str | None) -> list[tuple[TrainedRun, Path]]:
        """The files that a model was trained on. A name must mean one file among its owner's."""
        days, found = self._study.days(owner) if owner else [], []
        folders = [self._folder(Place(owner, day)) for day in days] if owner else [self.loose]
        files = [path for folder in folders for path in folder.files()]
        for run in model.summary.sources:
            if len(named := [path for path in files if path.name == run.name]) != 1:
                which = "several files are" if named else "no file is"
                raise ConflictError(f"It was trained on {run.name}, and {which} so named. Tick its runs in Train.")
            found.append((run, named[0]))
        if not found:
            raise ConflictError("This model has no runs of its own to train on.")
        return found

    def has(self, name: str) -> bool:
        try:
            self.existing(name)
        except BciError:
            return False
        return True

    def new(self, name: str, participant: str | None = None) -> Path:
        """A plain name is put among the participant's files of today."""
        place, file = split_name(name)
        return self._folder(place or (Place(participant, self.today()) if participant else None)).new(file)

    def folder_for(self, participant: str | None) -> Path:
        return self._study.folder(Place(participant, self.today())) if participant else self.loose.path

    def dated(self, stem: str, participant: str | None) -> Path:
        """A path among the participant's files of today, named for this moment, and with no ending."""
        return self.folder_for(participant) / f"{stem}-{self._clock.date():%Y%m%d-%H%M%S}"

    def owner(self, path: Path) -> str | None:
        place = self._study.place_of(path)
        return place.code if place else None
