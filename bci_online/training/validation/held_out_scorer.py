"""Playing a held-out part's scores through the Decider, in the place of a Scorer."""

from collections.abc import Iterator

import numpy as np

from bci_online.controls import Controls
from bci_online.dsp.presence import Absence
from bci_online.engine import reasons
from bci_online.engine.condition import Condition
from bci_online.engine.decider import Decider
from bci_online.engine.window_scores import SlidingScores, WindowScore
from bci_online.events import Event
from bci_online.intake.trials import Began
from bci_online.model.model import Core
from bci_online.training.data.windows import HeldOutScores
from bci_online.training.settings.plan import Plan
from bci_online.training.thresholds.tuning import Thresholds

_ANY_FLOOR = 0.01
_SPOILT = WindowScore(None, reasons.SPOILT)


class HeldOutScorer:
    """A `Scoring` at the working rate, whose electrodes and set-up never hold commands.

    `cued` and `sliding` are the scores of one and the same part, for whichever classifiers the model has.
    """

    def __init__(
        self, model: Core, plan: Plan, thresholds: Thresholds, cued: HeldOutScores | None, sliding: HeldOutScores | None
    ) -> None:
        scored = sliding or cued
        assert scored is not None
        self._model, self._run, self.truth = model, scored.part.run, scored.truth
        self.sfreq, self.oldest, self.end = model.sfreq, 0, 0
        self.blanked = list(self._run.blanked)
        self._until = 0  # the position of what next happens to the Decider
        self._cued: dict[tuple[int, int], WindowScore] = {}
        self._cues = [trial.start for trial in self.truth.trials]
        if sliding and thresholds.sliding:
            scores = thresholds.sliding.weighing.scores(sliding, plan)
            steady = thresholds.sliding.weighing.scores(sliding, plan, steady=True)
            n_hops, hops = self.truth.stop // model.hop + 1, sliding.stops // model.hop
            self._scores, self._steady = np.full((2, n_hops, scores.shape[1]), np.nan)
            self._scores[hops], self._steady[hops], self._is_idle = scores, steady, np.zeros(n_hops, dtype=bool)
            self._is_idle[hops] = (sliding.powers > (thresholds.sliding.idle_power or np.inf)) & ~np.isnan(scores[:, 0])
        else:
            self._scores = self._steady = np.full((self.truth.stop // model.hop + 1, len(model.classes)), np.nan)
            self._is_idle = np.zeros(len(self._scores), dtype=bool)
        if model.cued:  # a trial whose window does not fit in the part has no scores, and is not played
            self._cues = (cued.starts - plan.start).tolist() if cued else []
            for number, stage in enumerate(model.cued.stages if cued else ()):
                assert cued is not None
                assert thresholds.stopping is not None
                scores = thresholds.stopping.scores(cued)[:, plan.lengths.index(stage.length)]
                for trial in np.flatnonzero(np.isfinite(scores[:, 0])).tolist():
                    self._cued[number, int(cued.starts[trial]) + stage.length] = WindowScore(scores[trial])

    def events(self, axes: str | None) -> Iterator[Event]:
        """Drive a Decider through the part, as the engine would. An answer is a `command` if any floor lets it be."""
        decider, truth, hop = Decider(self._model, self), self.truth, self._model.hop
        decider.controls = Controls(commands="cued", floor=_ANY_FLOOR, axes=axes)
        decider.next_hop = max(hop, truth.start + -truth.start % hop)
        trials = {trial.start: trial for trial in truth.trials if trial.start in self._cues}
        breaks = {gap for gap in self._run.gaps if truth.start < gap < truth.stop} | {truth.stop}
        for moment in sorted({*trials, *breaks}):
            self._until = moment
            while (due := decider.due) <= moment:
                self.end = max(self.end, due)
                yield from decider.step()
            self.end = moment
            if moment in breaks:
                yield from decider.interrupt(moment)
            if trial := trials.get(moment):
                decider.plan(Began(trial.start, trial.label, trial.stop))

    def position(self, sample: int) -> int:
        return sample

    def sample(self, position: int) -> int:
        return position

    def timestamp(self, stop: int) -> float:
        return (stop - 1) / self.sfreq

    def sliding_scores(self, stop: int, most: int) -> SlidingScores:
        first = stop // self._model.hop
        hops = slice(first, min(first + most, self._until // self._model.hop + 1))
        faults = [_SPOILT.fault if is_spoilt else None for is_spoilt in np.isnan(self._scores[hops, 0]).tolist()]
        return SlidingScores(self._scores[hops], self._steady[hops], faults, self._is_idle[hops])

    def cued_score(self, stage: int, stop: int) -> WindowScore:
        return self._cued.get((stage, stop), _SPOILT)

    def fault(self, start: int, stop: int, mask: int) -> str | None:
        faults = np.bitwise_or.reduce(self._run.faults[start:stop], axis=1, keepdims=True)
        return reasons.reason_to_abstain(faults, mask, ["some channel"], Absence.NOISE)

    def condition(self, trust_signal: bool) -> Condition:
        return _ALL_IS_WELL


_ALL_IS_WELL = Condition({})
