"""Calibrating the answers to cues on held-out scores, and choosing how sure a trial must be to end early."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoders.classifier import softmax
from bci_online.decoders.maths.linear import sharpness
from bci_online.engine.metrics import itr
from bci_online.engine.stopping import running_means, running_probabilities, snapped_end, stop_of
from bci_online.intake.blanking import touched
from bci_online.model.model import Gathering
from bci_online.training.data.windows import HeldOutScores
from bci_online.training.settings.plan import Plan
from bci_online.training.thresholds.weights import fit_weights

_GATHERED_CONFIDENCES = (0.7, 0.75, 0.8, 0.84, 0.88, 0.9, 0.92, 0.94, 0.96, 0.97, 0.98, 0.99, 0.995, 1.0)
_LOCKED_CONFIDENCES = (*np.arange(0.5, 0.98, 0.02).tolist(), 0.98, 0.99, 1.0)
_NEARLY_AS_GOOD = 0.98
_LONGEST_PAUSE_S = 15.0


def smoothed(curve: FloatArray) -> FloatArray:
    """Average each point with its neighbours. Held-out curves move in whole trials, and their raw peaks are luck."""
    return np.convolve(np.pad(curve, 2, mode="edge"), np.array([1, 2, 3, 2, 1]) / 9, "valid")


class Beliefs(NamedTuple):
    """A held-out trial of the class `label`: its `probabilities` (n_looks, n_classes) at `seconds` (n_looks,).

    Unless one look is sure, it ends after `length_s` with the last, which is NaN for an abstention.
    """

    label: int
    probabilities: FloatArray
    seconds: FloatArray
    length_s: float

    @property
    def final(self) -> FloatArray | None:
        """The probabilities (n_classes,) when the trial is heard out, or None for an abstention."""
        return self.answer(1.0)[0]

    def answer(self, confidence: float) -> tuple[FloatArray | None, float]:
        """The probabilities (n_classes,) with which the trial is answered, or None, and after how long."""
        stop = stop_of(self.probabilities, confidence, is_over=True)
        assert stop is not None
        return stop.probabilities, self.length_s if stop.sure_look is None else float(self.seconds[stop.sure_look])

    def outcome(self, confidence: float = 1.0) -> tuple[bool, float]:
        """Whether the trial is answered rightly, and after how long."""
        probabilities, seconds = self.answer(confidence)
        return probabilities is not None and int(probabilities.argmax()) == self.label, seconds

    def until(self, time_s: float) -> "Beliefs":
        is_heard = self.seconds <= time_s
        return self._replace(probabilities=self.probabilities[is_heard], seconds=self.seconds[is_heard])


def accuracy_of(trials: Sequence[Beliefs]) -> float:
    """The share that is right when every trial is heard out."""
    return float(np.mean([trial.outcome()[0] for trial in trials]))


def _best_confidence(
    trials: Sequence[Beliefs], confidences: Sequence[float], pause_s: float, good_enough: float, n_classes: int
) -> float:
    """The highest confidence that keeps the share `good_enough` of the best ITR, as errors cost more than waiting."""
    rates = []
    for confidence in confidences:
        accuracy, seconds = np.mean([trial.outcome(confidence) for trial in trials], axis=0).tolist()
        rates.append(itr(accuracy, n_classes, seconds + pause_s) or 0.0)
    smooth = smoothed(np.array(rates))
    return confidences[int(np.flatnonzero(smooth >= good_enough * smooth.max())[-1])]


class GatheredTrial(NamedTuple):
    """A held-out trial's sliding windows. scores: (n_windows, n_classes), NaN where spoilt.

    seconds: (n_windows,) from the cue to each window's end. `pause_s` lasts until the next cue, or is NaN.
    """

    label: int
    scores: FloatArray
    seconds: FloatArray
    length_s: float
    pause_s: float

    def beliefs(self, rule: Gathering) -> Beliefs:
        return Beliefs(self.label, running_probabilities(self.scores, rule), self.seconds, self.length_s)


def gathered_trials(held_out: HeldOutScores, scores: FloatArray, plan: Plan) -> list[GatheredTrial]:
    """Cut a part's calibrated sliding scores (n_windows, n_scores) into its trials."""
    run, sfreq, trials = held_out.part.run, plan.sfreq, []
    is_heard = ~touched(run.blanked, held_out.starts, held_out.length)
    for trial in held_out.part.trials.tolist():
        cue = int(run.cues[trial])
        end = snapped_end(cue + plan.longest, int(run.ends[trial]), sfreq)
        is_broken = any(cue < gap < end and snapped_end(end, gap, sfreq) != end for gap in run.gaps)
        inside = (held_out.starts >= cue + plan.start) & (held_out.stops <= end) & (not is_broken)
        inside &= is_heard
        seconds = (held_out.stops[inside] - cue) / sfreq
        pause = run.cues[trial + 1] - run.ends[trial] if trial + 1 < len(run.cues) else np.nan
        trials.append(
            GatheredTrial(
                int(run.labels[trial]), scores[inside, : plan.n_classes], seconds, (end - cue) / sfreq, pause / sfreq
            )
        )
    return trials


def _sharpness_of_clean(scores: FloatArray, labels: Sequence[int], n_trials: int | None = None) -> float:
    """scores: (n_trials, n_classes), NaN where spoilt."""
    is_clean = np.isfinite(scores[:, 0]) if len(scores) else np.zeros(0, dtype=bool)
    return sharpness(scores[is_clean], np.array(labels)[is_clean], n_trials) if is_clean.any() else 1.0


def tune_gathering(trials: Sequence[GatheredTrial], plan: Plan) -> Gathering:
    """Choose how sliding windows answer a cue.

    By default that is for the ITR from cue to next cue, where the usual pause follows each decision. With the stop
    `early` it is for the ITR from cue to decision, and with `fixed` every trial is heard out. So it is by
    default for a new person, since how sure other people's scores were says little of theirs.
    """
    heard = [trial for trial in trials if len(trial.scores)]
    means, labels = [running_means(trial.scores) for trial in heard], [trial.label for trial in heard]
    first, last = (_sharpness_of_clean(np.array([mean[window] for mean in means]), labels) for window in (0, -1))
    n_windows = int(np.median([len(trial.scores) for trial in trials]))
    rule = Gathering(plan.start, plan.longest, n_windows, min(first, last), last)
    if (plan.recipe.stop or ("fixed" if plan.for_new_people else None)) == "fixed" or not plan.gathers:
        return rule
    pauses_s = [trial.pause_s for trial in trials if trial.pause_s <= _LONGEST_PAUSE_S]
    pause_s = float(np.mean(pauses_s)) if pauses_s and plan.recipe.stop != "early" else 0.0
    beliefs = [trial.beliefs(rule) for trial in trials]
    return replace(
        rule, confidence=_best_confidence(beliefs, _GATHERED_CONFIDENCES, pause_s, _NEARLY_AS_GOOD, plan.n_classes)
    )


class Stopping(NamedTuple):
    """How a cue-locked classifier answers. sharpness: (n_stages,). A confidence of 1 waits for the last stage.

    weights: (n_members,), which sum to one.
    """

    sharpness: FloatArray
    confidence: float = 1.0
    weights: FloatArray = np.ones(1)

    def scores(self, part: HeldOutScores) -> FloatArray:
        """The calibrated scores (n_trials, n_stages, n_classes) of a held-out part."""
        return np.asarray(self.weights @ part.scores * self.sharpness[:, None])

    def beliefs(self, parts: Sequence[HeldOutScores], plan: Plan) -> list[Beliefs]:
        """The held-out trials of these parts."""
        seconds, trials = (plan.start + np.array(plan.lengths)) / plan.sfreq, []
        for part in parts:
            for label, stages in zip(part.labels.tolist(), softmax(self.scores(part)), strict=True):
                last = min(np.count_nonzero(np.isfinite(stages[:, 0])), len(stages) - 1)  # a spoilt stage ends a trial
                trials.append(Beliefs(label, stages, seconds, float(seconds[last])))
        return trials


def tune_stopping(parts: Sequence[HeldOutScores], plan: Plan, usual_weights: FloatArray) -> Stopping:
    """Calibrate each stage of a cue-locked classifier, and with the stop `early`, choose the confidence for the ITR."""
    scores, labels = np.concatenate([part.scores for part in parts]), np.concatenate([part.labels for part in parts])
    weights, is_clean = usual_weights, np.isfinite(scores[:, -1, 0, 0])
    if len(weights) > 1 and len(np.unique(labels[is_clean])) > 1:
        weights = fit_weights(scores[is_clean, -1], labels[is_clean], usual_weights, len(labels))[0]
    weights = weights / weights.sum()
    factors = [_sharpness_of_clean(stage, labels.tolist(), len(labels)) for stage in (weights @ scores).swapaxes(0, 1)]
    stopping = Stopping(np.array(factors), weights=weights)
    if plan.recipe.stop != "early":
        return stopping
    confidence = _best_confidence(stopping.beliefs(parts, plan), _LOCKED_CONFIDENCES, 0.0, 1.0, plan.n_classes)
    return stopping._replace(confidence=round(confidence, 2))
