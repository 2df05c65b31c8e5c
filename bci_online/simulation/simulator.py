"""A simulated subject: rhythms that fade with imagery, under background activity, blinks, mains hum and drift."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from bci_online.arrays import FloatArray
from bci_online.electrodes import is_standard, positions, tidy_name
from bci_online.errors import BciError, listing
from bci_online.intake.markers import Marker
from bci_online.recordings.recording import Recording

FINGERS = ("thumb", "index", "middle", "ring", "little")
_FIRST_CHANNELS = (
    "C3 C4 Cz Fz P3 P4 F3 F4 Pz Oz T7 T8 FC3 FC4 CP3 CP4 C1 C2 C5 C6 FCz CPz Fp1 Fp2 O1 O2 F7 F8 P7 P8 FC1 FC2 CP1 CP2 "
    "FC5 FC6 CP5 CP6 P1 P2 F1 F2 P5 P6 F5 F6 AF3 AF4 PO3 PO4 AF7 AF8 PO7 PO8 FT7 FT8 TP7 TP8 AFz POz Fpz Iz TP9 TP10"
)
_DENSE_ROWS = ("FCC", "CCP", "FFC", "CPP", "AFF", "PPO")
# The generators of sensorimotor rhythm, placed as in `positions`, and which of them each kind of imagery quietens.
_AREAS = np.array([(-0.5, 0.0), (0.5, 0.0), (0.0, -0.05), (-0.85, 0.15), (0.85, 0.15)])
_QUIETENED = {
    "left": (0.15, 1, 0, 0, 0),
    "right": (1, 0.15, 0, 0, 0),
    "feet": (0, 0, 1, 0, 0),
    "tongue": (0, 0, 0, 1, 1),
    "hands": (1, 1, 0, 0, 0),
}
_N_BACKGROUND = 48
_WEAKEST, _STRONGEST = 0.7, 1.5  # attempts
IMAGERY_S, _BASELINE_S, PAUSE_S = 4.0, 10.0, (2.5, 4.0)


def montage(n_channels: int) -> tuple[str, ...]:
    """A usual cap of that size."""
    dense = [f"{row}{number}{half}" for half in ("h", "") for row in _DENSE_ROWS for number in range(1, 7)]
    names = _FIRST_CHANNELS.split() + [name for name in dense if is_standard(name)]
    if not 1 <= n_channels <= 128:
        raise BciError(f"The simulator has 1 to 128 channels, not {n_channels}.")
    return tuple(names[:n_channels])


@dataclass(frozen=True)
class Subject:
    """A simulated person, with a cap.

    `number` picks the head, and `day` how the cap sits on it: from day 2, electrodes shift and gains change.

    `difficulty` runs from 0 (easy) to 1 (no usable signal). `cue_response_uv` adds a glance towards each cue.
    """

    classes: tuple[str, ...] = ("left", "right")
    channels: tuple[str, ...] = montage(12)
    sfreq: float = 250.0
    difficulty: float = 0.6
    number: int = 0
    day: int = 1
    cue_response_uv: float = 0.0

    def __post_init__(self) -> None:
        if unknown := [name for name in self.channels if not is_standard(name)]:
            raise BciError(f"The simulator needs 10-05 electrode names, and does not know {listing(unknown)}.")
        if not (0 <= self.difficulty <= 1 and 100 <= self.sfreq <= 20000):
            raise BciError("The simulator needs a difficulty from 0 to 1 and a rate from 100 to 20000 Hz.")
        if len(set(self.classes)) < max(2, len(self.classes)):
            raise BciError(f"The simulator needs two or more different classes, but got {listing(self.classes)}.")


class _Noise:
    """Independent filtered noises of unit power, continuous from one call to the next."""

    def __init__(self, sections: FloatArray, count: int, rng: np.random.Generator, sfreq: float) -> None:
        impulse = signal.sosfilt(sections, signal.unit_impulse(round(10 * sfreq)))
        self._sections, self._rng, self._gain = sections, rng, 1 / np.linalg.norm(impulse)
        self._state = np.zeros((len(sections), count, 2))

    def __call__(self, n_samples: int) -> FloatArray:
        white = self._rng.standard_normal((self._state.shape[1], n_samples))
        shaped, self._state = signal.sosfilt(self._sections, white, zi=self._state)
        return np.asarray(shaped * self._gain)


class Simulator:
    """Produces a subject's EEG in chunks, following whatever `intend` or `hold` was last told.

    With `block_s`, its noise is drawn that far ahead. Small chunks then cost less, and their sizes change nothing.
    """

    def __init__(self, subject: Subject, seed: int = 0, block_s: float = 0.0) -> None:
        self.subject, self._block = subject, round(block_s * subject.sfreq)
        sfreq, n_channels = subject.sfreq, len(subject.channels)
        head = np.random.default_rng([1, subject.number])
        cap = np.random.default_rng([2, subject.number, subject.day])
        self._rng = rng = np.random.default_rng([3, subject.number, subject.day, seed])
        places, self._gains = positions(subject.channels), np.ones(n_channels)
        if subject.day > 1:
            angle = cap.uniform(0, 2 * np.pi)
            places = places + 0.08 * np.array([np.cos(angle), np.sin(angle)])  # about a centimetre
            self._gains = np.exp(cap.uniform(-0.4, 0.4, n_channels))

        def field(sources: FloatArray, width: float) -> FloatArray:
            distances = np.linalg.norm(places[:, None] - sources, axis=-1)
            return np.asarray((1 + (distances / width) ** 2) ** -1.5)

        def band(low_hz: float, high_hz: float, count: int) -> _Noise:
            return _Noise(signal.butter(2, (low_hz, high_hz), "bandpass", fs=sfreq, output="sos"), count, rng, sfreq)

        # Alternating poles and zeros give a slope close to 1/f.
        poles_hz = np.array([0.4, 2.4, 14.4, 86.4])
        zeros, poles = np.exp(-2 * np.pi * poles_hz[:3] * 6**0.5 / sfreq), np.exp(-2 * np.pi * poles_hz / sfreq)
        self._background = _Noise(signal.zpk2sos(zeros, poles, 1), _N_BACKGROUND, rng, sfreq)
        self._background_field = 7 * field(head.uniform(-1.2, 1.2, (_N_BACKGROUND, 2)), 0.45)
        peak_hz = head.uniform(10, 12)
        self._mu, self._beta = band(peak_hz - 1.5, peak_hz + 1.5, len(_AREAS)), band(17, 26, len(_AREAS))
        self._waxing = band(0.05, 0.5, len(_AREAS))
        self._motor_field = field(_AREAS + head.normal(0, 0.03, _AREAS.shape), 0.42)
        self._alpha, self._alpha_field = band(8.5, 11, 2), 7 * field(np.array([(-0.25, -0.9), (0.25, -0.9)]), 0.5)
        self._drift = band(0.01, 0.1, n_channels)
        self._offsets, self._hum = cap.normal(0, 300, n_channels), cap.uniform(1, 5, n_channels)
        self._blink_field = field(np.array([(0.0, 1.25)]), 0.55)[:, 0]
        self._gaze_field = field(np.array([(-0.7, 1.0), (0.7, 1.0)]), 0.7) @ (1, -1)
        self._finger_fields = field(np.c_[np.linspace(-0.8, -0.1, 5), [0.25, -0.25, 0.25, -0.25, 0.25]], 0.35)
        self._waves: list[tuple[int, float, FloatArray]] = []  # start, length in seconds, field
        self._n_samples, self._next_blink = 0, round(3 * sfreq)
        self._rhythms, self._others = np.empty((len(_AREAS), 0)), np.empty((n_channels, 0))  # drawn, and not yet used
        self._level, self._target = np.ones(len(_AREAS)), np.ones(len(_AREAS))

    def _areas_of(self, name: str) -> Sequence[float]:
        """How much imagining this class quietens each of `_AREAS`, from 0 to 1."""
        if name == "rest":
            return (0,) * len(_AREAS)
        if name in FINGERS:
            return _QUIETENED["right"]
        for kind, areas in _QUIETENED.items():
            if kind in name.lower().replace("foot", "feet"):
                return areas
        place = self.subject.classes.index(name) if name in self.subject.classes else sum(name.encode())
        return list(_QUIETENED.values())[place % len(_QUIETENED)]

    def intend(self, name: str | None, *, cued: bool = True) -> None:
        """Begin to imagine a class, or with None, relax. Each attempt has its own strength."""
        ease = 1 - self.subject.difficulty
        depth = min(0.9, ease * self._rng.uniform(_WEAKEST, _STRONGEST))
        self._target = 1 - depth * np.array(self._areas_of(name or "rest"))
        if name in FINGERS:
            slow = -45 * ease * self._finger_fields[:, FINGERS.index(name)]
            self._waves.append((self._n_samples + round(0.1 * self.subject.sfreq), 0.6, slow))
        if cued and name in self.subject.classes and self.subject.cue_response_uv:
            side = np.linspace(1, -1, len(self.subject.classes))[self.subject.classes.index(name)]
            glance = side * self.subject.cue_response_uv * self._gaze_field / np.abs(self._gaze_field).max()
            self._waves.append((self._n_samples + round(0.15 * self.subject.sfreq), 0.5, glance))

    def hold(self, strengths: Mapping[str, float]) -> None:
        """Imagine these classes at once, each with a steady strength from 0 to 1. At 1 it is the strongest attempt."""
        areas = sum(
            (strength * np.array(self._areas_of(name)) for name, strength in strengths.items()), 0 * self._level
        )
        self._target = 1 - min(0.9, _STRONGEST * (1 - self.subject.difficulty)) * np.minimum(areas, 1)

    def generate(self, n_samples: int) -> FloatArray:
        """The next float32 (n_samples, n_channels), in microvolts."""
        sfreq, counts = self.subject.sfreq, self._n_samples + np.arange(n_samples)
        if not n_samples:
            return np.empty((0, len(self._gains)), dtype=np.float32)
        while (n_drawn := self._rhythms.shape[1]) < n_samples:
            self._draw(self._n_samples + n_drawn, self._block or n_samples)
        self._n_samples += n_samples
        settling = np.exp(-np.arange(1, n_samples + 1) / (0.25 * sfreq))
        level = self._target[:, None] + (self._level - self._target)[:, None] * settling
        self._level = level[:, -1]
        eeg = self._motor_field @ (self._rhythms[:, :n_samples] * level) + self._others[:, :n_samples]
        self._rhythms, self._others = self._rhythms[:, n_samples:], self._others[:, n_samples:]
        for start, length_s, wave_field in self._waves:
            if start < self._n_samples:
                eeg += np.outer(wave_field, np.sin(np.pi * np.clip((counts - start) / (length_s * sfreq), 0, 1)) ** 2)
        self._waves = [wave for wave in self._waves if wave[0] + wave[1] * sfreq > self._n_samples]
        return np.ascontiguousarray((eeg.T * self._gains), dtype=np.float32)

    def _draw(self, first: int, n_samples: int) -> None:
        """Draw the rhythms at their full size, and all that does not depend on the imagery."""
        sfreq = self.subject.sfreq
        rhythms = (8 * self._mu(n_samples) + 4 * self._beta(n_samples)) * np.exp(0.15 * self._waxing(n_samples))
        others = self._background_field @ self._background(n_samples) + self._alpha_field @ self._alpha(n_samples)
        while self._next_blink < first + n_samples:
            self._waves.append((self._next_blink, 0.35, self._rng.uniform(100, 180) * self._blink_field))
            self._next_blink += round(sfreq * (1 + self._rng.exponential(5)))
        others += self._rng.normal(0, 0.1 * sfreq**0.5, others.shape) + 20 * self._drift(n_samples)
        others += np.outer(self._hum, np.sin(2 * np.pi * 50 * (first + np.arange(n_samples)) / sfreq))
        self._rhythms = np.hstack([self._rhythms, rhythms])
        self._others = np.hstack([self._others, others + self._offsets[:, None]])


def simulate(
    subject: Subject, seed: int = 0, n_trials: int = 60, *, order: Sequence[str] = (), baseline_s: float = _BASELINE_S
) -> Recording:
    """One cued run. Markers are the class names, in a balanced random order unless `order` gives one."""
    simulator, rng = Simulator(subject, seed), np.random.default_rng([4, seed])
    order = order or [str(name) for name in rng.permutation(np.resize(subject.classes, n_trials))]
    parts, markers = [simulator.generate(round(baseline_s * subject.sfreq))], []
    for name in order:
        markers.append(Marker(sum(map(len, parts)), name, IMAGERY_S))
        simulator.intend(name)
        parts.append(simulator.generate(round(IMAGERY_S * subject.sfreq)))
        simulator.intend(None)
        parts.append(simulator.generate(round(rng.uniform(*PAUSE_S) * subject.sfreq)))
    parts.append(simulator.generate(round(-sum(map(len, parts)) % subject.sfreq)))  # EDF holds whole seconds
    channels = tuple(map(tidy_name, subject.channels))
    return Recording(np.concatenate(parts), subject.sfreq, channels, tuple(markers), name=f"simulated-{seed}")
