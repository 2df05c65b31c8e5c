"""What an operator can set while a model runs."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from bci_online.errors import BciError
from bci_online.events import CommandKind


@dataclass(frozen=True)
class Controls:
    """One immutable value. Live, the gate owns it, the engine is handed each new one, and the journal records it.

    paused: no command passes, and every window and cue is an abstention.
    threshold: the evidence at which a self-paced command fires. None means the model's own, and 1 never.
    commands: the kind of decision that is marked as a `command`.
    floor: the probability below which an answer to a cue is no command. None means the model's own.
    practising: windows and cues are answered as feedback, even during a pause, but nothing is a command.
    trust_signal: commands go on even if the set-up does not look like the calibration's.
    """

    paused: bool = False
    threshold: float | None = None
    commands: CommandKind = "self_paced"
    practising: bool = False
    trust_signal: bool = False
    floor: float | None = None

    def __post_init__(self) -> None:
        if self.threshold is not None and not 0 < self.threshold <= 1:
            raise BciError(f"The threshold must be above 0 and at most 1, but is {self.threshold}.")
        if self.floor is not None and not 0 <= self.floor <= 1:
            raise BciError(f"The floor must be from 0 to 1, but is {self.floor}.")

    @property
    def abstains(self) -> bool:
        """Whether windows and cues go unanswered."""
        return self.paused and not self.practising


def split_off_controls(values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Divide named values into those that are fields of `Controls`, and the others."""
    names = {field.name for field in fields(Controls)}
    return {name: values[name] for name in values.keys() & names}, {
        name: values[name] for name in values.keys() - names
    }
