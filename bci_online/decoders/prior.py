"""What earlier people say about the next one: where each class lies in the tangent space at a person's own mean.

The classifier takes the nearest class mean. A covariance for the features, as in LDA, carried over no better.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.base import Fit
from bci_online.decoders.classifier import Classifier, WindowScorer, weighted_sum, weights_of
from bci_online.decoders.maths.channel_loss import ChangesIn
from bci_online.decoders.maths.inversion import inverted
from bci_online.decoders.maths.linear import class_means
from bci_online.decoders.methods.blend import Blend, spread_of
from bci_online.decoders.methods.motor_strip import hands_of, opposite_sides
from bci_online.decoders.methods.quick_tangent import BANDS, QuickTangent, anchors_of, band_covariances
from bci_online.decoders.trials import PAUSES, Trials
from bci_online.dsp.electrodes.imputation import centring
from bci_online.dsp.filterbank import Band
from bci_online.dsp.statistics import matrix_power
from bci_online.electrodes import mirror_image, name_key
from bci_online.errors import BciError, listing
from bci_online.stored import Stored

COHORT = "cohort"
_WORTH_TRIALS = 60  # of a person's own: that many tell their class means as closely as people resemble each other
_REVERSED = 0.1  # how likely a person is to show the opposite of the cohort, before their trials are seen
_LEAST_DOUBT = 0.5  # of a new person's separation, since a few members understate how much people differ
_CLEAR = 2.0  # a separation beyond which the cohort earns no more weight
_EVEN_TRIALS = 20  # the cohort's usual weight is that of the person's own classifier here, and falls with more
_SIDES_SPREAD = 0.5  # of the scores of the opposite sides, in a usual person
_LEAST_TO_AVERAGE = 4  # channels
_COMMON = 1e3  # an anchor with this much common signal makes the features indifferent to the reference


class _Space(NamedTuple):
    """The tangent space at some covariances, in the average reference. anchors, roots: (n_bands, n, n)."""

    anchors: FloatArray
    roots: FloatArray

    @classmethod
    def at(cls, covariances: FloatArray) -> "_Space":
        size = covariances.shape[-1]
        to_average = centring(size, size >= _LEAST_TO_AVERAGE)
        anchors = anchors_of(to_average @ covariances @ to_average)
        common = _COMMON * np.einsum("bcc->b", anchors)[:, None, None] * (np.eye(size) - to_average)
        return cls(anchors + common, matrix_power(anchors, 0.5))

    def features(self, covariances: FloatArray) -> FloatArray:
        """From (n_windows, n_bands, n, n) to (n_windows, n_features)."""
        inverses, _ = inverted(covariances + self.anchors)
        return np.asarray(self.roots @ inverses @ self.roots).reshape(len(covariances), -1)

    def nearest_mean(self, picked: IntArray, centre: FloatArray, means: FloatArray, factor: float) -> QuickTangent:
        """means: (n_scores, n_features) from the `centre` (n_features,). The scores are multiplied by `factor`."""
        weights = self.roots @ means.reshape(-1, *self.roots.shape) @ self.roots
        offsets = -means @ centre - np.sum(means**2, axis=1) / 2
        by_feature = np.ascontiguousarray(weights.reshape(len(means), -1).T)
        return QuickTangent(BANDS, picked, self.anchors, factor * by_feature, factor * offsets)


class Contrasts(NamedTuple):
    """One person's class `means` (n_scores, n_features), from the `centre` (n_features,) of the cued classes.

    covariances: (n_bands, n, n), of all windows. `spread` is that of the windows along the means.
    """

    covariances: FloatArray
    centre: FloatArray
    means: FloatArray
    spread: float


def _contrasts(trials: Trials, picked: IntArray) -> tuple[Contrasts, FloatArray]:
    """Also gives the features (n_windows, n_features)."""
    covariances = band_covariances(trials, picked)
    features = trials.without_drift(_Space.at(covariances.mean(axis=0)).features(covariances))
    means = class_means(features, trials.labels)
    centre = means[: len(set(trials.classes) - {PAUSES})].mean(axis=0)
    spread = spread_of((features - centre) @ (means - centre).T) / _length(means - centre)
    return Contrasts(covariances.mean(axis=0), centre, means - centre, spread), features


def contrasts_of(trials: Trials) -> Contrasts:
    return _contrasts(trials, np.arange(len(trials.channels)))[0]


def _length(means: FloatArray) -> float:
    return float(np.linalg.norm(means) / np.sqrt(len(means)) + 1e-12)


def separation(scores: FloatArray, labels: IntArray) -> tuple[float, float]:
    """How many standard deviations lie between two classes' trials, over all pairs, and that figure's variance.

    scores: (n_trials, n_classes). It is below 0 if the classes are the wrong way round.
    """
    found = []
    for first, second in combinations(np.unique(labels).tolist(), 2):
        low, high = ((scores[:, second] - scores[:, first])[labels == label] for label in (first, second))
        pooled = (len(low) * low.var() + len(high) * high.var()) / max(1, len(low) + len(high) - 2)
        found.append(((high.mean() - low.mean()) / np.sqrt(pooled + 1e-12), 1 / len(low) + 1 / len(high)))
    distance, variance = np.mean(found or [(0.0, 1.0)], axis=0).tolist()
    return float(np.clip(distance, -2 * _CLEAR, 2 * _CLEAR)), variance


@dataclass(frozen=True)
class WithPrior(Classifier, kind="with_prior"):
    """A person's `own` classifier, whose scores have that `spread`, and the `cohort`'s. weights: (2,), for those two.

    The cohort's scores have the spread `trust`, which the person's trials have set. `share` of its class means is the
    cohort's, and the rest the person's. That is below 0 if the cohort's two classes have been exchanged.
    """

    own: Classifier
    cohort: Classifier
    weights: FloatArray
    spread: float
    trust: float
    share: float

    @property
    def earned(self) -> float:
        """The cohort's share of the scores."""
        own, cohort = self.weights * (1, self.trust)
        return float(self.share * cohort / (own + cohort + 1e-12))

    @property
    def attachments(self) -> dict[str, Any]:
        return self.own.attachments

    @property
    def member_weights(self) -> dict[str, float]:
        own, cohort = self.weights.tolist()
        return {name: own * weight for name, weight in self.own.member_weights.items()} | {COHORT: cohort}

    def with_weights(self, weights: FloatArray) -> "WithPrior":
        total = weights[:-1].sum()
        own = self.own.with_weights(weights[:-1] / total) if total else self.own
        return replace(self, own=own, weights=np.array([total, weights[-1]]))

    def scores(self, windows: FloatArray) -> FloatArray:
        own, cohort = (part.scores(windows[:, list(map(self.bands.index, part.bands))]) for part in self._parts)
        return weighted_sum(np.stack([own / self.spread, cohort], axis=1), self.weights)

    def member_scores(self, trials: Trials) -> FloatArray:
        own, cohort = (part.member_scores(trials) for part in self._parts)
        return np.concatenate([own / self.spread, cohort], axis=1)

    def scores_without_each(self, changes_in: ChangesIn, n_times: int) -> FloatArray:
        own, cohort = (part.scores_without_each(changes_in, n_times) for part in self._parts)
        return np.concatenate([own / self.spread, cohort], axis=2)

    def window_scorer(
        self, bank: Sequence[Band], n_channels: int, length: int, sharpness: float, hop: int | None
    ) -> WindowScorer:
        factors = (sharpness * self.weights / (self.spread, 1)).tolist()
        own, cohort = (
            part.window_scorer(bank, n_channels, length, factor, hop)
            for part, factor in zip(self._parts, factors, strict=True)
        )
        return lambda signal, origin, stop: own(signal, origin, stop) + cohort(signal, origin, stop)

    @property
    def _parts(self) -> tuple[Classifier, Classifier]:
        return self.own, self.cohort


@dataclass(frozen=True)
class CohortPrior(Stored, kind="cohort_prior"):
    """means: (n_classes, n_bands, n_channels, n_channels), as in `Contrasts`. The last class may be the pauses.

    In members who were left out, the mean `separation` had the standard deviation `doubt`.
    """

    classes: tuple[str, ...]
    channels: tuple[str, ...]
    means: FloatArray
    separation: float = 0.0
    doubt: float = 0.0

    @property
    def is_sound(self) -> bool:
        shape = (len(self.classes), len(BANDS), len(self.channels), len(self.channels))
        return self.means.shape == shape and bool(np.isfinite(self.means).all())

    def shared_channels(self, channels: Sequence[str]) -> tuple[IntArray, IntArray]:
        """The channels that both have, as places among the cohort's and among these."""
        places = {name_key(name): index for index, name in enumerate(channels)}
        pairs = [(index, places[key]) for index, key in enumerate(map(name_key, self.channels)) if key in places]
        theirs, ours = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        return theirs, ours.copy()

    def expected(self, observed: float, variance: float) -> float:
        """A person's separation, from what their trials show and from how the cohort's members fared."""
        doubt, usual = max(self.doubt, _LEAST_DOUBT) ** 2, np.array([self.separation, -self.separation])
        odds = np.array([1 - _REVERSED, _REVERSED]) * np.exp(-((observed - usual) ** 2) / 2 / (doubt + variance))
        return float(np.average(usual + doubt / (doubt + variance) * (observed - usual), weights=odds))

    def joined(self, fit: Fit, trials: Trials) -> Fit:
        """A person's own classifier, and beside it the cohort's, moved towards these trials and trusted by them."""
        theirs, picked = self.shared_channels(trials.channels)
        if not len(picked):
            raise BciError(f"Every channel of the cohort is bad here: {listing(self.channels)}. Train without --prior.")
        own, features = _contrasts(trials, picked)
        known = dict(zip(self.classes, self.means[..., theirs[:, None], theirs], strict=True))
        means = np.array([known[name].ravel() if name in known else 0 * own.centre for name in trials.classes])
        n_cued = len(set(trials.classes) - {PAUSES})
        means -= means[:n_cued].mean(axis=0)
        is_cued = trials.labels < n_cued
        _, firsts, origins = np.unique(trials.origins[is_cued], return_index=True, return_inverse=True)
        by_trial = class_means(features[is_cued] @ means.T, origins)
        expected = self.expected(*separation(by_trial, trials.labels[is_cued][firsts]))
        if expected < 0 and n_cued == 2:
            means[[0, 1]] = means[[1, 0]]
        strength = min(_CLEAR, abs(expected) if n_cued == 2 else max(0.0, expected))
        share = _WORTH_TRIALS / (_WORTH_TRIALS + len(by_trial))
        means = share * means + (1 - share) * own.means
        trust = strength**2 * float(np.clip(self.separation, 0, _CLEAR)) / 2
        factor = trust / spread_of((features - own.centre) @ means.T)
        cohort = _Space.at(own.covariances).nearest_mean(picked, own.centre, means, factor)
        return replace(fit, classifier=_beside(fit.classifier, cohort, trials, trust, np.sign(expected) * share))


def _beside(own: Classifier, cohort: Classifier, trials: Trials, trust: float, share: float) -> WithPrior:
    usual = weights_of(own)
    own = own.with_weights(usual / usual.sum())
    spread = spread_of(own.score_trials(trials.subset(np.arange(0, len(trials), max(1, len(trials) // 300)))))
    n_trials = len(np.unique(trials.origins[np.array(trials.classes)[trials.labels] != PAUSES]))
    weights = np.array([1, np.sqrt(_EVEN_TRIALS / n_trials)])
    bands = tuple(dict.fromkeys((*own.bands, *cohort.bands)))
    return WithPrior(bands, own, cohort, weights / weights.sum(), spread, trust, float(share))


def learn_prior(people: Sequence[Contrasts], classes: tuple[str, ...], channels: tuple[str, ...]) -> CohortPrior:
    """Every person counts the same, however strong their imagery. For the two hands, so does their mirror image."""
    n_cued = len(set(classes) - {PAUSES})
    lengths = np.array([_length(own.means[:n_cued]) for own in people])
    scaled = [own.means * factor for own, factor in zip(people, lengths.mean() / lengths, strict=True)]
    by_class = [[means[label] for means in scaled if label < len(means)] for label in range(len(classes))]
    means = np.array([np.mean(of_class, axis=0) for of_class in by_class]).reshape(-1, len(BANDS), *[len(channels)] * 2)
    if hands := hands_of(classes):
        mirror = mirror_image(channels)
        means[list(hands)] = (means[list(hands)] + means[list(hands[::-1])][..., mirror[:, None], mirror]) / 2
    return CohortPrior(classes, channels, means)


def reads_laplacians(classes: Sequence[str], channels: Sequence[str]) -> bool:
    """Whether the classifier `for_new_people` compares the two hand areas too."""
    return opposite_sides(channels, classes, 1) is not None


def for_new_people(prior: CohortPrior, people: Sequence[Contrasts], covariances: FloatArray, n_times: int) -> Blend:
    """The classifier for a signal that has been centred on `covariances`. Its first member is the cohort's."""
    means = prior.means.reshape(len(prior.classes), -1)
    centre, spread = np.mean([own.centre for own in people], axis=0), float(np.mean([own.spread for own in people]))
    nearest_mean = _Space.at(covariances).nearest_mean(np.arange(len(prior.channels)), centre, means, 1.0)
    members: dict[str, tuple[Classifier, float]] = {COHORT: (nearest_mean, spread * _length(means))}
    if sides := opposite_sides(prior.channels, prior.classes, n_times):
        members["opposite sides"] = sides, _SIDES_SPREAD
    classifiers, spreads = zip(*members.values(), strict=True)
    bands = tuple(dict.fromkeys(band for member in classifiers for band in member.bands))
    centres = np.zeros((len(members), len(prior.classes)))
    return Blend(bands, tuple(members), classifiers, centres, np.array(spreads), np.ones(len(members)))
