"""The default sliding classifier: FGSFT, beside members that make other mistakes than it does."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoders.base import Fit
from bci_online.decoders.baselines import LinearOnTangent
from bci_online.decoders.classifier import Classifier
from bci_online.decoders.linear import ridge_lda
from bci_online.decoders.motor_strip import learn_motor_strip, opposite_sides
from bci_online.decoders.tangent import tangent_matrices, whitener_of
from bci_online.decoders.trials import Trials
from bci_online.dsp.filterbank import Band
from bci_online.dsp.statistics import covariances, shrink
from bci_online.electrodes import sensorimotor

# What each member weighs until held-out trials say otherwise.
USUAL_WEIGHTS = {"FGSFT": 1.0, "tangent space": 0.7, "motor strip": 0.15, "opposite sides": 0.15}
_TANGENT_BANDS = (Band(8.0, 13.0), Band(13.0, 20.0), Band(20.0, 32.0))
_TANGENT_CHANNELS = 21
_SHRINKAGE = 0.005


@dataclass(frozen=True)
class Blend(Classifier, kind="blend"):
    """A weighted sum of its members' scores.

    centres: (n_members, n_classes) and spreads: (n_members,) bring the members to one scale; weights: (n_members,).
    """

    names: tuple[str, ...]
    members: tuple[Classifier, ...]
    centres: FloatArray
    spreads: FloatArray
    weights: FloatArray

    @cached_property
    def _own_bands(self) -> list[slice | list[int]]:
        numbers = [[self.bands.index(band) for band in member.bands] for member in self.members]
        return [slice(own[0], own[-1] + 1) if own == list(range(own[0], own[-1] + 1)) else own for own in numbers]

    def scores(self, windows: FloatArray) -> FloatArray:
        parts = zip(self.members, self._own_bands, self.weights / self.spreads, strict=True)
        total = sum(factor * member.scores(windows[:, bands]) for member, bands, factor in parts if factor)
        return np.asarray(total - (self.weights / self.spreads) @ self.centres)

    def on_one_scale(self, scores: FloatArray) -> FloatArray:
        """scores: (n_windows, n_members, n_classes), as the members give them."""
        return (scores - self.centres) / self.spreads[:, None]

    def member_scores(self, trials: Trials) -> FloatArray:
        """Returns (n_windows, n_members, n_classes), on one scale and not yet weighed."""
        return self.on_one_scale(np.stack([member.score_trials(trials) for member in self.members], axis=1))

    def score_trials(self, trials: Trials) -> FloatArray:
        return np.asarray(np.einsum("wmk,m->wk", self.member_scores(trials), self.weights))


def _learn_tangent(trials: Trials) -> LinearOnTangent:
    picked = sensorimotor(trials.channels, _TANGENT_CHANNELS)
    matrices = shrink(np.stack([covariances(trials.band(band)[:, picked]) for band in _TANGENT_BANDS], 1), _SHRINKAGE)
    whiteners = np.stack([whitener_of(matrices[:, band], riemannian=False) for band in range(len(_TANGENT_BANDS))])
    rows, columns = np.triu_indices(len(picked))
    lengths = np.where(rows == columns, 1, np.sqrt(2))
    features = (tangent_matrices(matrices, whiteners)[..., rows, columns] * lengths).reshape(len(trials), -1)
    # The fewer trials there are for each feature, the less their covariance is trusted.
    n_features, n_trials = features.shape[1], len(np.unique(trials.origins))
    trust = n_trials / (n_trials + n_features)
    slopes, offsets = ridge_lda(trials.without_drift(features), trials.labels, float(np.clip(1 - trust, 0.5, 0.9)))
    weights = np.zeros((len(_TANGENT_BANDS), len(picked), len(picked), len(offsets)))
    weights[:, rows, columns] = slopes.reshape(len(_TANGENT_BANDS), len(rows), -1) * lengths[:, None]
    return LinearOnTangent(_TANGENT_BANDS, picked, _SHRINKAGE, whiteners, weights.reshape(-1, len(offsets)), offsets)


def blended(fgsft: Fit, trials: Trials) -> Fit:
    """FGSFT, joined by the members that these channels and classes allow, at their usual weights."""
    sides = opposite_sides(trials.channels, trials.classes, trials.n_times)
    candidates = (fgsft.classifier, _learn_tangent(trials), learn_motor_strip(trials), sides)
    members = {name: own for name, own in zip(USUAL_WEIGHTS, candidates, strict=True) if own is not None}
    sample = trials.subset(np.arange(0, len(trials), max(1, len(trials) // 300)))
    centres, spreads = np.zeros((len(members), len(trials.classes))), np.ones(len(members))
    for index, member in enumerate(members.values()):
        scores = member.score_trials(sample)
        if member is sides:
            centres[index] = scores.mean(axis=0)  # a person's two sides are never quite alike
        centred = scores - centres[index]
        spreads[index] = (centred - centred.mean(axis=1, keepdims=True)).std() + 1e-9
    bands = tuple(dict.fromkeys(band for member in members.values() for band in member.bands))
    weights = np.array([USUAL_WEIGHTS[name] for name in members])
    return replace(fgsft, classifier=Blend(bands, tuple(members), tuple(members.values()), centres, spreads, weights))
