"""What a file among the recordings is, and when it was recorded, told from its name and first bytes alone."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path

from bci_online.errors import BciError
from bci_online.recordings.formats.headers import TEXT_HEADERS, names_in_header
from bci_online.recordings.formats.readers import COMPANIONS, READERS, companions_of, header_of, is_part
from bci_online.study.parts import parts_of

_LABELS = ".mat"  # no recording, but a list of classes may come so
ENDINGS = (*READERS, *COMPANIONS, _LABELS)
_HEAD_BYTES = 4096
_EDF = re.compile(rb"(?s).{184} *\d+[ \0]*.{44}.{16} *\d")  # the header's length, and later the count of signals
_GZIP = re.compile(rb"\x1f\x8b")
_SIGNATURES = {
    ".edf": _EDF,
    ".bdf": _EDF,
    ".gdf": re.compile(rb"GDF"),
    ".xdf": re.compile(rb"XDF:|\x1f\x8b"),
    ".xdfz": _GZIP,
    ".gz": _GZIP,
    ".fif": re.compile(rb"\0\0\0d"),
    ".set": re.compile(rb"MATLAB"),
    ".zip": re.compile(rb"PK"),
}
_EVENT_TABLE = re.compile(r"(?i)(?<![a-z])(events?|markers?|triggers?|labels?|annotations?)\.(csv|tsv|txt)$")
_MOST_TABLE_BYTES = 200_000  # a few seconds of EEG as text
_DAYS = {  # where each format's header says so
    ".edf": re.compile(rb"(?s)^.{168}(?P<day>\d\d)\.(?P<month>\d\d)\.(?P<year>\d\d)"),
    ".xdf": re.compile(rb"<datetime>(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>\d\d)"),
    ".vmrk": re.compile(rb"New Segment,[^\n]*,(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)\d{12}"),
}
_DAYS[".bdf"] = _DAYS[".edf"]
_DAY_IN_NAME = re.compile(rb"(?<!\d)(?P<year>20\d\d)[-._]?(?P<month>\d\d)[-._]?(?P<day>\d\d)")
_EARLIEST = date(2000, 1, 2)  # files that were made anonymous give an earlier day


def _head(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return file.read(_HEAD_BYTES)
    return b""


def check_signature(path: Path, name: str) -> None:
    """Refuse a file that does not begin as those with the ending of `name` do."""
    ending = Path(name).suffix.lower()
    if ending in _SIGNATURES and not _SIGNATURES[ending].match(_head(path)):
        raise BciError(f"{name} does not begin as a {ending} file does. It is damaged, or is something else.")


def is_table(path: Path) -> bool:
    """Whether it holds events or labels, and no EEG."""
    is_so_named = _EVENT_TABLE.search(path.name) or path.suffix.lower() == _LABELS
    return bool(is_so_named) and path.stat().st_size < _MOST_TABLE_BYTES


def _lacks_its_samples(path: Path) -> bool:
    is_header = path.name.lower().endswith(TEXT_HEADERS)
    return is_header and all(part.suffix.lower().endswith("mrk") for part in companions_of(path))


def _goes_on_from_another(path: Path) -> bool:
    """Whether it is a later part of a split FIF. Its name says which file to ask."""
    first = re.sub(r"-\d+(?=\.fif$)", "", re.sub(r"(?<=_split-)\d+", "01", path.name))
    return path.suffix == ".fif" and first != path.name and path.name in names_in_header(path.with_name(first))


def is_run(path: Path) -> bool:
    """Whether it is a recording of its own, and neither a part of one nor a table of events."""
    name = path.name.lower()
    if name.endswith(".xdf"):
        return True
    objections = (is_part, is_table, _lacks_its_samples, _goes_on_from_another)
    return name.endswith((*READERS, ".eeg")) and not any(is_so(path) for is_so in objections)


def _why_it_is_no_run(path: Path) -> str:
    if is_table(path):
        return "A table of events, without EEG."
    if _lacks_its_samples(path):
        return "A header whose samples are not here. Upload the rest of its files."
    try:
        header_of(path)
    except BciError as error:
        return str(error)
    return "It is part of a recording that is not here."


def stray_files(paths: Sequence[Path]) -> dict[Path, str]:
    """Those of a folder's files that have a recording's ending, but are no run and part of none. Each with why."""
    others = [path for path in paths if path.name.lower().endswith(ENDINGS) and not is_run(path)]
    in_use = {part for path in paths if others and is_run(path) for part in parts_of(path).values()}
    return {path: _why_it_is_no_run(path) for path in others if path not in in_use}


def _day_in(text: bytes, pattern: re.Pattern[bytes] | None) -> date | None:
    if pattern and (found := pattern.search(text)):
        year = int(found["year"])
        with suppress(ValueError):
            day = date(year + 2000 * (year < 85) + 1900 * (85 <= year < 100), int(found["month"]), int(found["day"]))
            return day if _EARLIEST <= day <= date.today() else None
    return None


def recorded_day(path: Path) -> str:
    """The day that its header gives, else one in its name, else that of its last change."""
    stated = (_day_in(_head(part), _DAYS.get(part.suffix.lower())) for part in (path, *companions_of(path)))
    day = next(filter(None, stated), None) or _day_in(path.name.encode(errors="replace"), _DAY_IN_NAME)
    return (day or date.fromtimestamp(path.stat().st_mtime)).isoformat()
