"""Event-related desynchronisation: the change in power over each hand area, against the time before the cue.

Power is Welch's, from Hann windows of 1 s that overlap by half. It needs no filter and keeps no state, so a trial gives
the same figures live, from a file, and in the report's maps.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_online.arrays import FloatArray
from bci_online.events import PowerChange
from bci_online.physiology.hand_areas import LEFT_SIDE, RIGHT_SIDE, laplacian

BEFORE_S, IMAGERY_FROM_S, WINDOW_S = 2.0, 0.5, 1.0
_USUAL_MU_HZ, _MU_HALF_WIDTH_HZ, _BETA_HZ = (8.0, 13.0), 2.0, (16.0, 26.0)
_BACKGROUND_HZ = (4.0, 30.0)
_CLEAR_PEAK = 1.5  # times the power of the background
_STUCK_S = 0.2
_LOUD, _QUIET = 30.0, 1 / 300  # a channel's power in one window, against the trial's median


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

    def measure(self, samples: FloatArray, cue: int, stop: int, free_from: int) -> PowerChange | None:
        """One trial of samples (n_samples, n_columns). The time before the cue begins at `free_from` at the earliest.

        None if either span is too short for a window, or holds an artefact or a dead channel.
        """
        first, sfreq = max(0, free_from, cue - round(BEFORE_S * self.sfreq)), self.sfreq
        spans = [samples[first:cue], samples[cue + round(IMAGERY_FROM_S * sfreq) : stop]]
        if not len(self.columns) or min(map(len, spans)) < round(WINDOW_S * sfreq):
            return None
        before, imagery = (span.T.astype(np.float64) for span in spans)
        if not (np.isfinite(before).all() and np.isfinite(imagery).all() and self._is_clean(before, imagery)):
            return None
        (hz, at_rest), (_, imagining) = (spectrogram(self.filters @ span, sfreq) for span in (before, imagery))
        bands = np.array([(hz >= low) & (hz <= high) for low, high in (self.mu_hz, _BETA_HZ)])
        mu, beta = percent_change(bands @ imagining.mean(axis=1).T, bands @ at_rest.mean(axis=1).T + 1e-12).tolist()
        return PowerChange(
            mu_c3_pct=mu[0],
            mu_c4_pct=mu[1],
            beta_c3_pct=beta[0],
            beta_c4_pct=beta[1],
            laterality=(mu[1] - mu[0]) / (abs(mu[0]) + abs(mu[1]) or 1.0),
        )

    def _is_clean(self, *spans: FloatArray) -> bool:
        spectra = [spectrogram(span, self.sfreq) for span in spans]
        levels = np.hstack([power[..., hz >= _USUAL_MU_HZ[0]].sum(axis=-1) for hz, power in spectra])
        usual = np.median(levels)
        size = round(_STUCK_S * self.sfreq)
        is_moving = all(
            np.ptp(sliding_window_view(span, size, axis=-1)[:, :: size // 2], axis=-1).all() for span in spans
        )
        return bool(is_moving and _QUIET * usual < levels.min() and levels.max() < _LOUD * usual)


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
