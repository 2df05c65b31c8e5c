"""The decoders as scikit-learn estimators, and by name. Running a model needs none of this, nor scikit-learn."""

from collections.abc import Iterable
from dataclasses import replace
from inspect import isabstract
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders import base
from bci_online.decoders.classifier import softmax
from bci_online.decoders.epochs import checked, plain
from bci_online.decoders.methods import attention, auto, baselines, ctssp, dsfe, fgsft, ocsb_csp
from bci_online.decoders.outside import network, pipeline
from bci_online.decoders.outside.plugins import plugins
from bci_online.decoders.trials import Trials, remember
from bci_online.dsp.filterbank import filter_epochs
from bci_online.errors import BciError, listing


class Decoder(ClassifierMixin, BaseEstimator, base.Decoder):  # type: ignore[misc]
    """A method of decoding. A subclass is a dataclass of settings with a `name` and a `learn` method.

    As a scikit-learn estimator it takes unfiltered epochs and filters each causally from its first sample.
    `sfreq` is their rate; `ch_names` lets a decoder use the electrodes' places. MNE `Epochs` bring both.
    A method of spatial filters has `filters_` and `patterns_` once fitted, both (n_components, n_channels) as in MNE.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """X: (n_trials, n_channels, n_times) or MNE `Epochs`, in the order of recording; y: (n_trials,)."""
        self._unfit()
        epochs, sfreq, own_names = checked(X)
        classes, labels, counts = np.unique(np.asarray(y), return_inverse=True, return_counts=True)
        if labels.shape != (len(epochs),):
            raise BciError(f"y must hold one label for each of the {len(epochs)} trials, but has shape {labels.shape}.")
        if len(counts) < 2 or counts.min() < 2:
            found = listing(f"{count} of class {name}" for name, count in zip(classes, counts, strict=True))
            raise BciError(f"y needs two or more classes with two or more trials each, but has {found}.")
        names = own_names if self.ch_names is None else plain(self.ch_names)
        if names is not None and len(names) != epochs.shape[1]:
            raise BciError(f"ch_names has {len(names)} names, but X has {epochs.shape[1]} channels.")
        self.classes_, self.epoch_shape_, self.n_features_in_ = classes, epochs.shape[1:], epochs.shape[1]
        self.sfreq_, self.epoch_names_ = sfreq or float(self.sfreq), own_names
        self.ch_names_ = tuple(names or (f"#{index + 1}" for index in range(epochs.shape[1])))
        # Epochs may come in volts or microvolts.
        self.scale_ = 10.0 / (float(np.median(epochs.std(axis=-1).max(axis=-1))) or 1.0)
        try:
            method = replace(self, **{name: plain(value) for name, value in self.get_params(deep=False).items()})
            trials = self._trials(epochs, labels)
            self.classifier_ = method.learn_checked(trials).classifier
            if spatial := self.classifier_.filters_and_patterns(trials):
                self.filters_, self.patterns_ = spatial
        except BaseException:
            self._unfit()
            raise
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "classifier_" in state and "sfreq_" not in state:  # pickled by the first release, which took only arrays
            n_channels = state["epoch_shape_"][0]
            names = plain(state["ch_names"]) or tuple(f"#{index + 1}" for index in range(n_channels))
            state |= {"sfreq_": state["sfreq"], "epoch_names_": None, "ch_names_": names, "n_features_in_": n_channels}
        super().__setstate__(state)

    def _unfit(self) -> None:
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        """Returns (n_trials, n_classes), in the order of `classes_`."""
        return softmax(self._scores(X))

    def decision_function(self, X: ArrayLike) -> FloatArray:
        """Log odds of the second class (n_trials,); with more classes, scores (n_trials, n_classes)."""
        scores = self._scores(X)
        return np.diff(scores)[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: ArrayLike) -> np.ndarray[Any, Any]:
        best = self._scores(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def _scores(self, X: ArrayLike) -> FloatArray:
        check_is_fitted(self)
        epochs, sfreq, names = checked(X)
        if sfreq and not np.isclose(sfreq, self.sfreq_):
            raise BciError(f"These epochs are at {sfreq:g} Hz, but the decoder was fitted at {self.sfreq_:g} Hz.")
        if names and self.epoch_names_:
            if missing := [name for name in self.epoch_names_ if name not in names]:
                raise BciError(f"These epochs lack {listing(missing)}, which the decoder was fitted on.")
            epochs = epochs[:, [names.index(name) for name in self.epoch_names_]]
        if epochs.shape[1:] != self.epoch_shape_:
            raise BciError(f"X must have (n_channels, n_times) = {self.epoch_shape_}, but has {epochs.shape[1:]}.")
        return self.classifier_.score_trials(self._trials(epochs, np.zeros(len(epochs), dtype=np.int64)))

    def _trials(self, epochs: FloatArray, labels: IntArray) -> Trials:
        centred = (epochs - epochs[..., :1]) * self.scale_
        order = np.arange(len(epochs))
        filtered = remember(lambda band: np.hstack(list(filter_epochs(centred, band, self.sfreq_))))
        n_times = epochs.shape[2]
        classes = tuple(str(name) for name in self.classes_)
        return Trials(filtered, order * n_times, n_times, labels, order, classes, self.ch_names_, self.sfreq_)


class FGSFT(Decoder, fgsft.FGSFT):
    __doc__ = fgsft.FGSFT.__doc__


class CTSSP(Decoder, ctssp.CTSSP):
    __doc__ = ctssp.CTSSP.__doc__


class OCSBCSP(Decoder, ocsb_csp.OCSBCSP):
    __doc__ = ocsb_csp.OCSBCSP.__doc__


class DSFE(Decoder, dsfe.DSFE):
    __doc__ = dsfe.DSFE.__doc__


class AttentionTFCSP(Decoder, attention.AttentionTFCSP):
    __doc__ = attention.AttentionTFCSP.__doc__


class CSP(Decoder, baselines.CSP):
    __doc__ = baselines.CSP.__doc__


class Riemann(Decoder, baselines.Riemann):
    __doc__ = baselines.Riemann.__doc__


class Auto(Decoder, auto.Auto):
    __doc__ = auto.Auto.__doc__

    def decoder_named(self, name: str) -> base.Decoder:
        return class_named(name)()


def _by_name(candidates: Iterable[Any]) -> dict[str, type[base.Decoder]]:
    kinds = [kind for kind in candidates if isinstance(kind, type) and issubclass(kind, base.Decoder)]
    return {kind.name.lower(): kind for kind in kinds if hasattr(kind, "name") and not isabstract(kind)}


_BUILT_IN = _by_name(Decoder.__subclasses__())
WRAPPERS = _by_name([pipeline.Pipeline, network.OnnxNetwork])


def decoder_classes() -> dict[str, type[base.Decoder]]:
    """Those that a name alone is enough for. A plug-in cannot take a built-in name."""
    offered = _by_name(plugin.offer for plugin in plugins())
    return _BUILT_IN | {name: kind for name, kind in offered.items() if name not in _BUILT_IN | WRAPPERS}


def class_named(name: str) -> type[base.Decoder]:
    key = name.strip().lower()
    if kind := (_BUILT_IN | WRAPPERS).get(key) or decoder_classes().get(key):
        return kind
    problems = "".join(f" {plugin.problem}" for plugin in plugins() if plugin.problem)
    raise BciError(
        f"There is no decoder named {name!r}. Choose from {listing(sorted(decoder_classes()), 30)}.{problems}"
    )
