"""The part of the source check that asks whether a score comes from the response to the cue, or from gaze."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.decoders.maths.linear import shrunk_lda
from bci_online.decoders.methods.baselines import Riemann
from bci_online.decoders.trials import Trials
from bci_online.dsp.filterbank import Band
from bci_online.electrodes import nearest_pairs, positions
from bci_online.engine.metrics import chance_threshold
from bci_online.model.summary import CueDependence
from bci_online.training.data.runs import Part
from bci_online.training.data.windows import Montage, after_the_cue, at_cues

_SLOW = Band(0.5, 6.0)
_BIN_S = 0.125
_FRONTAL_FROM = 0.4  # as in `positions`: the F row and forwards
_NOTABLE = 0.08


@dataclass(frozen=True)
class ControlResults:
    """Whether each held-out trial was decoded rightly, from rhythms and from frontal waveforms."""

    labels: IntArray
    rhythm: BoolArray
    frontal: BoolArray


def _frontal_channels(channels: Sequence[str]) -> IntArray:
    places = positions(channels)
    places[~(places[:, 1] >= _FRONTAL_FROM)] = np.nan
    return nearest_pairs(places, (0.65, 0.8), 8)


def _waveforms(trials: Trials) -> FloatArray:
    size = round(_BIN_S * trials.sfreq)
    slow = trials.band(_SLOW)[:, _frontal_channels(trials.channels), : trials.n_times // size * size]
    return np.asarray(slow.reshape(*slow.shape[:2], -1, size).mean(axis=-1).reshape(len(slow), -1), dtype=np.float64)


def _by_waveform(training: Trials, test: Trials) -> FloatArray:
    weights, offsets = shrunk_lda(_waveforms(training), training.labels)
    return _waveforms(test) @ weights + offsets


def _by_rhythm(training: Trials, test: Trials) -> FloatArray:
    return Riemann(most_channels=16, riemannian_mean=False).for_sliding().learn(training).classifier.score_trials(test)


def score_controls(
    montage: Montage, training: Sequence[Part], held_out: Sequence[Part], start: int, length: int, *, rhythms: bool
) -> ControlResults:
    """Train and test the control of frontal waveforms, and with `rhythms`, that of all rhythms.

    Rhythms are read as late as the imagery allows; waveforms in the given window.
    """
    montage = replace(montage, projection=None)

    def correct(method: Callable[[Trials, Trials], FloatArray], start: int, length: int) -> BoolArray:
        learn, test = (
            montage.trials([at_cues(p, start, length) for p in side], length) for side in (training, held_out)
        )
        if not len(test) or np.bincount(learn.labels, minlength=len(montage.classes)).min() < 2:
            return np.zeros(0, dtype=bool)
        return np.asarray(method(learn, test).argmax(axis=1) == test.labels)

    sfreq, (earliest, room) = training[0].run.sfreq, after_the_cue(training)
    span = min(max(length, round(1.5 * sfreq)), room)
    rhythm_start, untried = min(round(sfreq), earliest + room - span), np.zeros(0, dtype=bool)
    rhythm = correct(_by_rhythm, rhythm_start, span) if rhythms and span > 1 else untried
    has_frontal = len(_frontal_channels(montage.channels)) > 0
    labels = np.concatenate([part.run.labels[part.trials] for part in held_out])
    frontal = correct(_by_waveform, start, min(length, round(2 * sfreq))) if has_frontal else untried
    return ControlResults(labels, rhythm, frontal)


def judge_cue_dependence(
    accuracy: float, controls: Sequence[ControlResults], by_motor: Sequence[BoolArray], *, reads_waveforms: bool
) -> CueDependence | None:
    """Compare a model's held-out accuracy with the controls'. None if there were too few trials for them.

    Where the control on all rhythms was not trained, the results `by_motor` of the motor source take its place.
    """
    by_rhythm = np.concatenate([result.rhythm for result in controls])
    by_rhythm = by_rhythm if len(by_rhythm) else np.concatenate([by_rhythm, *by_motor])
    if not len(by_rhythm):
        return None
    labels = np.concatenate([result.labels for result in controls])
    by_frontal = np.concatenate([result.frontal for result in controls])
    rhythm, frontal = float(by_rhythm.mean()), float(by_frontal.mean()) if len(by_frontal) else None
    noise = np.sqrt((accuracy * (1 - accuracy) + rhythm * (1 - rhythm)) / len(labels))
    by_gaze = frontal is not None and frontal > chance_threshold(labels, 0.002) and frontal >= rhythm - _NOTABLE
    by_cue = accuracy - rhythm > max(_NOTABLE, 2 * noise) and accuracy > chance_threshold(labels)
    expect, verdict = f"Without cues, expect about {rhythm:.0%}, which is what rhythms alone give.", ""
    if reads_waveforms and by_gaze:
        verdict = (
            f"This score may rest on gaze or on the response to the cue: slow frontal activity alone gives "
            f"{frontal:.0%}. {expect} Use small, central cues and keep the eyes still."
        )
    elif reads_waveforms and by_cue:
        verdict = f"Part of this score rests on the response to the cue, which is absent in free control. {expect}"
    return CueDependence(flagged=bool(verdict), rhythm_accuracy=rhythm, frontal_accuracy=frontal, verdict=verdict)
