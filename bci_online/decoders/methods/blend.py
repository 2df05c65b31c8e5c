"""The default sliding classifier: FGSFT, beside members that make other mistakes than it does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoders.base import Fit
from bci_online.decoders.classifier import Classifier, WindowScorer, weighted_sum
from bci_online.decoders.maths.channel_loss import ChangesIn
from bci_online.decoders.methods.motor_strip import learn_motor_strip, opposite_sides
from bci_online.decoders.methods.quick_tangent import learn_quick_tangent
from bci_online.decoders.trials import Trials
from bci_online.dsp.filterbank import Band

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

    @property
    def member_weights(self) -> dict[str, float]:
        return dict(zip(self.names, self.weights.tolist(), strict=True))

    def with_weights(self, weights: FloatArray) -> "Blend":
        return replace(self, weights=weights)

    def scores(self, windows: FloatArray) -> FloatArray:
        parts = [member.scores(windows[:, list(map(self.bands.index, member.bands))]) for member in self.members]
        return weighted_sum(self._on_one_scale(np.stack(parts, axis=1)), self.weights)

    def member_scores(self, trials: Trials) -> FloatArray:
        return self._on_one_scale(np.stack([member.score_trials(trials) for member in self.members], axis=1))

    def scores_without_each(self, changes_in: ChangesIn, n_times: int) -> FloatArray:
        parts = [member.scores_without_each(changes_in, n_times) for member in self.members]
        return self._on_one_scale(np.concatenate(parts, axis=2))

    def window_scorer(
        self, bank: Sequence[Band], n_channels: int, length: int, sharpness: float, hop: int | None
    ) -> WindowScorer:
        from bci_online.decoders.methods.running_blend import running_scorer  # it needs FGSFT, which needs this module

        factors = sharpness * self.weights / self.spreads
        running = running_scorer(self.members, factors, self.centres, bank, n_channels, length, hop) if hop else None
        return running or super().window_scorer(bank, n_channels, length, sharpness, hop)

    def _on_one_scale(self, scores: FloatArray) -> FloatArray:
        """scores: (..., n_members, n_classes), as the members give them."""
        return (scores - self.centres) / self.spreads[:, None]


def spread_of(scores: FloatArray) -> float:
    return float((scores - scores.mean(axis=1, keepdims=True)).std() + 1e-9)


def on_one_scale(fit: Fit, name: str, trials: Trials) -> Fit:
    """A blend of this classifier alone, so that a threshold means the same for it as for the folds' classifiers."""
    own, centres = fit.classifier, np.zeros((1, len(trials.classes)))
    spreads = np.array([spread_of(own.score_trials(trials))])
    return replace(fit, classifier=Blend(own.bands, (name,), (own,), centres, spreads, np.ones(1)))


def blended(fgsft: Fit, trials: Trials) -> Fit:
    """FGSFT, joined by the members that these channels and classes allow, at their usual weights."""
    sides = opposite_sides(trials.channels, trials.classes, trials.n_times)
    candidates = (fgsft.classifier, learn_quick_tangent(trials), learn_motor_strip(trials), sides)
    members = {name: member for name, member in zip(USUAL_WEIGHTS, candidates, strict=True) if member is not None}
    sample = trials.subset(np.arange(0, len(trials), max(1, len(trials) // 300)))
    centres, spreads = np.zeros((len(members), len(trials.classes))), np.ones(len(members))
    for index, member in enumerate(members.values()):
        scores = member.score_trials(sample)
        if member is sides:
            centres[index] = scores.mean(axis=0)  # a person's two sides are never quite alike
        spreads[index] = spread_of(scores - centres[index])
    bands = tuple(dict.fromkeys(band for member in members.values() for band in member.bands))
    n_trials = len(np.unique(trials.origins[trials.labels == 0])) * 2
    scarcity = max(1.0, _FEW_TRIALS / n_trials) ** 2
    weights = np.array([USUAL_WEIGHTS[name] * (scarcity if name in _FROM_PHYSIOLOGY else 1) for name in members])
    return replace(fgsft, classifier=Blend(bands, tuple(members), tuple(members.values()), centres, spreads, weights))
