"""The default sliding classifier, hop by hop.

Between two hops the processor's caches go cold, so latency follows the memory that is touched. A blend needs only sums
over its window, and so each hop's share is worked out once and kept. The rest is one compiled call.
"""

import math
from typing import Any, Self

import numpy as np

from bci_online.arrays import FloatArray, IntArray, compiled
from bci_online.decoders.methods.baselines import LinearOnPower
from bci_online.decoders.methods.blend import Blend
from bci_online.decoders.methods.fgsft.ensemble import SvmEnsemble
from bci_online.decoders.methods.quick_tangent import QuickTangent
from bci_online.engine.signal_history import SignalHistory
from bci_online.model.model import Stage


@compiled(reorder_sums=True)
def _add_terms(
    piece: FloatArray,
    filter_bands: IntArray,
    filters: FloatArray,
    tangent_bands: IntArray,
    picked: IntArray,
    sums: FloatArray,
) -> None:
    """piece: (n_bands, n_channels). The terms are each filter's square, then the products of the picked channels."""
    for index in range(len(filters)):
        band, value = filter_bands[index], np.float32(0)
        for channel in range(filters.shape[1]):
            value += filters[index, channel] * piece[band, channel]
        sums[index] += value * value
    term = len(filters)
    for band in tangent_bands:
        for row in range(len(picked)):
            for column in range(row + 1):
                sums[term] += piece[band, picked[row]] * piece[band, picked[column]]
                term += 1


@compiled(reorder_sums=True)
def _invert(matrix: FloatArray) -> None:
    """Gauss-Jordan in place. The matrix is positive definite, so no pivot needs choosing."""
    for pivot in range(len(matrix)):
        scale, matrix[pivot, pivot] = 1 / matrix[pivot, pivot], 1.0
        lead = matrix[pivot] * scale
        for row in range(len(matrix)):
            factor, matrix[row, pivot] = matrix[row, pivot], 0.0
            for column in range(len(matrix)):
                matrix[row, column] -= factor * lead[column]
        matrix[pivot] = lead


@compiled(reorder_sums=True)
def _add_svm_scores(log_odds: FloatArray, factor: float, scores: FloatArray) -> None:
    """As `SvmEnsemble.from_features`."""
    n_classes, member = len(scores), 0
    odds_against = np.ones(n_classes)
    for first in range(n_classes):
        for second in range(first + 1, n_classes):
            for_first = for_second = 0.0
            for _ in range(2 * len(log_odds) // (n_classes * (n_classes - 1))):
                odds = math.exp(min(max(log_odds[member], -30.0), 30.0))
                for_first, for_second, member = for_first + 1 / (1 + odds), for_second + odds / (1 + odds), member + 1
            odds_against[first] += for_second / for_first
            odds_against[second] += for_first / for_second
    for label in range(n_classes):
        scores[label] -= factor * math.log(odds_against[label])


@compiled(reorder_sums=True)
def _scores(
    signal: FloatArray,
    origin: int,
    stop: int,
    length: int,
    hop: int,
    held: IntArray,
    kept: FloatArray,
    filter_bands: IntArray,
    filters: FloatArray,
    tangent_bands: IntArray,
    picked: IntArray,
    anchors: FloatArray,
    weights: FloatArray,
    offsets: FloatArray,
    n_classes: int,
    svm_factor: float,
) -> FloatArray:
    """kept: (n_slots, 2, n_terms), a hop's sums over its whole, and over the tail with which a window begins.

    `held` says which hop each slot has. weights: (n_outputs, n_features) gives the scores, then the SVMs' log odds.
    """
    piece = np.empty(signal.shape[:2], dtype=np.float32)
    sums, start, n_tail = np.zeros(kept.shape[2]), stop - length, length % hop
    for number in range(start // hop, stop // hop):
        slot, end = number % len(held), (number + 1) * hop
        if held[slot] != number:
            held[slot], kept[slot, 0] = number, 0
            for position in range(end - 1, max(start, end - hop) - 1, -1):
                for band in range(signal.shape[0]):
                    for channel in range(signal.shape[1]):
                        piece[band, channel] = signal[band, channel, position - origin]
                _add_terms(piece, filter_bands, filters, tangent_bands, picked, kept[slot, 0])
                if position == end - n_tail:
                    kept[slot, 1] = kept[slot, 0]
        part = 1 if end - hop < start else 0
        for term in range(len(sums)):
            sums[term] += kept[slot, part, term]

    features, term, size = np.empty(weights.shape[1]), len(filters), len(picked)
    for index in range(len(filters)):
        features[index] = math.log(sums[index] / length + 1e-4)
    for band in range(len(anchors)):
        matrix, first = anchors[band].copy(), term
        for row in range(size):
            for column in range(row + 1):
                matrix[row, column] = matrix[column, row] = anchors[band, row, column] + sums[term] / length
                term += 1
        _invert(matrix)
        for row in range(size):
            for column in range(row + 1):
                features[first + row * (row + 1) // 2 + column] = matrix[row, column]
    outputs = offsets.copy()
    for output in range(len(weights)):
        for index in range(len(features)):
            outputs[output] += weights[output, index] * features[index]
    _add_svm_scores(outputs[n_classes:], svm_factor, outputs[:n_classes])
    return outputs[:n_classes]


def _on_triangle(tangent: QuickTangent) -> FloatArray:
    """Its weights for the lower triangles of the symmetric inverses, (n_terms, n_classes)."""
    whole = tangent.weights.reshape(*tangent.anchors.shape, -1)
    rows, columns = np.tril_indices(len(tangent.picked))
    folded = whole[:, rows, columns] + whole[:, columns, rows] * (rows != columns)[:, None]
    return np.asarray(folded.reshape(-1, whole.shape[-1]))


class RunningBlend:
    """Gives the stage's calibrated scores, for windows that end on a hop."""

    def __init__(self, stage: Stage, blend: Blend, history: SignalHistory, hop: int) -> None:
        from scipy.linalg import block_diag

        svm, tangent, *linear = blend.members
        assert isinstance(svm, SvmEnsemble)
        assert isinstance(tangent, QuickTangent)
        plain = [own for own in linear if isinstance(own, LinearOnPower)]
        factors = stage.sharpness * blend.weights / blend.spreads
        on_power: list[SvmEnsemble | LinearOnPower] = [svm, *plain]
        of_scores = [factor * own.weights for own, factor in zip(plain, factors[2:], strict=True)]
        weights = block_diag(svm.weights, np.vstack([*of_scores, factors[1] * _on_triangle(tangent)]))
        offsets = factors[1:] @ np.array([tangent.offsets, *(own.offsets for own in plain)]) - factors @ blend.centres
        bands = [history.band_numbers(own.bands)[own.features.cells[:, 0]] for own in on_power]
        n_slots = stage.length // hop + 1
        self._history = history
        self._arguments: tuple[Any, ...] = (
            stage.length,
            hop,
            np.full(n_slots, -1),
            np.zeros((n_slots, 2, len(weights)), dtype=np.float32),
            np.concatenate(bands),
            np.vstack([own.features.filters for own in on_power]).astype(np.float32),
            history.band_numbers(tangent.bands),
            np.array(tangent.picked, dtype=np.int64),
            np.array(tangent.anchors, dtype=np.float64),
            np.ascontiguousarray(np.roll(weights, svm.n_classes, axis=1).T),
            np.r_[offsets, svm.offsets],
            svm.n_classes,
            float(factors[0]),
        )

    @classmethod
    def of(cls, stage: Stage, history: SignalHistory, hop: int) -> Self | None:
        """None for any other classifier. The compiled loops check no index, so the shapes are checked here."""
        blend = stage.classifier
        if not isinstance(blend, Blend) or len(blend.members) < 2:
            return None
        svm, tangent, *linear = blend.members
        plain = [own for own in linear if isinstance(own, LinearOnPower)]
        if not (isinstance(svm, SvmEnsemble) and isinstance(tangent, QuickTangent) and len(plain) == len(linear)):
            return None
        n_channels, size = history.buffer[0].shape[1], len(tangent.picked)
        fits = all(
            not own.relative_to
            and (own.cells[:, 1:] == (0, stage.length)).all()
            and own.filters.shape == (len(own.cells), n_channels) == (len(weights), n_channels)
            for own, weights in [(svm.features, svm.weights), *((own.features, own.weights) for own in plain)]
        )
        fits &= set(tangent.picked.tolist()) <= set(range(n_channels))
        fits &= tangent.anchors.shape == (len(tangent.bands), size, size)
        fits &= svm.offsets.shape == svm.weights.shape[1:] and tangent.weights.shape[1] == svm.n_classes
        return cls(stage, blend, history, hop) if fits else None

    def scores(self, stop: int) -> FloatArray:
        signal, origin = self._history.buffer
        return _scores(signal, origin, stop, *self._arguments)
