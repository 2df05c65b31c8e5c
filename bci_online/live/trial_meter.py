"""The `erd` event of each live trial."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.evaluation.trial_rows import measured_until
from bci_online.events import Erd
from bci_online.intake.blanking import Blanks
from bci_online.intake.breaks import overlaps
from bci_online.intake.markers import Marker
from bci_online.intake.trials import Trial, find_trials
from bci_online.limits import LATEST_MARKER_S, MOST_WINDOW_S
from bci_online.model.model import Core
from bci_online.physiology.desynchronisation import BEFORE_S, HandAreas

_KEPT_S = BEFORE_S + MOST_WINDOW_S + 2 * LATEST_MARKER_S
_MOST_MARKERS = 256


class TrialMeter:
    """Keeps the last samples and markers, and measures each trial once its imagery has ended."""

    def __init__(self, model: Core, channels: Sequence[str], sfreq: float, blanks: Blanks) -> None:
        self._cues, self._sfreq, self._blanks = model.cues, sfreq, blanks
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
            self._last = next((trial for trial in trials if trial.start == self._last.start), self._last)
        events = []
        while self._waiting and self._n_samples >= measured_until(self._waiting[0], self._cues, self._sfreq):
            events += self._measured(self._waiting.pop(0))
        return events

    def _measured(self, trial: Trial) -> list[Erd]:
        first = max(0, self._n_samples - len(self._ring), self._last.stop, trial.start - round(BEFORE_S * self._sfreq))
        self._last, rows = trial, np.arange(first, measured_until(trial, self._cues, self._sfreq))
        if first >= trial.start or overlaps(trial.start, trial.stop, self._cues.bad_spans(self._markers, self._sfreq)):
            return []
        samples, is_blanked = self._ring[rows % len(self._ring)], self._blanks.covers(first, len(rows))
        change = self._areas.measure(samples, is_blanked, trial.start - first, len(rows), 0)
        if change is None:
            return []
        return [Erd(cue=self._cues.classes[trial.label], sample=trial.start, mu_hz=self._areas.mu_hz, **vars(change))]
