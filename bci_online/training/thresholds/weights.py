"""Weighing a sliding classifier's members on held-out scores, and choosing whether to take their drift out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.classifier import weighted_sum
from bci_online.decoders.maths.linear import soft_targets
from bci_online.engine.score_drift import ScoreDrift
from bci_online.model.model import Past
from bci_online.training.data.windows import UNLABELLED, HeldOutScores
from bci_online.training.settings.plan import Plan

_CLEARLY_LESS_LOSS = 0.85
_TRIALS_TO_CONVINCE = 12.0  # at which the held-out trials count as much as the members' usual weights
_WINDOW_STEP_S = 0.25


@dataclass(frozen=True)
class Weighing:
    """weights: (n_members,), which also calibrate the scores. `past` takes their drift out."""

    weights: FloatArray
    past: Past | None

    def scores(self, held_out: HeldOutScores, plan: Plan, *, steady: bool = False) -> FloatArray:
        """The scores as the Scorer would give them, or its `steady` ones: (n_windows, n_scores), NaN if spoilt."""
        past = self.past.for_axes if self.past and steady else self.past
        return _without_drift(weighted_sum(held_out.scores, self.weights), past, plan)[0]


def _without_drift(scores: FloatArray, past: Past | None, plan: Plan) -> tuple[FloatArray, FloatArray]:
    """As `ScoreDrift.process`, from a fresh start."""
    if past is None:
        return scores, np.isfinite(scores[:, 0]).astype(np.float64)
    return ScoreDrift(past, plan.cues.commands, plan.hop_s).process(scores)


def _past(usual: FloatArray, plan: Plan) -> Past:
    """A new person's level is unknown. So all of it is taken out, from the first second, and no command holds it."""
    return Past(usual, share=1.0, memory_s=60.0, first_s=0.5, holds_from=2.0) if plan.for_new_people else Past(usual)


def _lean(scores: FloatArray, labels: IntArray, n_classes: int) -> FloatArray:
    """How far scores (n_windows, n_scores) favour each class over imagery of all of them. No one person sets that."""
    lean = np.zeros(scores.shape[1])
    by_class = [scores[labels == label, :n_classes].mean(axis=0) for label in range(n_classes) if label in labels]
    lean[:n_classes] = np.mean(by_class, axis=0) - np.mean(by_class)
    return lean


def _loss(scores: FloatArray, labels: IntArray, n_trials: int) -> tuple[float, FloatArray]:
    """The cross-entropy with classes weighing equally, and its gradient by the scores."""
    targets = soft_targets(labels, scores.shape[1], n_trials)
    shares = 1 / np.bincount(labels)[labels, None] / len(np.unique(labels))
    logs = log_softmax(scores, axis=1)
    return float(-(shares * targets * logs).sum()), shares * (np.exp(logs) - targets)


def fit_weights(scores: FloatArray, labels: IntArray, usual: FloatArray, n_trials: int) -> tuple[FloatArray, float]:
    """Weights of zero or more, drawn to the usual proportions, and their loss. scores: (n_windows, n_members, n)."""
    direction = usual / np.linalg.norm(usual)
    unit = float(weighted_sum(scores - scores.mean(axis=2, keepdims=True), direction).std()) or 1.0
    pull = _TRIALS_TO_CONVINCE / n_trials

    def objective(weights: FloatArray) -> tuple[float, FloatArray]:
        loss, slope = _loss(weighted_sum(scores, weights) / unit, labels, n_trials)
        aside = weights - direction * (direction @ weights)
        return loss + pull * float(aside @ aside), np.einsum("wk,wmk->m", slope, scores) / unit + 2 * pull * aside

    found = minimize(objective, direction, jac=True, method="L-BFGS-B", bounds=[(0, 50)] * len(usual))
    weights = found.x if found.x.sum() > 0.05 else 0.05 * direction
    return weights / unit, float(found.fun)


def tune_weighing(parts: Sequence[HeldOutScores], plan: Plan, usual_weights: FloatArray) -> Weighing:
    """Fit the weights, and take drift out unless that clearly harms, as it does where trials are sorted by class."""
    labels, stacked = np.concatenate([part.labels for part in parts]), np.concatenate([part.scores for part in parts])
    is_clean = np.isfinite(stacked[:, 0, 0])
    rows = np.flatnonzero(is_clean & (labels != UNLABELLED) & (labels < stacked.shape[2]))
    rows = rows[:: max(1, round(_WINDOW_STEP_S * plan.sfreq / plan.hop))]
    if len(np.unique(labels[rows])) < 2:
        return Weighing(usual_weights, None)
    n_trials = sum(len(part.part.trials) for part in parts)
    plain_weights, plain_loss = fit_weights(stacked[rows], labels[rows], usual_weights, n_trials)
    if not (plan.recipe.recent_past and plan.recipe.adapt):
        return Weighing(plain_weights, None)

    by_member = []
    for member, mean in enumerate(stacked[is_clean].mean(axis=0)):
        never_held = replace(_past(mean, plan), holds_from=2.0)
        by_member.append(
            np.concatenate([_without_drift(part.scores[:, member], never_held, plan)[0] for part in parts])
        )
    weights, loss = fit_weights(np.stack(by_member, axis=1)[rows], labels[rows], usual_weights, n_trials)
    if plain_loss < _CLEARLY_LESS_LOSS * loss:
        return Weighing(plain_weights, None)

    # The usual level is that of the windows which enter the running one.
    blended = [weighted_sum(part.scores, weights) for part in parts]
    clean_scores, past = np.concatenate(blended)[is_clean], None
    for _ in range(3):
        entered = np.concatenate([_without_drift(scores, past, plan)[1] for scores in blended])[is_clean]
        past = _past(np.average(clean_scores, axis=0, weights=entered + 1e-9), plan)
    if plan.for_new_people and past:
        compared = np.concatenate([_without_drift(scores, past, plan)[0] for scores in blended])
        past = replace(past, usual=past.usual - _lean(compared[is_clean], labels[is_clean], plan.n_classes))
    return Weighing(weights, past)
