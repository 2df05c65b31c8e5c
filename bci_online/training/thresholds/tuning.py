"""Calibrating a cue-locked classifier on held-out scores, and choosing when it may stop early."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.classifier import softmax
from bci_online.decoders.maths.linear import sharpness
from bci_online.engine.metrics import itr
from bci_online.training.data.windows import UNLABELLED
from bci_online.training.validation.folds import Plan, Scored

ABSTAINED = -1
_CONFIDENCES = np.r_[np.arange(0.5, 0.98, 0.02), 0.98, 0.99, 1.0]


def smoothed(curve: FloatArray) -> FloatArray:
    """Held-out curves move in whole trials, and their raw peaks are luck."""
    return np.convolve(np.pad(curve, 2, mode="edge"), np.array([1, 2, 3, 2, 1]) / 9, "valid")


def _sharpness(scores: FloatArray, labels: IntArray, n_trials: int) -> float:
    known = np.isfinite(scores[:, 0]) & (labels != UNLABELLED)
    return sharpness(scores[known], labels[known], n_trials) if known.any() else 1.0


@dataclass(frozen=True)
class Stopping:
    """sharpness: (n_stages,). A confidence of 1 always waits for the last stage."""

    sharpness: FloatArray
    confidence: float

    def decide(self, scores: FloatArray) -> tuple[IntArray, IntArray]:
        """scores: (n_trials, n_stages, n_classes). Returns each trial's answer and the stage that gave it."""
        probabilities = softmax(scores * self.sharpness[:, None])
        ends = ~(probabilities.max(axis=-1) < self.confidence) & (self.confidence < 1)
        ends[:, -1] = True
        stages = ends.argmax(axis=1)
        final = probabilities[np.arange(len(scores)), stages]
        return np.where(np.isnan(final[:, 0]), ABSTAINED, final.argmax(axis=1)), stages


def tune_stopping(scored: Sequence[Scored], plan: Plan, early: bool) -> Stopping:
    scores, labels = np.concatenate([s.scores for s in scored]), np.concatenate([s.labels for s in scored])
    factors = np.array([_sharpness(scores[:, stage], labels, len(labels)) for stage in range(len(plan.lengths))])
    if not early:
        return Stopping(factors, 1.0)
    seconds, rates = (plan.start + np.array(plan.lengths)) / plan.sfreq, []
    for confidence in _CONFIDENCES:
        answers, stages = Stopping(factors, confidence).decide(scores)
        rates.append(itr(np.mean(answers == labels), scores.shape[-1], seconds[stages].mean()) or 0.0)
    # Ties go to the more careful rule.
    smooth = smoothed(np.array(rates))
    return Stopping(factors, round(float(_CONFIDENCES[np.flatnonzero(smooth == smooth.max())[-1]]), 2))
