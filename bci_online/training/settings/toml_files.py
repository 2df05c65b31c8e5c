"""Reading protocols and recipes from TOML."""

import re
import tomllib
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from bci_online.errors import BciError, listing
from bci_online.limits import MOST_KEY_DOTS, MOST_SETTINGS_BYTES
from bci_online.recordings.tables.text import read_text

_QUOTES = str.maketrans("\u201c\u201d\u201e\u2018\u2019", '"""\'\'')
_KEY_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+(?:{_KEY_PART})[ \t]*+){{{MOST_KEY_DOTS + 1}}}")


def bundled_files(in_wheel: str, in_checkout: str) -> list[Path]:
    """The TOML files of a folder at the top of the checkout, which a wheel carries inside the package."""
    package = Path(__file__).parents[2]
    folder = package / in_wheel if (package / in_wheel).is_dir() else package.parent / in_checkout
    return sorted(folder.glob("*.toml"))


def _text_within_limits(path: Path) -> str:
    """A file's text, unless it is too large to parse.

    The memory that `tomllib` takes grows with the square of a key's parts.
    """
    if path.is_file() and path.stat().st_size > MOST_SETTINGS_BYTES:
        raise BciError(f"{path.name} is over the limit of {MOST_SETTINGS_BYTES // 1000} kB. Is it the right file?")
    text = read_text(path)
    if _DEEP_KEY.search(text) or _DEEP_KEY.search(text.translate(_QUOTES)):
        raise BciError(f"{path.name} has a key with more than {MOST_KEY_DOTS} dots, which is the limit. Shorten it.")
    return text


def tidy_keys(table: Any) -> Any:
    """A table with its keys in lower case and with underscores. Anything else is left as it is."""
    if not isinstance(table, dict):
        return table
    tidied = {re.sub(r"[\s-]", "_", str(key).strip().lower()): value for key, value in table.items()}
    if len(tidied) < len(table):
        raise ValueError("a key is given twice, in different spellings")
    return tidied


class Settings(BaseModel):
    """Checked settings that can be read from TOML.

    Keys may be in any letter case. An unknown key is an error, since it is usually a misspelt one.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _any_spelling(cls, table: Any) -> Any:
        return tidy_keys(table)

    @classmethod
    def checked(cls, values: dict[str, Any], name: str) -> Self:
        """Validate the values, or say which key of the settings called `name` is wrong."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"]))
            if first["type"] == "extra_forbidden":
                raise BciError(
                    f"{name} has an unknown key {place}. The keys are {listing(cls.model_fields, 30)}."
                ) from None
            found = f"{place} = {first['input']!r:.60}: " if place else ""
            raise BciError(f"{name}: {found}{first['msg'].removeprefix('Value error, ')}.") from None

    @classmethod
    def from_file(cls, path: Path) -> Self:
        text = _text_within_limits(path)
        if not text.strip():
            raise BciError(f"{path.name} is empty. Copy it again, or leave the option out.")
        try:
            values = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            try:
                values = tomllib.loads(text.translate(_QUOTES))  # as a word processor saves it
            except (tomllib.TOMLDecodeError, RecursionError):
                raise BciError(
                    f"{path.name} is not valid TOML: {error}. Put text in quotes, write decimals with a point, "
                    "and start notes with #."
                ) from None
        return cls.checked(values, path.name)

    def changed(self, **changes: Any) -> Self:
        """A copy with the changes that are not None."""
        given = {key: value for key, value in changes.items() if value is not None}
        return self.checked(self.model_dump() | given, "The options")
