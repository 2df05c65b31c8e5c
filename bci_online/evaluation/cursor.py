"""The centre-out cursor task, and what chance would score in it. It counts time by the `control` events it hears."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from bci_online.arrays import FloatArray
from bci_online.axes import Axis
from bci_online.events import Control, Cursor

DISTANCE, RADIUS = 0.75, 0.25  # of the targets, in a field that runs from -1 to 1
SPEED = 0.4  # a second, at a value of 1
_MOST_S, _PAUSE_S = 10.0, (3.0, 4.5)
_N_CHANCE_TRIALS = 400


class CursorFigures(BaseModel):
    """The time and the efficiency are means over the hits."""

    hit_rate: float
    time_s: float | None
    efficiency: float | None = Field(description="The straight way to the target, over the way that was taken.")


class CursorScore(BaseModel):
    trials: int
    not_counted: int = Field(description="Trials that a pause, a hold or a break in the signal cut off.")
    own: CursorFigures
    chance: CursorFigures = Field(description="Of the same signal, from random moments towards random targets.")


class _Outcome(NamedTuple):
    is_hit: bool
    time_s: float
    path: float


def _figures(outcomes: Sequence[_Outcome]) -> CursorFigures:
    hits = [outcome for outcome in outcomes if outcome.is_hit]
    return CursorFigures(
        hit_rate=len(hits) / len(outcomes),
        time_s=float(np.mean([hit.time_s for hit in hits])) if hits else None,
        efficiency=float(np.mean([min(1.0, (DISTANCE - RADIUS) / hit.path) for hit in hits])) if hits else None,
    )


class CursorTask:
    """Each class of the first two axes has a target. A trial is a hit if its target is the first to be touched.

    The cursor then stops. The trial lasts at least `imagery_s` all the same, so that it begins with a whole cued trial.
    """

    def __init__(
        self, axes: Sequence[Axis], trials_per_target: int, hop_s: float, imagery_s: float, seed: int | None = None
    ) -> None:
        self._names, self._hop_s, self._rng = [axis.name for axis in axes[:2]], hop_s, np.random.default_rng(seed)
        self.imagery_s, self._began_s = imagery_s, 0.0
        self._targets = {
            name: sign * DISTANCE * np.eye(2)[index]
            for index, axis in enumerate(axes[:2])
            for name, sign in ((axis.low, -1), (axis.high, 1))
            if name is not None
        }
        self._order = [str(name) for _ in range(trials_per_target) for name in self._rng.permutation([*self._targets])]
        self._heard: list[FloatArray] = []  # each hop's values (2,)
        self._outcomes: list[_Outcome] = []
        self._n_begun, self._began, self._next_s = 0, 0, -np.inf  # `_began` is an index of `_heard`
        self._target: str | None = None
        self._position: FloatArray = np.zeros(2)
        self._verdict: Literal["hit", "miss", "cut"] | None = None

    @property
    def is_over(self) -> bool:
        return self._target is None and self._n_begun == len(self._order)

    def hear(self, control: Control, *, may_begin: bool = True) -> tuple[Cursor, str | None]:
        """Returns what to show, and the class to cue if a trial begins now."""
        now, cue = control.timestamp, None
        is_cut_off = control.reason is not None and not control.reason.startswith("artefact:")
        if not is_cut_off:
            self._heard.append(np.array([*(control.values.get(name, 0.0) for name in self._names), 0.0][:2]))
        if self._target is None and (is_cut_off or not may_begin or self._next_s == -np.inf):
            self._next_s = now + _PAUSE_S[0]
        elif self._target is None and now >= self._next_s and not self.is_over:
            cue = self._target = self._order[self._n_begun]
            self._n_begun, self._began, self._began_s = self._n_begun + 1, len(self._heard), now
            self._verdict = None
        elif self._target is not None:
            if self._verdict is None:
                self._move(self._target, is_cut_off, now - self._began_s >= _MOST_S)
            if self._verdict and now - self._began_s >= self.imagery_s:
                self._target, self._position, self._next_s = None, np.zeros(2), now + self._rng.uniform(*_PAUSE_S)
        places = {name: place.tolist() for name, place in self._targets.items()}
        progress = {
            "trial": self._n_begun,
            "trials": len(self._order),
            "target": self._target,
            "verdict": self._verdict,
        }
        shown = {"position": self._position.tolist(), "targets": places, "radius": RADIUS}
        return Cursor.model_validate(shown | progress), cue

    def score(self) -> CursorScore | None:
        """Of the trials that have been decided. None before the first."""
        outcomes, heard = list(self._outcomes), np.array(self._heard)
        if not outcomes:
            return None
        rng, hops = np.random.default_rng(0), np.arange(round(_MOST_S / self._hop_s))
        starts, targets = rng.integers(len(heard), size=_N_CHANCE_TRIALS), rng.choice(self._order, _N_CHANCE_TRIALS)
        by_chance = [
            self._play(heard[(start + hops) % len(heard)], target)[1] or _Outcome(False, _MOST_S, 0.0)
            for start, target in zip(starts, targets, strict=True)
        ]
        n_open = self._target is not None and self._verdict is None
        n_cut_off = self._n_begun - len(outcomes) - n_open
        return CursorScore(
            trials=len(outcomes), not_counted=n_cut_off, own=_figures(outcomes), chance=_figures(by_chance)
        )

    def _move(self, target: str, is_cut_off: bool, is_time_up: bool) -> None:
        if is_cut_off:
            self._verdict = "cut"
            return
        self._position, outcome = self._play(np.array(self._heard[self._began :]), target)
        if outcome or is_time_up:
            self._outcomes.append(outcome or _Outcome(False, _MOST_S, 0.0))
            self._verdict = "hit" if self._outcomes[-1].is_hit else "miss"

    def _play(self, values: FloatArray, target: str) -> tuple[FloatArray, _Outcome | None]:
        """Where these values (n_hops, 2) take the cursor from the centre, and the outcome if it touches a target."""
        steps = SPEED * self._hop_s * values
        places = np.clip(steps.cumsum(axis=0), -1, 1)
        is_touching = np.linalg.norm(places[:, None] - np.array([*self._targets.values()]), axis=-1) <= RADIUS
        if not is_touching.any():
            return places[-1], None
        hop, touched = np.argwhere(is_touching)[0].tolist()
        path = float(np.linalg.norm(steps[: hop + 1], axis=1).sum())
        return places[hop], _Outcome([*self._targets][touched] == target, (hop + 1) * self._hop_s, path)
