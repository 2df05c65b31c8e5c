"""Choosing the zero, dead zone and reach of every axis that the classes can form, from held-out scores."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.signal import lfilter

from bci_online.arrays import BoolArray, FloatArray
from bci_online.decoders.classifier import softmax
from bci_online.engine.steering import CONTRAST, SMOOTHING_S
from bci_online.model.model import AxisScale
from bci_online.training.data.windows import HeldOutScores
from bci_online.training.settings.plan import Plan
from bci_online.training.thresholds.weights import Weighing

_FULL_SHARE = 0.25  # of the windows of imagery, which give the full value
_DEAD_ZONES = (0.1, 0.7)
_LEAST_REACH = 0.05


def _smoothed(leans: FloatArray, is_idle: BoolArray, hop_s: float) -> FloatArray:
    """leans: (n_windows,), NaN for an abstention. It is near enough to run on through those, and from part to part."""
    rate = 1 - math.exp(-hop_s / SMOOTHING_S)
    return np.asarray(lfilter([rate], [1, rate - 1], np.where(is_idle, 0, np.nan_to_num(leans))))


def _dead_zone(resting: FloatArray, imagining: FloatArray, reach: float) -> float:
    """It holds half of the rest. It holds nearly all, where that still lets three quarters of the imagery through."""
    half, nearly_all = np.quantile(resting, (0.5, 0.95)) if len(resting) else (0.0, 0.0)
    return float(max(half, min(nearly_all, np.quantile(imagining, 0.25), reach / 3)))


def tune_axes(
    parts: Sequence[HeldOutScores], weighing: Weighing, idle_power: float | None, plan: Plan
) -> tuple[AxisScale, ...]:
    """Between two classes, the zero lies midway.

    For one class alone, the zero is at rest, and the dead zone ends midway to the imagery.
    """
    scores = np.concatenate([weighing.scores(part, plan, steady=True) for part in parts])
    is_clean, probabilities = np.isfinite(scores[:, 0]), softmax(CONTRAST * scores)
    labels, commands = np.concatenate([part.labels for part in parts]), plan.cues.commands
    is_idle = np.concatenate([part.powers for part in parts]) > (idle_power or np.inf)
    of_class = [is_clean & (labels == label) for label in range(plan.n_classes)]
    at_rest = is_clean & np.isin(labels, [label for label in range(plan.n_classes + 1) if label not in commands])
    scales = []
    for low, high in (*combinations(range(plan.n_classes), 2), *((None, label) for label in commands)):
        at_low, at_high = at_rest if low is None else of_class[low], of_class[high]
        if not (at_low.any() and at_high.any()):
            continue
        leans = probabilities[:, high] - (0 if low is None else probabilities[:, low])
        midway = (leans[at_low].mean() + leans[at_high].mean()) / 2
        zero = float(np.median(leans[at_rest]) if low is None else midway)
        towards_command = np.where(leans > zero, high in commands, low in commands)
        smooth = _smoothed(leans - zero, is_idle & towards_command, plan.hop_s)
        upper, lower = np.quantile(smooth[at_high], 1 - _FULL_SHARE), np.quantile(smooth[at_low], _FULL_SHARE)
        reach = max(_LEAST_REACH, float(upper if low is None else (upper - lower) / 2))
        resting = smooth[at_rest & ~at_low & ~at_high]
        imagining = np.r_[smooth[at_high], -smooth[at_low]]
        dead_zone = midway - zero if low is None else _dead_zone(np.abs(resting), imagining, reach)
        scales.append(AxisScale(low, high, zero, reach, float(np.clip(dead_zone / reach, *_DEAD_ZONES))))
    return tuple(scales)
