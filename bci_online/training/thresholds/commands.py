"""Setting the sliding classifier from held-out scores: its members' weights, the recent past, and the command rule.

The final settings come from all folds. The estimate applies to each fold the settings that the others give.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.classifier import softmax
from bci_online.engine.accumulator import Accumulator
from bci_online.engine.metrics import Attempt, CommandScore
from bci_online.engine.score_drift import ScoreDrift
from bci_online.model.model import CommandRule, Past
from bci_online.training.data.windows import UNLABELLED
from bci_online.training.thresholds.tuning import smoothed
from bci_online.training.validation.folds import Plan, Scored

_THRESHOLDS = np.arange(0.99, 0.249, -0.01).round(2)
_SMOOTHINGS_S = (1.2, 0.7, 1.8)  # the usual one first
_RULE = CommandRule(release=0.45, contrast=3.0)
_CLEARLY_MORE_HITS = 0.03
_CLEARLY_LESS_LOSS = 0.85
_TRIALS_TO_CONVINCE = 12.0  # at which the held-out trials count as much as the members' usual weights
_WINDOW_STEP_S = 0.25
_QUIETER_THAN_IDLE = 0.95  # of the windows of imagery
_LEAST_RISE_S = 3.0  # which an attempt needs, however short the pauses were
_LONG_REST_S, _ENOUGH_LONG_REST = 10.0, 1 / 3  # and its share of all the time without a command


@dataclass(frozen=True)
class Weighing:
    """weights: (n_members,), which also calibrate the scores."""

    weights: FloatArray
    past: Past | None

    def scores(self, scored: Scored, plan: Plan) -> FloatArray:
        """As the engine has them: (n_windows, n_scores), NaN for an abstention."""
        return _compared(np.einsum("wmk,m->wk", scored.scores, self.weights), self.past, plan)[0]


def _compared(scores: FloatArray, past: Past | None, plan: Plan) -> tuple[FloatArray, FloatArray]:
    if past is None:
        return scores, np.isfinite(scores[:, 0]).astype(np.float64)
    return ScoreDrift(past, plan.commands, plan.hop / plan.sfreq).process(scores)


def _loss(scores: FloatArray, labels: IntArray, n_trials: int) -> tuple[float, FloatArray]:
    """The cross-entropy with classes weighing equally, and its slope. Soft targets keep a small sample modest."""
    n_classes = scores.shape[1]
    doubt = 1 / (n_trials / n_classes + 2)
    targets = np.where(np.eye(n_classes, dtype=bool)[labels], 1 - doubt, doubt / (n_classes - 1))
    shares = 1 / np.bincount(labels)[labels, None] / len(np.unique(labels))
    logs = log_softmax(scores, axis=1)
    return float(-(shares * targets * logs).sum()), shares * (np.exp(logs) - targets)


def _fit_weights(scores: FloatArray, labels: IntArray, usual: FloatArray, n_trials: int) -> tuple[FloatArray, float]:
    """scores: (n_windows, n_members, n_classes). Weights are zero or more, and are drawn to the usual proportions."""
    direction = usual / np.linalg.norm(usual)
    unit = float(np.einsum("wmk,m->wk", scores - scores.mean(axis=2, keepdims=True), direction).std()) or 1.0
    pull = _TRIALS_TO_CONVINCE / n_trials

    def objective(weights: FloatArray) -> tuple[float, FloatArray]:
        loss, slope = _loss(np.einsum("wmk,m->wk", scores, weights) / unit, labels, n_trials)
        aside = weights - direction * (direction @ weights)
        return loss + pull * float(aside @ aside), np.einsum("wk,wmk->m", slope, scores) / unit + 2 * pull * aside

    found = minimize(objective, direction, jac=True, method="L-BFGS-B", bounds=[(0, 50)] * len(usual))
    weights = found.x if found.x.sum() > 0.05 else 0.05 * direction
    return weights / unit, float(found.fun)


def tune_weighing(scored: Sequence[Scored], plan: Plan, usual_weights: FloatArray) -> Weighing:
    """The past is compared with unless held-out windows are clearly better without, as where runs are sorted."""
    labels = np.concatenate([own.labels for own in scored])
    clean = np.concatenate([np.isfinite(own.scores[:, 0, 0]) for own in scored])
    rows = np.flatnonzero(clean & (labels != UNLABELLED) & (labels < scored[0].scores.shape[2]))
    rows = rows[:: max(1, round(_WINDOW_STEP_S * plan.sfreq / plan.hop))]
    if len(np.unique(labels[rows])) < 2:
        return Weighing(usual_weights, None)
    n_trials, stacked = sum(len(own.part.trials) for own in scored), np.concatenate([own.scores for own in scored])
    plain_weights, plain_loss = _fit_weights(stacked[rows], labels[rows], usual_weights, n_trials)
    if not plan.recent_past:
        return Weighing(plain_weights, None)
    by_member = []
    for member, mean in enumerate(stacked[clean].mean(axis=0)):
        never_held = Past(mean, holds_from=2.0)
        by_member.append(np.concatenate([_compared(own.scores[:, member], never_held, plan)[0] for own in scored]))
    weights, loss = _fit_weights(np.stack(by_member, axis=1)[rows], labels[rows], usual_weights, n_trials)
    if plain_loss < _CLEARLY_LESS_LOSS * loss:
        return Weighing(plain_weights, None)
    # The usual level is that of the windows which enter the running one.
    blended = [np.einsum("wmk,m->wk", own.scores, weights) for own in scored]
    everything, past = np.concatenate(blended)[clean], None
    for _ in range(3):
        learnt = np.concatenate([_compared(own, past, plan)[1] for own in blended])[clean]
        past = Past(np.average(everything, axis=0, weights=learnt + 1e-9))
    return Weighing(weights, past)


def tune_idle_power(scored: Sequence[Scored], plan: Plan) -> float | None:
    """The power that imagery seldom exceeds. Above it lie closed eyes and drowsiness, which no pause shows."""
    powers = [part.powers[np.isin(part.labels, plan.commands) & np.isfinite(part.scores[:, 0, 0])] for part in scored]
    imagery = np.concatenate(powers)
    return float(np.quantile(imagery, _QUIETER_THAN_IDLE)) if len(imagery) else None


def _command_probabilities(scores: FloatArray, powers: FloatArray, idle_power: float | None, plan: Plan) -> FloatArray:
    """What the accumulator is given. Returns (n_windows, n_commands), NaN for an abstention."""
    is_active = powers <= (idle_power or np.inf)
    return np.ascontiguousarray(softmax(_RULE.contrast * scores)[:, plan.commands] * is_active[:, None])


class HeldOutStream:
    """One held-out part's windows, ready to be played through many command rules."""

    def __init__(self, scored: Scored, scores: FloatArray, idle_power: float | None, plan: Plan) -> None:
        run, self._commands, self._hop_s = scored.part.run, plan.commands, plan.hop / plan.sfreq
        self._start_s, self._stops_s = scored.starts[0] / plan.sfreq, (scored.starts + plan.sliding_length) / plan.sfreq
        self._probabilities = _command_probabilities(scores, scored.powers, idle_power, plan)
        self._ignored_s = [(start / plan.sfreq, stop / plan.sfreq) for start, stop in run.ignored]
        self._attempts = [
            Attempt(float(run.cues[trial] / plan.sfreq), float(run.ends[trial] / plan.sfreq), int(run.labels[trial]))
            for trial in scored.part.trials.tolist()
            if run.labels[trial] in plan.commands
        ]

    def play(self, rule: CommandRule, total: CommandScore) -> None:
        fired = Accumulator(rule, len(self._commands), self._hop_s).process(self._probabilities)
        hops = np.flatnonzero(fired >= 0)
        issued = zip(self._stops_s[hops].tolist(), np.array(self._commands)[fired[hops]].tolist(), strict=True)
        total.add_run(issued, self._attempts, self._start_s, self._stops_s[-1], self._ignored_s)


def played(streams: Sequence[HeldOutStream], rule: CommandRule) -> CommandScore:
    total = CommandScore()
    for stream in streams:
        stream.play(rule, total)
    return total


def allowed_false(quiet_s: float, false_per_min: float) -> float:
    """Fewer than the budget would give, by a margin that is a larger share the less rest was seen."""
    expected = false_per_min * quiet_s / 60
    return float(max(0.0, expected - max(1.0, 0.4 * np.sqrt(expected))))


def tune_threshold(streams: Sequence[HeldOutStream], rule: CommandRule, false_per_min: float) -> tuple[float, float]:
    """The threshold with the most hits among those that keep the budget, or 1; and the share of hits near it."""
    totals = [played(streams, replace(rule, threshold=threshold)) for threshold in _THRESHOLDS.tolist()]
    hits, false = (np.array(own, dtype=np.float64) for own in zip(*(total.counts for total in totals), strict=True))
    # False commands do not simply fall as the threshold rises: a high one also makes right commands come too late.
    budget = allowed_false(totals[0].quiet_s, false_per_min)
    allowed = (false <= budget) & (smoothed(false) <= budget + 0.25) & (hits > 0)
    if (
        rule.slowest_rise_s
    ):  # under a low threshold evidence seldom starts afresh, and the limit then helps only by luck
        unlimited = (replace(rule, threshold=threshold, slowest_rise_s=None) for threshold in _THRESHOLDS.tolist())
        allowed &= np.array([played(streams, other).counts[1] for other in unlimited]) <= budget + 1
    if not allowed.any():
        return 1.0, 0.0
    worth = smoothed(hits)
    best = np.flatnonzero(allowed & (worth >= worth[allowed].max() - 1e-9))
    chosen = best[(len(best) - 1) // 2]
    return float(_THRESHOLDS[chosen]), float(worth[chosen]) / max(1, totals[0].n_attempts)


def tune_rule(streams: Sequence[HeldOutStream], false_per_min: float, rise_s: float | None) -> CommandRule:
    """The usual smoothing, unless another clearly gives this user more hits within the budget."""
    best, most = _RULE, -1.0
    for smoothing_s in _SMOOTHINGS_S:
        rule = replace(_RULE, smoothing_s=smoothing_s, slowest_rise_s=rise_s)
        threshold, share = tune_threshold(streams, rule, false_per_min)
        if share > most + _CLEARLY_MORE_HITS:
            best, most = replace(rule, threshold=threshold), share
    return best


def slowest_rise_s(scored: Sequence[Scored], plan: Plan) -> float | None:
    """The longest that evidence may take to build, where the calibration shows rest only as short pauses.

    In a long rest, evidence can creep up for longer than any pause lasts, so held-out pauses cannot show how often.
    """
    stretches_s = []
    for part in scored:
        run, trials = part.part.run, part.part.trials
        attempts = trials[np.isin(run.labels[trials], plan.commands)]
        starts, stops = np.r_[part.starts[0], run.ends[attempts]], np.r_[run.cues[attempts], part.starts[-1]]
        stretches_s.append(np.maximum(stops - starts, 0) / plan.sfreq)
    rests_s = np.concatenate(stretches_s)
    if rests_s[rests_s >= _LONG_REST_S].sum() >= _ENOUGH_LONG_REST * rests_s.sum():
        return None
    return max(_LEAST_RISE_S, float(np.median(rests_s)) - plan.sliding_length / plan.sfreq)
