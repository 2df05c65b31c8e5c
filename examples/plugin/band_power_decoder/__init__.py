"""A whole decoder plug-in: the log power of each channel in a few bands, and linear discriminant analysis."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from bci_online.decoders import Band, Classifier, Decoder, Fit, Trials


def log_power(windows: np.ndarray) -> np.ndarray:
    """From (n_windows, ..., n_times) to (n_windows, n_features)."""
    return np.log(np.mean(np.square(windows), axis=-1) + 1e-6).reshape(len(windows), -1)


@dataclass(frozen=True)
class LinearOnBandPower(Classifier, kind="band_power_decoder.linear"):
    """What is learnt. The model file stores these fields under the `kind`, so neither may ever be renamed."""

    weights: np.ndarray
    offsets: np.ndarray

    def scores(self, windows: np.ndarray) -> np.ndarray:
        """From (n_windows, n_bands, n_channels, n_times) to log probabilities (n_windows, n_classes)."""
        return log_power(windows) @ self.weights + self.offsets


@dataclass(eq=False, repr=False)
class BandPower(Decoder):
    """Each channel's power in the mu and beta bands. Its fields are a recipe's [settings]."""

    bands_hz: tuple[tuple[float, float], ...] = ((8, 13), (13, 30))

    name: ClassVar[str] = "band-power"

    def learn(self, trials: Trials) -> Fit:
        bands = tuple(Band(low, high) for low, high in self.bands_hz)
        features = log_power(np.stack([trials.band(band) for band in bands], axis=1))
        n_classes = len(trials.classes)
        lda = LinearDiscriminantAnalysis("lsqr", shrinkage=0.1, priors=np.full(n_classes, 1 / n_classes))
        lda.fit(features, trials.labels)
        columns = (-0.5, 0.5) if n_classes == 2 else 1  # for two classes, scikit-learn keeps only their difference
        return Fit(LinearOnBandPower(bands, lda.coef_.T * columns, lda.intercept_ * columns))


class LogPower(TransformerMixin, BaseEstimator):
    """A step for scikit-learn pipelines. A model may hold it, since it comes with a plug-in."""

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> "LogPower":
        self.n_features_in_ = X.shape[1]
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        return log_power(X)
