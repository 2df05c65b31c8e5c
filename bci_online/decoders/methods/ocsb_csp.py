"""OCSB-CSP: CSP on the time-frequency blocks that one well-connected channel shows to be telling."""

import warnings
from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar, Self

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.base import Decoder, Fit, one_against_one
from bci_online.decoders.classifier import Classifier, LogPower, log_power, two_class_scores
from bci_online.decoders.figures import ScalpMaps, TimeFrequencyMap
from bci_online.decoders.maths.learners import RbfSvm
from bci_online.decoders.maths.linear import margin_sharpness
from bci_online.decoders.maths.spatial import (
    SENSORIMOTOR_FROM_HZ,
    broadband,
    channel_votes,
    csp,
    most_voted,
    outermost,
    overlapping_bands,
    rhythms_only,
)
from bci_online.decoders.methods.blend import on_one_scale
from bci_online.decoders.trials import Trials
from bci_online.dsp.filterbank import Band
from bci_online.dsp.statistics import covariances


@dataclass(frozen=True)
class SvmOnPower(Classifier, kind="ocsb_csp"):
    """An SVM for two classes, on the log power of spatial filters.

    centre, spread: (n_filters,) standardise the features.
    """

    features: LogPower
    centre: FloatArray
    spread: FloatArray
    svm: RbfSvm
    sharpness: float

    def scores(self, windows: FloatArray) -> FloatArray:
        return two_class_scores(
            self.sharpness * self.svm.margins((self.features(windows) - self.centre) / self.spread)[:, 0]
        )

    def filters_and_patterns(self, trials: Trials) -> tuple[FloatArray, FloatArray]:
        return self.features.filters_and_patterns(trials, self.bands)


def fisher_scores(descriptors: FloatArray, labels: IntArray) -> FloatArray:
    """descriptors: (n_trials, n_blocks, n_kinds). Returns (n_blocks,), the Fisher ratios summed over the kinds."""
    first, second = descriptors[labels == 0], descriptors[labels == 1]
    ratios = (first.mean(axis=0) - second.mean(axis=0)) ** 2 / (first.var(axis=0) + second.var(axis=0) + 1e-20)
    return np.asarray(ratios.sum(axis=-1))


def _describe(signal: FloatArray, band: Band, sfreq: float) -> FloatArray:
    """Describe one block of one channel, for ranking.

    signal: (n_trials, n_times). Returns (n_trials, 2): log variance, and the periodogram's mean in the band.
    """
    phases = np.exp(
        -2j * np.pi * np.outer(np.arange(signal.shape[1]), np.linspace(band.low_hz, band.high_hz, 9)) / sfreq
    )
    density = (np.abs(signal @ phases) ** 2).mean(axis=1) / signal.shape[1]
    return np.column_stack([np.log(signal.var(axis=1) + 1e-12), density])


def _lasso_choices(features: FloatArray, labels: IntArray, weights: tuple[float, ...]) -> list[IntArray]:
    """The features that survive each weight, given as a share of the weight that leaves none."""
    from sklearn.linear_model import lasso_path

    targets = labels - labels.mean()
    pull = np.abs(targets @ features) / len(labels)
    order = np.argsort(weights)[::-1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # only the support matters, and it settles before the coefficients do
        path = lasso_path(features, targets, alphas=np.array(weights)[order] * (pull.max() + 1e-12), tol=1e-2)[1]
    return [
        np.flatnonzero(coefficients) if coefficients.any() else pull.argsort()[-1:]
        for coefficients in path.T[np.argsort(order)]
    ]


@dataclass(eq=False, repr=False)
class OCSBCSP(Decoder):
    """Channel voting, Fisher-ranked time-frequency blocks, CSP, Lasso and an RBF SVM."""

    n_channels: int = 16  # 0 keeps every channel that got a vote
    range_hz: tuple[float, float] = (4.0, 40.0)
    band_width_hz: float = 4.0
    filter_order: int = 2
    window_share: float = 0.5
    n_windows: int = 5
    n_filters: int = 4
    shrinkage: float = 0.02
    block_counts: tuple[int, ...] = (20, 45, 85)
    lasso_weights: tuple[float, ...] = (0.3, 0.1, 0.02)
    costs: tuple[float, ...] = (0.5, 4.0)
    n_folds: int = 3

    name: ClassVar[str] = "ocsb-csp"
    locks_to_cue: ClassVar[bool] = True
    most_crops: ClassVar[int] = 1200

    def for_sliding(self) -> Self:
        """Fixed settings, without a search. The folds' models set the threshold, so the final one must match them."""
        weights, costs = (tuple(sorted(values)[:1]) for values in (self.lasso_weights, self.costs))
        one_window = replace(self, range_hz=rhythms_only(self.range_hz), window_share=1.0, n_windows=1)
        return replace(one_window, block_counts=(17,), lasso_weights=weights, costs=costs)

    def learn_sliding(self, trials: Trials, *, blend: bool) -> Fit:
        return on_one_scale(self.learn(trials), self.name, trials)

    def learn(self, trials: Trials) -> Fit:
        self.require(
            n_channels=self.n_channels >= 0,
            band_width_hz=0.5 <= self.band_width_hz <= self.range_hz[1] - self.range_hz[0],
            window_share=2 / trials.n_times <= self.window_share <= 1,
            n_windows=self.n_windows >= 1,
            n_filters=self.n_filters >= 1,
            shrinkage=0 < self.shrinkage < 1,
            block_counts=min(self.block_counts, default=0) >= 1,
            lasso_weights=min(self.lasso_weights, default=0) > 0,
            costs=min(self.costs, default=0) > 0,
            n_folds=self.n_folds >= 2,
        )
        low_hz = 1.0 if self.range_hz[0] < SENSORIMOTOR_FROM_HZ else self.range_hz[0]
        votes = channel_votes(trials.band(broadband(trials.sfreq, low_hz)))
        fit = one_against_one(trials, lambda pair: [self._learn_pair(pair, votes)])[0]
        caption = (
            "Each trial votes for the channel most like the others. "
            f"{trials.channels[votes.argmax()]} ranks the blocks."
        )
        return Fit(
            fit.classifier,
            (ScalpMaps("Channel votes", caption, ("",), np.floor(votes)[None], "Votes", 1), *fit.figures),
        )

    def _learn_pair(self, trials: Trials, votes: FloatArray) -> Fit:
        """Fit two classes, choosing the number of blocks, the Lasso weight and the cost by cross-validation."""
        labels, picked = trials.labels, most_voted(votes, self.n_channels or max(2, int((votes >= 1).sum())))
        bands = overlapping_bands(*self.range_hz, [self.band_width_hz], self.filter_order)
        length = round(self.window_share * trials.n_times)
        starts = np.unique(np.linspace(0, trials.n_times - length, self.n_windows).astype(np.int64))
        blocks, described = [], []
        for band in bands:
            signal = trials.band(band)
            for start in starts:
                blocks.append(covariances(signal[:, picked, start : start + length]).astype(np.float32))
                described.append(_describe(signal[:, votes.argmax(), start : start + length], band, trials.sfreq))
        matrices, descriptors = np.stack(blocks), np.stack(described, axis=1)

        def extract(train: IntArray) -> tuple[IntArray, FloatArray, FloatArray]:
            """The blocks, best first; their filters; and every trial's features in that order."""
            order = np.argsort(-fisher_scores(descriptors[train], labels[train]), kind="stable")
            means = [matrices[:, train[labels[train] == label]].mean(axis=1, dtype=np.float64) for label in (0, 1)]
            filters = outermost(csp(means[0], means[1], self.shrinkage)[1], self.n_filters)
            forms = np.einsum("bcf,bdf->bcdf", filters, filters).reshape(len(filters), -1, filters.shape[-1])
            power = matrices.reshape(*matrices.shape[:2], -1) @ forms.astype(np.float32)
            logged = log_power(power[order].astype(np.float64), None)
            return order, filters[order], logged.swapaxes(0, 1).reshape(len(labels), -1)

        n_filters = min(self.n_filters, len(picked))
        grid = list(product(self.block_counts, self.lasso_weights, self.costs))
        margins = np.empty((len(grid), len(labels)))
        for train, test in trials.folds(self.n_folds):
            features = extract(train)[2]
            features = (features - features[train].mean(axis=0)) / (features[train].std(axis=0) + 1e-3)
            rows = iter(margins)
            for count in self.block_counts:
                for kept in _lasso_choices(features[train, : count * n_filters], labels[train], self.lasso_weights):
                    for cost in self.costs:
                        svm = RbfSvm.fit(features[train][:, kept], labels[train], cost)
                        next(rows)[test] = svm.margins(features[test][:, kept])[:, 0]
        # A soft count of right answers, since plain accuracy ties all over so small a grid.
        soft_right = np.tanh(3 * margins / (margins.std(axis=1, keepdims=True) + 1e-9) * (2 * labels - 1))
        best = int(soft_right.sum(axis=1).argmax())
        count, weight, cost = grid[best]

        order, filters, features = extract(np.arange(len(labels)))
        centre, spread = features.mean(axis=0), features.std(axis=0) + 1e-3
        features = (features - centre) / spread
        kept = _lasso_choices(features[:, : count * n_filters], labels, (weight,))[0]
        band_numbers, windows = np.divmod(order[kept // n_filters], len(starts))
        dense = np.zeros((len(kept), len(trials.channels)), dtype=np.float32)
        dense[:, picked] = filters[kept // n_filters, :, kept % n_filters]
        power = LogPower(np.c_[band_numbers, starts[windows], starts[windows] + length], dense)
        svm = RbfSvm.fit(features[:, kept], labels, cost)
        classifier = SvmOnPower(bands, power, centre[kept], spread[kept], svm, margin_sharpness(margins[best], labels))

        step = (starts[1] - starts[0] if len(starts) > 1 else length) / trials.sfreq
        middles_s = trials.start_s + (starts + length / 2) / trials.sfreq
        middles_hz, quarter = np.array([(band.low_hz + band.high_hz) / 2 for band in bands]), self.band_width_hz / 4
        figure = TimeFrequencyMap(
            "Block map",
            "How well each block separates the classes, drawn at its middle. The best "
            f"{min(count, len(order))} are used.",
            np.r_[middles_s - step / 2, middles_s[-1] + step / 2],
            np.r_[middles_hz - quarter, middles_hz[-1] + quarter],
            fisher_scores(descriptors, labels).reshape(len(bands), -1),
            "Fisher ratio",
        )
        return Fit(classifier, (figure,))
