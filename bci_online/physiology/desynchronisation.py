"""Event-related desynchronisation: the change in power over each hand area, against the time before the cue.

Power is Welch's, from Hann windows of 1 s that overlap by half. It needs no filter and keeps no state, so a trial gives
the same figures live, from a file, and in the report's maps.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_online.arrays import BoolArray, FloatArray
from bci_online.events import PowerChange
from bci_online.physiology.hand_areas import LEFT_SIDE, RIGHT_SIDE, laplacian

BEFORE_S, IMAGERY_FROM_S, WINDOW_S = 2.0, 0.5, 1.0
_USUAL_MU_HZ, _MU_HALF_WIDTH_HZ, _BETA_HZ = (8.0, 13.0), 2.0, (16.0, 26.0)
_BACKGROUND_HZ = (4.0, 30.0)
_CLEAR_PEAK = 1.5  # times the power of the background
_STUCK_S = 0.2
_LOUD, _QUIET = 30.0, 1 / 300  # a channel's power in one window, against the trial's median
_MOST_RISE, _MOST_FALL = 10.0, 30.0  # of power across the cue; a strong rhythm can really fall to a tenth


def spectrogram(signal: FloatArray, sfreq: float, step_s: float = WINDOW_S / 2) -> tuple[FloatArray, FloatArray]:
    """From (..., n_times) to frequencies (n_frequencies,) up to 40 Hz, and power (..., n_windows, n_frequencies)."""
    size = round(WINDOW_S * sfreq)
    windows = sliding_window_view(signal, size, axis=-1)[..., :: max(1, round(step_s * sfreq)), :]
    taper, hz = np.hanning(size + 1)[:-1], np.fft.rfftfreq(size, 1 / sfreq).round(1)
    spectra = np.fft.rfft((windows - windows.mean(axis=-1, keepdims=True)) * taper)
    return hz[hz <= 40], np.abs(spectra[..., hz <= 40]) ** 2


def percent_change(power: FloatArray, before: FloatArray) -> FloatArray:
    return np.asarray(100 * (power / before - 1))


def peak_hz(hz: FloatArray, power: FloatArray) -> float | None:
    """The mu rhythm's frequency, if a spectrum of rest (n_frequencies,) shows a peak above its falling background."""
    is_mu = (hz >= _USUAL_MU_HZ[0]) & (hz <= _USUAL_MU_HZ[1])
    is_background = (
        (hz >= _BACKGROUND_HZ[0]) & (hz <= _BACKGROUND_HZ[1]) & ((hz < hz[is_mu][0] - 1) | (hz > hz[is_mu][-1] + 1))
    )
    slope, offset = np.polyfit(np.log(hz[is_background]), np.log(power[is_background] + 1e-12), 1)
    excess = power[is_mu] / (np.exp(offset) * hz[is_mu] ** slope)
    return float(hz[is_mu][excess.argmax()]) if excess.max() >= _CLEAR_PEAK else None


class HandAreas:
    """Measures trials of one montage. `columns` are the channels that it needs, and none if it has no hand areas."""

    def __init__(self, channels: Sequence[str], sfreq: float, mu_peak_hz: float | None) -> None:
        left, right = (laplacian(channels, place) for place in (LEFT_SIDE, RIGHT_SIDE))
        filters = np.zeros((2, len(channels))) if left is None or right is None else np.array([left, right])
        self.columns = np.flatnonzero(filters.any(axis=0))
        self.sfreq, self.filters = sfreq, filters[:, self.columns]
        self.mu_hz = (mu_peak_hz - _MU_HALF_WIDTH_HZ, mu_peak_hz + _MU_HALF_WIDTH_HZ) if mu_peak_hz else _USUAL_MU_HZ

    def measure(
        self, samples: FloatArray, is_blanked: BoolArray, cue: int, stop: int, free_from: int
    ) -> PowerChange | None:
        """One trial of samples (n_samples, n_columns). The time before the cue begins at `free_from` at the earliest.

        What `is_blanked` (n_samples,) is left out. None if either side of the cue then has no whole window, or if
        it holds an artefact or a dead channel.
        """
        first, sfreq = max(0, free_from, cue - round(BEFORE_S * self.sfreq)), self.sfreq
        spans = (slice(first, cue), slice(cue + round(IMAGERY_FROM_S * sfreq), stop))
        sides = [self._stretches(samples[span], is_blanked[span]) for span in spans]
        if not (len(self.columns) and all(sides) and all(self._is_live(part) for side in sides for part in side)):
            return None
        spectra = [[spectrogram(np.r_[self.filters @ part, part], sfreq) for part in side] for side in sides]
        hz, (before, after) = spectra[0][0][0], (np.hstack([power for _, power in side]) for side in spectra)
        if not _is_clean(*(power[..., hz >= _USUAL_MU_HZ[0]].sum(axis=-1) for power in (before, after))):
            return None
        at_rest, imagining = before[:2], after[:2]
        bands = np.array([(hz >= low) & (hz <= high) for low, high in (self.mu_hz, _BETA_HZ)])
        mu, beta = percent_change(bands @ imagining.mean(axis=1).T, bands @ at_rest.mean(axis=1).T + 1e-12).tolist()
        return PowerChange(
            mu_c3_pct=mu[0],
            mu_c4_pct=mu[1],
            beta_c3_pct=beta[0],
            beta_c4_pct=beta[1],
            laterality=(mu[1] - mu[0]) / (abs(mu[0]) + abs(mu[1]) or 1.0),
        )

    def _stretches(self, samples: FloatArray, is_blanked: BoolArray) -> list[FloatArray]:
        """Those between the blanked spans that hold a window, each (n_columns, n_times)."""
        edges = np.flatnonzero(np.diff(~is_blanked, prepend=False, append=False)).reshape(-1, 2).tolist()
        return [samples[a:b].T.astype(np.float64) for a, b in edges if b - a >= round(WINDOW_S * self.sfreq)]

    def _is_live(self, signal: FloatArray) -> bool:
        size = round(_STUCK_S * self.sfreq)
        pieces = sliding_window_view(signal, size, axis=-1)[:, :: size // 2]
        return bool(np.isfinite(signal).all() and np.ptp(pieces, axis=-1).all())


def _is_clean(before: FloatArray, after: FloatArray) -> bool:
    """Each is (2 + n_columns, n_windows): the power of the hand areas, and then of their channels.

    An artefact may fill most of a trial, so each side of the cue is also judged by the other.
    """
    channels = np.hstack([before, after])[2:]
    usual = np.median(channels)
    change, rise = (average(after, axis=1) / (average(before, axis=1) + 1e-12) for average in (np.median, np.mean))
    is_plausible = change.min() > 1 / _MOST_FALL and max(change.max(), rise.max()) < _MOST_RISE
    return bool(_QUIET * usual < channels.min() and channels.max() < _LOUD * usual and is_plausible)


def medians_by_class(trials: Iterable[tuple[str, PowerChange | None]]) -> dict[str, PowerChange]:
    """What stands for a run. Percentages are skewed, so their mean would show a rise where there is none."""
    by_class: dict[str, list[list[float]]] = {}
    for cue, change in trials:
        if change:
            by_class.setdefault(cue, []).append([getattr(change, name) for name in PowerChange.model_fields])
    return {
        cue: PowerChange(**dict(zip(PowerChange.model_fields, np.median(values, axis=0).tolist(), strict=True)))
        for cue, values in sorted(by_class.items())
    }
