"""Saving what a causal stage remembers, so that a copy of it can carry on to the bit."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

State = dict[str, NDArray[Any]]


class Stateful:
    """A stage whose memory can be saved, and restored into a new one.

    `stored_as` maps each name in the saved state to the attribute that holds it: an array, a number, another `Stateful`
    or None. Session recordings store those names, so they stay as they are, whereas attributes may be renamed. What a
    stored state lacks keeps its starting value. A stage under the name "" is stored without a prefix.
    """

    stored_as: ClassVar[Mapping[str, str]] = {}

    def saved_state(self) -> State:
        state: State = {}
        for name, attribute in self.stored_as.items():
            value = getattr(self, attribute)
            if isinstance(value, Stateful):
                state |= {f"{name}.{inner}".lstrip("."): array for inner, array in value.saved_state().items()}
            elif value is not None:
                state[name] = np.array(value, order="C")
        return state

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Raises ValueError if the state is that of a stage of another shape."""
        for name, attribute in self.stored_as.items():
            present = getattr(self, attribute)
            if isinstance(present, Stateful):
                present.restore_state(part_of(state, name) if name else state)
            elif present is not None and name in state:
                value = like(np.asarray(present), state[name])
                setattr(self, attribute, value if isinstance(present, np.ndarray) else value.item())


class Checkpoints(Stateful):
    """The last two states of some stages, so that what they have learnt since the older one can be undone."""

    def __init__(self, stages: Sequence[Stateful]) -> None:
        self._stages = stages
        self._older = self._newer = self._present()

    def take(self) -> None:
        self._older, self._newer = self._newer, self._present()

    def go_back(self) -> None:
        self._newer = self._older
        for stage, state in zip(self._stages, self._older, strict=True):
            stage.restore_state(state)

    def saved_state(self) -> State:
        ages = {"older": self._older, "newer": self._newer}
        return {
            f"{age}.{number}.{name}": array
            for age, states in ages.items()
            for number, state in enumerate(states)
            for name, array in state.items()
        }

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Restore the stages first: where there is no checkpoint, their present state is taken."""
        self._older, self._newer = (
            [part_of(state, f"{age}.{number}") or present for number, present in enumerate(self._present())]
            for age in ("older", "newer")
        )

    def _present(self) -> list[State]:
        return [stage.saved_state() for stage in self._stages]


def part_of(state: Mapping[str, NDArray[Any]], name: str) -> State:
    """What a state holds of the stage of that name."""
    return {key.removeprefix(f"{name}."): array for key, array in state.items() if key.startswith(f"{name}.")}


def like(model: NDArray[Any], stored: NDArray[Any]) -> NDArray[Any]:
    """A copy of `stored` with the type of `model`. Compiled loops check no bounds, so the shapes must agree."""
    if stored.shape != model.shape:
        raise ValueError(f"a stored state has the shape {stored.shape}, where {model.shape} is needed")
    return np.array(stored, dtype=model.dtype, order="C")
