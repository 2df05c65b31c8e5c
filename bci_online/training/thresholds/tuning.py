"""Everything that is chosen from held-out scores rather than learnt from trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from bci_online.arrays import FloatArray
from bci_online.model.model import AxisScale, CommandRule, Gathering
from bci_online.training.data.windows import HeldOutScores
from bci_online.training.settings.plan import Plan
from bci_online.training.thresholds.axes import tune_axes
from bci_online.training.thresholds.commands import HeldOutStream, slowest_rise_s, tune_idle_power, tune_rule
from bci_online.training.thresholds.stopping import GatheredTrial, Stopping, gathered_trials, tune_gathering
from bci_online.training.thresholds.weights import Weighing, tune_weighing


@dataclass(frozen=True)
class SlidingSettings:
    """How a sliding classifier's scores are weighed, and become commands and answers to cues."""

    weighing: Weighing
    idle_power: float | None
    rule: CommandRule
    gathering: Gathering
    axes: tuple[AxisScale, ...]


@dataclass(frozen=True)
class Thresholds:
    """The settings of the cue-locked and of the sliding classifier, for those that the plan has."""

    stopping: Stopping | None
    sliding: SlidingSettings | None

    def without_commands(self) -> "Thresholds":
        return replace(
            self, sliding=self.sliding and replace(self.sliding, rule=replace(self.sliding.rule, threshold=1.0))
        )


def streams_and_trials(
    parts: Sequence[HeldOutScores], weighing: Weighing, idle_power: float | None, plan: Plan
) -> tuple[list[HeldOutStream], list[GatheredTrial]]:
    """Weigh held-out sliding scores, and lay them out for trying command rules and stopping rules on."""
    streams, trials = [], []
    for part in parts:
        scores = weighing.scores(part, plan)
        streams.append(HeldOutStream(part, scores, idle_power, plan))
        trials += gathered_trials(part, scores, plan)
    return streams, trials


def tune_sliding(parts: Sequence[HeldOutScores], plan: Plan, usual_weights: FloatArray) -> SlidingSettings:
    weighing = tune_weighing(parts, plan, usual_weights)
    idle_power = tune_idle_power(parts, plan)
    streams, trials = streams_and_trials(parts, weighing, idle_power, plan)
    rule = (
        tune_rule(streams, plan.recipe.false_per_min, slowest_rise_s(parts, plan)) if plan.self_paced else CommandRule()
    )
    return SlidingSettings(
        weighing, idle_power, rule, tune_gathering(trials, plan), tune_axes(parts, weighing, idle_power, plan)
    )
