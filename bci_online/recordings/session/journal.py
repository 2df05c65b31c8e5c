"""The journal that a live session keeps beside its raw EEG: everything it decided about that EEG.

Each entry is a JSON object whose `entry` names its kind and whose `at` counts the samples before it. Reading
follows the journal instead of judging units, gaps and marker places again, so that evaluation sees exactly what
the engine saw.
"""

import base64
import json
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field, TypeAdapter

from bci_online.arrays import FloatArray
from bci_online.controls import Controls
from bci_online.dsp.state import State
from bci_online.errors import BciError, listing
from bci_online.events import PowerChange
from bci_online.intake.markers import Echoes, Marker, MarkerTrack
from bci_online.intake.units import to_microvolts
from bci_online.limits import MOST_MODEL_BYTES
from bci_online.question import Question
from bci_online.recordings.assembly import Contents, ReadOptions, assemble, other_channels
from bci_online.recordings.recording import (
    AdaptationReset,
    Change,
    ModelSwap,
    NewControls,
    QuestionChange,
    Recording,
    SessionTrace,
)

JOURNAL_VERSION = 4
_OLD_CONTROLS: dict[str, tuple[str, Callable[[float], Any]]] = {
    "paused": ("paused", bool),
    "threshold": ("threshold", float),
    "cued_commands": ("commands", lambda value: "cued" if value else "self_paced"),
    "practising": ("practising", bool),
    "trusted": ("trust_signal", bool),
}


class Start(BaseModel):
    """`columns` of the raw stream, times `scale`, are the EEG `channels` in microvolts.

    `model` is the fingerprint of the model that decoded them, if any did. A run of a blinded trial has a `seal`.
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
    seal: str | None = None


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
    """The engine was given these controls."""

    entry: Literal["controls"] = "controls"
    at: int
    controls: Controls


class Reset(BaseModel):
    """The engine forgot the drift that it had learnt."""

    entry: Literal["reset"] = "reset"
    at: int


class Asked(BaseModel):
    """This question was opened. Without one, the open question was cancelled."""

    entry: Literal["question"] = "question"
    at: int
    question: Question | None


class Measured(BaseModel):
    """The desynchronisation of the trial that has just ended, kept so that a study's history need not read the EEG."""

    entry: Literal["erd"] = "erd"
    at: int
    cue: str
    change: PowerChange
    sample: int | None = None  # of its cue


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
            name: {
                "type": array.dtype.str,
                "shape": array.shape,
                "data": base64.b64encode(zlib.compress(array.tobytes(), 1)),
            }
            for name, array in state.items()
        }
        return cls.model_validate({"arrays": arrays})

    def state(self) -> State:
        state, room = {}, MOST_MODEL_BYTES
        for name, stored in self.arrays.items():
            data = zlib.decompressobj().decompress(base64.b64decode(stored.data), max(1, room))
            state[name] = np.frombuffer(data, stored.type).reshape(stored.shape)
            room -= len(data)
        return state


class Shown(BaseModel):
    """The feedback of some windows. `rows` are float32 in base64: the samples from `at` to a window's end, then for
    the classes in alphabetical order their probabilities, then their evidence as shares of the threshold.
    """

    entry: Literal["shown"] = "shown"
    at: int
    n_classes: int = Field(gt=0)
    rows: str

    @classmethod
    def of(cls, at: int, samples: Sequence[int], windows: FloatArray) -> "Shown":
        rows = np.c_[np.subtract(samples, at), windows.reshape(len(windows), -1)].astype("<f4")
        return cls(at=at, n_classes=windows.shape[-1], rows=base64.b64encode(rows.tobytes()).decode())

    def arrays(self) -> tuple[FloatArray, FloatArray]:
        """The windows' ends (n_windows,), and their feedback (n_windows, 2, n_classes)."""
        rows = np.frombuffer(base64.b64decode(self.rows), "<f4").reshape(-1, 1 + 2 * self.n_classes)
        return self.at + rows[:, 0].astype(np.float64), rows[:, 1:].reshape(-1, 2, self.n_classes)


class Carried(BaseModel):
    """A blinded run holds its first model's `.bci` file in base64, so that its true scores can always be worked out."""

    entry: Literal["carried"] = "carried"
    file: str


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


Entry = (
    Start
    | Gap
    | Distrusted
    | Placed
    | Controlled
    | Reset
    | Asked
    | Measured
    | Shown
    | Carried
    | Resumed
    | Swapped
    | Left
)
_ENTRY: TypeAdapter[Entry] = TypeAdapter(Annotated[Entry, Field(discriminator="entry")])


def read_entries(lines: Iterable[str | bytes]) -> Iterator[Entry]:
    """Parse a journal's lines, from its first on, and bring those of versions 1 and 2 up to date.

    These noted one control at a time, and a learnt model took over with its own threshold.
    """
    controls, is_old = Controls(), False
    for line in lines:
        fields = json.loads(line)
        is_old = fields["version"] < 3 if fields["entry"] == "start" else is_old
        if fields["entry"] != "control":
            if is_old and fields["entry"] == "model":
                controls = replace(controls, threshold=None)
                yield Controlled(at=fields["at"], controls=controls)
            yield _ENTRY.validate_python(fields)
        elif fields["control"] == "reset":
            yield Reset(at=fields["at"])
        else:
            name, convert = _OLD_CONTROLS[fields["control"]]
            controls = replace(controls, **{name: convert(fields["value"])})
            yield Controlled(at=fields["at"], controls=controls)


def _history(entries: Sequence[Entry]) -> tuple[State | None, tuple[Change, ...]]:
    """The engine's state at the start, if it had one, and all that was done to it."""
    state, changes = None, list[Change]()
    for before, entry in pairwise([None, *entries]):
        if isinstance(entry, Controlled):
            changes.append(NewControls(entry.at, entry.controls))
        elif isinstance(entry, Reset):
            changes.append(AdaptationReset(entry.at))
        elif isinstance(entry, Asked):
            changes.append(QuestionChange(entry.at, entry.question))
        elif isinstance(entry, Resumed) and isinstance(before, Swapped):
            changes.append(ModelSwap(before.at, base64.b64decode(before.file), entry.state()))
        elif isinstance(entry, Resumed):
            state = entry.state()
    return state, tuple(changes)


def _tracks(heard: Sequence[Placed], wanted: str | None, name: str) -> tuple[MarkerTrack, ...]:
    names = dict.fromkeys(entry.source for entry in heard)
    used = [track for track in names if wanted is None or track.casefold() == wanted.casefold()]
    if wanted and not used:
        raise BciError(f"{name} has no markers from {wanted!r}. Its sources of markers are: {listing(names)}.")
    markers = {track: tuple(entry.marker for entry in heard if entry.source == track) for track in names}
    return tuple(MarkerTrack(track, markers[track], track in used) for track in names)


def replay_journal(contents: Contents, lines: Sequence[str], name: str, options: ReadOptions) -> Recording:
    try:
        if json.loads(lines[0])["version"] > JOURNAL_VERSION:
            raise BciError(f"{name} was recorded by a newer bci-online. Upgrade to open it.")
        start = Start.model_validate_json(lines[0])
        entries = list(read_entries(lines))
        state, changes = _history(entries)
        model_file = next((base64.b64decode(own.file) for own in entries if isinstance(own, Carried)), None)
        samples = to_microvolts(contents.values[:, start.columns], np.array(start.scale))
    except BciError:
        raise
    except (ValueError, KeyError, IndexError, TypeError, zlib.error) as error:
        raise BciError(f"{name} is damaged: its journal cannot be read ({type(error).__name__}).") from None
    channels = tuple(start.channels)
    others = other_channels(contents, start.columns, start.scale[0]) if options.with_others else ()
    if options.channels:
        labels = dict(zip(start.columns, channels, strict=False))
        named = [
            column._replace(label=labels.get(index, column.label)) for index, column in enumerate(contents.columns)
        ]
        renamed = assemble(replace(contents, columns=named), name, options)
        samples, channels, others = renamed.samples, renamed.channels, renamed.others
    for entry in entries:
        if isinstance(entry, Distrusted):
            samples[entry.at : entry.at + entry.count] = np.nan
    heard = [entry for entry in entries if isinstance(entry, Placed) and entry.at <= len(samples)]
    tracks = _tracks(heard, options.markers, name)
    used = {track.name for track in tracks if track.used}
    echoes = Echoes(contents.sfreq)
    placed = [
        entry
        for entry in heard
        if entry.source in used and not (echoes.is_echo(entry.marker) if options.markers else entry.echo)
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
        session=SessionTrace(
            start.model, start.adapt, changes, tuple(entry.at for entry in placed), state, goes_on, model_file
        ),
        marker_sources=tracks,
        others=others,
    )
