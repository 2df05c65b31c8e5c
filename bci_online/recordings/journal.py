"""The journal that a live session keeps beside its raw EEG: everything it decided about that EEG.

Each entry is a JSON object whose `entry` names its kind and whose `at` counts the samples before it. Reading
follows the journal instead of judging units, gaps and marker places again, so that evaluation sees exactly what
the engine saw.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, Field, TypeAdapter

from bci_online.errors import BciError
from bci_online.intake.markers import Marker
from bci_online.intake.units import to_microvolts
from bci_online.recordings.assembly import Contents, ReadOptions, assemble
from bci_online.recordings.recording import Action, Control, Recording, SessionTrace

JOURNAL_VERSION = 1


class Start(BaseModel):
    """`columns` of the raw stream, times `scale`, are the EEG `channels` in microvolts.

    `model` is the fingerprint of the model that decoded them, if any did.
    """

    entry: Literal["start"] = "start"
    version: int = JOURNAL_VERSION
    columns: list[int]
    channels: list[str]
    scale: list[float]
    model: str | None = None
    adapt: bool = False


class Gap(BaseModel):
    entry: Literal["gap"] = "gap"
    at: int


class Distrusted(BaseModel):
    """Samples that came too late or at the wrong rate, which the engine was given as missing."""

    entry: Literal["distrusted"] = "distrusted"
    at: int
    count: int


class Placed(BaseModel):
    entry: Literal["marker"] = "marker"
    at: int
    sample: int
    text: str
    duration_s: float | None = None


class Controlled(BaseModel):
    entry: Literal["control"] = "control"
    at: int
    control: Control
    value: float = 0.0


Entry = Start | Gap | Distrusted | Placed | Controlled
_ENTRY: TypeAdapter[Entry] = TypeAdapter(Annotated[Entry, Field(discriminator="entry")])


def replay_journal(contents: Contents, lines: Sequence[str], name: str, options: ReadOptions) -> Recording:
    try:
        if json.loads(lines[0])["version"] > JOURNAL_VERSION:
            raise BciError(f"{name} was recorded by a newer bci-online. Upgrade to open it.")
        start = Start.model_validate_json(lines[0])
        entries = [_ENTRY.validate_json(line) for line in lines[1:]]
        samples = to_microvolts(contents.values[:, start.columns], np.array(start.scale))
    except BciError:
        raise
    except (ValueError, KeyError, IndexError, TypeError) as error:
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
    placed = [entry for entry in entries if isinstance(entry, Placed) and entry.at <= len(samples)]
    actions = tuple(Action(e.at, e.control, e.value) for e in entries if isinstance(e, Controlled))
    return Recording(
        samples,
        contents.sfreq,
        channels,
        tuple(Marker(entry.sample, entry.text, entry.duration_s) for entry in placed),
        tuple(entry.at for entry in entries if isinstance(entry, Gap) and 0 < entry.at <= len(samples)),
        name,
        tuple(contents.warnings),
        session=SessionTrace(start.model, start.adapt, actions, tuple(entry.at for entry in placed)),
    )
