"""Sham feedback: in place of this person's windows, commands and answers, the Decider gives someone else's."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.engine.past_trials import PastAnswer, PastCommand, PastTrial, made_up_trial
from bci_online.limits import MOST_PENDING_CUES
from bci_online.model.model import Core

Kind = tuple[str, bool]  # of a trial: its cue, and whether it is practice
_SAME_MOMENT_S = 0.25
_SETTLED_S, _QUIET_SHARE = 1.5, 0.9  # after the imagery, and of the threshold: such windows can fill any time
_GLIDE_S = 0.3  # in which evidence goes over from one stretch of windows to the next
_JITTER = 0.02  # so that no number is the other person's to the digit


@dataclass(frozen=True, eq=False)
class Blinding:
    """A sitting in a blinded trial. In the sham arm it follows the `trials`, of which it has `used` so many.

    `seal` goes into its recordings. Without a list of the codes it says nothing.
    """

    seal: str = field(repr=False)
    trials: Sequence[PastTrial] | None = field(default=None, repr=False)
    used: Counter[Kind] = field(default_factory=Counter, repr=False)


class Shown(NamedTuple):
    """One hop. `probabilities` and the evidence's `shares` of the threshold: (n_classes,), in the model's order."""

    probabilities: FloatArray
    shares: FloatArray
    command: PastCommand | None


class _Playing(NamedTuple):
    start: int
    kind: Kind
    trial: PastTrial
    to_come: deque[PastCommand]


class Yoke:
    """Each cue plays the other person's next trial of that class, and after their last, their first again.

    Where they have none, one is made up, since refusing would give the arm away.
    """

    def __init__(self, blinding: Blinding, model: Core, sfreq: float) -> None:
        self._used, self._model, self._sfreq = blinding.used, model, sfreq
        self._rng = np.random.default_rng(list(blinding.seal.encode()))
        classes = tuple(sorted(model.classes))
        self._order = [classes.index(name) for name in model.classes]
        self._trials = [trial for trial in blinding.trials or () if trial.classes == classes]
        self._playing = deque[_Playing](maxlen=2 * MOST_PENDING_CUES)
        self._filler = self._quiet_windows(self._trials)
        while len(self._filler) * model.hop_s < 30:
            made_up = made_up_trial(model, classes[0], self._rng)
            self._filler = np.concatenate([self._filler, self._quiet_windows([made_up])])
        self._n_filled = int(self._rng.integers(len(self._filler)))
        self._last: tuple[object, FloatArray] = (None, np.zeros(len(classes)))  # where it came from, and its shares
        self._offset: FloatArray = np.zeros(len(classes))

    def begin(self, cue_sample: int, cue: str, is_practice: bool) -> PastAnswer:
        kind = (cue, is_practice)
        alike = [trial for trial in self._trials if (trial.cue, trial.is_practice) == kind]
        trial = alike[self._used[kind] % len(alike)] if alike else made_up_trial(self._model, cue, self._rng)
        self._used[kind] += 1
        self._playing.append(_Playing(cue_sample, kind, trial, deque(trial.commands)))
        return trial.answer

    def give_back(self, cue_sample: int) -> None:
        """This trial is not counted, so the next of its kind plays the same again."""
        if playing := self._latest(cue_sample):
            self._used[playing.kind] -= 1

    def answer(self, cue_sample: int) -> tuple[FloatArray | None, str | None]:
        """The probabilities (n_classes,), or None for an abstention; and why they are not sure enough, if so."""
        playing = self._latest(cue_sample)
        if not (playing and (given := playing.trial.answer.probabilities)):
            return None, None
        return self._jittered(np.array([given[name] for name in self._model.classes])), playing.trial.answer.doubt

    def hop(self, sample: int) -> Shown:
        playing, command, window = self._latest(sample), None, None
        if playing:
            trial, after_s = playing.trial, (sample - playing.start) / self._sfreq
            while playing.to_come and playing.to_come[0].after_s < after_s + self._model.hop_s / 2:
                command = due if (due := playing.to_come.popleft()).after_s > after_s - _SAME_MOMENT_S else None
            distances = np.abs(trial.seconds - after_s)
            if len(distances) and distances.min() < _SAME_MOMENT_S / 2:
                window = trial.windows[distances.argmin()]
        origin = playing.start if playing and window is not None else None
        if window is None:
            window, self._n_filled = self._filler[self._n_filled % len(self._filler)], self._n_filled + 1
        probabilities, shares = window[:, self._order].astype(np.float64)
        self._offset = self._offset if origin == self._last[0] else self._last[1] - shares
        self._offset *= math.exp(-self._model.hop_s / _GLIDE_S)
        shares = np.maximum(0, shares * self._rng.normal(1, _JITTER / 100) + self._offset)
        if command:
            label = self._model.classes.index(command.label)
            shares[label] = max(shares[label], 1 + _JITTER * self._rng.random())
        self._last = origin, shares
        return Shown(self._jittered(probabilities), shares, command)

    def _latest(self, sample: int) -> _Playing | None:
        return next((playing for playing in reversed(self._playing) if playing.start <= sample), None)

    def _jittered(self, probabilities: FloatArray) -> FloatArray:
        """In the same order, so that the label stays."""
        raised = probabilities ** self._rng.normal(1, _JITTER)
        return np.asarray(raised / raised.sum())

    def _quiet_windows(self, trials: Sequence[PastTrial]) -> FloatArray:
        quiet = [
            own.windows[(own.seconds > own.length_s + _SETTLED_S) & (own.windows[:, 1].max(axis=1) < _QUIET_SHARE)]
            for own in trials
        ]
        return np.concatenate([np.zeros((0, 2, len(self._order))), *quiet])
