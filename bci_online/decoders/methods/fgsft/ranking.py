"""The cross-validated accuracy of every segment, with its spatial filters refitted inside each fold."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.classifier import log_power
from bci_online.decoders.maths.spatial import most_telling
from bci_online.decoders.methods.fgsft.ensemble import dual_svm
from bci_online.decoders.methods.fgsft.quick_csp import quick_csp
from bci_online.decoders.methods.fgsft.segments import Grid
from bci_online.decoders.trials import Trials
from bci_online.dsp.filterbank import Band
from bci_online.dsp.statistics import span_covariances

FilterLearner = Callable[[FloatArray, IntArray], FloatArray]
_MOST_KEPT = 25_000_000
_SPANS_AT_ONCE = 21  # times three folds, two vectors of problems for `quick_csp`


@dataclass(frozen=True)
class Ranking:
    """How well each segment tells two classes apart.

    accuracy, merit: (n_segments,). features: (n_segments, n_folds, n_filters, n_trials), by each fold's filters.
    """

    accuracy: FloatArray
    merit: FloatArray
    features: FloatArray


def _lda_margins(features: FloatArray, members: FloatArray) -> FloatArray:
    """Every trial's margin under each fold's LDA, (n_spans, n_folds, n_trials).

    features: (n_spans, n_folds, n_filters, n_trials); members: (n_folds, n_trials, 2), averaging each class.
    """
    means = features @ members
    centred = features - means.mean(axis=-1, keepdims=True)
    difference = means[..., 1:] - means[..., :1]
    total = (centred * members.mean(axis=-1)[:, None]) @ centred.swapaxes(-1, -2)
    within = total - difference @ difference.swapaxes(-1, -2) / 4
    ridge = 0.02 * np.einsum("...dd->...", total)[..., None, None] / total.shape[-1] + 1e-6
    weights = np.linalg.solve(within + ridge * np.eye(total.shape[-1], dtype=total.dtype), difference)
    return np.asarray((weights.swapaxes(-1, -2) @ centred)[..., 0, :])


def _svm_margins(features: FloatArray, labels: IntArray, folds: IntArray) -> FloatArray:
    """As `_lda_margins`, with a linear SVM. folds: (n_trials,), the fold in which each trial is held out."""
    margins = np.empty((*features.shape[:2], len(labels)))
    for span, fold in np.ndindex(*features.shape[:2]):
        rows = features[span, fold].T.astype(np.float64)
        gram = rows @ rows[folds != fold].T
        dual, offset = dual_svm(gram[folds != fold], labels[folds != fold], 1.0)
        margins[span, fold] = gram @ dual + offset
    return margins


class Products:
    """Each band's covariances on the grid, (n_spans, n_pairs, n_trials). Small ones are worked out once for all
    pairs of classes and all steps.
    """

    def __init__(self, trials: Trials, grid: Grid) -> None:
        self._all, self._grid = trials, grid
        n_values = len(grid.bands) * len(grid.spans) * len(grid.channel_pairs[0]) * len(trials)
        is_in_order = bool(np.all(np.diff(trials.starts) > 0))
        self._kept: dict[Band, FloatArray] | None = {} if n_values <= _MOST_KEPT and is_in_order else None

    def of(self, trials: Trials, band: Band) -> FloatArray:
        """One band's covariances (n_spans, n_pairs, n_trials), for some of the trials that this was made for."""
        pairs, spans = self._grid.channel_pairs[0], self._grid.spans
        if self._kept is None:
            return span_covariances(trials.band(band), pairs, spans)
        if band not in self._kept:
            self._kept[band] = span_covariances(self._all.band(band), pairs, spans)
        return self._kept[band].take(np.searchsorted(self._all.starts, trials.starts), axis=2)


def rank_segments(
    trials: Trials,
    covariances: Products,
    grid: Grid,
    folds: IntArray,
    n_filters: int,
    shrinkage: float,
    relative: bool,
    exact: FilterLearner | None,
) -> Ranking:
    """Rank with CSP and LDA, which solve in batches, or with the `exact` filters and a linear SVM."""
    labels, n_folds = trials.labels, int(folds.max()) + 1
    members = (folds != np.arange(n_folds)[:, None])[..., None] * np.eye(2, dtype=np.float32)[labels]
    members /= members.sum(axis=1, keepdims=True)
    averaging = members.transpose(1, 0, 2).reshape(len(labels), -1)
    pairs, entries = grid.channel_pairs
    features = np.empty((*grid.shape, n_folds, n_filters, len(labels)), dtype=np.float32)
    margins = np.empty((*grid.shape, len(labels)), dtype=np.float32)
    step = max(1, _SPANS_AT_ONCE // len(grid.spans))
    for bands in (slice(first, first + step) for first in range(0, len(grid.bands), step)):
        # Where each band has few spans, several bands are laid end to end as if they were more spans.
        products = np.concatenate([covariances.of(trials, band) for band in grid.bands[bands]])
        class_means = (products @ averaging).reshape(*products.shape[:2], n_folds, 2).transpose(3, 1, 0, 2)
        class_means = class_means.reshape(2, len(pairs), -1)
        for group_number, entry in enumerate(entries):
            if exact is None:
                filters = most_telling(*quick_csp(class_means[:, entry], shrinkage), n_filters)
                filters = filters.reshape(len(products), n_folds, len(entry), n_filters)
            else:
                matrices = products[:, entry].astype(np.float64)
                fitted = [exact(matrices[..., folds != fold], labels[folds != fold]) for fold in range(n_folds)]
                filters = np.stack(fitted, axis=1)
            rows, columns = np.triu_indices(len(entry))
            taps = filters.swapaxes(-1, -2).reshape(len(products), -1, len(entry)).astype(np.float32)
            forms = taps[..., rows] * taps[..., columns] * np.where(rows == columns, 1, 2).astype(np.float32)
            power = (forms @ products[:, entry[rows, columns]]).reshape(-1, *features.shape[3:])
            logged = log_power(power, -2 if relative else None)
            features[bands, group_number] = logged.reshape(-1, *features.shape[2:])
            by_fold = _lda_margins(logged, members) if exact is None else _svm_margins(logged, labels, folds)
            margins[bands, group_number] = by_fold[:, folds, np.arange(len(labels))].reshape(-1, *margins.shape[2:])
    signed = margins.reshape(-1, len(labels)) * (2 * labels - 1).astype(np.float32)
    balance = (0.5 / np.bincount(labels)[labels]).astype(np.float32)
    accuracy = (signed > 0) @ balance
    # Accuracy moves in whole trials, so hundreds of segments tie. The mean probability of the truth does not.
    softened = (1 + np.tanh(signed / 2)) / 2 @ balance
    merit = softened if exact is None else accuracy + 1e-3 * softened
    return Ranking(accuracy, merit, features.reshape(-1, *features.shape[3:]))
