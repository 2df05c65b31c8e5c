"""The calibration's sensorimotor rhythms: the user's mu frequency, and maps of the change in power after a cue."""

import re
from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoders.figures import Figure, TimeFrequencyMap
from bci_online.physiology.desynchronisation import BEFORE_S, WINDOW_S, peak_hz, percent_change, spectrogram
from bci_online.physiology.hand_areas import LEFT_SIDE, MIDDLE, RIGHT_SIDE, laplacian
from bci_online.training.data.runs import Part
from bci_online.training.data.windows import Montage, at_cues, usual_imagery

_STEP_S, _SHOWN_HZ = 0.125, (5.0, 35.0)


def _edges(centres: FloatArray) -> FloatArray:
    half = (centres[1] - centres[0]) / 2
    return np.asarray(np.r_[centres - half, centres[-1] + half])


def rhythms(parts: Sequence[Part], montage: Montage) -> tuple[float | None, tuple[Figure, ...]]:
    """The peak of mu before the cues, if there is one, and a map for each class and area. `parts` are as recorded."""
    sfreq, places = parts[0].run.sfreq, {"C3": LEFT_SIDE, "C4": RIGHT_SIDE}
    places |= {"Cz": MIDDLE} if re.search("feet|foot|leg", " ".join(montage.classes).lower()) else {}
    areas = {
        name: spatial for name, place in places.items() if (spatial := laplacian(montage.channels, place)) is not None
    }
    before = round(BEFORE_S * sfreq)
    length = before + usual_imagery(parts)
    cuts = [at_cues(part, -before, length).clean(length) for part in parts]
    labels = np.concatenate([cut.labels for cut in cuts])
    if not areas or len(np.unique(labels)) < len(montage.classes):
        return None, ()
    filters = np.array(list(areas.values()))
    epochs = np.array([filters @ cut.run.signal[start : start + length].T for cut in cuts for start in cut.starts])
    hz, at_rest = spectrogram(epochs[..., :before], sfreq)
    power, is_shown = spectrogram(epochs, sfreq, _STEP_S)[1], (hz >= _SHOWN_HZ[0]) & (hz <= _SHOWN_HZ[1])
    times_s = np.arange(power.shape[2]) * round(_STEP_S * sfreq) / sfreq + WINDOW_S / 2 - BEFORE_S
    figures = []
    for label, name in enumerate(montage.classes):
        baseline = at_rest[labels == label].mean(axis=(0, 2))[:, None] + 1e-12
        changes = percent_change(power[labels == label].mean(axis=0), baseline)[..., is_shown]
        figures += [
            TimeFrequencyMap(
                f"Desynchronisation at {area}: {name}",
                "The Laplacian's power against the 2 s before the cue. A hand's imagery turns the other side blue.",
                _edges(times_s),
                _edges(hz[is_shown]),
                change.T,
                "Power change (%)",
                signed=True,
            )
            for area, change in zip(areas, changes, strict=True)
        ]
    return peak_hz(hz, np.median(at_rest, axis=(0, 2)).mean(axis=0)), tuple(figures)
