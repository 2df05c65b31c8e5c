"""A network that was trained elsewhere, as a decoder. Its weights stay, and only its scores are calibrated."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import StrictBytes
from scipy.optimize import minimize
from scipy.special import log_softmax

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.base import Decoder, Fit
from bci_online.decoders.classifier import Classifier
from bci_online.decoders.outside.onnx_files import Network
from bci_online.decoders.trials import PAUSES, Trials
from bci_online.dsp.filterbank import Band
from bci_online.electrodes import name_key
from bci_online.errors import BciError, Remedy, listing
from bci_online.extras import missing_extra

_PER_MICROVOLT = {"V": 1e-6, "uV": 1.0, "µV": 1.0}
_LEAST_PROBABILITY = 1e-7
_RIDGE = 1e-3
_opened = lru_cache(maxsize=4)(Network)


@dataclass(frozen=True)
class CalibratedNetwork(Classifier, kind="onnx"):
    """`picked` are the network's channels in its order, and `scale` turns microvolts into its unit.

    weights: (n_outputs, n_classes) and offsets: (n_classes,) calibrate its scores.
    """

    file: bytes = field(repr=False)
    picked: IntArray
    scale: float
    gives_probabilities: bool
    weights: FloatArray
    offsets: FloatArray

    @property
    def libraries(self) -> tuple[str, ...]:
        return ("onnxruntime",)

    @property
    def attachments(self) -> dict[str, Any]:
        return {"network": self.file}

    def outputs(self, windows: FloatArray) -> FloatArray:
        """What the network itself gives. windows: (n_windows, 1, n_channels, n_times), in microvolts."""
        return _opened(self.file)(windows[:, 0, self.picked].astype(np.float64) * self.scale)

    def scores(self, windows: FloatArray) -> FloatArray:
        return _as_scores(self.outputs(windows), self.gives_probabilities) @ self.weights + self.offsets


def _as_scores(outputs: FloatArray, are_probabilities: bool) -> FloatArray:
    """A score for each class. A single output is the probability, or the logit, of the second of two."""
    if outputs.shape[1] == 1:
        outputs = np.c_[1 - outputs if are_probabilities else 0 * outputs, outputs]
    return np.log(np.maximum(outputs, _LEAST_PROBABILITY)) if are_probabilities else outputs


def calibration(scores: FloatArray, labels: IntArray, columns: list[int]) -> tuple[FloatArray, FloatArray]:
    """Weights (n_outputs, n_classes) and offsets (n_classes,) that fit scores (n_windows, n_outputs) to this user.

    `columns` are the outputs of the user's classes. They get one positive factor and an offset each, so the network's
    meaning is kept. A further class, the pauses, gets whatever weights suit it.
    """
    n_outputs, n_classes = scores.shape[1], labels.max() + 1
    centring = np.eye(n_outputs) - 1 / n_outputs
    mean, spread = scores.mean(axis=0), float(((scores - scores.mean(axis=0)) @ centring).std()) or 1.0
    standard, shares = (scores - mean) / spread, 1 / np.bincount(labels)[labels] / n_classes

    def unpacked(values: FloatArray) -> tuple[FloatArray, FloatArray]:
        of_pauses = values[1 + n_classes :].reshape(n_outputs, -1)
        return centring @ np.c_[values[0] * np.eye(n_outputs)[:, columns], of_pauses], values[1 : 1 + n_classes]

    def loss(values: FloatArray) -> float:
        weights, offsets = unpacked(values)
        logs = log_softmax(standard @ weights + offsets, axis=1)[np.arange(len(labels)), labels]
        return float(_RIDGE * values @ values - shares @ logs)

    n_free = n_classes + n_outputs * (n_classes - len(columns))
    found = minimize(loss, np.r_[1.0, np.zeros(n_free)], bounds=[(0.05, None)] + [(None, None)] * n_free)
    weights, offsets = unpacked(found.x)
    return weights / spread, offsets - mean @ weights / spread


@dataclass(eq=False, repr=False)
class OnnxNetwork(Decoder):
    """An ONNX network from (n, n_channels, n_times) to a score for each of `classes`. `network` is its `file`, read."""

    sfreq: float = 0.0
    file: str = ""
    channels: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    band_hz: tuple[float, float] | None = None
    filter_order: int = 4
    unit: Literal["V", "uV", "µV"] | None = None
    network: StrictBytes = b""

    name: ClassVar[str] = "onnx"
    attached: ClassVar[tuple[str, ...]] = ("network",)
    from_data: ClassVar[tuple[str, ...]] = ("ch_names",)

    @classmethod
    def missing(cls) -> str | None:
        return missing_extra("onnx")

    def read_attachments(self, read: Callable[[str], bytes]) -> dict[str, Any]:
        return {"network": read(self.file)} if self.file else {}

    def check(self) -> None:
        super().check()
        needed = ("file", "channels", "classes", "sfreq", "band_hz", "unit")
        if unset := [setting for setting in needed if not getattr(self, setting)]:
            raise BciError(
                f"The decoder onnx needs a recipe whose [settings] give {listing(unset)}, as the network was trained. "
                "docs/own-decoders.md has an example."
            )
        self.require(
            sfreq=80 <= self.sfreq <= 2000,
            channels=len(set(map(name_key, self.channels))) == len(self.channels),
            classes=2 <= len(set(self.classes)) == len(self.classes),
        )
        if (n_channels := _opened(self.network).shape[1]) not in (None, len(self.channels)):
            raise BciError(
                f"{self.file} takes {n_channels} channels, in the shape {_opened(self.network).shape}, but the recipe "
                f"names {len(self.channels)}. List them all, in the network's order."
            )

    @property
    def fixed_sfreq(self) -> float:
        return self.sfreq

    @property
    def fixed_window_s(self) -> float | None:
        n_times = _opened(self.network).shape[2]
        return n_times / self.sfreq if n_times else None

    def _picked(self, trials: Trials) -> IntArray:
        places = {name_key(name): index for index, name in enumerate(trials.channels)}
        if lacking := [name for name in self.channels if name_key(name) not in places]:
            raise BciError(
                f"{self.file} needs {listing(lacking)}, and the usable channels are {listing(trials.channels, 64)}. "
                "Name the channels with --channels, or if one was left out as bad, use it all the same with --keep."
            )
        return np.array([places[name_key(name)] for name in self.channels])

    def _columns(self, trials: Trials) -> list[int]:
        listed, own = ([str(name).lower() for name in names] for names in (self.classes, _opened(self.network).keys))
        outputs = own if sorted(own) == sorted(listed) else listed  # the file knows its own order best
        cued = trials.classes[:-1] if trials.classes[-1] == PAUSES else trials.classes
        if unknown := [name for name in cued if name.lower() not in outputs]:
            raise BciError(
                f"{self.file} scores {listing(self.classes)}, but not {listing(unknown)}.",
                Remedy("Give the classes the network's names", "classes"),
            )
        return [outputs.index(name.lower()) for name in cued]

    def learn(self, trials: Trials) -> Fit:
        assert self.band_hz is not None
        assert self.unit is not None
        if (n_times := _opened(self.network).shape[2]) not in (None, trials.n_times):
            raise BciError(
                f"{self.file} takes windows of {n_times} samples, or {self.fixed_window_s:g} s, but these have "
                f"{trials.n_times}. Leave the window out, or give one of that length."
            )
        bands, columns, n_outputs = (Band(*self.band_hz, self.filter_order),), self._columns(trials), len(self.classes)
        scale, unchanged = _PER_MICROVOLT[self.unit], (np.eye(n_outputs), np.zeros(n_outputs))
        plain = CalibratedNetwork(bands, self.network, self._picked(trials), scale, False, *unchanged)
        outputs = np.concatenate([plain.outputs(windows) for windows in trials.batches(bands)])
        if max(2, outputs.shape[1]) != n_outputs:
            raise BciError(
                f"{self.file} gives an output of shape (n, {outputs.shape[1]}), but the recipe's "
                f"{n_outputs} classes need (n, {n_outputs}). List them all, in the network's order."
            )
        is_finite = np.isfinite(outputs).all(axis=1)
        if len(set(trials.labels[is_finite])) < len(trials.classes):
            raise BciError(f"{self.file} gives NaN for these runs. Check the recipe's unit and band.")
        outputs, labels = outputs[is_finite], trials.labels[is_finite]
        sums_fit = outputs.max() <= 1 if outputs.shape[1] == 1 else np.allclose(outputs.sum(axis=1), 1, atol=1e-2)
        are_probabilities = bool(outputs.min() >= 0 and sums_fit)
        weights, offsets = calibration(_as_scores(outputs, are_probabilities), labels, columns)
        return Fit(replace(plain, gives_probabilities=are_probabilities, weights=weights, offsets=offsets))
