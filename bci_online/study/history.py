"""A participant's days, with the runs, models and results of each."""

import os
from collections.abc import Container, Sequence
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, Field

from bci_online.study.file_kinds import is_run, is_table, stray_files
from bci_online.study.layout import Asked, Place, Study
from bci_online.study.results import Result, own_result, scores_among


class StoredFile(BaseModel):
    """A run or model on disk."""

    name: str = Field(description="As the service's other routes take it.")
    file: str
    size_bytes: int
    modified: float


class StoredRun(StoredFile):
    """A recording on disk, with its results."""

    result: Result | None = None
    scores: list[Result] = []


class OtherFile(StoredFile):
    """A table of events, or a part that lies without its recording."""

    note: str
    is_table: bool = Field(description="Whether it can give a run its markers.")


class DayListing(BaseModel):
    """The notes, runs and models of a participant's day."""

    day: str
    notes: str
    runs: list[StoredRun]
    models: list[StoredFile]
    others: list[OtherFile]
    questions: list[Asked]


class Overview(BaseModel):
    """How many days, runs and models a participant has."""

    code: str
    days: int
    runs: int
    models: int
    last_day: str | None


def _names_in(folder: Path) -> list[str]:
    try:
        with os.scandir(folder) as entries:
            return [entry.name for entry in entries if not entry.name.startswith(".") and not entry.is_symlink()]
    except OSError:
        return []


def _runs_among(folder: Path, names: list[str]) -> list[str]:
    return [name for name in names if is_run(folder / name)]


def overview(study: Study, code: str) -> Overview:
    days, n_runs, n_models = study.days(code), 0, 0
    for folder in (study.root / code / day for day in days):
        names = _names_in(folder)
        n_runs += len(_runs_among(folder, names))
        n_models += sum(name.lower().endswith(".bci") for name in names)
    return Overview(code=code, days=len(days), runs=n_runs, models=n_models, last_day=days[-1] if days else None)


def stored(study: Study, path: Path) -> StoredFile:
    stat = path.stat()
    return StoredFile(name=study.name_of(path), file=path.name, size_bytes=stat.st_size, modified=stat.st_mtime)


def stored_run(study: Study, path: Path, growing: Container[Path] = (), names: list[str] | None = None) -> StoredRun:
    scores = scores_among(path, _names_in(path.parent) if names is None else names)
    return StoredRun(**vars(stored(study, path)), result=own_result(path, is_growing=path in growing), scores=scores)


def others_among(study: Study, paths: Sequence[Path]) -> list[OtherFile]:
    """Of one folder's files."""
    with suppress(FileNotFoundError):  # one was moved meanwhile
        strays = stray_files(paths).items()
        return [OtherFile(**vars(stored(study, path)), note=note, is_table=is_table(path)) for path, note in strays]
    return []


def day_listing(study: Study, place: Place, growing: Container[Path] = ()) -> DayListing:
    """List a day's runs and models, oldest first. `growing` are the files that are being recorded."""
    folder = study.folder(place)
    names, runs, models = _names_in(folder), [], []
    for name in _runs_among(folder, names):
        with suppress(FileNotFoundError):
            runs.append(stored_run(study, folder / name, growing, names))
    for name in (name for name in names if name.lower().endswith(".bci")):
        with suppress(FileNotFoundError):
            models.append(stored(study, folder / name))
    runs.sort(key=lambda run: (run.modified, run.file))
    models.sort(key=lambda model: (model.modified, model.file))
    others = others_among(study, [folder / name for name in sorted(names)])
    day = study.day(place)
    return DayListing(day=place.day, notes=day.notes, runs=runs, models=models, others=others, questions=day.questions)


def history(study: Study, code: str, growing: Container[Path] = ()) -> list[DayListing]:
    return [day_listing(study, Place(code, day), growing) for day in study.days(code)]
