"""Filing an upload under the day on which it was recorded. A recording's parts may come one at a time, in any order."""

import filecmp
from pathlib import Path

from bci_online.errors import ConflictError
from bci_online.recordings.formats.headers import names_in_header
from bci_online.recordings.formats.readers import COMPANIONS, companions_of, headers_of, is_part
from bci_online.recordings.markers.marker_files import bare_name
from bci_online.study.file_kinds import is_run, is_table, recorded_day, stray_files
from bci_online.study.layout import Place, Study
from bci_online.study.moving import Bin, move
from bci_online.study.parts import erase_with_parts


def _is_same(one: Path, other: Path) -> bool:
    return one.is_file() and other.is_file() and filecmp.cmp(one, other, shallow=False)


def _missing_parts(header: Path) -> set[str]:
    present = {part.name.lower() for part in companions_of(header)}
    return {name.lower() for name in names_in_header(header)} - present


def _awaits(folder: Path, arrived: Path) -> bool:
    """Whether the folder has a recording, or a part of one, that lacks this file."""
    files, named = sorted(folder.iterdir()), set(names_in_header(arrived))
    if any(file.name == arrived.name for file in files):
        return False
    if is_table(arrived):
        return any(bare_name(file) in arrived.name for file in files if is_run(file))
    if any(stray.stem == arrived.stem or stray.name in named for stray in stray_files(files)):
        return True
    if (ending := COMPANIONS.get(arrived.suffix.lower())) and (folder / f"{arrived.stem}{ending}").exists():
        return True
    return any(arrived.name.lower() in _missing_parts(file) for file in files)


def _filed_twin(study: Study, code: str, run: Path) -> str | None:
    """The day under which the participant has this same recording, if there is one."""
    for day in study.days(code):
        folder = study.folder(Place(code, day))
        if folder != run.parent and all(_is_same(part, folder / part.name) for part in (run, *companions_of(run))):
            return day
    return None


def first_day(study: Study, code: str, arrived: Path, today: str) -> str:
    """Where a file goes that lies alone in a folder: to the rest of its recording, else to its own day.

    The first part of a recording waits under today.
    """
    days = reversed(study.days(code))
    if day := next((day for day in days if _awaits(study.folder(Place(code, day)), arrived)), None):
        return day
    if not is_run(arrived):
        return today
    if day := _filed_twin(study, code, arrived):
        raise ConflictError(f"{arrived.name} is filed already, under {day}.")
    return recorded_day(arrived)


def settle(study: Study, bin_: Bin, path: Path) -> Path:
    """If this file has made a recording whole, move that to its day. Returns where the file then lies.

    A recording that cannot be filed leaves the study again.
    """
    run, place = next(iter(headers_of(path)), path) if is_part(path) else path, study.place_of(path)
    if not (place and is_run(run)):
        return path
    is_complete, day = not _missing_parts(run), recorded_day(run)
    if is_complete and (filed := _filed_twin(study, place.code, run)):
        erase_with_parts(run)
        raise ConflictError(f"{run.name} is filed already, under {filed}.")
    folder = study.folder(Place(place.code, day))
    try:
        if folder != run.parent:
            move(run, folder / run.name)
    except ConflictError:
        if not is_complete:
            return path
        bin_.put(run, "recording", study.name_of(run), place.code)
        raise ConflictError(f"Another {run.name} is filed under {day}, so this one has gone to the bin.") from None
    return folder / path.name
