"""The classic picture of motor imagery: power over time at C3, Cz and C4, against the power before the cue."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from bci_online.decoders.figures import Curves, Figure
from bci_online.dsp.filterbank import Band
from bci_online.electrodes import positions
from bci_online.training.data.runs import Part
from bci_online.training.data.windows import Montage, at_cues

_BAND = Band(8.0, 30.0)
_BEFORE_S = 1.0
_NEAR = 0.3


def desynchronisation(parts: Sequence[Part], montage: Montage) -> tuple[Figure, ...]:
    sfreq = parts[0].run.sfreq
    before = round(_BEFORE_S * sfreq)
    length = before + int(np.median(np.concatenate([part.run.ends - part.run.cues for part in parts])))
    cuts = [at_cues(part, -before, length) for part in parts]
    trials = montage.trials([cut.where(~cut.spoilt(length, 0xFF)) for cut in cuts], length)
    if len(np.unique(trials.labels)) < len(montage.classes):
        return ()
    distances = np.linalg.norm(positions(montage.channels) - positions(["C3", "Cz", "C4"])[:, None], axis=-1)
    nearest = dict.fromkeys(int(np.nanargmin(row)) for row in distances if (row < _NEAR).any())
    windows, step, figures = trials.band(_BAND), round(sfreq / 20), []
    shown = slice(round(0.2 * sfreq), -round(0.2 * sfreq), step)  # where the smoothing has data on both sides
    for channel in nearest:
        # Averaged in decibels, so that one loud trial does not draw the curve.
        level = 10 * np.log10(np.maximum(uniform_filter1d(windows[:, channel] ** 2.0, round(0.4 * sfreq)), 1e-9))
        means = np.array([level[trials.labels == label].mean(axis=0) for label in range(len(montage.classes))])
        change = 100 * (10 ** ((means - level[:, :before].mean()) / 10) - 1)
        figures.append(
            Curves(
                f"Desynchronisation at {montage.channels[channel]}",
                "Power at 8–30 Hz against the second before the cue. Imagery should lower "
                "it over the opposite hand area.",
                (np.arange(length)[shown] - before) / sfreq,
                change[:, shown].astype(np.float64),
                montage.classes,
                "Time from cue (s)",
                "Power change (%)",
                marks=(0.0,),
            )
        )
    return tuple(figures)
