"""Where a study keeps what: `CODE/participant.json`, and each day's runs, models and results in `CODE/YYYY-MM-DD/`."""

import json
import os
import re
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model

from bci_online.controls import Of
from bci_online.errors import BciError, ConflictError, NotFoundError
from bci_online.files import scratch, write_whole
from bci_online.live.setup import stored_fields

FORMAT, FORMAT_VERSION = "bci-online-study", 1
CODE_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,31}$"
DAY_PATTERN = r"^\d{4}-\d{2}-\d{2}$"
_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)  # not folders on Windows
_STUDY, _PARTICIPANT, _DAY = "study.json", "participant.json", "day.json"

Notes = Annotated[str, Field(max_length=10_000)]
M = TypeVar("M", bound=BaseModel)


class _Participant(BaseModel):
    model_config = ConfigDict(extra="allow")  # keys that a later version adds are kept

    notes: Notes = ""
    stream: str | None = None
    channels: list[str] | None = None
    board: dict[str, Any] | None = None
    model: str | None = None
    model_since: float | None = None  # Unix time
    plan: dict[str, Any] | None = None
    options: list[str] = []  # the list that the console asks them to choose from
    stimulations: dict[str, int] = {}  # by day, recorded or not


# A participant's notes, and what they last used, to come back to.
if TYPE_CHECKING:
    Participant = _Participant
else:
    Participant = create_model("Participant", __base__=_Participant, **stored_fields({Of.PERSON, Of.MODEL}))


class Asked(BaseModel):
    """A question that has ended, with the `option` that was chosen or the `reason` why none was."""

    id: str
    unix_s: float = Field(description="When it was asked.")
    options: list[str]
    option: str | None
    reason: str | None
    taken_back: bool = False


class Day(BaseModel):
    """The notes on a participant's day, and the questions that they were asked."""

    model_config = ConfigDict(extra="allow")

    notes: Notes = ""
    questions: list[Asked] = []


class Place(NamedTuple):
    """A participant's day. Its files are named `CODE:DAY:FILE` in the service."""

    code: str
    day: str

    def name_of(self, file: str) -> str:
        return f"{self.code}:{self.day}:{file}"


def split_name(name: str) -> tuple[Place | None, str]:
    """`CODE:DAY:FILE` as its place and its file. Any other name has no place."""
    parts = name.split(":")
    return (Place(parts[0], parts[1]), parts[2]) if len(parts) == 3 else (None, name)


def is_day(text: str) -> bool:
    try:
        return bool(re.fullmatch(DAY_PATTERN, text, re.ASCII) and date.fromisoformat(text))
    except ValueError:
        return False


def _read(kind: type[M], path: Path) -> M:
    try:
        return kind.model_validate_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    except FileNotFoundError:
        return kind()
    except (OSError, ValidationError):
        raise BciError(f"{path.parent.name}/{path.name} cannot be read. Mend it in an editor, or remove it.") from None


def _folders_in(path: Path) -> list[str]:
    try:
        with os.scandir(path) as entries:
            return [entry.name for entry in entries if entry.is_dir(follow_symlinks=False)]
    except OSError:
        return []


def _is_empty_day(folder: Path) -> bool:
    try:
        names = {name for name in os.listdir(folder) if not name.startswith(".")}
        return names <= {_DAY} and not ((day := _read(Day, folder / _DAY)).notes or day.questions)
    except (OSError, BciError):
        return False


class Study:
    """A folder of participants. Nothing is cached, so folders that are made, moved or edited by hand count at once."""

    def __init__(self, root: Path) -> None:
        self.root = root
        try:
            version = json.loads((root / _STUDY).read_bytes())["format_version"]
        except (OSError, ValueError, KeyError, TypeError):
            return
        if version != FORMAT_VERSION:
            raise BciError(f"The study in {root} has format version {version}, which is newer than this bci-online.")

    def codes(self) -> list[str]:
        found = (name for name in _folders_in(self.root) if re.fullmatch(CODE_PATTERN, name))
        return sorted(found, key=lambda code: [part.zfill(12) for part in re.split(r"(\d+)", code.casefold())])

    def home(self, code: str) -> Path:
        path = self.root / code
        if not (re.fullmatch(CODE_PATTERN, code) and path.is_dir() and not path.is_symlink()):
            raise NotFoundError(f"There is no participant with the code {code!r}.")
        return path

    def days(self, code: str) -> list[str]:
        """Those that hold a file or notes, in order."""
        home = self.home(code)
        return sorted(day for day in _folders_in(home) if is_day(day) and not _is_empty_day(home / day))

    def has_days(self) -> bool:
        return any(map(self.days, self.codes()))

    def folder(self, place: Place) -> Path:
        """The folder of a participant's day. It is made by whoever first writes into it."""
        path = self.home(place.code) / place.day if is_day(place.day) else None
        if path is None or path.is_symlink():
            raise BciError(f"A day is written as in 2026-01-31, but {place.day!r} was given.")
        return path

    def place_of(self, path: Path) -> Place | None:
        is_inside = path.parent.parent.parent == self.root and is_day(path.parent.name)
        return Place(path.parent.parent.name, path.parent.name) if is_inside else None

    def name_of(self, path: Path) -> str:
        place = self.place_of(path)
        return place.name_of(path.name) if place else path.name

    def check_unused(self, code: str) -> None:
        """Refuse a code that is malformed or taken."""
        if not re.fullmatch(CODE_PATTERN, code) or _DEVICE.fullmatch(code):
            raise BciError("A code has up to 32 letters, digits, - and _, as in P01. Do not use a person's name.")
        if twin := next((taken for taken in self.codes() if taken.casefold() == code.casefold()), None):
            raise ConflictError(f"There is a participant {twin} already. Choose another code.")

    def add(self, code: str, notes: str = "") -> None:
        self.check_unused(code)
        if not (self.root / _STUDY).exists():
            write_whole(self.root / _STUDY, json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION}).encode())
        with scratch(self.root) as home:  # a folder alone would count as a participant
            write_whole(home / _PARTICIPANT, Participant(notes=notes).model_dump_json(indent=1).encode())
            home.rename(self.root / code)

    def participant(self, code: str) -> Participant:
        return _read(Participant, self.home(code) / _PARTICIPANT)

    def change(self, code: str, **changes: object) -> None:
        old = self.participant(code)
        if (new := old.model_copy(update=changes)) != old:
            write_whole(self.home(code) / _PARTICIPANT, new.model_dump_json(indent=1).encode())

    def day(self, place: Place) -> Day:
        return _read(Day, self.folder(place) / _DAY)

    def note_day(self, place: Place, notes: str) -> None:
        self._change_day(place, notes=notes)

    def note_question(self, place: Place, asked: Asked) -> None:
        """Add it, or put it in the place of the one with its id."""
        known = {question.id: question for question in self.day(place).questions}
        self._change_day(place, questions=list((known | {asked.id: asked}).values()))

    def _change_day(self, place: Place, **changes: object) -> None:
        changed = self.day(place).model_copy(update=changes)
        write_whole(self.folder(place) / _DAY, changed.model_dump_json(indent=1).encode())
