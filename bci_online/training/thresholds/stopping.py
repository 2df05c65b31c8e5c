"""Setting, from held-out windows, how a cue's evidence is weighed and when it suffices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoders.maths.linear import sharpness
from bci_online.dsp.quality import GAP
from bci_online.engine.metrics import itr
from bci_online.engine.stopping import end_of, running_means, running_probabilities
from bci_online.model.model import Gathering
from bci_online.training.thresholds.tuning import smoothed
from bci_online.training.validation.folds import Plan, Scored

_CONFIDENCES = (0.7, 0.75, 0.8, 0.84, 0.88, 0.9, 0.92, 0.94, 0.96, 0.97, 0.98, 0.99, 0.995, 1.0)
_NEARLY_AS_GOOD = 0.98
_LONGEST_PAUSE_S = 15.0


class HeldOutTrial(NamedTuple):
    """scores: (n_windows, n_classes), NaN where spoilt; seconds: (n_windows,) from the cue to each window's end."""

    cue_s: float
    label: int
    length_s: float
    pause_s: float
    scores: FloatArray
    seconds: FloatArray

    def answer(self, rule: Gathering) -> tuple[int | None, float]:
        return self.answers(rule, [rule.confidence])[0]

    def answers(self, rule: Gathering, confidences: Sequence[float]) -> list[tuple[int | None, float]]:
        """The class, or None for an abstention, and the time that it took, at each confidence."""
        if not len(self.scores):
            return [(None, self.length_s)] * len(confidences)
        beliefs = running_probabilities(self.scores, rule)
        highest, leaders = beliefs.max(axis=1), beliefs.argmax(axis=1).tolist()
        at_the_end = (None if np.isnan(highest[-1]) else leaders[-1], self.length_s)
        sure = [np.flatnonzero((highest >= own) & (own < 1)) for own in confidences]
        return [(leaders[own[0]], float(self.seconds[own[0]])) if len(own) else at_the_end for own in sure]


def held_out_trials(scored: Scored, scores: FloatArray, plan: Plan) -> list[HeldOutTrial]:
    """scores: (n_windows, n_scores) of the part's sliding windows."""
    run, stops, trials = scored.part.run, scored.starts + plan.sliding_length, []
    gaps = np.flatnonzero(run.faults[:, 0] & GAP) + 1
    for trial in scored.part.trials.tolist():
        cue = int(run.cues[trial])
        end = end_of(cue + plan.longest, int(run.ends[trial]), plan.sfreq)
        inside = (scored.starts >= cue + plan.start) & (stops <= end)
        own = scores[inside, : len(plan.montage.classes)]
        if len(broken := gaps[(gaps > cue) & (gaps < end)]) and end_of(end, int(broken[0]), plan.sfreq) != end:
            own = own[:0]
        pause = run.cues[trial + 1] - run.ends[trial] if trial + 1 < len(run.cues) else np.nan
        seconds = (stops[inside][: len(own)] - cue) / plan.sfreq
        label, length_s = int(run.labels[trial]), (end - cue) / plan.sfreq
        trials.append(HeldOutTrial(cue / plan.sfreq, label, length_s, pause / plan.sfreq, own, seconds))
    return trials


def _sharpness_at(trials: Sequence[HeldOutTrial], window: int) -> float:
    known = [(means[window], own.label) for own in trials if len(means := running_means(own.scores))]
    known = [(mean, label) for mean, label in known if np.isfinite(mean[0])]
    return sharpness(np.array([own[0] for own in known]), np.array([own[1] for own in known])) if known else 1.0


def tune_gathering(trials: Sequence[HeldOutTrial], plan: Plan, stop: str | None) -> Gathering:
    """By default, for the ITR from cue to next cue, where the usual pause follows each decision. With `early`, for
    the ITR from cue to decision. With `fixed`, every trial is heard out.
    """
    last = _sharpness_at(trials, -1)
    n_windows = int(np.median([len(own.scores) for own in trials]))
    rule = Gathering(plan.start, plan.longest, n_windows, min(_sharpness_at(trials, 0), last), last)
    if stop == "fixed":
        return rule
    pauses_s = [own.pause_s for own in trials if own.pause_s <= _LONGEST_PAUSE_S]
    pause_s = float(np.mean(pauses_s)) if pauses_s and stop != "early" else 0.0
    answers = [own.answers(rule, _CONFIDENCES) for own in trials]
    rates = []
    for index in range(len(_CONFIDENCES)):
        accuracy = np.mean([own[index][0] == trial.label for own, trial in zip(answers, trials, strict=True)])
        seconds = float(np.mean([own[index][1] for own in answers])) + pause_s
        rates.append(itr(float(accuracy), len(plan.montage.classes), seconds) or 0.0)
    # A wrong command costs more than a slow one, so of the rules that do about as well, the most careful is taken.
    smooth = smoothed(np.array(rates))
    return replace(rule, confidence=_CONFIDENCES[np.flatnonzero(smooth >= _NEARLY_AS_GOOD * smooth.max())[-1]])
