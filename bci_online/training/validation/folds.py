"""Training on one side of a fold and scoring the other. Everything that is learnt from trials happens in here."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.decoders.base import Decoder, Fit
from bci_online.decoders.classifier import Classifier, weights_of
from bci_online.decoders.maths.spatial import SENSORIMOTOR_FROM_HZ
from bci_online.decoders.trials import PAUSES, Trials
from bci_online.dsp import quality
from bci_online.errors import BciError, Remedy, listing
from bci_online.intake.trials import CUE_RESPONSE_S
from bci_online.model.model import IDLE_BAND, Baseline, Core, Cued, Sliding, Stage
from bci_online.model.probe import Probe
from bci_online.model.summary import LeftOut
from bci_online.physiology.sources import LEAST_CHANNELS, Sources, can_tell_sources
from bci_online.training.checks.cue_controls import ControlResults, score_controls
from bci_online.training.checks.electrode_costs import coarse_hop, scores_without_each
from bci_online.training.checks.source_scores import (
    SourceScores,
    WholeTrials,
    margins_with_each_exchanged,
    told_by_each,
)
from bci_online.training.data.bad_channels import find_bad_channels, with_channels
from bci_online.training.data.baseline import as_live, learn_baseline
from bci_online.training.data.runs import Fold, Part
from bci_online.training.data.windows import Cut, HeldOutScores, Montage, at_cues, crops, sliding
from bci_online.training.settings.plan import Plan
from bci_online.training.thresholds.stopping import tune_stopping
from bci_online.training.thresholds.tuning import Thresholds, tune_sliding

_LEAST_PAUSES = 4
_CHANNEL_WINDOWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class FoldResult:
    """What one side of a fold has learnt, and how that scores the other side. The final model has no other side.

    `cued` has a fit for each window length. Scores are (n_windows, n_lengths, n_members, n_classes) in
    `cued_scores`, (n_windows, n_members, n_scores) in `sliding_scores`, and as `scores_without_each` gives them in
    `loss_scores`.
    """

    channels: tuple[str, ...]
    left_out: list[LeftOut]
    baseline: Baseline
    cued: list[Fit]
    sliding: Fit | None
    knows_pauses: bool
    cued_scores: list[HeldOutScores] = field(default_factory=list)
    sliding_scores: list[HeldOutScores] = field(default_factory=list)
    loss_scores: list[HeldOutScores] = field(default_factory=list)
    sources: Sources | None = None
    source_scores: SourceScores | None = None
    controls: ControlResults | None = None

    @property
    def reads_waveforms(self) -> bool:
        """Whether the response to the cue, or a glance, can reach its scores other than by way of the rhythms."""
        bands = self.sliding.classifier.bands if self.sliding else ()
        return bool(self.cued) or any(band.low_hz < SENSORIMOTOR_FROM_HZ for band in bands)

    def tuned_on(self, folds: Sequence["FoldResult"], plan: Plan) -> Thresholds:
        """The thresholds that these folds' held-out scores give for classifiers of this one's kind."""
        cued = [part for fold in folds for part in fold.cued_scores]
        windows = [part for fold in folds for part in fold.sliding_scores]
        return Thresholds(
            tune_stopping(cued, plan, weights_of(self.cued[-1].classifier)) if cued else None,
            tune_sliding(windows, plan, weights_of(self.sliding.classifier)) if self.sliding and windows else None,
        )

    def core(self, plan: Plan, thresholds: Thresholds, *, probed: bool = False) -> Core:
        """Join these classifiers and the thresholds into what an engine runs. One that is stored is `probed`."""

        def staged(length: int, classifier: Classifier, sharpness: float) -> Stage:
            return Stage(
                length, classifier, sharpness, Probe.of(classifier, len(self.channels), length) if probed else None
            )

        cued = windows = gathering = None
        if stopping := thresholds.stopping:
            n_stages = len(self.cued) if stopping.confidence < 1 else 1
            parts = (plan.lengths[-n_stages:], self.cued[-n_stages:], stopping.sharpness[-n_stages:].tolist())
            stages = tuple(
                staged(length, fit.classifier.with_weights(stopping.weights), factor)
                for length, fit, factor in zip(*parts, strict=True)
            )
            cued = Cued(plan.start, stages, stopping.confidence)
        if self.sliding and (settings := thresholds.sliding):
            weights = settings.weighing.weights
            stage = staged(
                plan.sliding_length, self.sliding.classifier.with_weights(weights / weights.sum()), float(weights.sum())
            )
            windows = Sliding(stage, settings.rule, settings.weighing.past, settings.idle_power, settings.axes)
            gathering = (
                replace(settings.gathering, sliding=None if plan.self_paced else windows) if plan.gathers else None
            )
        return Core(
            plan.cues,
            self.channels,
            plan.source_sfreq,
            plan.sfreq,
            plan.recipe.notch_hz,
            plan.hop,
            plan.recipe.adapt,
            self.baseline,
            cued,
            windows if plan.self_paced else None,
            gathering=gathering,
        )

    def scored_like(self, final: "FoldResult") -> "FoldResult":
        """Give the sliding scores the final model's members, and a score for the pauses just if that has one."""
        if not (self.sliding and final.sliding):
            return self
        names, wanted = list(self.sliding.classifier.member_weights), final.sliding.classifier.member_weights

        def fitted(part: HeldOutScores) -> HeldOutScores:
            silent = 0 * part.scores[..., 0, :]  # a member that this fold lacks says nothing
            scores = np.stack(
                [part.scores[..., names.index(name), :] if name in names else silent for name in wanted], -2
            )
            if self.knows_pauses and not final.knows_pauses:
                scores = scores[..., :-1]
            elif final.knows_pauses and not self.knows_pauses:
                scores = np.concatenate([scores, scores.mean(-1, keepdims=True)], -1)
            return replace(part, scores=scores)

        return replace(
            self, sliding_scores=list(map(fitted, self.sliding_scores)), loss_scores=list(map(fitted, self.loss_scores))
        )


def _clean(cuts: Sequence[Cut], length: int, mask: int, montage: Montage, what: str) -> list[Cut]:
    """Drop the spoilt windows, and refuse to go on if a class is left with fewer than two trials."""
    cuts = [cut.clean(length, mask) for cut in cuts]
    for label, name in enumerate(montage.classes):
        if sum(len(np.unique(cut.origins[cut.labels == label])) for cut in cuts) < 2:
            raise BciError(
                f"Too few trials of {name} hold a whole, clean {what} of {length / cuts[0].run.sfreq:.2f} s.",
                Remedy("Shorten the window, leave out bad channels with {}, or record more trials", "exclude"),
            )
    return cuts


def _thirds(members: BoolArray) -> IntArray:
    return np.asarray(members * ((np.cumsum(members) - 1) * 3 // max(1, members.sum())))


def sliding_trials(plan: Plan, montage: Montage, parts: Sequence[Part], most: int) -> Trials:
    """Up to `most` crops. Doing nothing is their last class, if there were pauses enough to learn it."""
    length, idle = plan.sliding_length, plan.n_classes
    cuts = crops(parts, length, idle, most)
    cuts = _clean(cuts, length, quality.ANY_BUT_SLOW, montage, "sliding window")
    pauses = [cut.origins[cut.labels == idle] for cut in cuts]
    has_many_pauses = sum(len(np.unique(origins)) for origins in pauses) >= _LEAST_PAUSES
    knows_pauses = has_many_pauses or sum(map(len, pauses)) >= 10 * _LEAST_PAUSES
    if not knows_pauses:
        cuts = [cut.where(cut.labels != idle) for cut in cuts]
    elif not has_many_pauses:
        # One long baseline: its thirds stand in for separate pauses when a decoder splits its training data.
        cuts = [cut._replace(origins=3 * cut.origins + _thirds(cut.labels == idle)) for cut in cuts]
    montage = replace(montage, classes=(*montage.classes, PAUSES)) if knows_pauses else montage
    return montage.trials(cuts, length, CUE_RESPONSE_S)


def _learn_sliding(plan: Plan, method: Decoder, montage: Montage, parts: Sequence[Part]) -> tuple[Fit, bool]:
    """Train on crops. Also says whether doing nothing was learnt as a class of its own."""
    trials = sliding_trials(plan, montage, parts, method.most_crops)
    fit = method.learn_sliding(trials, blend=plan.recipe.blend)
    return plan.prior.joined(fit, trials) if plan.prior else fit, len(trials.classes) > plan.n_classes


def _learn_cued(plan: Plan, method: Decoder, montage: Montage, parts: Sequence[Part]) -> list[Fit]:
    longest = plan.lengths[-1]
    cuts = _clean([at_cues(part, plan.start, longest) for part in parts], longest, quality.ANY, montage, "window")
    trials = montage.trials(cuts, longest, plan.start / plan.sfreq)
    fits = zip(method.learn_lengths(trials, plan.lengths), plan.lengths, strict=True)
    return [plan.prior.joined(fit, trials.shortened(length)) if plan.prior else fit for fit, length in fits]


def _blanked(scores: FloatArray, cut: Cut, length: int, classifier: Classifier) -> FloatArray:
    """Set the scores (n_windows, ..., n_members, n) to NaN where the Scorer would find a fault, or a member failed."""
    scores = scores.astype(np.result_type(scores, np.float32), copy=False)
    scores[~np.isfinite(scores).all(axis=(-2, -1))] = np.nan
    scores[cut.spoilt(length, quality.faults_that_spoil(classifier.bands))] = np.nan
    return scores


def _score_cued(part: Part, plan: Plan, montage: Montage, fits: Sequence[Fit]) -> list[HeldOutScores]:
    cut = at_cues(part, plan.start, plan.lengths[-1])
    if not len(cut.starts):
        return []
    trials = montage.trials([cut], plan.lengths[-1])
    stages = [
        _blanked(fit.classifier.member_scores(trials.shortened(length)), cut, length, fit.classifier)
        for fit, length in zip(fits, plan.lengths, strict=True)
    ]
    return [HeldOutScores(part, cut.starts, plan.lengths[-1], cut.labels, np.stack(stages, axis=1))]


def _score_sliding(
    part: Part, plan: Plan, montage: Montage, classifier: Classifier, baseline: Baseline
) -> tuple[list[HeldOutScores], list[HeldOutScores]]:
    """Score every hop. With diagnostics, also score fewer windows without each channel in turn."""
    length, every_hop, losses, powers = plan.sliding_length, [], [], []
    cut = sliding(part, length, plan.hop, plan.n_classes)

    def is_coarse(cut: Cut) -> BoolArray:
        return np.asarray(((cut.starts + length) % coarse_hop(plan) == 0) & plan.recipe.diagnostics)

    for piece, trials in montage.in_pieces(cut, length, max(1, _CHANNEL_WINDOWS_AT_ONCE // len(montage.channels))):
        projected = _projected(trials, montage)
        every_hop.append(classifier.member_scores(projected))
        idle_band = projected.filtered(IDLE_BAND)
        energy = np.r_[0, np.cumsum(np.einsum("cs,cs->s", idle_band, idle_band, dtype=np.float64))]
        powers.append((energy[trials.starts + length] - energy[trials.starts]) / length)
        if len(coarse := np.flatnonzero(is_coarse(piece))):
            losses.append(scores_without_each(classifier, trials.subset(coarse), baseline, int(piece.starts[0])))

    def held_out(scores: list[FloatArray], rows: BoolArray | slice) -> list[HeldOutScores]:
        if not scores:
            return []
        windows = cut.where(rows)
        clean = _blanked(np.concatenate(scores), windows, length, classifier)
        return [HeldOutScores(part, windows.starts, length, windows.labels, clean, np.concatenate(powers)[rows])]

    return held_out(every_hop, slice(None)), held_out(losses, is_coarse(cut))


def _projected(trials: Trials, montage: Montage) -> Trials:
    return replace(trials, filtered=cache(lambda band: montage.projected(trials.filtered(band))))


def _score_sources(
    fold: FoldResult, plan: Plan, montage: Montage, training: WholeTrials, held_out: Sequence[Part]
) -> SourceScores:
    assert fold.sources is not None
    exchanged, margins = partial(margins_with_each_exchanged, fold.sources, held_out, montage), {}
    if fold.cued:
        margins["cued"] = exchanged(fold.cued[-1].classifier, plan.lengths[-1], plan.start)
    if fold.sliding:
        margins["sliding"] = exchanged(fold.sliding.classifier, plan.sliding_length, None)
    return SourceScores(
        told_by_each(fold.sources, training, WholeTrials.of(held_out, montage), montage.channels), margins
    )


def _as_heard(learnt: FoldResult, plan: Plan, part: Part) -> Part:
    """A held-out part as the engine would pass it to these classifiers, but for the projection."""
    bands = [band for fit in (*learnt.cued, learnt.sliding) if fit for band in fit.classifier.bands]
    narrowed = with_channels(part, list(map(plan.channels.index, learnt.channels)))
    return as_live(narrowed, learnt.baseline, plan.recipe.adapt, quality.faults_that_spoil(bands))


def score_unseen_part(learnt: FoldResult, plan: Plan, part: Part) -> tuple[list[HeldOutScores], list[HeldOutScores]]:
    """The sliding scores of signal that a model has not learnt, and with diagnostics, those without each channel."""
    if not learnt.sliding:
        return [], []
    montage = Montage(plan.cues.classes, learnt.channels, learnt.baseline.projection)
    return _score_sliding(_as_heard(learnt, plan, part), plan, montage, learnt.sliding.classifier, learnt.baseline)


def run_fold(plan: Plan, fold: Fold) -> FoldResult:
    """Learn from a fold's training parts, and score its held-out ones. With none, this trains the final model."""
    left_out, adapt = find_bad_channels(fold.training, plan.channels, plan.keep), plan.recipe.adapt
    columns = [index for index, name in enumerate(plan.channels) if all(name != bad.channel for bad in left_out)]
    montage = Montage(plan.cues.classes, tuple(plan.channels[index] for index in columns))
    baseline, training = learn_baseline(
        [with_channels(part, columns) for part in fold.training], montage, adapt, plan.average
    )
    is_motor_only, sources = plan.recipe.sources == "motor", None
    if (is_motor_only or plan.recipe.diagnostics) and can_tell_sources(montage.channels):
        whole_trials = WholeTrials.of(training, montage)
        sources = whole_trials.sources(montage)
    if is_motor_only and sources:
        projection = sources.without_others("motor")
        montage, baseline = replace(montage, projection=projection), replace(baseline, projection=projection)
    elif is_motor_only:
        raise BciError(
            f"Telling motor sources from others takes {LEAST_CHANNELS} usable electrodes with 10-20 names, "
            f"and two clean trials of each class. The channels are {listing(montage.channels, 12)}.",
            Remedy("Name them with --channels, or leave out {}", "sources", "motor"),
        )
    cued = _learn_cued(plan, plan.cued, montage, training) if plan.cued else []
    slid, knows_pauses = _learn_sliding(plan, plan.sliding, montage, training) if plan.sliding else (None, False)
    result = FoldResult(montage.channels, left_out, baseline, cued, slid, knows_pauses, sources=sources)

    held_out = [_as_heard(result, plan, part) for part in fold.held_out]
    for part in held_out:
        if cued:
            result.cued_scores.extend(_score_cued(part, plan, montage, cued))
        if slid:
            every_hop, losses = _score_sliding(part, plan, montage, slid.classifier, baseline)
            result.sliding_scores.extend(every_hop)
            result.loss_scores.extend(losses)
    if not (held_out and plan.recipe.diagnostics):
        return result
    start, length = (plan.start, plan.lengths[-1]) if cued else (0, plan.longest)
    controls = score_controls(montage, training, held_out, start, length, rhythms=result.reads_waveforms or not sources)
    source_scores = _score_sources(result, plan, montage, whole_trials, held_out) if sources else None
    return replace(result, controls=controls, source_scores=source_scores)
