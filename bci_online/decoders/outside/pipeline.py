"""A scikit-learn or pyRiemann pipeline as a decoder."""

import io
import warnings
from contextlib import redirect_stdout
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.base import Decoder, Fit
from bci_online.decoders.classifier import Classifier
from bci_online.decoders.outside.estimator_files import load_estimator, parts_of, store_estimator
from bci_online.decoders.trials import PAUSES, Trials
from bci_online.dsp.filterbank import Band
from bci_online.errors import BciError
from bci_online.extras import missing_extra, require_extra

_LEAST_PROBABILITY = 1e-4  # a forest gives 0, and one such window must not outweigh all the others
_NO_POWER = 1e-4  # of the channels' median, along a direction that the reference has emptied
_FILLER_AMPLITUDE = 0.1  # of the channels' median
_REPLACED: dict[str, tuple[tuple[object, ...], object]] = {  # a setting, the values that will not do, and one that does
    "random_state": ((None,), 0),
    "decision_function_shape": (("ovo",), "ovr"),  # the same fit, with a score for each class instead of each pair
}
_BY_DISTANCE = {"MDM", "FgMDM", "MeanField", "NearestConvexHull"}  # pyRiemann's classifiers that know no prior
_REHEARSAL_SHAPE = (45, 8, 125)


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
    """`stored` is the fitted estimator in skops's format. shares: (n_classes,), the prior in its probabilities."""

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
        if hasattr(estimator, "predict_proba"):  # less the prior, so that the many pauses do not sway it
            return np.asarray(np.log(np.maximum(estimator.predict_proba(inputs), _LEAST_PROBABILITY) / self.shares))
        if not hasattr(estimator, "decision_function"):
            return np.asarray(np.eye(len(self.shares))[estimator.predict(inputs)])
        margins = np.asarray(estimator.decision_function(inputs))
        return margins[:, None] * (-0.5, 0.5) if margins.ndim == 1 else margins


def _prepared(estimator: Any) -> Any:
    """An unfitted copy that keeps no cache of pickles on disk, with `_REPLACED` applied to all steps and grids."""
    from sklearn.base import clone

    copy = deepcopy(clone(estimator))  # a frozen step is its own clone
    for settings in [part for part in parts_of(copy, set()) if isinstance(part, dict)]:
        for name, value in settings.items():
            unwanted, wanted = _REPLACED.get(str(name).rpartition("__")[2], ((), None))
            if unwanted and isinstance(value, list | tuple):
                settings[name] = [wanted if choice in unwanted else choice for choice in value]
            elif unwanted and value in unwanted:
                settings[name] = wanted
        if "leaf_size" in settings and "algorithm" in settings:
            settings["algorithm"] = "brute"  # the same neighbours, without a search tree that a model may not load
    return copy.set_params(**{name: None for name in copy.get_params() if name.rpartition("__")[2] == "memory"})


def _rehearsed(estimator: Any) -> Any:
    """The estimator fitted to a little noise, which shows what a fitted one holds. None if it needs other windows."""
    windows = np.random.default_rng(0).normal(0, 5, _REHEARSAL_SHAPE)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            return estimator.fit(windows, np.arange(len(windows)) % 3)
    except Exception:  # the real fit will tell
        return None


def _last_step(fitted: Any) -> Any:
    """The classifier that gives a pipeline's or a search's probabilities."""
    while True:
        if steps := getattr(fitted, "steps", None):
            fitted = steps[-1][1]
        elif (inner := getattr(fitted, "best_estimator_", getattr(fitted, "_pipe", None))) is not None:
            fitted = inner  # the second is that of pyRiemann's TSClassifier
        else:
            return fitted


def _prior(fitted: Any, labels: IntArray) -> FloatArray:
    """How likely the fitted estimator takes each class to be before it sees a window, (n_classes,)."""
    from sklearn.utils.class_weight import compute_sample_weight

    step = _last_step(fitted)
    kinds = {kind.__name__ for kind in type(step).__mro__}
    if (stated := getattr(step, "priors_", getattr(step, "class_prior_", None))) is not None:
        prior = np.asarray(stated, dtype=np.float64)
    elif kinds & _BY_DISTANCE and "KNearestNeighbor" not in kinds:  # which derives from MDM, but counts neighbours
        prior = np.ones(labels.max() + 1)
    else:
        class_weight = getattr(step, "class_weight", None)
        class_weight = "balanced" if isinstance(class_weight, str) else class_weight  # or "balanced_subsample"
        prior = np.bincount(labels, compute_sample_weight(class_weight, labels)).astype(np.float64)
    return np.asarray(np.maximum(prior / prior.sum(), _LEAST_PROBABILITY))


def _weighing(estimator: Any, trials: Trials) -> dict[str, FloatArray]:
    """The argument of `fit` by which overlapping windows together weigh half as much as their trials.

    A penalty that was chosen for a hundred trials would otherwise do nothing against thousands of windows, each of
    which is also noisier than a whole trial. Bagging and forests would take the weights' sum for the number of windows
    of which `max_samples` is a share, and so get none.
    """
    from sklearn.utils.validation import has_fit_parameter

    prefix = ""
    while steps := getattr(estimator, "steps", None):
        prefix, estimator = f"{prefix}{steps[-1][0]}__", steps[-1][1]
    n_trials = len(np.unique(trials.origins[np.array(trials.classes)[trials.labels] != PAUSES]))
    draws_windows = any(name.endswith("max_samples") for name in estimator.get_params())
    if n_trials == len(trials) or draws_windows or not has_fit_parameter(estimator, "sample_weight"):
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
        load_estimator(store_estimator(unfitted := _prepared(self.estimator)))
        if (fitted := _rehearsed(unfitted)) is not None:
            load_estimator(store_estimator(fitted))

    def learn(self, trials: Trials) -> Fit:
        band = Band(*self.band_hz, self.filter_order)
        windows = trials.band(band).astype(np.float64)
        filler = rank_filler(windows)
        fitted = _prepared(self.estimator).fit(windows + filler, trials.labels, **_weighing(self.estimator, trials))
        return Fit(FittedPipeline((band,), store_estimator(fitted), filler, _prior(fitted, trials.labels)))
