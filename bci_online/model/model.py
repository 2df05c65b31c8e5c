"""A trained model: two classifiers over one filter bank, and what the engine needs around them."""

import hashlib
import json
from dataclasses import dataclass

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoders.classifier import Classifier, softmax
from bci_online.decoders.figures import Figure
from bci_online.decoders.stored import Stored
from bci_online.dsp.alignment import Reference, alignment_bands
from bci_online.dsp.conditioning import Conditioner
from bci_online.dsp.filterbank import Band
from bci_online.dsp.quality import guard_bands
from bci_online.limits import MOST_CHANNELS, MOST_WINDOW_S
from bci_online.model.cues import Cues
from bci_online.model.summary import Summary


@dataclass(frozen=True)
class Baseline(Stored, kind="baseline"):
    """What the signal was like during calibration.

    usual, limits: (n_guards, n_channels) power; states: (n_states, n_bands, n_channels, n_channels) covariances,
    with their `shares` of the time.
    """

    amplitude_uv: float
    usual: FloatArray
    limits: FloatArray
    states: FloatArray
    shares: FloatArray

    def conditioner(self, sfreq: float, adapt: bool) -> Conditioner:
        return Conditioner(sfreq, self.usual, self.limits, Reference(self.states, self.shares) if adapt else None)


@dataclass(frozen=True)
class Stage(Stored, kind="stage"):
    """A classifier of windows of `length` working samples. `sharpness` calibrates its scores."""

    length: int
    classifier: Classifier
    sharpness: float

    def probabilities(self, windows: FloatArray) -> FloatArray:
        return softmax(self.sharpness * self.classifier.scores(windows))


@dataclass(frozen=True)
class Cued(Stored, kind="cued"):
    """Windows begin `start` working samples after the cue.

    A trial ends at the first stage that reaches `confidence`.
    """

    start: int
    stages: tuple[Stage, ...]
    confidence: float = 1.0


@dataclass(frozen=True)
class CommandRule(Stored, kind="command_rule"):
    """A command fires when its smoothed probability reaches `threshold`, and must fall to `release` of that to
    rearm.
    """

    threshold: float = 1.0
    smoothing_s: float = 0.8
    release: float = 0.6
    refractory_s: float = 2.0


@dataclass(frozen=True)
class Sliding(Stored, kind="sliding"):
    """The stage scores the classes and then, if the calibration had pauses, one more for doing nothing."""

    stage: Stage
    rule: CommandRule


@dataclass(frozen=True)
class Core(Stored):
    """All that the engine needs. `sfreq` is the working rate, and `hop` is in samples at that rate."""

    cues: Cues
    channels: tuple[str, ...]
    source_sfreq: float
    sfreq: float
    notch_hz: tuple[float, ...]
    hop: int
    adapt: bool
    baseline: Baseline
    cued: Cued | None
    sliding: Sliding | None

    @property
    def classes(self) -> tuple[str, ...]:
        return self.cues.classes

    @property
    def hop_s(self) -> float:
        return self.hop / self.sfreq

    @property
    def stages(self) -> tuple[Stage, ...]:
        return (*([self.sliding.stage] if self.sliding else ()), *(self.cued.stages if self.cued else ()))

    @property
    def bands(self) -> tuple[Band, ...]:
        """The filter bank."""
        return tuple(dict.fromkeys(band for stage in self.stages for band in stage.classifier.bands))

    @property
    def fingerprint(self) -> str:
        """Tells one trained model from another, so that a session's settings are repeated only for its own."""
        stages = [(stage.classifier.kind, stage.length, stage.sharpness) for stage in self.stages]
        return hashlib.sha256(json.dumps(stages).encode() + self.baseline.usual.tobytes()).hexdigest()[:16]

    def check(self) -> None:
        """Raise ValueError unless the parts fit one another, as they may not in a damaged file."""
        n_classes, n_channels, base = len(self.classes), len(self.channels), self.baseline
        longest = MOST_WINDOW_S * self.sfreq
        conditions = {
            "classes": 2 <= n_classes == len(set(self.classes)) == len(self.cues.markers) and all(self.cues.markers),
            "trials": all(0 < own <= 600 for own in (self.cues.usual_s, self.cues.imagery_s or 1)),
            "channels": 1 <= n_channels <= MOST_CHANNELS,
            "rates": 60 <= self.sfreq <= 2000 and self.source_sfreq >= 60 and all(hz > 8 for hz in self.notch_hz),
            "hop": 1 <= self.hop <= longest,
            "windows": bool(self.stages) and all(2 <= stage.length <= longest for stage in self.stages),
            "cued stages": self.cued is None or (bool(self.cued.stages) and abs(self.cued.start) <= longest),
            "command rule": self.sliding is None or self.sliding.rule.smoothing_s > 0,
            "bands": len(self.bands) <= 256 and all(band.high_hz < self.sfreq / 2 for band in self.bands),
        }
        if all(conditions.values()):
            states = (len(base.shares), len(alignment_bands(self.sfreq)), n_channels, n_channels)
            guards = (len(guard_bands(self.sfreq)), n_channels)
            conditions["baseline"] = base.usual.shape == base.limits.shape == guards and base.states.shape == states
        if wrong := [name for name, holds in conditions.items() if not holds]:
            raise ValueError(f"its {wrong[0]} make no sense")
        for stage in self.stages:
            shape = (1, len(stage.classifier.bands), n_channels, stage.length)
            probabilities = stage.probabilities(np.random.default_rng(0).standard_normal(shape, dtype=np.float32))
            spare = self.sliding is not None and stage is self.sliding.stage
            if probabilities.shape not in {(1, n_classes), (1, n_classes + spare)} or np.isnan(probabilities).any():
                raise ValueError("a classifier does not fit the classes")


@dataclass(frozen=True)
class Model(Core, kind="model"):
    """What a `.bci` file holds: the core, what training found out, and the figures for the report."""

    summary: Summary
    figures: tuple[Figure, ...]

    @property
    def decoder(self) -> str:
        return self.summary.decoder
