"""From window scores to the axes of the control signal. The Decider and training share these steps."""

import math

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.axes import MOST_AXES, Axis, Trim, parse_axes, parse_trims
from bci_online.controls import Controls
from bci_online.decoders.classifier import softmax_of_one
from bci_online.dsp.state import Stateful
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

    def hear(self, scores: FloatArray, is_idle: bool, controls: Controls) -> dict[str, float]:
        """Each axis's value after a window with these scores (n_scores,). An idle one moves none towards a command."""
        probabilities, trims, values = softmax_of_one(scores, CONTRAST).tolist(), parse_trims(controls.trim), {}
        for index, axis in enumerate(parse_axes(controls.axes)):
            scale = self._scale(axis)
            lean = probabilities[scale.high] - (0.0 if scale.low is None else probabilities[scale.low]) - scale.zero
            if is_idle and (scale.high if lean > 0 else scale.low) in self._model.cues.commands:
                lean = 0.0
            is_turning = lean * self._leans[index] < 0
            self._leans[index] += (self._turning_rate if is_turning else self._rate) * (lean - self._leans[index])
            values[axis.name] = shaped(float(self._leans[index]), scale, trims.get(axis.name, Trim()))
        return values

    def _scale(self, axis: Axis) -> AxisScale:
        classes, sliding = self._model.classes, self._model.sliding_windows
        assert sliding is not None
        return sliding.axis_scale(None if axis.low is None else classes.index(axis.low), classes.index(axis.high))
