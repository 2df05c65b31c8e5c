"""What a person was shown in a cued trial, kept so that a sham sitting can show it again, or made up for one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoders.classifier import softmax
from bci_online.engine.accumulator import Accumulator, command_probabilities
from bci_online.events import Window
from bci_online.model.model import CommandRule, Core

_MADE_UP_RULE = CommandRule(threshold=0.55, smoothing_s=1.0, release=0.45, contrast=3.0)
_MADE_UP_S, _WANDER_S, _ONSET_S = 20.0, 0.6, 0.8
_NOISE, _LEAN, _IDLE_LEAN = 0.5, (1.0, 0.8), 0.4  # of the scores; a trial's lean has that mean and spread


class PastCommand(NamedTuple):
    after_s: float
    label: str
    rising_s: float


class PastAnswer(NamedTuple):
    """`after_s` is None if the trial was heard out, and `probabilities` if it abstained. `doubt` withheld a command."""

    after_s: float | None
    probabilities: dict[str, float] | None
    doubt: str | None = None


class PastTrial(NamedTuple):
    """From a cue to the next. The imagery lasted `length_s`. `classes` are in alphabetical order.

    windows: (n_windows, 2, n_classes), as from `feedback_of`. seconds: (n_windows,) from the cue to each.
    """

    cue: str
    is_practice: bool
    classes: tuple[str, ...]
    length_s: float
    seconds: FloatArray
    windows: FloatArray
    commands: Sequence[PastCommand]
    answer: PastAnswer


def feedback_of(window: Window, threshold: float) -> list[list[float]]:
    """Each class's probability, and its evidence as a share of the threshold, in alphabetical order."""
    classes = sorted(window.probabilities)
    return [
        [window.probabilities[name] for name in classes],
        [window.evidence.get(name, 0.0) / threshold for name in classes],
    ]


def made_up_trial(model: Core, cue: str, rng: np.random.Generator) -> PastTrial:
    """As from a middling user. Its scores wander at random, and mostly lean to the cue for as long as that lasts."""
    classes, length_s, keep = tuple(sorted(model.classes)), model.cues.usual_s, math.exp(-model.hop_s / _WANDER_S)
    seconds = np.arange(0, length_s + _MADE_UP_S, model.hop_s)
    scores = rng.normal(0, _NOISE, (len(seconds), len(classes) + 1))  # the last is for doing nothing
    for hop in range(1, len(scores)):
        scores[hop] = keep * scores[hop - 1] + math.sqrt(1 - keep**2) * scores[hop]
    imagery = np.clip(np.minimum(seconds - _ONSET_S, length_s + 1 - seconds), 0, 1)
    scores[:, classes.index(cue)] += rng.normal(*_LEAN) * imagery
    scores[:, -1] += _IDLE_LEAN * (1 - imagery)

    labels = np.array([classes.index(model.classes[label]) for label in model.cues.commands])
    accumulator, commands = Accumulator(_MADE_UP_RULE, len(labels), model.hop_s), []
    windows = np.stack([softmax(scores[:, :-1]), np.zeros((len(seconds), len(classes)))], axis=1)
    for hop, support in enumerate(command_probabilities(scores, _MADE_UP_RULE.contrast, labels)):
        if (fired := int(accumulator.process(support[None])[0])) >= 0:
            commands.append(PastCommand(float(seconds[hop]), classes[labels[fired]], accumulator.rising_s(fired)))
        windows[hop, 1, labels] = np.divide(accumulator.evidence, _MADE_UP_RULE.threshold)
    belief = softmax(2 * np.average(scores[:, :-1], axis=0, weights=imagery))
    answer = PastAnswer(None, dict(zip(classes, belief.tolist(), strict=True)))
    return PastTrial(cue, False, classes, length_s, seconds, windows, commands, answer)
