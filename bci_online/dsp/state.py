"""Saving what a causal stage remembers, so that a copy of it can carry on to the bit."""

from collections.abc import Mapping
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
                prefix = f"{key}."
                present.restore_state({k.removeprefix(prefix): v for k, v in state.items() if k.startswith(prefix)})
            elif present is not None and key in state:
                value = like(np.asarray(present), state[key])
                setattr(self, name, value if isinstance(present, np.ndarray) else value.item())


def like(model: NDArray[Any], stored: NDArray[Any]) -> NDArray[Any]:
    """A copy of `stored` with the type of `model`. Compiled loops check no bounds, so the shapes must agree."""
    if stored.shape != model.shape:
        raise ValueError(f"a stored state has the shape {stored.shape}, where {model.shape} is needed")
    return np.array(stored, dtype=model.dtype, order="C")
