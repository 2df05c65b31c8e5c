"""What is set from held-out scores: calibration, the stopping rule and the command threshold.

The final settings come from all folds. The estimate applies to each fold the settings that the others give, so
that choosing them cannot flatter it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.classifier import softmax
from bci_online.decoders.linear import sharpness
from bci_online.engine.commands import Accumulator
from bci_online.engine.scoring import Attempt, CommandScore, itr
from bci_online.model.model import CommandRule
from bci_online.training.folds import Plan, Scored
from bci_online.training.windows import UNLABELLED

ABSTAINED = -1
_CONFIDENCES = np.r_[np.arange(0.5, 0.98, 0.02), 0.98, 0.99, 1.0]
_THRESHOLDS = np.arange(0.99, 0.249, -0.01).round(2)


def _smoothed(curve: FloatArray) -> FloatArray:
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
    smooth = _smoothed(np.array(rates))
    return Stopping(factors, round(float(_CONFIDENCES[np.flatnonzero(smooth == smooth.max())[-1]]), 2))


class _HeldOutStream:
    """One held-out part's calibrated windows, ready to be played through many command rules."""

    def __init__(self, scored: Scored, factor: float, plan: Plan, commands: Sequence[int]) -> None:
        run, self._commands, self._hop_s = scored.part.run, commands, plan.hop / plan.sfreq
        self._start_s, self._stops_s = scored.starts[0] / plan.sfreq, (scored.starts + plan.sliding_length) / plan.sfreq
        self._probabilities = np.ascontiguousarray(softmax(factor * scored.scores)[:, commands])
        self._ignored_s = [(start / plan.sfreq, stop / plan.sfreq) for start, stop in run.ignored]
        self._attempts = [
            Attempt(float(run.cues[trial] / plan.sfreq), float(run.ends[trial] / plan.sfreq), int(run.labels[trial]))
            for trial in scored.part.trials.tolist()
            if run.labels[trial] in commands
        ]

    def play(self, rule: CommandRule, total: CommandScore) -> None:
        fired = Accumulator(rule, len(self._commands), self._hop_s).process(self._probabilities)
        issued = [(float(self._stops_s[hop]), self._commands[fired[hop]]) for hop in np.flatnonzero(fired >= 0)]
        total.add_run(issued, self._attempts, self._start_s, self._stops_s[-1], self._ignored_s)


@dataclass(frozen=True)
class Pacing:
    sharpness: float
    rule: CommandRule

    def add_scores(self, total: CommandScore, scored: Sequence[Scored], plan: Plan, commands: Sequence[int]) -> None:
        for own in scored:
            _HeldOutStream(own, self.sharpness, plan, commands).play(self.rule, total)


def tune_pacing(scored: Sequence[Scored], plan: Plan, commands: Sequence[int], false_per_min: float) -> Pacing:
    """The threshold with the most hits among those that keep the budget of false commands."""
    scores, labels = np.concatenate([s.scores for s in scored]), np.concatenate([s.labels for s in scored])
    n_trials = sum(len(own.part.trials) for own in scored)
    if np.nanmin(scores[:, :-1].min(axis=1) - scores[:, -1], initial=30) > 29:  # no fold has learnt the pauses
        scores, labels = scores[:, :-1], np.where(labels == scores.shape[1] - 1, UNLABELLED, labels)
    factor = _sharpness(scores, labels, n_trials)
    streams, results = [_HeldOutStream(own, factor, plan, commands) for own in scored], []
    for threshold in _THRESHOLDS.tolist():
        total = CommandScore()
        for stream in streams:
            stream.play(CommandRule(threshold), total)
        result = total.result()
        results.append((result.hits, result.false_per_min or 60.0 * result.false_commands))
    # False commands do not simply fall as the threshold rises: a high one also makes right commands come too late.
    hits, false = np.array(results).T
    allowed = (np.maximum(false, _smoothed(false)) <= false_per_min) & (hits > 0)
    if not allowed.any():
        return Pacing(factor, CommandRule())
    worth = _smoothed(hits)
    best = np.flatnonzero(allowed & (worth >= worth[allowed].max() - 1e-9))
    return Pacing(factor, CommandRule(float(_THRESHOLDS[best[(len(best) - 1) // 2]])))
