"""Choosing the rule for self-paced commands, by playing held-out scores through the Decider's accumulator."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.engine.accumulator import Accumulator, command_probabilities
from bci_online.engine.metrics import CommandScore
from bci_online.model.model import CommandRule
from bci_online.training.data.windows import HeldOutScores
from bci_online.training.settings.plan import Plan
from bci_online.training.thresholds.stopping import smoothed

_THRESHOLDS = np.arange(0.99, 0.249, -0.01).round(2)
_SMOOTHINGS_S = (1.2, 0.7, 1.8)  # the usual one first
_RULE = CommandRule(release=0.45, contrast=3.0)
_CLEARLY_MORE_HITS = 0.03
_QUIETER_THAN_IDLE = 0.95  # of the windows of imagery
_LEAST_RISE_S = 3.0  # which an attempt needs, however short the pauses were
_LONG_REST_S, _ENOUGH_LONG_REST = 10.0, 1 / 3  # and its share of all the time without a command


class HeldOutStream:
    """One held-out part's windows, ready to be played through many command rules. scores: (n_windows, n_scores)."""

    def __init__(self, held_out: HeldOutScores, scores: FloatArray, idle_power: float | None, plan: Plan) -> None:
        self._commands, self._hop_s = np.array(plan.cues.commands), plan.hop_s
        self._truth, self._stops_s = held_out.truth, held_out.stops / plan.sfreq
        self._is_idle = held_out.powers > (idle_power or np.inf)
        self._support = command_probabilities(np.ascontiguousarray(scores), _RULE.contrast, self._commands)

    def play(self, rule: CommandRule, total: CommandScore) -> None:
        fired = Accumulator(rule, len(self._commands), self._hop_s).process(self._support, is_idle=self._is_idle)
        hops = np.flatnonzero(fired >= 0)
        issued = zip(self._stops_s[hops].tolist(), self._commands[fired[hops]].tolist(), strict=True)
        self._truth.add_commands(issued, self._commands.tolist(), total)


def played(streams: Sequence[HeldOutStream], rule: CommandRule) -> CommandScore:
    total = CommandScore()
    for stream in streams:
        stream.play(rule, total)
    return total


def allowed_false(quiet_s: float, false_per_min: float) -> float:
    """Fewer false commands than the budget would give, by a margin that is a larger share the less rest was seen."""
    expected = false_per_min * quiet_s / 60
    return float(max(0.0, expected - max(1.0, 0.4 * np.sqrt(expected))))


def _tune_threshold(streams: Sequence[HeldOutStream], rule: CommandRule, false_per_min: float) -> tuple[float, float]:
    """The threshold with the most hits among those that keep the budget, or 1; and the share of hits near it."""
    totals = [played(streams, replace(rule, threshold=threshold)) for threshold in _THRESHOLDS.tolist()]
    hits, false = np.array([total.counts for total in totals], dtype=np.float64).T
    # False commands do not simply fall as the threshold rises: a high one also makes right commands come too late.
    budget = allowed_false(totals[0].quiet_s, false_per_min)
    is_allowed = (false <= budget) & (hits > 0)
    # Under a low threshold evidence seldom starts afresh, and the limit on its rise then helps only by luck.
    if rule.slowest_rise_s:
        for index in np.flatnonzero(is_allowed):
            unlimited = replace(rule, threshold=float(_THRESHOLDS[index]), slowest_rise_s=None)
            is_allowed[index] = played(streams, unlimited).counts[1] <= budget + 1
    if not is_allowed.any():
        return 1.0, 0.0
    worth = smoothed(hits)
    best = np.flatnonzero(is_allowed & (worth >= worth[is_allowed].max() - 1e-9))
    chosen = best[(len(best) - 1) // 2]
    return float(_THRESHOLDS[chosen]), float(worth[chosen]) / max(1, totals[0].n_attempts)


def tune_rule(streams: Sequence[HeldOutStream], false_per_min: float, rise_s: float | None) -> CommandRule:
    """Choose the threshold, with the usual smoothing unless another clearly gives more hits within the budget."""
    best, most = _RULE, -1.0
    for smoothing_s in _SMOOTHINGS_S:
        rule = replace(_RULE, smoothing_s=smoothing_s, slowest_rise_s=rise_s)
        threshold, share = _tune_threshold(streams, rule, false_per_min)
        if share > most + _CLEARLY_MORE_HITS:
            best, most = replace(rule, threshold=threshold), share
    return best


def tune_idle_power(parts: Sequence[HeldOutScores], plan: Plan) -> float | None:
    """The power that imagery seldom exceeds. Above it lie closed eyes and drowsiness, which no pause shows."""
    powers = [
        part.powers[np.isin(part.labels, plan.cues.commands) & np.isfinite(part.scores[:, 0, 0])] for part in parts
    ]
    imagery = np.concatenate(powers)
    return float(np.quantile(imagery, _QUIETER_THAN_IDLE)) if len(imagery) else None


def slowest_rise_s(parts: Sequence[HeldOutScores], plan: Plan) -> float | None:
    """The longest that evidence may take to build, where the calibration shows rest only as short pauses.

    In a long rest, evidence can creep up for longer than any pause lasts, so held-out pauses cannot show how often.
    """
    lengths = []
    for part in parts:
        attempts = [trial for trial in part.truth.trials if trial.label in plan.cues.commands]
        starts = [part.starts[0], *(trial.stop for trial in attempts)]
        stops = [*(trial.start for trial in attempts), part.starts[-1]]
        lengths.append(np.maximum(np.subtract(stops, starts), 0))
    rests_s = np.concatenate(lengths) / plan.sfreq
    if rests_s[rests_s >= _LONG_REST_S].sum() >= _ENOUGH_LONG_REST * rests_s.sum():
        return None
    return max(_LEAST_RISE_S, float(np.median(rests_s)) - plan.sliding_length / plan.sfreq)
