"""Markers: their spellings, their tracks, their echoes and their place among the samples."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray

_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?([eE][+-]?\d{1,2})?")
_BRAINVISION = re.compile(r"(?:stimulus/s?|s)(\d+)")
_OPENVIBE_CODES = {"left": 769, "right": 770, "foot": 771, "tongue": 772, "down": 774, "up": 780}
_OPENVIBE_CODES |= {"start_of_trial": 768, "feedback_continuous": 781, "end_of_trial": 800}
_ALIASES = {f"ovtk_gdf_{name}": str(code) for name, code in _OPENVIBE_CODES.items()}
ECHO_S = 0.2  # the same marker again within this time was sent twice, or came by a second route
_REMEMBERED_MARKERS = 256


class Marker(NamedTuple):
    """An event in a recording, such as a cue. `sample` is the index of the input sample nearest to the marker."""

    sample: int
    text: str
    duration_s: float | None = None


class MarkerTrack(NamedTuple):
    """One place that a file's markers come from: a stream, a column, its annotations or a table beside it.

    On a trigger channel, which `has_pulses`, each pulse is a marker however soon it follows the last. Such a
    channel, or a table's column of codes, `is_line`.
    """

    name: str
    markers: tuple[Marker, ...]
    used: bool = True
    has_pulses: bool = False
    is_line: bool = False


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def marker_text(value: object) -> str:
    """A marker's value as text. `2`, `2.0` and `b"2.000000"` all become `2`."""
    if isinstance(value, bytes):
        try:
            return marker_text(value.decode())
        except UnicodeDecodeError:
            return marker_text(value.decode("latin-1"))
    text = str(value).strip()
    is_decimal = "." in text or isinstance(value, float | np.floating)  # which prints a round code as 1e+08
    if is_decimal and _NUMBER.fullmatch(text) and math.isfinite(number := float(text)):
        return str(int(number)) if number.is_integer() else repr(number)
    return text


@lru_cache(maxsize=4096)
def marker_key(text: str) -> str:
    """The form in which markers are compared.

    It is the same for `Stimulus/S  1`, `S1` and `1`, for `OVTK_GDF_Left` and `769`, and in any letter case.
    """
    key = "".join(marker_text(text).casefold().split())
    if match := _BRAINVISION.fullmatch(key):
        key = match[1].lstrip("0") or "0"
    return _ALIASES.get(key, key)


def nearest_sample(timestamps: FloatArray, timestamp: float, period_s: float) -> int:
    """The index of the nearest stamp. A moment inside a gap goes to the sample before the gap."""
    after = min(int(np.searchsorted(timestamps, timestamp)), len(timestamps) - 1)
    if after and timestamps[after] - timestamp > min(timestamp - timestamps[after - 1], 2 * period_s):
        return after - 1
    return after


class Echoes:
    """Tells a marker from its echo. One that is sent on every frame of a cue counts once too."""

    def __init__(self, sfreq: float) -> None:
        self._reach = ECHO_S * sfreq
        self._last: dict[str, int] = {}

    def is_echo(self, marker: Marker) -> bool:
        key = marker_key(marker.text)
        before = self._last.pop(key, None)
        self._last[key] = marker.sample
        if len(self._last) > _REMEMBERED_MARKERS:
            del self._last[next(iter(self._last))]
        return before is not None and abs(marker.sample - before) < self._reach


def merged(tracks: Iterable[MarkerTrack], sfreq: float) -> tuple[Marker, ...]:
    """The markers of the tracks in use, in order and without echoes. Of two alike, one with a duration is kept."""
    found = [(marker, track) for track in tracks if track.used for marker in track.markers]
    found.sort(key=lambda pair: pair[0].sample)
    echoes, kept, latest = Echoes(sfreq), list[Marker](), dict[str, int]()
    kept_from: dict[str, MarkerTrack] = {}
    for marker, track in found:
        key = marker_key(marker.text)
        if not echoes.is_echo(marker) or (track.has_pulses and kept_from[key] is track):
            kept_from[key] = track
            latest[key] = len(kept)
            kept.append(marker)
        elif marker.duration_s and not kept[latest[key]].duration_s:
            kept[latest[key]] = kept[latest[key]]._replace(duration_s=marker.duration_s)
    return tuple(kept)
