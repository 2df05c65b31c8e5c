"""When a cued trial ends, and what is believed until then. The Decider and training's search share these kernels."""

from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoders.classifier import softmax
from bci_online.intake.breaks import SAME_END_S
from bci_online.model.model import Gathering

_LEAST_CLEAN = 0.25  # of a trial's windows


def snapped_end(deadline: int, end: int, sfreq: float) -> int:
    """Take an end close to the deadline as the deadline, so that a marker's jitter changes nothing."""
    return deadline if abs(end - deadline) <= SAME_END_S * sfreq else end


class Stop(NamedTuple):
    """How a cued trial ends: with these `probabilities` (n_classes,), or with None for an abstention.

    `sure_look` is the number of the look that was sure enough, or None if the trial was heard out.
    """

    probabilities: FloatArray | None
    sure_look: int | None = None


def stop_of(looks: FloatArray, confidence: float, is_over: bool) -> Stop | None:
    """The stopping rule. Returns None while the trial goes on.

    looks: (n_looks, n_classes), the probabilities each time that the trial was looked at, NaN where spoilt. The first
    look that reaches `confidence` ends the trial, unless that is 1. Once the trial `is_over`, the last look decides.
    """
    if confidence < 1 and len(sure := np.flatnonzero(looks.max(axis=1) >= confidence)):
        return Stop(looks[sure[0]], int(sure[0]))
    if not is_over:
        return None
    return Stop(looks[-1] if len(looks) and not np.isnan(looks[-1, 0]) else None)


def running_means(scores: FloatArray) -> FloatArray:
    """The mean of the clean windows so far, NaN while too few are. scores: (n_windows, n_classes), NaN where spoilt."""
    is_clean = np.isfinite(scores[:, 0])
    n_clean = np.cumsum(is_clean)
    means = np.cumsum(np.where(is_clean[:, None], scores, 0), axis=0) / np.maximum(n_clean, 1)[:, None]
    has_enough = n_clean >= _LEAST_CLEAN * np.arange(1, len(scores) + 1)
    return np.where(has_enough[:, None], means, np.nan)


def running_probabilities(scores: FloatArray, rule: Gathering) -> FloatArray:
    """What is believed after each window, (n_windows, n_classes). A mean over more clean windows is trusted more."""
    n_clean = np.cumsum(np.isfinite(scores[:, 0]))
    sharpness = np.interp(n_clean, (1, max(2, rule.n_windows)), (rule.first_sharpness, rule.last_sharpness))
    return softmax(running_means(scores) * sharpness[:, None])
