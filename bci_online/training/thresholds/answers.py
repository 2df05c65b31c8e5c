"""What held-out trials say about a user's answers: how far each can be relied on, and the floor for a command."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import helmert

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.classifier import softmax
from bci_online.decoders.maths.linear import class_means
from bci_online.model.model import Core
from bci_online.model.reliability import Reliability, log_of
from bci_online.question import DEFAULT_LEAD_S
from bci_online.training.thresholds.stopping import Beliefs

_PASSING_AT_REST = 0.1
_SHORTEST_ROUND_S, _ROUND_STEP_S = 2.5, 0.5
_MOST_SURER = 4.0
_ISOTROPIC_TRIALS = 10  # as how many trials it counts that the scatter is the same in every direction
_LEAST_DISTANCE = 0.1  # of the classes from their middle, in standard deviations


def heard_out(trials: Sequence[Beliefs]) -> tuple[FloatArray, IntArray]:
    """The last probabilities (n_trials, n_classes) and the labels (n_trials,) of the trials that are not spoilt."""
    clean = [(final, trial.label) for trial in trials if (final := trial.final) is not None]
    return np.array([final for final, _ in clean]), np.array([label for _, label in clean], dtype=np.int64)


def fit_reliability(trials: Sequence[Beliefs], n_classes: int) -> Reliability:
    """Find the discriminant axes of the trials' log probabilities.

    Trials that do not beat guessing give next to no weight to a round, rather than a reversed one.
    """
    probabilities, labels = heard_out(trials)
    guessing = Reliability.of_accuracy(1 / n_classes, n_classes)
    if np.bincount(labels, minlength=n_classes).min() < 2:
        return guessing
    basis = helmert(n_classes)
    points = log_of(probabilities) @ basis.T
    means = class_means(points, labels)
    errors, means = points - means[labels], means - means.mean(axis=0)
    variance = max(float(np.mean(errors**2)), 1e-6)
    scatter = errors.T @ errors + _ISOTROPIC_TRIALS * variance * np.eye(n_classes - 1)
    whitening = np.linalg.inv(np.linalg.cholesky(scatter / (len(labels) - n_classes + _ISOTROPIC_TRIALS)))
    rotation = np.linalg.svd(means @ whitening.T)[2]
    if np.trace(means @ basis) / n_classes < _LEAST_DISTANCE * np.sqrt(variance / 2):
        return guessing
    return Reliability(rotation @ whitening @ basis, means @ whitening.T @ rotation.T)


def tune_rounds(trials: Sequence[Beliefs], model: Core) -> Reliability:
    """Where windows are gathered, choose the length of a round that gives the most evidence in a given time."""
    n_classes, whole_s = len(model.classes), model.round_s
    shortest_s = _SHORTEST_ROUND_S if model.gathering else whole_s
    shorter_s = np.arange(shortest_s, whole_s - _ROUND_STEP_S / 2, _ROUND_STEP_S).tolist()
    candidates = [
        replace(fit_reliability([trial.until(round_s) for trial in trials], n_classes), round_s=round_s)
        for round_s in [*shorter_s, whole_s]
    ]
    best = max(candidates, key=lambda fit: float(np.sum(fit.means**2)) / ((fit.round_s or 0) + DEFAULT_LEAD_S))
    # Where one round says much, being surer that somebody follows costs only a round or two.
    strength = float(np.mean(np.sum(best.means**2, axis=1)))
    return replace(best, odds_to_answer=best.odds_to_answer * float(np.clip(strength / 2, 1, _MOST_SURER)))


def _without_imagery(trials: Sequence[Beliefs], n_classes: int) -> list[Beliefs]:
    """Make stand-ins for trials at rest, by subtracting from each trial's scores the mean of its class."""
    n_looks = max(len(trial.probabilities) for trial in trials)
    scores = np.full((len(trials), n_looks, n_classes), np.nan)
    for row, trial in zip(scores, trials, strict=True):
        row[: len(trial.probabilities)] = log_of(trial.probabilities)
    labels = np.array([trial.label for trial in trials])
    for label in set(labels.tolist()):
        of_class = scores[labels == label]
        n_clean = np.isfinite(of_class).sum(axis=0)
        scores[labels == label] -= np.nansum(of_class, axis=0) / np.maximum(n_clean, 1)
    return [
        trial._replace(probabilities=softmax(row[: len(trial.probabilities)]))
        for row, trial in zip(scores, trials, strict=True)
    ]


def tune_floor(at_rest: Sequence[float], trials: Sequence[Beliefs], model: Core, knows_pauses: bool) -> float:
    """The probability that one cue in ten reaches for a command while the user rests.

    `at_rest` are the strengths of the rest class's answers. Without that class, the `trials` give stand-ins, which
    cannot show what the Decider takes out for looking like a pause. So more of them may pass.
    """
    passing, rule = _PASSING_AT_REST, model.cued or model.gathering
    assert rule is not None
    if not at_rest:
        answers = (trial.answer(rule.confidence)[0] for trial in _without_imagery(trials, len(model.classes)))
        at_rest = [0.0 if answer is None else float(answer.max()) for answer in answers]
        passing *= 2 if knows_pauses and model.gathering else 1
    return max(1 / len(model.classes), float(np.quantile(at_rest, 1 - passing, method="weibull")))
