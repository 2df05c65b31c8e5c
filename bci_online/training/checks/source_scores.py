"""One fold's part of the source check: what each source tells of the held-out trials, and what a classifier needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.decoders.classifier import Classifier
from bci_online.decoders.maths.linear import ridge_lda
from bci_online.decoders.trials import Trials
from bci_online.dsp.filterbank import Band
from bci_online.dsp.statistics import covariances
from bci_online.physiology.hand_areas import motor_strip
from bci_online.physiology.sources import (
    ALPHA,
    BETA,
    FAST,
    KINDS,
    Kind,
    Sources,
    electrodes_over,
    find_sources,
    log_powers,
    source_bands,
)
from bci_online.training.data.runs import Part
from bci_online.training.data.windows import Montage, after_the_cue, at_cues

_BANDS_OF: dict[Kind, list[int]] = {"motor": [ALPHA, BETA], "posterior": [ALPHA], "muscle": [FAST]}
_MOST_WINDOWS = 3  # of a trial, for a sliding classifier
_SHRINKAGE = 0.2


@dataclass(frozen=True)
class WholeTrials:
    """The clean imagery of each trial. covariances: (n_trials, n_bands, n_channels, n_channels) in `source_bands`."""

    covariances: FloatArray
    labels: IntArray

    @classmethod
    def of(cls, parts: Sequence[Part], montage: Montage) -> "WholeTrials":
        start, length = after_the_cue(parts)
        cuts = [at_cues(part, start, length).clean(length) for part in parts]
        trials = replace(montage, projection=None).trials(cuts, length)
        bands, size = source_bands(trials.sfreq), len(montage.channels)
        if not len(trials):
            return cls(np.zeros((0, len(bands), size, size)), trials.labels)
        return cls(np.stack([covariances(trials.band(band)) for band in bands], axis=1), trials.labels)

    def sources(self, montage: Montage) -> Sources | None:
        """None if a class has too few clean trials."""
        if np.bincount(self.labels, minlength=len(montage.classes)).min() < 2:
            return None
        return find_sources(self.covariances, self.labels, montage.channels)


@dataclass(frozen=True)
class SourceScores:
    """`is_right` says for each held-out trial whether a kind of source alone gives its class.

    `margins` has an array (n_trials, 1 + n_kinds, n_members) for each classifier: how far it prefers a trial's class
    to another, as the trial is, and then with each of `KINDS` exchanged for that of a trial of the other class.
    """

    is_right: dict[Kind, BoolArray]
    margins: dict[str, FloatArray]


def _filters_for(kind: Kind, sources: Sources, channels: Sequence[str]) -> FloatArray:
    """Filters (n_filters, n_channels) for one kind: its sources, and its electrodes with other sources removed."""
    over = motor_strip(channels) if kind == "motor" else np.eye(len(channels))[electrodes_over(kind, channels)]
    return np.vstack([sources.filters[sources.are(kind)], over @ sources.without_others(kind).T]) if len(over) else over


def told_by_each(
    sources: Sources, training: WholeTrials, held_out: WholeTrials, channels: Sequence[str]
) -> dict[Kind, BoolArray]:
    is_right = {}
    for kind, bands in _BANDS_OF.items():
        if len(filters := _filters_for(kind, sources, channels)) and len(held_out.labels):
            learn, test = (
                log_powers(side.covariances[:, bands], filters).reshape(len(side.labels), -1)
                for side in (training, held_out)
            )
            weights, offsets = ridge_lda(learn, training.labels, _SHRINKAGE)
            is_right[kind] = (test @ weights + offsets).argmax(axis=1) == held_out.labels
    return is_right


def _partners(labels: IntArray) -> IntArray:
    """For each trial, the next one of another class, going round."""
    ahead = (np.arange(len(labels)) - np.arange(len(labels))[:, None]) % len(labels)
    return np.asarray(np.where(labels == labels[:, None], len(labels), ahead).argmin(axis=1))


def _exchanged(trials: Trials, partners: Trials, share: FloatArray, projection: FloatArray | None) -> Trials:
    """Replace the part of each window that the matrix `share` selects by its partner's, and apply the projection."""
    seen = np.eye(len(share)) if projection is None else projection
    of_own, of_partner = ((matrix @ seen).T.astype(np.float32) for matrix in (np.eye(len(share)) - share, share))

    def filtered(band: Band) -> FloatArray:
        return np.hstack(list(of_own @ trials.band(band) + of_partner @ partners.band(band)))

    return replace(trials, filtered=filtered, starts=np.arange(len(trials)) * trials.n_times)


def margins_with_each_exchanged(
    sources: Sources, parts: Sequence[Part], montage: Montage, classifier: Classifier, length: int, start: int | None
) -> FloatArray:
    """See `SourceScores`. Windows of `length` begin `start` after each cue, or without that, lie across the imagery.

    A source is exchanged rather than removed, since a window without it is unlike any that the classifier has seen.
    """
    start, span = after_the_cue(parts) if start is None else (start, length)
    span = max(span, length)
    whole = replace(montage, projection=None).trials([at_cues(part, start, span).clean(span) for part in parts], span)
    n_members = len(classifier.member_weights)
    if len(np.unique(whole.labels)) < 2:
        return np.zeros((0, 1 + len(KINDS), n_members))
    offsets = np.linspace(0, span - length, min(_MOST_WINDOWS, span // length)).astype(np.int64)
    partners, rows = _partners(whole.labels), np.repeat(np.arange(len(whole)), len(offsets))
    trials, others = (
        replace(whole.subset(chosen), starts=whole.starts[chosen] + np.tile(offsets, len(whole)), n_times=length)
        for chosen in (rows, partners[rows])
    )

    def margins(share: FloatArray) -> FloatArray:
        scores = classifier.member_scores(_exchanged(trials, others, share, montage.projection))
        windows = np.arange(len(rows))
        by_window = scores[windows, :, trials.labels] - scores[windows, :, others.labels]
        return np.asarray(np.nan_to_num(by_window, posinf=0, neginf=0).reshape(len(whole), -1, n_members).mean(axis=1))

    as_they_are = margins(sources.share_of())
    exchanged = [margins(sources.share_of(kind)) if kind in sources.kinds else as_they_are for kind in KINDS]
    return np.stack([as_they_are, *exchanged], axis=1)
