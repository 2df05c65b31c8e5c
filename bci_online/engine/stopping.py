"""When a cued trial ends, and what is believed until then. The Decider and training's search share these kernels."""

import numpy as np

from bci_online.arrays import BoolArray, FloatArray
from bci_online.decoders.classifier import softmax
from bci_online.intake.breaks import SAME_END_S
from bci_online.model.model import Gathering

_LEAST_CLEAN = 0.25  # of a trial's windows


def snapped_end(deadline: int, end: int, sfreq: float) -> int:
    """Take an end close to the deadline as the deadline, so that a marker's jitter changes nothing."""
    return deadline if abs(end - deadline) <= SAME_END_S * sfreq else end


def is_sure(probabilities: FloatArray, confidence: float) -> BoolArray:
    """Whether a trial may end early. A confidence of 1 hears it out. probabilities: (..., n_classes)."""
    return np.asarray((probabilities.max(axis=-1) >= confidence) & (confidence < 1))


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
