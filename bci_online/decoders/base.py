"""The interface that every decoder implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, ClassVar, Self

import numpy as np

from bci_online.decoders.classifier import Classifier
from bci_online.decoders.figures import Figure
from bci_online.decoders.trials import Trials
from bci_online.errors import BciError, listing


@dataclass(frozen=True)
class Fit:
    classifier: Classifier
    figures: tuple[Figure, ...] = ()


@dataclass(eq=False, repr=False)
class Decoder(ABC):
    """A method of decoding. A subclass is a dataclass of settings with a `name` and a `learn` method.

    `estimators.py` makes each a scikit-learn estimator, which is what `sfreq` and `ch_names` are for.
    """

    sfreq: float = 250.0
    ch_names: Sequence[str] | None = None

    name: ClassVar[str]
    default_window_s: ClassVar[tuple[float, float]] = (0.0, 3.0)
    most_crops: ClassVar[int] = 4000  # how many windows a sliding classifier of this kind can afford to learn from
    shares_lengths: ClassVar[bool] = False  # whether `learn_lengths` costs little more than `learn`
    # Whether, unless told otherwise, it is trained locked to the cue, beside the default decoder's sliding classifier.
    locks_to_cue: ClassVar[bool] = False
    from_data: ClassVar[tuple[str, ...]] = ("sfreq", "ch_names")  # fields that are no settings of a recipe
    attached: ClassVar[tuple[str, ...]] = ()  # settings that are no text or numbers, and that the classifier keeps

    @abstractmethod
    def learn(self, trials: Trials) -> Fit:
        """Train on labelled windows."""

    def learn_lengths(self, trials: Trials, lengths: Sequence[int]) -> list[Fit]:
        """Train on the first n samples of the windows, for each n. Override where the work can be shared."""
        return [self.learn_checked(trials.shortened(length)) for length in lengths]

    def learn_sliding(self, trials: Trials, *, blend: bool) -> Fit:
        """Train on crops, as the sliding classifier. With `blend`, a method may take other members beside itself."""
        return self.learn_checked(trials)

    def learn_checked(self, trials: Trials) -> Fit:
        """`learn`, and refuse a plug-in's classifier that does not give one score for each window and class."""
        fit = self.learn(trials)
        if not type(fit.classifier).__module__.startswith("bci_online."):
            shape = np.shape(fit.classifier.scores(next(trials.subset(np.arange(1)).batches(fit.classifier.bands))))
            if shape != (1, len(trials.classes)):
                raise BciError(
                    f"The decoder {self.name} gives scores of shape {shape} for one window, but must give "
                    f"{(1, len(trials.classes))}: one for each of {listing(trials.classes)}, as in `trials.classes`."
                )
        return fit

    def for_sliding(self) -> Self:
        """The settings for windows that are not locked to a cue: nothing below 8 Hz, nothing tied to phase."""
        return self

    @classmethod
    def missing(cls) -> str | None:
        """What must still be installed before this decoder can be trained, and how."""
        return None

    def check(self) -> None:
        """Refuse what can be refused before any recording is read."""
        if missing := self.missing():
            raise BciError(f"Training {self.name} needs {missing}")

    def read_attachments(self, read: Callable[[str], bytes]) -> dict[str, Any]:
        """The `attached` settings that come from files. `read` gives the bytes of one that the recipe names."""
        return {}

    @property
    def fixed_sfreq(self) -> float | None:
        """The only rate that it can work at, if there is one."""
        return None

    @property
    def fixed_window_s(self) -> float | None:
        """The only length of window that it takes, if there is one."""
        return None

    def require(self, **conditions: bool) -> None:
        """Refuse the settings whose condition is false."""
        for setting, holds in conditions.items():
            if not holds:
                raise BciError(
                    f"{setting} = {getattr(self, setting)!r} is out of range for {self.name}. "
                    "docs/decoders.md lists the settings."
                )


def one_against_one(trials: Trials, learn_pair: Callable[[Trials], Sequence[Fit]]) -> list[Fit]:
    """Extend a two-class method, which gives one fit for each window length, to any number of classes."""
    n_classes = len(trials.classes)
    if n_classes == 2:
        return list(learn_pair(trials))
    pairs = list(combinations(range(n_classes), 2))
    joined = []
    for fits in zip(*(learn_pair(trials.pair(*pair)) for pair in pairs), strict=True):
        members = tuple(fit.classifier for fit in fits)
        figures = tuple(
            replace(figure, title=f"{figure.title}: {trials.classes[first]} against {trials.classes[second]}")
            for (first, second), fit in zip(pairs, fits, strict=True)
            for figure in fit.figures
        )
        joined.append(Fit(members[0].of_pairs(members, n_classes), figures))
    return joined
