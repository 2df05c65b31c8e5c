"""The axes of the continuous control signal, and an operator's trims for them, as they are written."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from bci_online.errors import BciError, listing

MOST_AXES = 8
_AXIS = re.compile(r"\s*(\w{1,32})\s*=\s*([^:=]+?)\s*(?::\s*([^:=]+?)\s*)?")
_TRIM = re.compile(r"\s*(\w+)\.(\w+)\s*=(.*)")
_TRIM_BOUNDS = {"zero": (-1.0, 1.0), "gain": (0.0, 10.0), "dead_zone": (0.0, 3.0)}


class Axis(NamedTuple):
    """It runs from -1 for its `low` class to 1 for its `high` one. Without a low one, it runs from 0."""

    name: str
    low: str | None
    high: str

    def __str__(self) -> str:
        return f"{self.name}={self.high}" if self.low is None else f"{self.name}={self.low}:{self.high}"


class Trim(NamedTuple):
    """`zero` is a lean, from -1 to 1, that is taken off the axis. The others are factors on the model's own values."""

    zero: float = 0.0
    gain: float = 1.0
    dead_zone: float = 1.0


@lru_cache(maxsize=64)
def parse_axes(text: str | None) -> tuple[Axis, ...]:
    axes = []
    for part in () if text is None else text.split(","):
        if not (match := _AXIS.fullmatch(part)) or match[2] == match[3]:
            raise BciError(f"Axes must look like x=left:right,y=feet:hands or x=grasp, but are {text!r}.")
        axes.append(Axis(match[1], match[2], match[3]) if match[3] else Axis(match[1], None, match[2]))
    if not len({axis.name for axis in axes}) == len(axes) <= MOST_AXES:
        raise BciError(f"There can be up to {MOST_AXES} axes, each with a name of its own, but they are {text!r}.")
    return tuple(axes)


@lru_cache(maxsize=64)
def parse_trims(text: str | None) -> dict[str, Trim]:
    """By axis."""
    trims: dict[str, Trim] = {}
    for part in () if text is None else text.split(","):
        if not (match := _TRIM.fullmatch(part)) or match[2] not in _TRIM_BOUNDS:
            raise BciError(f"Trims must look like x.zero=0.1,x.gain=1.5,y.dead_zone=2, but are {text!r}.")
        axis, name, number = match.groups()
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        least, most = _TRIM_BOUNDS[name]
        if not least <= value <= most:
            raise BciError(f"The trim {axis}.{name} must be from {least:g} to {most:g}, but is {number!r}.")
        trims[axis] = trims.get(axis, Trim())._replace(**{name: value})
    return trims


def check_trimmed(axes: str | None, trims: str | None) -> None:
    names = [axis.name for axis in parse_axes(axes)]
    if unknown := sorted(parse_trims(trims).keys() - names):
        raise BciError(f"There is no axis {listing(unknown)} to trim. The axes are: {listing(names)}.")


def unknown_classes(axes: Sequence[Axis], classes: Sequence[str]) -> str | None:
    """A sentence without its full stop, if the axes name classes other than these."""
    unknown = [name for axis in axes for name in (axis.low, axis.high) if name is not None and name not in classes]
    return f"the axes name {listing(unknown)}, but the model's classes are {listing(classes)}" if unknown else None
