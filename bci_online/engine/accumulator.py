"""From window scores to self-paced commands. The Decider and training's search share these kernels."""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import BoolArray, FloatArray, IntArray, compiled
from bci_online.decoders.classifier import softmax_of_one
from bci_online.dsp.state import State, Stateful, like
from bci_online.model.model import CommandRule

_SPARE_RISE_S = 0.5
_REBUILDING = 3.0  # time constants, after which evidence that began at zero shows what the user is doing


class Phase(IntEnum):
    """Where one command stands.

    ARMED -> HELD       when it fires, or at a pause
    HELD -> ARMED       when its evidence and the newest window are both below the release level
    any -> REBUILDING   when a model takes over while the command is held, and so has no evidence for it yet
    REBUILDING -> HELD  after `hops_to_rebuild` clean windows
    """

    ARMED = 0
    HELD = 1
    REBUILDING = 2


# One record for each command. `hops_rising` counts how long its evidence has been above the release level.
_COMMAND = np.dtype([("evidence", "f8"), ("phase", "i8"), ("hops_to_rebuild", "i8"), ("hops_rising", "i8")])
_NO_TRACE = np.empty((1, 1), _COMMAND)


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
def _hear(command: np.void, probability: float, is_idle: bool, rate: float, release: float) -> None:
    """Add one window to a command's evidence, and move the command to its next `Phase`. NaN is an abstention."""
    is_armed, abstains = command["phase"] == Phase.ARMED.value, math.isnan(probability)
    if is_idle and is_armed:  # an idle window cannot start a command, but nor does it end one that is held
        probability = 0.0
    if not abstains:
        command["evidence"] += rate * (probability - command["evidence"])
    elif is_armed:  # one that is held keeps its evidence, or an artefact would arm it again
        command["evidence"] = 0.0
    if command["phase"] == Phase.REBUILDING.value and not abstains:
        command["hops_to_rebuild"] -= 1
        if command["hops_to_rebuild"] == 0:
            command["phase"] = Phase.HELD.value
    command["hops_rising"] = command["hops_rising"] + 1 if command["evidence"] >= release else 0
    if command["phase"] == Phase.HELD.value and command["evidence"] < release and probability < release:
        command["phase"] = Phase.ARMED.value


@compiled()
def _accumulate(
    probabilities: FloatArray,
    is_idle: BoolArray,
    commands: NDArray[np.void],
    wait: IntArray,
    rate: float,
    threshold: float,
    release: float,
    refractory: int,
    slowest_rise: float,
    trace: NDArray[np.void],
) -> IntArray:
    """Returns the command that fires at each hop, or -1. `wait` holds the hops until any command may fire.

    trace: (n_hops, n_commands) gets the records after each hop, unless it is empty.
    """
    fired = np.full(len(probabilities), -1)
    for hop in range(len(probabilities)):
        wait[0] = max(0, wait[0] - 1)
        best = 0
        for index in range(len(commands)):
            _hear(commands[index], probabilities[hop, index], is_idle[hop], rate, release)
            if commands[index]["evidence"] > commands[best]["evidence"]:
                best = index
        leader = commands[best]
        is_ready = wait[0] == 0 and leader["phase"] == Phase.ARMED.value and leader["hops_rising"] <= slowest_rise
        if is_ready and not is_idle[hop] and threshold <= leader["evidence"] <= probabilities[hop, best]:
            fired[hop], leader["phase"], wait[0] = best, Phase.HELD.value, refractory
        for index in range(len(commands) * (hop < len(trace))):
            trace[hop, index] = commands[index]
    return fired


class Accumulator(Stateful):
    """Leaky evidence for each command, with hysteresis and a refractory period. A threshold of 1 never fires."""

    stored_as = {"wait": "_wait"}

    def __init__(self, rule: CommandRule, n_commands: int, hop_s: float) -> None:
        self._rule, self._hop_s, self.contrast = rule, hop_s, rule.contrast
        self._rate = 1 - math.exp(-hop_s / rule.smoothing_s)
        self._rebuilding = round(_REBUILDING * min(rule.smoothing_s, 3600) / hop_s)
        self._refractory = round(min(rule.refractory_s, 3600) / hop_s)
        self._commands, self._wait = np.zeros(n_commands, _COMMAND), np.zeros(1, dtype=np.int64)

    @property
    def evidence(self) -> list[float]:
        return list(self._commands["evidence"].tolist())

    @property
    def disarmed(self) -> list[int]:
        """The commands that cannot fire until the user has let go of them."""
        return list(np.flatnonzero(self._commands["phase"] != Phase.ARMED).tolist())

    def take_as_fired(self, command: int) -> None:
        """Go on as if this command had just fired. Until evidence has built up, a weak window is no letting go."""
        self._commands["phase"][command] = Phase.REBUILDING if self._rebuilding else Phase.HELD
        self._commands["hops_to_rebuild"][command], self._wait[0] = self._rebuilding, self._refractory

    def disarm_all(self) -> None:
        """Let no command fire until its evidence has been seen to be low."""
        phases = self._commands["phase"]
        phases[phases == Phase.ARMED] = Phase.HELD

    def new_trace(self, n_hops: int) -> NDArray[np.void]:
        """Room for `process` to note the records (1 + n_hops, n_commands): as they are now, and after each hop."""
        trace = np.empty((1 + n_hops, len(self._commands)), _COMMAND)
        trace[0] = self._commands
        return trace

    def go_back(self, snapshot: NDArray[np.void]) -> None:
        """Forget the windows since a snapshot. A command that has fired meanwhile stays held."""
        has_fired = (snapshot["phase"] == Phase.ARMED) & (self._commands["phase"] != Phase.ARMED)
        self._commands[~has_fired] = snapshot[~has_fired]

    def rising_s(self, command: int) -> float:
        """How long the command's evidence has been above the release level."""
        return float(self._commands["hops_rising"][command]) * self._hop_s

    def saved_state(self) -> State:
        """Journals store three rows of floats. The second is 0 for an armed command, else 1 plus `hops_to_rebuild`."""
        commands = self._commands
        disarmed = (commands["phase"] != Phase.ARMED) + commands["hops_to_rebuild"]
        return {"state": np.array([commands["evidence"], disarmed, commands["hops_rising"]])} | super().saved_state()

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore_state(state)
        if "state" in state:
            commands, rows = self._commands, like(self.saved_state()["state"], state["state"])
            commands["evidence"], disarmed, commands["hops_rising"] = rows
            commands["phase"] = np.minimum(disarmed, Phase.REBUILDING)
            commands["hops_to_rebuild"] = np.maximum(disarmed - 1, 0)

    def process(
        self,
        probabilities: FloatArray,
        threshold: float | None = None,
        raised_by: float = 0.0,
        is_idle: BoolArray | None = None,
        trace: NDArray[np.void] = _NO_TRACE,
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
        fires_at = raised if raised < 1 else math.inf
        is_idle = np.zeros(len(probabilities), dtype=bool) if is_idle is None else is_idle
        settings = (self._rate, fires_at, release, self._refractory, slowest_rise)
        return _accumulate(probabilities, is_idle, self._commands, self._wait, *settings, trace[1:])
