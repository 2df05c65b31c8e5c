"""A trained model: two classifiers over one filter bank, and what the engine needs around them."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.axes import parse_axes, unknown_classes
from bci_online.controls import Controls
from bci_online.decoders.classifier import Classifier, softmax
from bci_online.decoders.figures import Figure
from bci_online.decoders.prior import CohortPrior
from bci_online.dsp.alignment import Aligner, Centring, Reference, alignment_bands
from bci_online.dsp.conditioning import Conditioner
from bci_online.dsp.electrodes.monitor import ElectrodeMonitor, ElectrodeProfile, most_failed
from bci_online.dsp.filterbank import Band
from bci_online.dsp.presence import Traits
from bci_online.dsp.quality import guard_bands
from bci_online.errors import BciError, Remedy, listing
from bci_online.limits import MOST_CHANNELS, MOST_WINDOW_S
from bci_online.model.cues import Cues
from bci_online.model.probe import Probe, made_up_windows
from bci_online.model.reliability import Reliability
from bci_online.model.summary import ChannelCost, Summary
from bci_online.stored import Stored

IDLE_BAND = Band(8.0, 30.0)
_LONGEST_AXIS_HOLD_S = 75.0
_UNTESTED_ACCURACY = 0.65  # of a starter model


@dataclass(frozen=True)
class Baseline(Stored, kind="baseline"):
    """What the signal was like during calibration.

    usual, limits: (n_guards, n_channels) power; states: (n_states, n_bands, n_channels, n_channels) covariances,
    with their `shares` of the time. signal @ projection (n_channels, n_channels) has lost the unwanted sources.
    """

    amplitude_uv: float
    usual: FloatArray
    limits: FloatArray
    states: FloatArray
    shares: FloatArray
    electrodes: ElectrodeProfile
    projection: FloatArray | None = None

    def traits(self, sfreq: float) -> Traits:
        """Which marks of a head the calibration showed. Without a calibration, the usual ones."""
        if not len(self.shares):
            return Traits()
        widths_hz = np.array([band.high_hz - band.low_hz for band in alignment_bands(sfreq)])
        theta, alpha, _, gamma = (self.states / widths_hz[:, None, None]).swapaxes(0, 1)
        return Traits.of_calibration((theta + alpha) / 2, gamma, self.shares)

    def conditioner(self, sfreq: float, adapt: bool, spoiling: int) -> Conditioner:
        """`spoiling` are the faults for which a channel counts as failed."""
        aligner, monitor = self._aligner(adapt), ElectrodeMonitor(self.electrodes, sfreq, spoiling)
        return Conditioner(sfreq, self.usual, self.limits, aligner, monitor, self.electrodes.average, self.projection)

    def _aligner(self, adapt: bool) -> Aligner | None:
        return Aligner(Reference(self.states, self.shares)) if adapt and len(self.shares) else None


@dataclass(frozen=True)
class CohortBaseline(Baseline, kind="cohort_baseline"):
    """What the signal is like in many people. A new person's is centred on it, even where drift is not followed.

    A classifier that reads Laplacians needs the channels unmixed, and gets the `level_only`.
    """

    level_only: bool = False

    def _aligner(self, adapt: bool) -> Aligner:
        return Centring(self.states, self.shares, level_only=self.level_only)


@dataclass(frozen=True)
class Stage(Stored, kind="stage"):
    """A classifier of windows of `length` working samples. `sharpness` calibrates its scores."""

    length: int
    classifier: Classifier
    sharpness: float
    probe: Probe | None = None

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
    rearm. Scores are multiplied by `contrast` first. Evidence that takes over `slowest_rise_s` from the release
    level to the threshold is taken as drift, and must fall again too.
    """

    threshold: float = 1.0
    smoothing_s: float = 0.8
    release: float = 0.6
    refractory_s: float = 2.0
    contrast: float = 1.0
    slowest_rise_s: float | None = None


@dataclass(frozen=True)
class Past(Stored, kind="past"):
    """A `share` of how far the recent scores lie from the `usual` (n_scores,) is taken from each window's.

    At first the usual counts as `first_s` of signal. The level is held while a command's evidence is above
    `holds_from`, for `longest_hold_s` at most.
    """

    usual: FloatArray
    share: float = 0.8
    memory_s: float = 35.0
    first_s: float = 20.0
    holds_from: float = 0.6
    longest_hold_s: float = 25.0

    @property
    def for_axes(self) -> "Past":
        """An axis must stay steady through a far longer hold than a command needs."""
        return replace(self, longest_hold_s=max(self.longest_hold_s, _LONGEST_AXIS_HOLD_S))


@dataclass(frozen=True)
class AxisScale(Stored, kind="axis_scale"):
    """For the axis between two classes, or for one alone. The defaults serve a model that has no scales of its own.

    A lean is a difference of probabilities, less `zero`. At `reach` the axis has its full value, and within
    `dead_zone` of that it is 0.
    """

    low: int | None
    high: int
    zero: float = 0.0
    reach: float = 0.8
    dead_zone: float = 0.2


@dataclass(frozen=True)
class Sliding(Stored, kind="sliding"):
    """The stage scores the classes and then, if the calibration had pauses, one more for doing nothing.

    Imagery quietens the rhythms, so a window whose power in `IDLE_BAND`, summed over the channels, is above
    `idle_power` is no evidence for any command.
    """

    stage: Stage
    rule: CommandRule
    past: Past | None = None
    idle_power: float | None = None
    axes: tuple[AxisScale, ...] = ()

    def axis_scale(self, low: int | None, high: int) -> AxisScale:
        for scale in self.axes:
            if (scale.low, scale.high) == (low, high):
                return scale
            if low is not None and (scale.low, scale.high) == (high, low):
                return replace(scale, low=low, high=high, zero=-scale.zero)
        return AxisScale(low, high) if low is not None else AxisScale(low, high, dead_zone=0.5)


@dataclass(frozen=True)
class Gathering(Stored, kind="gathering"):
    """A cue is answered from the mean score of the sliding windows that begin `start` or more after it: as soon as
    that gives `confidence`, or else when the imagery ends, which is after `longest` unless the markers say otherwise.

    The mean's sharpness rises from the first window to the `n_windows` of a usual trial. A model without self-paced
    commands keeps its sliding classifier here.
    """

    start: int
    longest: int
    n_windows: int
    first_sharpness: float
    last_sharpness: float
    confidence: float = 1.0
    sliding: Sliding | None = None


def _as_bytes(value: object) -> Iterator[bytes]:
    """The same before saving and after loading. A field at its default is left out, so that later ones can be added."""
    if isinstance(value, np.ndarray):
        yield np.ascontiguousarray(value, dtype="<f8").tobytes()
    elif isinstance(value, bytes):
        yield value
    elif is_dataclass(value):
        for part in fields(value):
            content = getattr(value, part.name)
            if isinstance(content, np.ndarray) or content != part.default:
                yield from _as_bytes((part.name, content))
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _as_bytes(item)
        yield b";"
    else:
        yield f"{float(value) if isinstance(value, Real | np.bool_) else value},".encode(errors="replace")


@dataclass(frozen=True)
class Core(Stored):
    """All that the engine needs. `sfreq` is the working rate, and `hop` is in samples at that rate.

    An answer to a cue is a command only if its probability reaches `floor`.
    """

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
    gathering: Gathering | None = field(default=None, kw_only=True)
    floor: float = field(default=0.0, kw_only=True)
    reliability: Reliability | None = field(default=None, kw_only=True)

    @property
    def costs(self) -> list[ChannelCost]:
        """Of losing each channel, where training has measured that."""
        return []

    @property
    def mu_peak_hz(self) -> float | None:
        """The user's own mu frequency, where training has found one."""
        return None

    @property
    def centres_itself(self) -> bool:
        """Whether it is a cohort's model, which knows nothing of its user's signal beforehand."""
        return isinstance(self.baseline, CohortBaseline)

    @property
    def answers_cues(self) -> bool:
        return self.cued is not None or self.gathering is not None

    @property
    def round_s(self) -> float:
        """How long the imagery lasts in a round of a question."""
        if self.cued:
            return (self.cued.start + self.cued.stages[-1].length) / self.sfreq
        whole_s = self.gathering.longest / self.sfreq if self.gathering else 0.0
        return min(whole_s, (self.reliability and self.reliability.round_s) or whole_s)

    @property
    def round_reliability(self) -> Reliability:
        return self.reliability or Reliability.of_accuracy(_UNTESTED_ACCURACY, len(self.classes))

    def floor_under(self, controls: Controls) -> float:
        return self.floor if controls.floor is None else controls.floor

    @property
    def gives_commands(self) -> bool:
        """Whether its own threshold lets self-paced commands fire."""
        return self.sliding is not None and self.sliding.rule.threshold < 1

    def threshold_under(self, controls: Controls) -> float | None:
        """The threshold that is in force, or None for a model without self-paced commands."""
        return (controls.threshold or self.sliding.rule.threshold) if self.sliding else None

    def why_no_axes(self, axes: str | None) -> str | None:
        """A sentence without its full stop, if this model cannot give these axes."""
        if axes and self.sliding_windows is None:
            return "this model scores only cues, and not every hop; train it with --mode both"
        return unknown_classes(parse_axes(axes), self.classes)

    def check_axes(self, axes: str | None) -> None:
        if cause := self.why_no_axes(axes):
            raise BciError(f"The axes cannot be used, since {cause}.")

    def check_has_threshold(self) -> None:
        if self.sliding is None:
            raise BciError(
                "This model has no sliding classifier, and so no threshold.", Remedy("Train it", "mode", "both")
            )

    @property
    def sliding_windows(self) -> Sliding | None:
        """The classifier that runs every hop, whether for commands or only for cues."""
        return self.sliding or (self.gathering.sliding if self.gathering else None)

    @property
    def classes(self) -> tuple[str, ...]:
        return self.cues.classes

    @property
    def hop_s(self) -> float:
        return self.hop / self.sfreq

    @property
    def stages(self) -> tuple[Stage, ...]:
        return (
            *([self.sliding_windows.stage] if self.sliding_windows else ()),
            *(self.cued.stages if self.cued else ()),
        )

    @property
    def bands(self) -> tuple[Band, ...]:
        """The filter bank."""
        bands = [band for stage in self.stages for band in stage.classifier.bands]
        sliding = self.sliding_windows
        return tuple(dict.fromkeys(bands + [IDLE_BAND] * bool(sliding and sliding.idle_power)))

    @cached_property
    def fingerprint(self) -> str:
        """Tells apart any two models that decide differently, so that a session is repeated only with its own.

        The cues are left out, since a protocol may give a model other markers.
        """
        parts = [getattr(self, part.name) for part in fields(Core) if part.name != "cues"]
        costs = [(cost.channel, cost.hits_kept, cost.threshold_raise) for cost in self.costs]
        return hashlib.sha256(b"".join(_as_bytes((parts, costs)))).hexdigest()[:16]

    def is_known_as(self, fingerprint: str | None) -> bool:
        """Whether a recording names this model. Earlier recordings hold a digest of only a few of its parts."""
        stages = [(stage.classifier.kind, stage.length, stage.sharpness) for stage in self.stages]
        text = json.dumps(stages if len(self.baseline.shares) else [stages, self.channels])
        earlier = hashlib.sha256(text.encode() + self.baseline.usual.tobytes()).hexdigest()[:16]
        return fingerprint in (self.fingerprint, earlier)

    def check(self) -> None:
        """Raise ValueError unless the parts fit one another, as they may not in a damaged file."""
        n_classes, n_channels, base = len(self.classes), len(self.channels), self.baseline
        longest, past = MOST_WINDOW_S * self.sfreq, self.sliding_windows.past if self.sliding_windows else None
        conditions = {
            "classes": 2 <= n_classes == len(set(self.classes)) == len(self.cues.markers) and all(self.cues.markers),
            "trials": all(0 < seconds <= 600 for seconds in (self.cues.usual_s, self.cues.imagery_s or 1)),
            "channels": 1 <= n_channels <= MOST_CHANNELS,
            "rates": 60 <= self.sfreq <= 2000 and self.source_sfreq >= 60 and all(hz > 8 for hz in self.notch_hz),
            "hop": 1 <= self.hop <= longest,
            "windows": bool(self.stages) and all(2 <= stage.length <= longest for stage in self.stages),
            "cued stages": self.cued is None or (bool(self.cued.stages) and abs(self.cued.start) <= longest),
            "command rule": self.sliding is None or self.sliding.rule.smoothing_s > 0,
            "rules for cues": self.gathering is None or self._can_gather(self.gathering),
            "weights for rounds": self.reliability is None or self.reliability.fits(n_classes),
            "settings for the past": past is None or min(past.memory_s, past.first_s) > 0,
            "scales for axes": all(scale.reach > 0 for scale in self.sliding_windows.axes)
            if self.sliding_windows
            else True,
            "bands": len(self.bands) <= 256 and all(band.high_hz < self.sfreq / 2 for band in self.bands),
        }
        if all(conditions.values()):
            states = (len(base.shares), len(alignment_bands(self.sfreq)), n_channels, n_channels)
            guards = (len(guard_bands(self.sfreq)), n_channels)
            conditions["baseline"] = base.usual.shape == base.limits.shape == guards and base.states.shape == states
            conditions["sources"] = base.projection is None or base.projection.shape == (n_channels, n_channels)
            profile = base.electrodes
            shapes = (profile.covariance.shape, profile.spectra.shape[:-1], profile.power.shape, profile.mirror.shape)
            conditions["channels' relations"] = (
                shapes == ((n_channels, n_channels), (n_channels,), (n_channels,), (n_channels,))
                and sorted(profile.mirror.tolist()) == list(range(n_channels))
                and 0 <= profile.most_failed <= most_failed(n_channels)
            )
        if wrong := [name for name, holds in conditions.items() if not holds]:
            raise ValueError(f"its {wrong[0]} make no sense")
        for stage in self.stages:
            if stage.probe:
                stage.probe.check(stage.classifier)
            probabilities = stage.probabilities(made_up_windows(stage.classifier, 1, n_channels, stage.length))
            spare = self.sliding_windows is not None and stage is self.sliding_windows.stage
            if spare and past and past.usual.shape != probabilities.shape[1:]:
                raise ValueError("its usual scores do not fit its classifier")
            if probabilities.shape not in {(1, n_classes), (1, n_classes + spare)} or np.isnan(probabilities).any():
                raise ValueError("a classifier does not fit the classes")

    def _can_gather(self, rule: Gathering) -> bool:
        in_range = 0 <= rule.start <= MOST_WINDOW_S * self.sfreq and 0 < rule.longest <= MOST_WINDOW_S * self.sfreq
        return in_range and self.cued is None and self.sliding_windows is not None


@dataclass(frozen=True, repr=False)
class Model(Core, kind="model"):
    """What a `.bci` file holds: the core, what training found out, and the figures for the report.

    A model that has learnt from a cohort keeps its `prior`, from which the next one is trained.
    """

    summary: Summary
    figures: tuple[Figure, ...]
    prior: CohortPrior | None = None

    @classmethod
    def of(cls, core: Core, summary: Summary, figures: tuple[Figure, ...], prior: CohortPrior | None) -> "Model":
        parts = {part.name: getattr(core, part.name) for part in fields(Core)}
        return cls(**parts, summary=summary, figures=figures, prior=prior)

    def check(self) -> None:
        super().check()
        if (self.prior is None) != (self.summary.cohort is None) or (self.prior and not self.prior.is_sound):
            raise ValueError("its cohort makes no sense")

    def __repr__(self) -> str:
        estimate = self.summary.estimate
        accuracy = f"{estimate.accuracy:.0%} held out" if estimate else "no estimate"
        return (
            f"<Model {self.decoder}: {listing(self.classes)}; {len(self.channels)} channels, "
            f"{self.summary.trials} trials, {accuracy}>"
        )

    @property
    def costs(self) -> list[ChannelCost]:
        return self.summary.channel_costs

    @property
    def mu_peak_hz(self) -> float | None:
        return self.summary.mu_peak_hz

    @property
    def decoder(self) -> str:
        return self.summary.decoder
