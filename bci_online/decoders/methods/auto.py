"""Choosing or blending decoders by how they do on held-out training runs."""

import time
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.base import Decoder, Fit
from bci_online.decoders.classifier import Classifier
from bci_online.decoders.figures import Bars
from bci_online.decoders.maths.linear import sharpness
from bci_online.decoders.trials import Trials

_RIDGE = 2.0
_LEAST_SHARE = 0.2  # of the largest weight, for a decoder to be worth its time in every window


@dataclass(frozen=True)
class DecoderMix(Classifier, kind="blend"):
    """A weighted sum of several classifiers' scores."""

    members: tuple[Classifier, ...]
    weights: tuple[float, ...]

    @cached_property
    def _places(self) -> list[list[int]]:
        return [[self.bands.index(band) for band in member.bands] for member in self.members]

    def scores(self, windows: FloatArray) -> FloatArray:
        parts = (member.scores(windows[:, bands]) for member, bands in zip(self.members, self._places, strict=True))
        return np.asarray(np.sum([weight * part for weight, part in zip(self.weights, parts, strict=True)], axis=0))


def blend_weights(scores: FloatArray, labels: IntArray) -> FloatArray:
    """Weights of zero or more that best predict the labels. scores: calibrated, (n_decoders, n_trials, n_classes).

    A plain average lets weak decoders drag a strong one down; here they get no weight.
    """
    truth = np.eye(scores.shape[-1])[labels]

    def loss(weights: FloatArray) -> tuple[float, FloatArray]:
        logs = log_softmax(np.tensordot(weights, scores, 1), axis=1)
        gradient = np.tensordot(scores, np.exp(logs) - truth) + 2 * _RIDGE * weights
        return float(-(truth * logs).sum() + _RIDGE * weights @ weights), gradient

    weights = minimize(loss, np.full(len(scores), 1 / len(scores)), jac=True, bounds=[(0, None)] * len(scores)).x
    if not weights.any():
        weights[0] = 1.0
    return np.where(weights >= _LEAST_SHARE * weights.max(), weights, 0)


@dataclass(eq=False, repr=False)
class Auto(Decoder):
    """Tries the decoders in turn within a time budget, and blends those that add something."""

    candidates: tuple[str, ...] = ("fgsft", "riemann", "csp", "dsfe", "attention-tfcsp", "ocsb-csp", "ctssp")
    budget_s: float = 45.0
    n_folds: int = 3
    sliding: bool = False

    name: ClassVar[str] = "auto"
    locks_to_cue: ClassVar[bool] = True
    most_crops: ClassVar[int] = 600

    @abstractmethod
    def decoder_named(self, name: str) -> Decoder:
        """A candidate with its default settings. The estimator supplies this, since it knows the other decoders."""

    def for_sliding(self) -> Self:
        return replace(self, sliding=True)

    def learn(self, trials: Trials) -> Fit:
        return self.learn_lengths(trials, [trials.n_times])[0]

    def learn_lengths(self, trials: Trials, lengths: Sequence[int]) -> list[Fit]:
        """Choose a blend, and fit it for each window length. The choice is made once, on the whole window."""
        self.require(candidates=self.name not in self.candidates, budget_s=self.budget_s > 0, n_folds=self.n_folds >= 2)
        methods = [method for method in map(self.decoder_named, self.candidates) if not method.missing()]
        methods = [method.for_sliding() if self.sliding else method for method in methods]
        self.require(candidates=bool(methods))
        folds, n_independent = trials.folds(self.n_folds), len(np.unique(trials.origins))
        of_each_class = (train[trials.labels[train] == label] for train, _ in folds for label in set(trials.labels))
        if min(len(np.unique(trials.origins[rows])) for rows in of_each_class) < 2:
            return methods[0].learn_lengths(trials, lengths)  # too few trials to hold any out again

        # Trying takes one fit for each fold and keeping takes one more, so that share of the budget is set aside.
        deadline = time.thread_time() + self.budget_s * len(folds) / (len(folds) + 1)
        tried: list[Decoder] = []
        scores, factors = [], []
        for method in methods:
            held_out = np.empty((len(trials), len(trials.classes)))
            for done, (train, test) in enumerate(folds, 1):
                began = time.thread_time()
                held_out[test] = method.learn_checked(trials.subset(train)).classifier.score_trials(trials.subset(test))
                now = time.thread_time()
                if done < len(folds) and now + (now - began) * (len(folds) - done) > deadline:
                    break
            else:
                tried.append(method)
                factors.append(sharpness(held_out, trials.labels, n_independent))
                scores.append(held_out * factors[-1])
            if not tried:
                return method.learn_lengths(trials, lengths)  # the budget allows no comparison with the favourite
            if time.thread_time() > deadline:
                break

        weights = blend_weights(np.array(scores), trials.labels)
        kept = np.flatnonzero(weights)
        shares = weights / weights.sum()
        figure = Bars(
            "Decoders tried",
            "Accuracy on held-out training runs, with each decoder's share of the blend. "
            "These figures made the choice, so trust the held-out estimate instead.",
            tuple(f"{method.name} ({share:.0%})" for method, share in zip(tried, shares, strict=True)),
            100 * (np.array(scores).argmax(axis=-1) == trials.labels).mean(axis=1),
            "Accuracy (%)",
            baseline=100 / len(trials.classes),
        )
        blends = []
        for fits in zip(*(tried[index].learn_lengths(trials, lengths) for index in kept), strict=True):
            members = tuple(fit.classifier for fit in fits)
            bands = tuple(dict.fromkeys(band for member in members for band in member.bands))
            blend = DecoderMix(bands, members, tuple((weights * factors)[kept].tolist()))
            blends.append(Fit(blend, (figure, *(shown for fit in fits for shown in fit.figures))))
        return blends
