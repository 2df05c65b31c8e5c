"""The journal that a live session keeps beside its raw EEG: everything it decided about that EEG.

Each entry is a JSON object whose `entry` names its kind and whose `at` counts the samples before it. Reading
follows the journal instead of judging units, gaps and marker places again, so that evaluation sees exactly what
the engine saw.
"""

import base64
import json
import zlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, Field, TypeAdapter

from bci_online.dsp.state import State
from bci_online.errors import BciError, listing
from bci_online.intake.markers import Echoes, Marker, MarkerSource
from bci_online.intake.units import to_microvolts
from bci_online.limits import MOST_MODEL_BYTES
from bci_online.recordings.assembly import Contents, ReadOptions, assemble
from bci_online.recordings.recording import Action, Control, Recording, SessionTrace, Swap

JOURNAL_VERSION = 2


class Start(BaseModel):
    """`columns` of the raw stream, times `scale`, are the EEG `channels` in microvolts.

    `model` is the fingerprint of the model that decoded them, if any did.
    """

    entry: Literal["start"] = "start"
    version: int = JOURNAL_VERSION
    columns: list[int]
    channels: list[str]
    scale: list[float]
    sfreq: float | None = None
    model: str | None = None
    model_name: str | None = None
    adapt: bool = False
    first_sample: int = 0


class Gap(BaseModel):
    entry: Literal["gap"] = "gap"
    at: int


class Distrusted(BaseModel):
    """Samples that came too late, at the wrong rate or as NaN, which the engine was given as missing."""

    entry: Literal["distrusted"] = "distrusted"
    at: int
    count: int


class Placed(BaseModel):
    entry: Literal["marker"] = "marker"
    at: int
    sample: int
    text: str
    duration_s: float | None = None
    source: str = "markers"
    echo: bool = False

    @property
    def marker(self) -> Marker:
        return Marker(self.sample, self.text, self.duration_s)


class Controlled(BaseModel):
    entry: Literal["control"] = "control"
    at: int
    control: Control
    value: float = 0.0


class StoredArray(BaseModel):
    """`data` is the array's bytes, little-endian and in C order, through zlib and base64."""

    type: Literal["|b1", "|u1", "<i8", "<f4", "<f8"]
    shape: list[int]
    data: str


class Resumed(BaseModel):
    """What the engine remembered when the recording began."""

    entry: Literal["resumed"] = "resumed"
    arrays: dict[str, StoredArray]

    @classmethod
    def of(cls, state: State) -> "Resumed":
        arrays = {
            name: {"type": own.dtype.str, "shape": own.shape, "data": base64.b64encode(zlib.compress(own.tobytes(), 1))}
            for name, own in state.items()
        }
        return cls.model_validate({"arrays": arrays})

    def state(self) -> State:
        state, room = {}, MOST_MODEL_BYTES
        for name, own in self.arrays.items():
            data = zlib.decompressobj().decompress(base64.b64decode(own.data), max(1, room))
            state[name] = np.frombuffer(data, own.type).reshape(own.shape)
            room -= len(data)
        return state


class Swapped(BaseModel):
    """A model that was learnt took over. `file` is its `.bci` file in base64, and its engine's `Resumed` follows."""

    entry: Literal["model"] = "model"
    at: int
    name: str
    file: str


class Left(BaseModel):
    """The recording was stopped, and the session went on."""

    entry: Literal["left"] = "left"
    at: int


Entry = Start | Gap | Distrusted | Placed | Controlled | Resumed | Swapped | Left
ENTRY: TypeAdapter[Entry] = TypeAdapter(Annotated[Entry, Field(discriminator="entry")])


def _history(entries: Sequence[Entry]) -> tuple[State | None, tuple[Action | Swap, ...]]:
    """The engine's state at the start, if it had one, and all that was done to it."""
    state, actions = None, list[Action | Swap]()
    for before, entry in pairwise([None, *entries]):
        if isinstance(entry, Controlled):
            actions.append(Action(entry.at, entry.control, entry.value))
        elif isinstance(entry, Resumed) and isinstance(before, Swapped):
            actions.append(Swap(before.at, base64.b64decode(before.file), entry.state()))
        elif isinstance(entry, Resumed):
            state = entry.state()
    return state, tuple(actions)


def _sources(heard: Sequence[Placed], wanted: str | None, name: str) -> tuple[MarkerSource, ...]:
    names = dict.fromkeys(entry.source for entry in heard)
    used = [own for own in names if wanted is None or own.casefold() == wanted.casefold()]
    if wanted and not used:
        raise BciError(f"{name} has no markers from {wanted!r}. Its sources of markers are: {listing(names)}.")
    return tuple(MarkerSource(own, tuple(e.marker for e in heard if e.source == own), own in used) for own in names)


def replay_journal(contents: Contents, lines: Sequence[str], name: str, options: ReadOptions) -> Recording:
    try:
        if json.loads(lines[0])["version"] > JOURNAL_VERSION:
            raise BciError(f"{name} was recorded by a newer bci-online. Upgrade to open it.")
        start = Start.model_validate_json(lines[0])
        entries = [ENTRY.validate_json(line) for line in lines[1:]]
        state, actions = _history(entries)
        samples = to_microvolts(contents.values[:, start.columns], np.array(start.scale))
    except BciError:
        raise
    except (ValueError, KeyError, IndexError, TypeError, zlib.error) as error:
        raise BciError(f"{name} is damaged: its journal cannot be read ({type(error).__name__}).") from None
    channels = tuple(start.channels)
    if options.channels:
        labels = dict(zip(start.columns, channels, strict=False))
        named = [
            column._replace(label=labels.get(index, column.label)) for index, column in enumerate(contents.columns)
        ]
        renamed = assemble(replace(contents, columns=named), name, options)
        samples, channels = renamed.samples, renamed.channels
    for entry in entries:
        if isinstance(entry, Distrusted):
            samples[entry.at : entry.at + entry.count] = np.nan
    heard = [entry for entry in entries if isinstance(entry, Placed) and entry.at <= len(samples)]
    sources = _sources(heard, options.markers, name)
    used = {source.name for source in sources if source.used}
    echoes = Echoes(contents.sfreq)
    placed = [
        own for own in heard if own.source in used and not (echoes.is_echo(own.marker) if options.markers else own.echo)
    ]
    goes_on = any(isinstance(entry, Left) for entry in entries)
    return Recording(
        samples,
        contents.sfreq,
        channels,
        tuple(entry.marker for entry in placed),
        tuple(entry.at for entry in entries if isinstance(entry, Gap) and 0 < entry.at <= len(samples)),
        name,
        tuple(contents.warnings),
        session=SessionTrace(start.model, start.adapt, actions, tuple(entry.at for entry in placed), state, goes_on),
        marker_sources=sources,
    )
