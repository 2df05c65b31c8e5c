"""The trained network, in NumPy."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_online.arrays import FloatArray
from bci_online.decoders.classifier import softmax
from bci_online.stored import Stored


def attended(signal: FloatArray) -> FloatArray:
    """Each channel replaced by a blend of those like it. (n_trials, n_channels, n_times) in and out."""
    likeness = signal @ signal.swapaxes(1, 2)
    return softmax(likeness / (likeness.std(axis=(1, 2), keepdims=True) + 1e-12)) @ signal


@dataclass(frozen=True)
class Network(Stored, kind="attention_network"):
    """Attention, convolution, pooling and a linear layer.

    Both convolutions and the batch norm are folded into one kernel.

    gains: (n_channels, n_times); kernel: (n_maps, n_channels, n_taps); bias: (n_maps,); weights: (n_features,
    n_classes), for the pooled maps and then the extra features.
    """

    gains: FloatArray
    kernel: FloatArray
    bias: FloatArray
    pool: int
    stride: int
    weights: FloatArray
    offsets: FloatArray

    def __call__(self, signal: FloatArray, extra: FloatArray) -> FloatArray:
        """Score each class.

        signal: (n_trials, n_channels, n_times); extra: (n_trials, n_extra). Returns (n_trials, n_classes).
        """
        taps = sliding_window_view(signal + self.gains * attended(signal), self.kernel.shape[-1], axis=-1)
        maps = np.maximum(np.tensordot(taps, self.kernel, ((1, 3), (1, 2))) + self.bias, 0).swapaxes(1, 2)
        pooled = sliding_window_view(maps, self.pool, axis=-1)[:, :, :: self.stride].mean(axis=-1)
        return np.asarray(np.hstack([pooled.reshape(len(signal), -1), extra]) @ self.weights + self.offsets)
