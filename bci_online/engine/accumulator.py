"""From window probabilities to self-paced commands. Markers play no part here."""

import math

import numpy as np

from bci_online.arrays import FloatArray, IntArray, compiled
from bci_online.dsp.state import Stateful
from bci_online.model.model import CommandRule

_EVIDENCE, _SPENT, _RISING = range(3)  # spent is 1, plus the hops for which that holds whatever the evidence
_SPARE_RISE_S = 0.5
_REBUILDING = 3.0  # time constants, after which evidence that began at zero shows what the user is doing


@compiled()
def _accumulate(
    probabilities: FloatArray,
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
            if not abstains:
                evidence += rate * (probability - evidence)
            elif not state[_SPENT, command]:  # one that has fired keeps its evidence, or an artefact would rearm it
                evidence = 0.0
            state[_EVIDENCE, command] = evidence
            if state[_SPENT, command] > 1 and not abstains:
                state[_SPENT, command] -= 1
            if evidence >= release:
                state[_RISING, command] += 1
            else:
                state[_RISING, command] = 0
                if probability < release and state[_SPENT, command] == 1:
                    state[_SPENT, command] = 0
            if evidence > state[_EVIDENCE, best]:
                best = command
        fired[hop] = -1
        ready = wait[0] == 0 and state[_SPENT, best] == 0 and state[_RISING, best] <= slowest_rise
        if ready and state[_EVIDENCE, best] >= threshold and probabilities[hop, best] >= state[_EVIDENCE, best]:
            fired[hop], state[_SPENT, best], wait[0] = best, 1, refractory


class Accumulator(Stateful):
    """Leaky evidence for each command, with hysteresis and a refractory period. A threshold of 1 never fires."""

    remembers = ("_state", "_wait")

    def __init__(self, rule: CommandRule, n_commands: int, hop_s: float) -> None:
        self.threshold = self._usual_threshold = rule.threshold
        self._smoothing_s, self._slowest_rise_s = rule.smoothing_s, rule.slowest_rise_s or math.inf
        self._release, self._hop_s = rule.release, hop_s
        self._rate = 1 - math.exp(-hop_s / rule.smoothing_s)
        self._rebuilding = round(_REBUILDING * min(rule.smoothing_s, 3600) / hop_s)
        self._refractory = round(min(rule.refractory_s, 3600) / hop_s)
        self._state, self._wait = np.zeros((3, n_commands)), np.zeros(1, dtype=np.int64)

    @property
    def evidence(self) -> list[float]:
        return list(self._state[_EVIDENCE].tolist())

    @property
    def spent(self) -> list[int]:
        """The commands that have fired, and that the user has not yet let go of."""
        return list(np.flatnonzero(self._state[_SPENT]).tolist())

    def spend(self, command: int) -> None:
        """Go on as if this command had just fired. Until evidence has built up, a weak window is no letting go."""
        self._state[_SPENT, command], self._wait[0] = 1 + self._rebuilding, self._refractory

    def disarm(self) -> None:
        """No command fires until its evidence has been seen to be low."""
        self._state[_SPENT] = np.maximum(self._state[_SPENT], 1)

    def rising_s(self, command: int) -> float:
        """How long the command's evidence has been above the release level."""
        return float(self._state[_RISING, command]) * self._hop_s

    def process(self, probabilities: FloatArray, threshold_raise: float = 0.0) -> IntArray:
        """probabilities: (n_hops, n_commands), NaN for an abstention. Returns each hop's command, or -1."""
        fired = np.empty(len(probabilities), dtype=np.int64)
        raised = self.threshold + threshold_raise
        # Switching commands off must not raise the release level, or an attempt that is still held would fire again.
        in_use = raised if self.threshold < 1 else self._usual_threshold + threshold_raise
        threshold, release = raised if raised < 1 else math.inf, self._release * min(1.0, in_use)
        # A high threshold takes long to reach even for a certain user, who must still be able to.
        certain_rise_s = self._smoothing_s * math.log((1 - release) / (1 - raised)) if release < raised < 1 else 0.0
        slowest_rise = max(self._slowest_rise_s, certain_rise_s + _SPARE_RISE_S) / self._hop_s
        probabilities = np.ascontiguousarray(probabilities)
        _accumulate(
            probabilities,
            self._state,
            self._wait,
            self._rate,
            threshold,
            release,
            self._refractory,
            slowest_rise,
            fired,
        )
        return fired
