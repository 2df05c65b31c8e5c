"""Saving what a causal stage remembers, so that a copy of it can carry on to the bit."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

State = dict[str, NDArray[Any]]


class Stateful:
    """`remembers` names the attributes that change: arrays, numbers, other `Stateful` objects, or None.

    Session recordings store these names, so rename none. What a stored state lacks keeps its starting value.
    """

    remembers: ClassVar[tuple[str, ...]] = ()

    def saved_state(self) -> State:
        state: State = {}
        for name in self.remembers:
            key, value = name.lstrip("_"), getattr(self, name)
            if isinstance(value, Stateful):
                state |= {f"{key}.{inner}": array for inner, array in value.saved_state().items()}
            elif value is not None:
                state[key] = np.array(value, order="C")
        return state

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Raises ValueError if the state is that of a stage of another shape."""
        for name in self.remembers:
            key, present = name.lstrip("_"), getattr(self, name)
            if isinstance(present, Stateful):
                present.restore_state(part_of(state, key))
            elif present is not None and key in state:
                value = like(np.asarray(present), state[key])
                setattr(self, name, value if isinstance(present, np.ndarray) else value.item())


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
