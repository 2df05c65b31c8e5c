"""What is known before any trial: where the hand and foot areas lie, and which rhythms imagery quietens."""

import re
from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoders.classifier import LogPower
from bci_online.decoders.maths.linear import ridge_lda
from bci_online.decoders.methods.baselines import LinearOnPower
from bci_online.decoders.trials import Trials
from bci_online.dsp.filterbank import Band
from bci_online.physiology.hand_areas import LEFT_SIDE, RIGHT_SIDE, laplacian, motor_strip

BANDS = (Band(9.0, 14.0), Band(16.0, 26.0))


def _power_at(filters: Sequence[FloatArray], n_times: int) -> LogPower:
    """Features run over the places within each band."""
    cells = [(band, 0, n_times) for band in range(len(BANDS)) for _ in filters]
    return LogPower(np.array(cells), np.tile(filters, (len(BANDS), 1)).astype(np.float32))


def hands_of(classes: Sequence[str]) -> tuple[int, int] | None:
    """Which classes are the left and the right hand, if their names say so."""

    def first_named(side: str) -> int | None:
        pattern = rf"({side})[\s_-]*(h|hand|fist|arm)?"
        return next((label for label, name in enumerate(classes) if re.fullmatch(pattern, name.lower())), None)

    left, right = first_named("l|left"), first_named("r|right")
    return None if left is None or right is None else (left, right)


def opposite_sides(channels: Sequence[str], classes: Sequence[str], n_times: int) -> LinearOnPower | None:
    """The rule that needs no training: imagining one hand quietens the other side of the head."""
    hands, sides = hands_of(classes), [laplacian(channels, place) for place in (LEFT_SIDE, RIGHT_SIDE)]
    if hands is None or sides[0] is None or sides[1] is None:
        return None
    towards_right_hand = np.tile((-1.0, 1.0), len(BANDS))
    weights = np.zeros((len(towards_right_hand), len(classes)))
    weights[:, hands] = towards_right_hand[:, None] * (-0.5, 0.5)
    return LinearOnPower(BANDS, _power_at([sides[0], sides[1]], n_times), weights, np.zeros(len(classes)))


def learn_motor_strip(trials: Trials) -> LinearOnPower | None:
    """Mu and beta power over the hand and foot areas: so few features that a handful of trials can weigh them."""
    if not (filters := list(motor_strip(trials.channels))):
        return None
    features = _power_at(filters, trials.n_times)
    weights, offsets = ridge_lda(trials.without_drift(features.of_trials(trials, BANDS)), trials.labels, 0.2)
    return LinearOnPower(BANDS, features, weights, offsets)
