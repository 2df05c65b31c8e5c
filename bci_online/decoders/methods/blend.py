"""The default sliding classifier: FGSFT, beside members that make other mistakes than it does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoders.base import Fit
from bci_online.decoders.classifier import Classifier
from bci_online.decoders.methods.motor_strip import learn_motor_strip, opposite_sides
from bci_online.decoders.methods.quick_tangent import learn_quick_tangent
from bci_online.decoders.trials import Trials

# What each member weighs until held-out trials say otherwise.
USUAL_WEIGHTS = {"FGSFT": 1.0, "tangent space": 0.7, "motor strip": 0.15, "opposite sides": 0.15}
_FROM_PHYSIOLOGY, _FEW_TRIALS = ("motor strip", "opposite sides"), 24  # with fewer trials, these weigh more


@dataclass(frozen=True)
class Blend(Classifier, kind="sliding_blend"):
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


def aligned_with(scores: FloatArray, names: Sequence[str], wanted: Sequence[str]) -> FloatArray:
    """scores: (..., n_members, n_classes) of the members `names`. A wanted member that is not there says nothing."""
    return np.stack([scores[..., names.index(own), :] if own in names else 0 * scores[..., 0, :] for own in wanted], -2)


def blended(fgsft: Fit, trials: Trials) -> Fit:
    """FGSFT, joined by the members that these channels and classes allow, at their usual weights."""
    sides = opposite_sides(trials.channels, trials.classes, trials.n_times)
    candidates = (fgsft.classifier, learn_quick_tangent(trials), learn_motor_strip(trials), sides)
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
    n_trials = len(np.unique(trials.origins[trials.labels == 0])) * 2
    scarcity = max(1.0, _FEW_TRIALS / n_trials) ** 2
    weights = np.array([USUAL_WEIGHTS[name] * (scarcity if name in _FROM_PHYSIOLOGY else 1) for name in members])
    return replace(fgsft, classifier=Blend(bands, tuple(members), tuple(members.values()), centres, spreads, weights))
