"""A scikit-learn or pyRiemann pipeline as a decoder."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoders.base import Decoder, Fit
from bci_online.decoders.classifier import Classifier
from bci_online.decoders.outside.estimator_files import load_estimator, store_estimator
from bci_online.decoders.trials import PAUSES, Trials
from bci_online.dsp.filterbank import Band
from bci_online.errors import BciError
from bci_online.extras import missing_extra, require_extra

_LEAST_PROBABILITY = 1e-4  # a forest gives 0, and one such window must not outweigh all the others
_NO_POWER = 1e-4  # of the channels' median, along a direction that the reference has emptied
_FILLER_AMPLITUDE = 0.1  # of the channels' median


def rank_filler(windows: FloatArray) -> FloatArray:
    """A fixed, faint noise in the directions that hold no signal, as the channels' sum under the average reference.

    Added to each window, it makes its covariance invertible, which pyRiemann needs.
    windows: (n_windows, n_channels, n_times). Returns (n_channels, n_times).
    """
    covariance = np.mean(windows @ windows.swapaxes(1, 2), axis=0) / windows.shape[2]
    powers, directions = np.linalg.eigh(covariance)
    level = np.median(np.diag(covariance))
    empty = directions[:, powers < _NO_POWER * level]
    noise = np.random.default_rng(0).standard_normal((empty.shape[1], windows.shape[2]))
    return np.asarray(_FILLER_AMPLITUDE * np.sqrt(level) * empty @ noise)


@dataclass(frozen=True)
class FittedPipeline(Classifier, kind="pipeline"):
    """`stored` is the fitted estimator in skops's format. shares: (n_classes,) of the windows that it learnt from."""

    stored: bytes
    filler: FloatArray
    shares: FloatArray

    @cached_property
    def _loaded(self) -> tuple[Any, tuple[str, ...]]:
        require_extra("skops", "A model with a scikit-learn pipeline")
        return load_estimator(self.stored)

    @property
    def libraries(self) -> tuple[str, ...]:
        return self._loaded[1]

    @property
    def attachments(self) -> dict[str, Any]:
        from sklearn.base import clone

        return {"estimator": clone(self._loaded[0])}

    def scores(self, windows: FloatArray) -> FloatArray:
        estimator, inputs = self._loaded[0], windows[:, 0].astype(np.float64) + self.filler
        if hasattr(estimator, "predict_proba"):  # less the shares, so that the many pauses do not sway it
            return np.asarray(np.log(np.maximum(estimator.predict_proba(inputs), _LEAST_PROBABILITY) / self.shares))
        if not hasattr(estimator, "decision_function"):
            return np.asarray(np.eye(len(self.shares))[estimator.predict(inputs)])
        margins = np.asarray(estimator.decision_function(inputs))
        return margins[:, None] * (-0.5, 0.5) if margins.ndim == 1 else margins


def _repeatable(estimator: Any) -> Any:
    """An unfitted copy that is seeded, and keeps no cache of pickles on disk."""
    from sklearn.base import clone

    copy = clone(estimator)
    for name, value in copy.get_params().items():
        setting = name.rpartition("__")[2]
        if setting == "memory" or (setting == "random_state" and value is None):
            copy.set_params(**{name: None if setting == "memory" else 0})
    return copy


def _weighing(estimator: Any, trials: Trials) -> dict[str, FloatArray]:
    """The argument of `fit` by which overlapping windows together weigh half as much as their trials.

    A penalty that was chosen for a hundred trials would otherwise do nothing against thousands of windows, each of
    which is also noisier than a whole trial.
    """
    from sklearn.utils.validation import has_fit_parameter

    prefix = ""
    while steps := getattr(estimator, "steps", None):
        prefix, estimator = f"{prefix}{steps[-1][0]}__", steps[-1][1]
    n_trials = len(np.unique(trials.origins[np.array(trials.classes)[trials.labels] != PAUSES]))
    if n_trials == len(trials) or not has_fit_parameter(estimator, "sample_weight"):
        return {}
    return {f"{prefix}sample_weight": np.full(len(trials), n_trials / 2 / len(trials))}


@dataclass(eq=False, repr=False)
class Pipeline(Decoder):
    """Any scikit-learn classifier of (n_trials, n_channels, n_times), given windows of one band in microvolts."""

    estimator: Any = None
    band_hz: tuple[float, float] = (8.0, 30.0)
    filter_order: int = 2

    name: ClassVar[str] = "pipeline"
    default_window_s: ClassVar[tuple[float, float]] = (0.5, 2.5)
    most_crops: ClassVar[int] = 2000
    attached: ClassVar[tuple[str, ...]] = ("estimator",)

    @classmethod
    def missing(cls) -> str | None:
        return missing_extra("skops")

    def check(self) -> None:
        """Refuse a pipeline that a model could not load again."""
        super().check()
        if not all(hasattr(self.estimator, method) for method in ("get_params", "fit", "predict")):
            raise BciError(
                f"A pipeline must be a scikit-learn classifier, with fit and predict, but is {self.estimator!r:.80}. "
                "Name one as in --decoder our_lab:pipeline."
            )
        load_estimator(store_estimator(_repeatable(self.estimator)))

    def learn(self, trials: Trials) -> Fit:
        band = Band(*self.band_hz, self.filter_order)
        windows = trials.band(band).astype(np.float64)
        filler = rank_filler(windows)
        fitted = _repeatable(self.estimator).fit(windows + filler, trials.labels, **_weighing(self.estimator, trials))
        return Fit(FittedPipeline((band,), store_estimator(fitted), filler, np.bincount(trials.labels) / len(trials)))
