"""What belongs to a recording on disk, and what it shares with others."""

from pathlib import Path

from bci_online.errors import BciError, ConflictError
from bci_online.files import erase
from bci_online.recordings.formats.bids import sidecars_of
from bci_online.recordings.formats.headers import names_in_header
from bci_online.recordings.formats.readers import READERS, companions_of, headers_of, is_part
from bci_online.recordings.markers.marker_files import own_marker_file
from bci_online.study.results import is_result_of


def parts_of(path: Path) -> dict[str, Path]:
    """The other files that a recording is read with, by the names that they need beside it."""
    return {part.name: part for part in companions_of(path)} | sidecars_of(path)


def version_of(path: Path) -> object:
    """A value that changes whenever a file that the recording is read from is edited, added or removed."""
    files = [path, *path.rglob("*"), *parts_of(path).values(), *(path.parent / name for name in names_in_header(path))]
    files += filter(None, [own_marker_file(path)])
    stats = {file: file.stat() for file in files if file.exists()}
    return frozenset((file, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for file, stat in stats.items())


def results_of(path: Path) -> list[Path]:
    return [other for other in path.parent.iterdir() if is_result_of(path, other.name)]


def unshared(path: Path, parts: dict[str, Path]) -> list[Path]:
    """Those of a recording's parts that no other needs. An inherited table is the whole folder's."""
    beside = [part for name, part in parts.items() if part == path.with_name(name)]
    if not beside:
        return []
    others = (other for other in path.parent.iterdir() if other != path and other not in beside)
    runs = (other for other in others if other.name.lower().endswith(tuple(READERS)) and not is_part(other))
    needed = {part for run in runs for part in parts_of(run).values()}
    return [part for part in beside if part not in needed]


def check_is_no_part(path: Path) -> None:
    """Refuse a file that is only a part of a recording."""
    if headers := headers_of(path):
        raise ConflictError(f"{path.name} is part of {headers[0].name}. Choose that, and its parts go with it.")


def check_stays_whole(source: Path, target: Path) -> None:
    """Refuse a new name or place at which a recording would not find its parts."""
    named = names_in_header(source)
    if target.parent != source.parent and (far := next((name for name in named if Path(name).name != name), None)):
        raise BciError(f"{source.name} needs {far}, in another folder. Put that beside it, and mend the header.")
    goes_by_name = any(name not in named or Path(name).stem == source.stem for name in parts_of(source))
    if target.name != source.name and goes_by_name:
        raise BciError(f"{source.name} has several parts that name one another, so it cannot be renamed.")


def erase_with_parts(path: Path) -> None:
    """Erase a recording for good, with its results and the parts that no other needs.

    The file itself goes last, so that what a kill leaves is still listed and can be erased again.
    """
    check_is_no_part(path)
    for doomed in (*results_of(path), *unshared(path, parts_of(path)), path):
        erase(doomed)
