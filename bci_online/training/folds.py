"""Training on one side of a fold and scoring the other. Everything that is learnt or chosen happens in here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.decoders.base import Decoder, Fit
from bci_online.decoders.blend import Blend, blended
from bci_online.decoders.classifier import Classifier
from bci_online.dsp import quality
from bci_online.errors import BciError
from bci_online.model.model import Baseline
from bci_online.training.baseline import as_live, learn_baseline
from bci_online.training.cue_check import Controls, score_controls
from bci_online.training.runs import Fold, Part
from bci_online.training.windows import CUE_RESPONSE_S, Cut, Montage, at_cues, crops, sliding

_ANY_FAULT = 0xFF
_LEAST_PAUSES = 4


@dataclass(frozen=True)
class Plan:
    """What to train. Times are in working samples; `lengths` rise to that of the full cued window.

    `cued` is the cue-locked decoder. With `gathers`, cues are answered from the sliding windows instead, which begin
    `start` after the cue, for `longest` at most.
    """

    montage: Montage
    sfreq: float
    adapt: bool
    cued: Decoder | None
    start: int
    lengths: tuple[int, ...]
    sliding: Decoder | None
    sliding_length: int
    hop: int
    controls: bool
    commands: tuple[int, ...]
    self_paced: bool
    gathers: bool
    longest: int
    blend: bool
    recent_past: bool


@dataclass(frozen=True)
class Scored:
    """Windows of one held-out part. scores: (n_windows, ..., n_classes), NaN where the engine would abstain."""

    part: Part
    starts: IntArray
    labels: IntArray
    scores: FloatArray


@dataclass(frozen=True)
class Outcome:
    """`cued_scores` have an axis for the window lengths, and `sliding_scores` for the members of a blend."""

    baseline: Baseline
    cued: list[Fit]
    sliding: Fit | None
    knows_pauses: bool
    cued_scores: list[Scored]
    sliding_scores: list[Scored]
    controls: Controls | None


def _clean(cuts: Sequence[Cut], length: int, mask: int, montage: Montage, what: str) -> list[Cut]:
    cuts = [cut.where(~cut.spoilt(length, mask)) for cut in cuts]
    for label, name in enumerate(montage.classes):
        if sum(len(np.unique(cut.origins[cut.labels == label])) for cut in cuts) < 2:
            raise BciError(
                f"Too few trials of {name} hold a whole, clean {what} of {length / cuts[0].run.sfreq:.2f} s. "
                "Shorten the window, leave out bad channels with --exclude, or record more trials."
            )
    return cuts


def _learn_sliding(plan: Plan, method: Decoder, parts: Sequence[Part]) -> tuple[Fit, bool]:
    """Also says whether there were pauses enough to learn doing nothing as a class of its own."""
    montage, length, idle = plan.montage, plan.sliding_length, len(plan.montage.classes)
    cuts = crops(parts, length, idle, method.most_crops)
    cuts = _clean(cuts, length, _ANY_FAULT & ~quality.SLOW, montage, "sliding window")
    pauses = [cut.origins[cut.labels == idle] for cut in cuts]
    if sum(len(np.unique(own)) for own in pauses) >= _LEAST_PAUSES:
        montage = replace(montage, classes=(*montage.classes, "pauses"))
    elif sum(map(len, pauses)) >= 10 * _LEAST_PAUSES:
        # One long baseline: its thirds stand in for separate pauses when a decoder splits its training data.
        montage = replace(montage, classes=(*montage.classes, "pauses"))
        cuts = [cut._replace(origins=3 * cut.origins + _thirds(cut.labels == idle)) for cut in cuts]
    else:
        cuts = [cut.where(cut.labels != idle) for cut in cuts]
    trials = montage.trials(cuts, length, CUE_RESPONSE_S)
    fit = method.learn(trials)
    return blended(fit, trials) if plan.blend else fit, len(montage.classes) > idle


def _thirds(members: BoolArray) -> IntArray:
    return np.asarray(members * ((np.cumsum(members) - 1) * 3 // max(1, members.sum())))


def _score(cut: Cut, plan: Plan, stages: Sequence[tuple[Classifier, int]]) -> FloatArray:
    """Returns (n_windows, n_stages, n_scores)."""
    trials, scores = plan.montage.trials([cut], stages[-1][1]), []
    for classifier, length in stages:
        scores.append(classifier.score_trials(trials.shortened(length)))
        scores[-1][cut.spoilt(length, quality.faults_that_spoil(classifier.bands))] = np.nan
    return np.stack(scores, axis=1)


def _score_sliding(part: Part, plan: Plan, classifier: Classifier) -> Scored | None:
    cut = sliding(part, plan.sliding_length, plan.hop, len(plan.montage.classes))
    if not len(cut.starts):
        return None
    trials = plan.montage.trials([cut], plan.sliding_length)
    scores = (
        classifier.member_scores(trials) if isinstance(classifier, Blend) else classifier.score_trials(trials)[:, None]
    )
    scores[cut.spoilt(plan.sliding_length, quality.faults_that_spoil(classifier.bands))] = np.nan
    return Scored(part, cut.starts, cut.labels, scores)


def with_scores_for(outcome: Outcome, knows_pauses: bool) -> Outcome:
    """A fold's sliding scores, with one for the pauses just if the final model has one."""
    if outcome.knows_pauses == knows_pauses:
        return outcome

    def fitted(scores: FloatArray) -> FloatArray:
        return np.concatenate([scores, scores.mean(axis=2, keepdims=True)], 2) if knows_pauses else scores[..., :-1]

    return replace(outcome, sliding_scores=[replace(own, scores=fitted(own.scores)) for own in outcome.sliding_scores])


def run_fold(plan: Plan, fold: Fold) -> Outcome:
    """With nothing held out, this trains the final model."""
    montage = plan.montage
    baseline, training = learn_baseline(fold.training, len(montage.classes), plan.adapt)
    held_out = [as_live(part, baseline, plan.adapt) for part in fold.held_out]
    cued, cued_scores, slid, sliding_scores, controls, knows_pauses = [], [], None, [], None, False
    if plan.cued:
        longest = plan.lengths[-1]
        cuts = _clean([at_cues(part, plan.start, longest) for part in training], longest, _ANY_FAULT, montage, "window")
        cued = plan.cued.learn_lengths(montage.trials(cuts, longest, plan.start / plan.sfreq), plan.lengths)
        stages = [(fit.classifier, length) for fit, length in zip(cued, plan.lengths, strict=True)]
        for part in held_out:
            if len((cut := at_cues(part, plan.start, longest)).starts):
                cued_scores.append(Scored(part, cut.starts, cut.labels, _score(cut, plan, stages)))
        if plan.controls and held_out:
            controls = score_controls(montage, training, held_out, plan.start, longest)
    if plan.sliding:
        slid, knows_pauses = _learn_sliding(plan, plan.sliding, training)
        sliding_scores = [own for part in held_out if (own := _score_sliding(part, plan, slid.classifier))]
    return Outcome(baseline, cued, slid, knows_pauses, cued_scores, sliding_scores, controls)
