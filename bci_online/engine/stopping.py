"""Answering a cue from the sliding windows of its trial. Training and the engine both decide with these functions."""

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoders.classifier import softmax
from bci_online.dsp.state import Stateful
from bci_online.model.model import Gathering

_LEAST_CLEAN = 0.25  # of a trial's windows
_SAME_END_S = 0.15


def end_of(deadline: int, end: int, sfreq: float) -> int:
    """An end just short of the deadline is taken as the deadline, so that a marker's jitter changes nothing."""
    return deadline if abs(end - deadline) <= _SAME_END_S * sfreq else end


def running_means(scores: FloatArray) -> FloatArray:
    """scores: (n_windows, n_classes), NaN where spoilt. Returns the mean of the clean ones so far, NaN if too few."""
    clean = np.isfinite(scores[:, 0])
    counts = np.cumsum(clean)
    means = np.cumsum(np.where(clean[:, None], scores, 0), axis=0) / np.maximum(counts, 1)[:, None]
    return np.where((counts >= _LEAST_CLEAN * np.arange(1, len(scores) + 1))[:, None], means, np.nan)


def running_probabilities(scores: FloatArray, rule: Gathering) -> FloatArray:
    """What is believed after each window. A mean over more clean windows is trusted more."""
    counts = np.cumsum(np.isfinite(scores[:, 0]))
    sharpness = np.interp(counts, (1, max(2, rule.n_windows)), (rule.first_sharpness, rule.last_sharpness))
    return softmax(running_means(scores) * sharpness[:, None])


class WindowLog(Stateful):
    """The class scores of the last windows, by the position at which each ended."""

    remembers = ("_scores",)

    def __init__(self, n_classes: int, hop: int, n_kept: int) -> None:
        self._hop, self._scores = hop, np.full((n_kept, n_classes), np.nan)

    def add(self, stop: int, scores: FloatArray | None) -> None:
        row = self._scores[stop // self._hop % len(self._scores)]
        row[:] = np.nan if scores is None else scores[: len(row)]

    def between(self, first_stop: int, last_stop: int) -> FloatArray:
        hops = np.arange(-(-first_stop // self._hop), last_stop // self._hop + 1)
        return np.asarray(self._scores[hops % len(self._scores)])
