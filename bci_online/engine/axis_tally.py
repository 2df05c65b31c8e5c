"""Scoring an axis against what the person was asked to do."""

from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.axes import Axis
from bci_online.intake.trials import Trial
from bci_online.model.cues import Cues
from bci_online.model.summary import AxisFigures

_SETTLING_S = 1.0  # after a cue, before the axis is judged
_FADING_S = 2.0  # after a trial, before the person counts as resting
_LAGS_S = np.arange(0, 3, 0.05)


def usual_axes(cues: Cues) -> str:
    """The commands in pairs, in their order. One that is left over has an axis to itself."""
    names = [cues.classes[label] for label in cues.commands if not set(cues.classes[label]) & set(",:=")]
    pairs = [names[first : first + 2] for first in range(0, len(names), 2)]
    return ",".join(f"{axis}={':'.join(pair)}" for axis, pair in zip("xyzw", pairs, strict=False))


def _mean(parts: Sequence[FloatArray]) -> float | None:
    return float(np.concatenate(parts).mean()) if sum(map(len, parts)) else None


class AxisTally:
    """Totals over one run after another."""

    def __init__(self, axis: Axis, cues: Cues) -> None:
        self._axis, self._commands = axis, cues.commands
        self._ways = {cues.classes.index(axis.high): 1}  # which way each class should move it
        if axis.low is None:
            self._ways |= {label: 0 for label in range(len(cues.classes)) if label not in (*cues.commands, *self._ways)}
        else:
            self._ways[cues.classes.index(axis.low)] = -1
        self._is_right: list[bool] = []
        self._in_imagery: list[FloatArray] = []
        self._at_rest: list[FloatArray] = []
        self._rising: list[FloatArray] = []  # towards each trial's class, at `_LAGS_S` from its start
        self._fading: list[FloatArray] = []  # the same from its end

    def add_run(
        self,
        samples: FloatArray,
        values: FloatArray,
        trials: Sequence[Trial],
        unknown: Sequence[tuple[int, int]],
        sfreq: float,
    ) -> None:
        """samples, values: (n_hops,). In the `unknown` spans, the person may have been doing anything."""
        is_resting = np.ones(len(samples), dtype=bool)
        busy = [(trial.start, trial.stop) for trial in trials if trial.label in self._commands]
        for start, stop in (*busy, *unknown):
            is_resting &= (samples < start) | (samples > stop + _FADING_S * sfreq)
        self._at_rest.append(values[is_resting])
        for trial in (trial for trial in trials if trial.label in self._ways):
            way = self._ways[trial.label]
            during = values[(samples >= trial.start + _SETTLING_S * sfreq) & (samples <= trial.stop)]
            if self._axis.low is None:
                self._is_right.append(bool(len(during)) and (2 * np.count_nonzero(during) >= len(during)) == bool(way))
            else:
                self._is_right.append(bool(way * during.sum() > 0))
            if trial.label in self._commands:
                self._in_imagery.append(np.abs(during))
                self._rising.append(way * np.interp(trial.start + _LAGS_S * sfreq, samples, values))
                self._fading.append(way * np.interp(trial.stop + _LAGS_S * sfreq, samples, values))

    def result(self) -> AxisFigures:
        has_turned = (
            np.mean(self._rising, axis=0) > np.mean(self._fading, axis=0) if self._rising else np.zeros(1, bool)
        )
        return AxisFigures(
            axis=str(self._axis),
            trials=len(self._is_right),
            right_way=float(np.mean(self._is_right)) if self._is_right else None,
            reverse_s=round(float(_LAGS_S[has_turned.argmax()]), 2) if has_turned.any() and not has_turned[0] else None,
            size_in_imagery=_mean(self._in_imagery),
            size_at_rest=_mean([np.abs(values) for values in self._at_rest]),
            drift_at_rest=_mean(self._at_rest),
        )
