"""Training on one side of a fold and scoring the other. Everything that is learnt or chosen happens in here."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.decoders.base import Decoder, Fit
from bci_online.decoders.classifier import Classifier
from bci_online.decoders.methods.blend import Blend, aligned_with, blended
from bci_online.dsp import quality
from bci_online.errors import BciError
from bci_online.model.model import IDLE_BAND, Baseline, Care
from bci_online.model.summary import LeftOut
from bci_online.training.checks.cue_dependence import ControlResults, score_controls
from bci_online.training.checks.losses import can_be_measured, scores_without_each
from bci_online.training.data.bad_channels import find_bad_channels, with_channels
from bci_online.training.data.baseline import as_live, learn_baseline
from bci_online.training.data.runs import Fold, Part
from bci_online.training.data.windows import CUE_RESPONSE_S, Cut, Montage, at_cues, crops, sliding

_ANY_FAULT = 0xFF
_LEAST_PAUSES = 4
_COARSE_HOP_S = 0.32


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
    average: bool
    keep: tuple[str, ...]
    measures_losses: bool

    @property
    def coarse_hop(self) -> int:
        """Of the windows on which the loss of each channel is measured."""
        return self.hop * max(1, round(_COARSE_HOP_S * self.sfreq / self.hop))


@dataclass(frozen=True)
class Scored:
    """Windows of one held-out part. scores: (n_windows, ..., n_classes), NaN where the engine would abstain.

    powers: (n_windows,) of sliding windows, as `Sliding.idle_power` has them.
    """

    part: Part
    starts: IntArray
    labels: IntArray
    scores: FloatArray
    powers: FloatArray = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True)
class Outcome:
    """`cued_scores` have an axis for the window lengths, and `sliding_scores` for the members of a blend.

    `loss_scores` are as `scores_without_each` gives them.
    """

    baseline: Baseline
    cued: list[Fit]
    sliding: Fit | None
    knows_pauses: bool
    cued_scores: list[Scored]
    sliding_scores: list[Scored]
    controls: ControlResults | None
    channels: tuple[str, ...]
    left_out: list[LeftOut]
    loss_scores: list[Scored]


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


def _idle_band_powers(cut: Cut, length: int) -> FloatArray:
    energy = np.r_[0, np.cumsum(np.square(cut.run.filtered(IDLE_BAND), dtype=np.float64).sum(axis=0))]
    return np.asarray((energy[cut.starts + length] - energy[cut.starts]) / length)


def _score_sliding(part: Part, plan: Plan, classifier: Classifier) -> Scored | None:
    cut = sliding(part, plan.sliding_length, plan.hop, len(plan.montage.classes))
    if not len(cut.starts):
        return None
    trials = plan.montage.trials([cut], plan.sliding_length)
    scores = (
        classifier.member_scores(trials) if isinstance(classifier, Blend) else classifier.score_trials(trials)[:, None]
    )
    scores[cut.spoilt(plan.sliding_length, quality.faults_that_spoil(classifier.bands))] = np.nan
    return Scored(part, cut.starts, cut.labels, scores, _idle_band_powers(cut, plan.sliding_length))


def with_scores_for(outcome: Outcome, final: Outcome) -> Outcome:
    """A fold's sliding scores, with the final model's members, and with one for the pauses just if that has one."""
    own, wanted = (fit.classifier if (fit := side.sliding) else None for side in (outcome, final))

    def fitted(scores: FloatArray) -> FloatArray:
        if isinstance(own, Blend) and isinstance(wanted, Blend):
            scores = aligned_with(scores, own.names, wanted.names)
        if outcome.knows_pauses == final.knows_pauses:
            return scores
        return (
            scores[..., :-1] if outcome.knows_pauses else np.concatenate([scores, scores.mean(-1, keepdims=True)], -1)
        )

    windows, losses = (
        [replace(own, scores=fitted(own.scores)) for own in part]
        for part in (outcome.sliding_scores, outcome.loss_scores)
    )
    return replace(outcome, sliding_scores=windows, loss_scores=losses)


def _score_losses(part: Part, plan: Plan, classifier: Classifier, care: Care) -> Scored | None:
    cut = sliding(part, plan.sliding_length, plan.coarse_hop, len(plan.montage.classes))
    if not (len(cut.starts) and can_be_measured(classifier, plan.sliding_length)):
        return None
    scores = scores_without_each(classifier, plan.montage.trials([cut], plan.sliding_length), care)
    scores[cut.spoilt(plan.sliding_length, quality.faults_that_spoil(classifier.bands))] = np.nan
    return Scored(part, cut.starts, cut.labels, scores, _idle_band_powers(cut, plan.sliding_length))


def _without_bad_channels(plan: Plan, fold: Fold) -> tuple[Plan, Fold, list[LeftOut]]:
    channels = plan.montage.channels
    left_out = find_bad_channels(fold.training, channels, plan.keep)
    columns = [index for index, name in enumerate(channels) if name not in {own.channel for own in left_out}]
    training, held_out = (
        tuple(with_channels(part, columns) for part in side) for side in (fold.training, fold.held_out)
    )
    montage = replace(plan.montage, channels=tuple(channels[index] for index in columns))
    return replace(plan, montage=montage), Fold(training, held_out), left_out


def _learn_cued(plan: Plan, method: Decoder, parts: Sequence[Part]) -> list[Fit]:
    montage, longest = plan.montage, plan.lengths[-1]
    cuts = _clean([at_cues(part, plan.start, longest) for part in parts], longest, _ANY_FAULT, montage, "window")
    return method.learn_lengths(montage.trials(cuts, longest, plan.start / plan.sfreq), plan.lengths)


def run_fold(plan: Plan, fold: Fold) -> Outcome:
    """With nothing held out, this trains the final model."""
    plan, fold, left_out = _without_bad_channels(plan, fold)
    baseline, training = learn_baseline(fold.training, plan.montage, plan.adapt, plan.average)
    cued = _learn_cued(plan, plan.cued, training) if plan.cued else []
    slid, knows_pauses = _learn_sliding(plan, plan.sliding, training) if plan.sliding else (None, False)
    spoiling = quality.faults_that_spoil([band for fit in (*cued, slid) if fit for band in fit.classifier.bands])
    held_out = [as_live(part, baseline, plan.adapt, spoiling) for part in fold.held_out]
    cued_scores, sliding_scores, loss_scores, controls = [], [], [], None
    if cued:
        stages = [(fit.classifier, length) for fit, length in zip(cued, plan.lengths, strict=True)]
        for part in held_out:
            if len((cut := at_cues(part, plan.start, plan.lengths[-1])).starts):
                cued_scores.append(Scored(part, cut.starts, cut.labels, _score(cut, plan, stages)))
        if plan.controls and held_out:
            controls = score_controls(plan.montage, training, held_out, plan.start, plan.lengths[-1])
    if slid:
        sliding_scores = [own for part in held_out if (own := _score_sliding(part, plan, slid.classifier))]
    if slid and baseline.care and plan.measures_losses:
        loss_scores = [own for part in held_out if (own := _score_losses(part, plan, slid.classifier, baseline.care))]
    channels = plan.montage.channels
    return Outcome(
        baseline, cued, slid, knows_pauses, cued_scores, sliding_scores, controls, channels, left_out, loss_scores
    )
