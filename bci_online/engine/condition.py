"""Whether commands can be trusted with the electrodes and the set-up as they are, and if not, why."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_online.controls import Controls
from bci_online.dsp.electrodes.monitor import Findings
from bci_online.dsp.electrodes.montage_check import Misfit
from bci_online.dsp.presence import Absence
from bci_online.engine.reasons import NO_EEG, failed_channels
from bci_online.errors import listing
from bci_online.model.model import Core
from bci_online.model.summary import LEAST_HITS_KEPT

_IDLE = "The rhythms are stronger than in the calibration's imagery, as with closed eyes, so no command can build up."


class Condition(NamedTuple):
    """The state of the electrodes and the set-up.

    `without` maps each channel that is being done without to its state. `held` is why nothing is answered.

    `misfit` is what is wrong with the set-up, even if the user has chosen to go on. `is_idle` says that the
    rhythms have for some time been too strong for imagery.
    """

    without: dict[str, str]
    threshold_raise: float = 0.0
    misfit: str | None = None
    held: str | None = None
    is_idle: bool = False

    @property
    def warnings(self) -> list[str]:
        failed = listing(f"{name} ({state})" for name, state in self.without.items())
        found = [f"Doing without {failed}."] if self.without else []
        if self.held:
            return [*found, f"Commands are {self.held}."]
        found += [_IDLE] if self.is_idle else []
        return [*found, f"Commands go on as you asked, although {self.misfit}."] if self.misfit else found


def misfit_in_words(misfit: Misfit, channels: Sequence[str]) -> str:
    if misfit.kind == "swapped":
        pairs = ", and of ".join(f"{channels[first]} and {channels[second]}" for first, second in misfit.pairs)
        return f"the cables of {pairs} look swapped"
    if misfit.kind == "bridged":
        first, second = misfit.pairs[0]
        return f"{channels[first]} and {channels[second]} carry the same signal; wipe away any gel between them"
    return {
        "mirrored": "left and right look swapped, as with a mirrored cap or list of channels",
        "order": "the channels look as if they were named in the wrong order",
        "level": f"the amplitude is {misfit.amplitude:.2g} times the calibration's; check the gain and the units",
        "reference": "the reference is not the calibration's; put it back, or calibrate again",
        "other": "the signal no longer fits the model; check the reference, the ground and the cap, or calibrate again",
    }[misfit.kind]


def condition_of(model: Core, findings: Findings, absence: Absence, is_idle: bool, trust_signal: bool) -> Condition:
    """Weigh what the monitor has found against what training measured of losing each channel."""
    without = failed_channels(model.channels, np.array(findings.uses))
    costs = {cost.channel: cost for cost in model.costs}
    raises = [costs[name].threshold_raise if name in costs else None for name in without]
    hits_kept = 1 - sum(1 - costs[name].hits_kept for name in without if name in costs)
    needed = [name for name, step in zip(without, raises, strict=True) if step is None]
    if not needed and len(without) > 1 and hits_kept < LEAST_HITS_KEPT:
        needed = list(without)
    problem = misfit_in_words(misfit, model.channels) if (misfit := findings.misfit) else None
    held = None
    if absence:
        held = NO_EEG[absence]
    elif problem and not trust_signal:
        held = f"held: {problem}"
    elif needed:
        held = f"held: commands are not safe without {listing(needed)}, so mend {'them' if needed[1:] else 'it'}"
    return Condition(without, sum(step or 0.0 for step in raises), problem, held, is_idle and not trust_signal)


def threshold_in_force(model: Core, controls: Controls, condition: Condition) -> float | None:
    """The chosen threshold with the raise for failed electrodes, and 1 at most."""
    chosen = model.threshold_under(controls)
    return chosen and min(1.0, round(chosen + condition.threshold_raise, 12))


def raised_out_of_reach(model: Core, controls: Controls, condition: Condition) -> str | None:
    """Why there are no commands, if it is the raise for failed electrodes that takes the threshold to 1."""
    chosen = model.threshold_under(controls)
    if controls.commands != "self_paced" or chosen == 1 or threshold_in_force(model, controls, condition) != 1:
        return None
    return (
        f"held: without {listing(condition.without)} the threshold rises from {chosen:.2f} to 1, which nothing "
        f"reaches; mend {'them' if len(condition.without) > 1 else 'it'}, or lower the threshold"
    )


def switched_off(model: Core, controls: Controls) -> str | None:
    """Why this model gives no commands of the chosen kind, whatever the signal."""
    if controls.commands == "cued":
        if not model.answers_cues:
            return "held: this model answers no cues; choose self-paced commands, or train it with --mode both"
        return "held: the floor is 1; lower it" if model.floor_under(controls) >= 1 else None
    if model.sliding is None:
        return "held: this model only answers cues; choose cued commands, or train it with --mode both"
    if controls.threshold is None and not model.gives_commands:
        return "held: this model has no safe threshold for self-paced commands; set one, or choose cued commands"
    return "held: the threshold is 1; lower it" if controls.threshold == 1 else None
