"""The default sliding classifier, hop by hop.

Between two hops the processor's caches go cold, so latency follows the memory that is touched. A blend needs only sums
over its window, and so each hop's share is worked out once and kept. The rest is one compiled call.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bci_online.arrays import FloatArray, IntArray, compiled
from bci_online.decoders.classifier import Classifier, WindowScorer
from bci_online.decoders.maths.inversion import invert_in_place
from bci_online.decoders.methods.baselines import LinearOnPower
from bci_online.decoders.methods.fgsft.ensemble import SvmEnsemble
from bci_online.decoders.methods.quick_tangent import QuickTangent
from bci_online.dsp.filterbank import Band


@compiled(reorder_sums=True)
def _add_terms(
    piece: FloatArray,
    band_edges: IntArray,
    filters: FloatArray,
    tangent_bands: IntArray,
    picked: IntArray,
    line: FloatArray,
    sums: FloatArray,
) -> None:
    """piece: (n_bands, n_channels). The terms are each filter's square, then the products of the picked channels.

    filters: (n_channels, n_filters) in order of band, so that vectors run across a band's filters. `line` is scratch.
    """
    n_channels, n_filters = filters.shape
    for index in range(n_filters):
        line[index] = 0
    for band in range(len(piece)):
        first, last = np.uint64(band_edges[band]), np.uint64(band_edges[band + 1])
        for channel in range(n_channels):
            value = piece[band, channel]
            for place in range(first, last):
                line[place] += filters[channel, place] * value
    for index in range(n_filters):
        sums[index] += line[index] * line[index]
    term = n_filters
    for band in tangent_bands:
        for row in range(len(picked)):
            line[row] = value = piece[band, picked[row]]
            for column in range(row + 1):
                sums[np.uint64(term + column)] += value * line[column]
            term += row + 1


@compiled(reorder_sums=True)
def _add_svm_scores(log_odds: FloatArray, factor: float, scores: FloatArray) -> None:
    """As `SvmEnsemble.from_margins`."""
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
    band_edges: IntArray,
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
    piece, line = np.empty(signal.shape[:2], dtype=np.float32), np.empty(kept.shape[2], dtype=np.float32)
    sums, start, n_tail = np.zeros(kept.shape[2]), stop - length, length % hop
    for number in range(start // hop, stop // hop):
        slot, end = number % len(held), (number + 1) * hop
        if held[slot] != number:
            held[slot], kept[slot, 0] = number, 0
            for position in range(end - 1, max(start, end - hop) - 1, -1):
                for band in range(signal.shape[0]):
                    for channel in range(signal.shape[1]):
                        piece[band, channel] = signal[band, channel, position - origin]
                _add_terms(piece, band_edges, filters, tangent_bands, picked, line, kept[slot, 0])
                if position == end - n_tail:
                    for term in range(len(sums)):
                        kept[slot, 1, term] = kept[slot, 0, term]
        part = 1 if end - hop < start else 0
        for term in range(len(sums)):
            sums[term] += kept[slot, part, term]

    features, term, size = np.empty(weights.shape[1]), filters.shape[1], len(picked)
    for index in range(filters.shape[1]):
        features[index] = math.log(sums[index] / length + 1e-4)
    matrices = np.empty(anchors.shape)
    for band in range(len(anchors)):
        matrix, first = matrices[band], term
        for row in range(size):
            for column in range(row + 1):
                matrix[row, column] = matrix[column, row] = anchors[band, row, column] + sums[term] / length
                term += 1
        invert_in_place(matrices[band : band + 1])
        for row in range(size):
            for column in range(row + 1):
                features[first + row * (row + 1) // 2 + column] = matrix[row, column]
    outputs = offsets.copy()
    for output in range(len(weights)):
        total = 0.0
        for index in range(len(features)):
            total += weights[output, index] * features[index]
        outputs[output] += total
    _add_svm_scores(outputs[n_classes:], svm_factor, outputs[:n_classes])
    return outputs[:n_classes]


def _on_triangle(tangent: QuickTangent) -> FloatArray:
    """Its weights for the lower triangles of the symmetric inverses, (n_terms, n_classes)."""
    whole = tangent.weights.reshape(*tangent.anchors.shape, -1)
    rows, columns = np.tril_indices(len(tangent.picked))
    folded = whole[:, rows, columns] + whole[:, columns, rows] * (rows != columns)[:, None]
    return np.asarray(folded.reshape(-1, whole.shape[-1]))


def _fits(on_power: Sequence[SvmEnsemble | LinearOnPower], tangent: QuickTangent, n_channels: int, length: int) -> bool:
    """Whether the members' arrays have the shapes that the compiled loops, which check no index, take for granted."""
    size = len(tangent.picked)
    return (
        all(member.reads_whole_windows(length) for member in on_power)
        and all(member.features.filters.shape == (len(member.features.cells), n_channels) for member in on_power)
        and all(len(member.features.filters) == len(member.weights) for member in on_power)
        and all(member.offsets.shape == member.weights.shape[1:] for member in on_power)
        and set(tangent.picked.tolist()) <= set(range(n_channels))
        and tangent.anchors.shape == (len(tangent.bands), size, size)
    )


def running_scorer(
    members: Sequence[Classifier],
    factors: FloatArray,
    centres: FloatArray,
    bank: Sequence[Band],
    n_channels: int,
    length: int,
    hop: int,
) -> WindowScorer | None:
    """Fold a blend into one linear map over running sums. None unless its members are of the default's kinds.

    A member's scores, less its `centres` (n_members, n_classes), are multiplied by its `factors` (n_members,).
    """
    svm, tangent, *others = (*members, None) if len(members) < 2 else members
    linear = [member for member in others if isinstance(member, LinearOnPower)]
    if not (isinstance(svm, SvmEnsemble) and isinstance(tangent, QuickTangent) and len(linear) == len(others)):
        return None
    on_power: list[SvmEnsemble | LinearOnPower] = [svm, *linear]
    if not _fits(on_power, tangent, n_channels, length) or tangent.weights.shape[1] != svm.n_classes:
        return None

    def band_numbers(member: Classifier) -> IntArray:
        return np.array([bank.index(band) for band in member.bands], dtype=np.int64)

    of_scores = [factor * member.weights for member, factor in zip(linear, factors[2:], strict=True)]
    weights = block_diag(svm.weights, np.vstack([*of_scores, factors[1] * _on_triangle(tangent)]))
    offsets = factors[1:] @ np.array([tangent.offsets, *(member.offsets for member in linear)]) - factors @ centres
    filter_bands = np.concatenate([band_numbers(member)[member.features.cells[:, 0]] for member in on_power])
    order = np.argsort(filter_bands, kind="stable")
    weights[: len(order)] = weights[order]
    n_slots = length // hop + 1
    arguments: tuple[Any, ...] = (
        length,
        hop,
        np.full(n_slots, -1),
        np.zeros((n_slots, 2, len(weights)), dtype=np.float32),
        np.searchsorted(filter_bands[order], np.arange(len(bank) + 1)),
        np.ascontiguousarray(np.vstack([member.features.filters for member in on_power])[order].T, dtype=np.float32),
        band_numbers(tangent),
        np.array(tangent.picked, dtype=np.int64),
        np.array(tangent.anchors, dtype=np.float64),
        np.ascontiguousarray(np.roll(weights, svm.n_classes, axis=1).T),
        np.r_[offsets, svm.offsets],
        svm.n_classes,
        float(factors[0]),
    )
    return lambda signal, origin, stop: _scores(signal, origin, stop, *arguments)
