"""Comparing each window's scores with those of the last half minute, which takes out what drifts slowly."""

import math
from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray, IntArray, compiled
from bci_online.dsp.state import Stateful
from bci_online.model.model import Past

_EVIDENCE_S = 1.0


@compiled()
def _compare(
    scores: FloatArray,
    commands: IntArray,
    usual: FloatArray,
    level: FloatArray,
    evidence: FloatArray,
    clocks: FloatArray,
    settings: FloatArray,
    learnt: FloatArray,
) -> None:
    """Subtract a share of `level` from the scores in place, and update it. `learnt` marks the hops that entered it.

    level: how far recent scores lie from the `usual`. clocks: the seconds that it averages, and that it has been held.
    """
    share, memory_s, holds_from, longest_hold_s, hop_s = settings[0], settings[1], settings[2], settings[3], settings[4]
    n_classes = len(level)
    for hop in range(len(scores)):
        learnt[hop] = 0.0
        if math.isnan(scores[hop, 0]):
            continue
        for label in range(n_classes):
            scores[hop, label] -= share * level[label]
        strongest = 0.0
        for index in range(len(commands)):
            against = 0.0
            for label in range(n_classes):
                against += math.exp(min(scores[hop, label] - scores[hop, commands[index]], 50.0))
            evidence[index] += hop_s / (hop_s + _EVIDENCE_S) * (1 / against - evidence[index])
            strongest = max(strongest, evidence[index])
        clocks[1] = clocks[1] + hop_s if strongest >= holds_from else 0.0
        if not 0 < clocks[1] <= longest_hold_s:
            clocks[0] = min(clocks[0] + hop_s, memory_s)
            learnt[hop] = 1.0
            for label in range(n_classes):
                as_it_came = scores[hop, label] + share * level[label]
                level[label] += hop_s / clocks[0] * (as_it_came - usual[label] - level[label])


class ScoreDrift(Stateful):
    """Subtracts the scores' running level, which is too slow to follow single trials.

    The level stands still while a command is being imagined, so that holding one does not make it fade.
    """

    stored_as = {"level": "_level", "evidence": "_evidence", "clocks": "_clocks"}

    def __init__(self, past: Past, commands: Sequence[int], hop_s: float) -> None:
        self._past, self._commands = past, np.array(commands, dtype=np.int64)
        self._settings = np.array([past.share, past.memory_s, past.holds_from, past.longest_hold_s, hop_s])
        self.reset()

    def reset(self) -> None:
        self._level, self._evidence = np.zeros(len(self._past.usual)), np.zeros(len(self._commands))
        self._clocks = np.array([self._past.first_s, 0.0])

    def process(self, scores: FloatArray) -> tuple[FloatArray, FloatArray]:
        """scores: (n_hops, n_classes), NaN for an abstention.

        Returns them less the level's departure from the usual, and which hops (n_hops,) entered the level.
        """
        compared, learnt = np.array(scores, dtype=np.float64, order="C"), np.empty(len(scores))
        state = (self._level, self._evidence, self._clocks)
        _compare(compared, self._commands, self._past.usual, *state, self._settings, learnt)
        return compared, learnt
