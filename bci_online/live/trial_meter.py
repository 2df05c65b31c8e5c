"""The `erd` event of each live trial."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.events import Erd
from bci_online.intake.markers import Marker
from bci_online.intake.trials import Trial, find_trials
from bci_online.limits import LATEST_MARKER_S, MOST_WINDOW_S
from bci_online.model.model import Core
from bci_online.physiology.desynchronisation import BEFORE_S, HandAreas

_KEPT_S = BEFORE_S + MOST_WINDOW_S + 2 * LATEST_MARKER_S
_MOST_MARKERS = 256


class TrialMeter:
    """Keeps the last samples and markers, and measures each trial once its imagery has ended."""

    def __init__(self, model: Core, channels: Sequence[str], sfreq: float) -> None:
        self._cues, self._sfreq = model.cues, sfreq
        self._areas = HandAreas(channels, sfreq, model.mu_peak_hz)
        self._ring = np.full((round(_KEPT_S * sfreq), len(self._areas.columns)), np.nan, dtype=np.float32)
        self._markers: deque[Marker] = deque(maxlen=_MOST_MARKERS)
        self._waiting: list[Trial] = []
        self._last = Trial(-1, 0, 0)
        self._n_samples = 0

    def interrupt(self) -> None:
        """No trial is measured across this moment."""
        self._ring[(self._n_samples - 1) % len(self._ring)] = np.nan

    def push(self, samples: FloatArray, markers: Sequence[Marker]) -> list[Erd]:
        if not len(self._areas.columns):
            return []
        self._ring[np.arange(self._n_samples, self._n_samples + len(samples)) % len(self._ring)] = samples[
            :, self._areas.columns
        ]
        self._n_samples += len(samples)
        if markers:
            self._markers.extend(markers)
            trials = find_trials(self._cues.rules, self._markers, self._sfreq)
            self._waiting = [trial for trial in trials if trial.start > self._last.start]
        events = []
        while self._waiting and self._has_ended(self._waiting[0]):
            events += self._measured(self._waiting.pop(0))
        return events

    def _has_ended(self, trial: Trial) -> bool:
        awaits_marker = bool(self._cues.end) and not trial.marked and len(self._waiting) == 1
        return self._n_samples >= (trial.start + MOST_WINDOW_S * self._sfreq if awaits_marker else trial.stop)

    def _measured(self, trial: Trial) -> list[Erd]:
        first = max(0, self._n_samples - len(self._ring), self._last.stop, trial.start - round(BEFORE_S * self._sfreq))
        self._last, samples = trial, self._ring[np.arange(first, trial.stop) % len(self._ring)]
        change = self._areas.measure(samples, trial.start - first, len(samples), 0) if first < trial.start else None
        if change is None:
            return []
        return [Erd(cue=self._cues.classes[trial.label], sample=trial.start, mu_hz=self._areas.mu_hz, **vars(change))]
