"""What an operator can set while a model runs, and what each setting belongs to."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Annotated

from pydantic import Field

from bci_online.axes import parse_axes, parse_trims
from bci_online.errors import BciError
from bci_online.events import CommandKind


class Of(Enum):
    """What a setting belongs to. That alone says when it resets and where it is remembered; see `live/setup.py`."""

    MACHINE = auto()
    PERSON = auto()
    MODEL = auto()
    RECORDING = auto()
    MOMENT = auto()


@dataclass(frozen=True)
class Controls:
    """The part of a session's set-up that the engine is handed, and that the journal records."""

    paused: Annotated[
        bool, Of.MACHINE, Field(description="No command passes. A new session starts as the last of its name ended.")
    ] = False
    threshold: Annotated[
        float | None, Of.MODEL, Field(gt=0, le=1, description="The evidence for a self-paced command. 1 means never.")
    ] = None
    commands: Annotated[CommandKind, Of.PERSON, Field(description="The kind of decision that is a `command`.")] = (
        "self_paced"
    )
    practising: Annotated[bool, Of.MOMENT] = False  # answers are given even during a pause, but only as feedback
    trust_signal: Annotated[
        bool, Of.MOMENT, Field(description="Go on even if the set-up seems not to be the calibration's.")
    ] = False
    floor: Annotated[
        float | None, Of.MODEL, Field(ge=0, le=1, description="Below it, an answer to a cue is no command.")
    ] = None
    axes: Annotated[
        str | None, Of.PERSON, Field(max_length=600, description="For `control` events, as in x=left:right,y=grasp.")
    ] = None
    trim: Annotated[
        str | None, Of.MODEL, Field(max_length=600, description="Of the axes, as in x.zero=0.1,x.gain=2,y.dead_zone=0.")
    ] = None

    def __post_init__(self) -> None:
        parse_axes(self.axes)
        parse_trims(self.trim)
        if self.threshold is not None and not 0 < self.threshold <= 1:
            raise BciError(f"The threshold must be above 0 and at most 1, but is {self.threshold}.")
        if self.floor is not None and not 0 <= self.floor <= 1:
            raise BciError(f"The floor must be from 0 to 1, but is {self.floor}.")

    @property
    def abstains(self) -> bool:
        """Whether windows and cues go unanswered."""
        return self.paused and not self.practising
