"""From window scores to self-paced commands. The Decider and training's search share these kernels."""

import math

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray, compiled
from bci_online.decoders.classifier import softmax_of_one
from bci_online.dsp.state import Stateful
from bci_online.model.model import CommandRule

# The rows of the state. Disarmed is 0 for an armed command, else 1 plus the hops for which nothing can arm it.
_EVIDENCE, _DISARMED, _RISING = range(3)
_SPARE_RISE_S = 0.5
_REBUILDING = 3.0  # time constants, after which evidence that began at zero shows what the user is doing


@compiled()
def command_probabilities(scores: FloatArray, contrast: float, commands: IntArray) -> FloatArray:
    """Each window's support for each command, (n_windows, n_commands): NaN if it is spoilt.

    scores: (n_windows, n_scores); commands: (n_commands,), the classes other than rest.
    """
    support = np.empty((len(scores), len(commands)))
    for window in range(len(scores)):
        probabilities = softmax_of_one(scores[window], contrast)
        for index in range(len(commands)):
            support[window, index] = probabilities[commands[index]]
    return support


@compiled()
def _accumulate(
    probabilities: FloatArray,
    is_idle: BoolArray,
    state: FloatArray,
    wait: IntArray,
    rate: float,
    threshold: float,
    release: float,
    refractory: int,
    slowest_rise: float,
    fired: IntArray,
) -> None:
    for hop in range(len(probabilities)):
        wait[0] = max(0, wait[0] - 1)
        best = 0
        for command in range(probabilities.shape[1]):
            probability, evidence = probabilities[hop, command], state[_EVIDENCE, command]
            abstains = np.isnan(probability)
            if is_idle[hop] and not state[_DISARMED, command]:  # it cannot start a command, nor end one that is held
                probability = 0.0
            if not abstains:
                evidence += rate * (probability - evidence)
            elif not state[_DISARMED, command]:  # one that has fired keeps its evidence, or an artefact would rearm it
                evidence = 0.0
            state[_EVIDENCE, command] = evidence
            if state[_DISARMED, command] > 1 and not abstains:
                state[_DISARMED, command] -= 1
            if evidence >= release:
                state[_RISING, command] += 1
            else:
                state[_RISING, command] = 0
                if probability < release and state[_DISARMED, command] == 1:
                    state[_DISARMED, command] = 0
            if evidence > state[_EVIDENCE, best]:
                best = command
        fired[hop] = -1
        is_ready = wait[0] == 0 and state[_DISARMED, best] == 0 and state[_RISING, best] <= slowest_rise
        if is_ready and not is_idle[hop] and threshold <= state[_EVIDENCE, best] <= probabilities[hop, best]:
            fired[hop], state[_DISARMED, best], wait[0] = best, 1, refractory


class Accumulator(Stateful):
    """Leaky evidence for each command, with hysteresis and a refractory period. A threshold of 1 never fires."""

    stored_as = {"state": "_state", "wait": "_wait"}

    def __init__(self, rule: CommandRule, n_commands: int, hop_s: float) -> None:
        self._rule, self._hop_s = rule, hop_s
        self._rate = 1 - math.exp(-hop_s / rule.smoothing_s)
        self._rebuilding = round(_REBUILDING * min(rule.smoothing_s, 3600) / hop_s)
        self._refractory = round(min(rule.refractory_s, 3600) / hop_s)
        self._state, self._wait = np.zeros((3, n_commands)), np.zeros(1, dtype=np.int64)

    @property
    def evidence(self) -> list[float]:
        return list(self._state[_EVIDENCE].tolist())

    @property
    def disarmed(self) -> list[int]:
        """The commands that cannot fire until the user has let go of them."""
        return list(np.flatnonzero(self._state[_DISARMED]).tolist())

    def take_as_fired(self, command: int) -> None:
        """Go on as if this command had just fired. Until evidence has built up, a weak window is no letting go."""
        self._state[_DISARMED, command], self._wait[0] = 1 + self._rebuilding, self._refractory

    def disarm_all(self) -> None:
        """Let no command fire until its evidence has been seen to be low."""
        self._state[_DISARMED] = np.maximum(self._state[_DISARMED], 1)

    def rising_s(self, command: int) -> float:
        """How long the command's evidence has been above the release level."""
        return float(self._state[_RISING, command]) * self._hop_s

    def process(
        self,
        probabilities: FloatArray,
        threshold: float | None = None,
        raised_by: float = 0.0,
        is_idle: BoolArray | None = None,
    ) -> IntArray:
        """Return each hop's command, or -1. probabilities: (n_hops, n_commands), from `command_probabilities`.

        `threshold` overrides the rule's, and `raised_by` is added to either. is_idle: (n_hops,), by default none.
        """
        rule, chosen = self._rule, threshold or self._rule.threshold
        raised = chosen + raised_by
        # Switching commands off must not raise the release level, or an attempt that is still held would fire again.
        release = rule.release * min(1.0, raised if chosen < 1 else rule.threshold + raised_by)
        # A high threshold takes long to reach even for a certain user, who must still be able to.
        certain_rise_s = rule.smoothing_s * math.log((1 - release) / (1 - raised)) if release < raised < 1 else 0.0
        slowest_rise = max(rule.slowest_rise_s or math.inf, certain_rise_s + _SPARE_RISE_S) / self._hop_s
        fires_at, fired = raised if raised < 1 else math.inf, np.empty(len(probabilities), dtype=np.int64)
        is_idle = np.zeros(len(probabilities), dtype=bool) if is_idle is None else is_idle
        _accumulate(
            probabilities,
            is_idle,
            self._state,
            self._wait,
            self._rate,
            fires_at,
            release,
            self._refractory,
            slowest_rise,
            fired,
        )
        return fired
