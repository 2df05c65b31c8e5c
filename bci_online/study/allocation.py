"""The statistician's table of arms. No message here says who is in which."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from bci_online.errors import BciError
from bci_online.recordings.tables.parsing import read_table
from bci_online.study.layout import CODE_PATTERN

ACTIVE, SHAM = "active", "sham"


class _Row(NamedTuple):
    arm: str
    yoked_to: str | None


class Allocation:
    """Codes are compared in any letter case, as a study's are."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise BciError(f"There is no allocation table {path}.")
        self._places = _places_in(path)

    def arm_of(self, code: str) -> str | None:
        place = self._places.get(code.casefold())
        return place and place.arm

    def partners_of(self, code: str) -> list[str]:
        """Whose runs this person's sham sittings may follow, in lower case, the preferred first.

        Unless the table names someone, the n-th in the sham arm prefers the n-th in the active one.
        """
        if named := self._places[code.casefold()].yoked_to:
            return [named]
        active = [other for other, place in self._places.items() if place.arm == ACTIVE]
        sham = [other for other, place in self._places.items() if place.arm == SHAM]
        first = sham.index(code.casefold()) % len(active) if active else 0
        return active[first:] + active[:first]


def _places_in(path: Path) -> Mapping[str, _Row]:
    table, places = read_table(path, numeric=False), dict[str, _Row]()
    if not (table.get("code") and table.get("arm")):
        raise BciError(f"{path.name} needs a first row that names the columns code and arm, and optionally yoked_to.")
    columns = ([text.strip().casefold() for text in table.texts(name)] for name in ("code", "arm", "yoked_to"))
    rows = [row for row in zip(table.lines.tolist(), *columns, strict=True) if any(row[1:])]
    in_sham_arm = {code for _, code, arm, _ in rows if arm == SHAM}
    for line, code, arm, named in rows:
        partner = None if named in ("", "-", "na", "n/a") or arm == ACTIVE else named
        faults = {
            "needs a code of up to 32 letters, digits, - and _": not re.fullmatch(CODE_PATTERN, code),
            "repeats a code": code in places,
            f"needs {ACTIVE} or {SHAM} as its arm": arm not in (ACTIVE, SHAM),
        }
        if fault := next((text for text, is_so in faults.items() if is_so), None):
            raise BciError(f"{path.name}, line {line}, {fault}.")
        if partner and (partner in in_sham_arm or not re.fullmatch(CODE_PATTERN, partner)):
            raise BciError(f"In {path.name}, each yoked_to must be the code of someone who gets real feedback.")
        places[code] = _Row(arm, partner)
    if not places:
        raise BciError(f"{path.name} allocates nobody.")
    return places
