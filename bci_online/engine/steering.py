"""From window scores to the axes of the control signal. The Decider and training share these steps."""

import math

import numpy as np

from bci_online.axes import MOST_AXES, Axis, Trim, parse_axes, parse_trims
from bci_online.controls import Controls
from bci_online.dsp.state import Stateful
from bci_online.engine.accumulator import command_probabilities
from bci_online.engine.window_scores import SlidingScores
from bci_online.model.model import AxisScale, Core

CONTRAST = 3.0  # on the scores, as for commands
SMOOTHING_S = 0.3
_TURNING_S = 0.12  # in place of the smoothing, while a window points against the axis
_LEAST_SPAN = 0.3  # of the reach, between the dead zone and the full value


def shaped(lean: float, scale: AxisScale, trim: Trim) -> float:
    """An axis's value, from its smoothed lean. Beyond the dead zone it rises with the square, as on a joystick."""
    position, dead_zone = lean / scale.reach - trim.zero, scale.dead_zone * trim.dead_zone
    beyond = max(0.0, abs(position) - dead_zone) / max(1 - dead_zone, _LEAST_SPAN)
    value = min(1.0, trim.gain * min(1.0, beyond) ** 2)
    return value if position > 0 or not value else -value if scale.low is not None else 0.0


class Steering(Stateful):
    """An axis leans by the probability of its high class, less that of its low class and its zero."""

    stored_as = {"leans": "_leans"}

    def __init__(self, model: Core) -> None:
        self._model, self._rate = model, 1 - math.exp(-model.hop_s / SMOOTHING_S)
        self._turning_rate = 1 - math.exp(-model.hop_s / _TURNING_S)
        self._leans = np.zeros(MOST_AXES)

    def stop(self, controls: Controls) -> dict[str, float]:
        """Start again from 0."""
        self._leans[:] = 0
        return {axis.name: 0.0 for axis in parse_axes(controls.axes)}

    def hear(self, windows: SlidingScores, controls: Controls) -> list[dict[str, float]]:
        """Each axis's value after each window. An idle one moves none towards a command, and a spoilt one stops all."""
        labels, commands = np.arange(windows.steady.shape[1]), self._model.cues.commands
        rows = command_probabilities(windows.steady, CONTRAST, labels).tolist()
        values, trims = [dict[str, float]() for _ in rows], parse_trims(controls.trim)
        for index, axis in enumerate(parse_axes(controls.axes)):
            scale, trim, smoothed = self._scale(axis), trims.get(axis.name, Trim()), float(self._leans[index])
            for of_hop, row, fault, is_idle in zip(values, rows, windows.faults, windows.is_idle.tolist(), strict=True):
                lean = row[scale.high] - (0.0 if scale.low is None else row[scale.low]) - scale.zero
                if is_idle and (scale.high if lean > 0 else scale.low) in commands:
                    lean = 0.0
                rate = self._turning_rate if lean * smoothed < 0 else self._rate
                smoothed = 0.0 if fault else smoothed + rate * (lean - smoothed)
                of_hop[axis.name] = 0.0 if fault else shaped(smoothed, scale, trim)
            self._leans[index] = smoothed
        return values

    def _scale(self, axis: Axis) -> AxisScale:
        classes, sliding = self._model.classes, self._model.sliding_windows
        assert sliding is not None
        return sliding.axis_scale(None if axis.low is None else classes.index(axis.low), classes.index(axis.high))
