"""Models whose held-out scores are kept, so that thresholds can be chosen and played again without training again."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bci_online.engine.metrics import CommandScore
from bci_online.model.model import Model
from bci_online.training.data.runs import Part, PreparedRun, prepare_runs
from bci_online.training.data.windows import UNLABELLED, HeldOutScores
from bci_online.training.settings.choosing import choose_recipe
from bci_online.training.settings.plan import Plan
from bci_online.training.thresholds.tuning import streams_and_trials, tune_sliding
from bci_online.training.train import run_training
from bci_online.training.validation.folds import score_unseen_part

HOLD_S, N_HOLDS, BLINK_EVERY_S, BLINK_S = 15, 4, 6.5, 1.3


class ScoredPart(NamedTuple):
    """All that thresholds need of a `Part`. Its run has no signal."""

    run: PreparedRun
    given: np.ndarray
    trials: np.ndarray


def without_signal(scores):
    run, faults = scores.part.run, np.bitwise_or.reduce(scores.part.run.faults, axis=1, keepdims=True)
    run = replace(run, signal=run.signal[:, :0].copy(), faults=faults)
    return replace(scores, part=ScoredPart(run, scores.part.given, scores.part.trials))


@dataclass(frozen=True)
class Scored:
    """A model, with the scores of its training's `folds` and of `later` runs."""

    model: Model
    plan: Plan
    usual_weights: np.ndarray
    folds: list[HeldOutScores]
    later: list[HeldOutScores]

    @classmethod
    def of(cls, training_runs, later_runs, protocol, diagnostics=False):
        training = run_training(
            [], training_runs, protocol, choose_recipe({}, []).changed(diagnostics=diagnostics), n_jobs=1
        )
        plan, final = training.plan, training.final
        runs = prepare_runs(later_runs, 0, plan.cues, plan.channels, plan.sfreq, plan.recipe.notch_hz, [])
        return cls(
            training.model,
            plan,
            np.array(list(final.sliding.classifier.member_weights.values())),
            [without_signal(part) for fold in training.held_out for part in fold.scored_like(final).sliding_scores],
            [without_signal(part) for run in runs for part in score_unseen_part(final, plan, Part.whole(run))[0]],
        )

    def settings(self):
        return tune_sliding(self.folds, self.plan, self.usual_weights)

    def play(self, settings, parts, total: CommandScore):
        """Add the self-paced commands to the total. Returns whether each cue's answer is right, and its seconds."""
        streams, trials = streams_and_trials(parts, settings.weighing, settings.idle_power, self.plan)
        for stream in streams:
            stream.play(settings.rule, total)
        return [trial.beliefs(settings.gathering).outcome(settings.gathering.confidence) for trial in trials]

    def long_attempts(self):
        """The later runs' windows, spliced into long rests and long attempts in turn, with a blink now and then."""
        part, plan, commands = self.later[0], self.plan, self.plan.cues.commands
        length, labels = round(HOLD_S / plan.hop_s), np.resize(commands, N_HOLDS)
        wanted = np.repeat(np.c_[np.full(N_HOLDS, plan.n_classes), labels], length)
        kinds = np.where(np.isin(part.labels, [*commands, UNLABELLED]), part.labels, plan.n_classes)
        rows = np.empty(len(wanted), dtype=int)
        for kind in np.unique(wanted):
            rows[wanted == kind] = np.resize(np.flatnonzero(kinds == kind), np.count_nonzero(wanted == kind))
        scores, starts = part.scores[rows], plan.hop * np.arange(len(rows))
        scores[starts / plan.sfreq % BLINK_EVERY_S > BLINK_EVERY_S - BLINK_S] = np.nan
        cues, n_samples = starts[length :: 2 * length] + part.length, starts[-1] + part.length + plan.hop
        run = replace(part.part.run, cues=cues, ends=cues + length * plan.hop, labels=labels, ignored=())
        spliced = ScoredPart(run, np.ones(n_samples, dtype=bool), np.arange(N_HOLDS))
        return HeldOutScores(spliced, starts, part.length, wanted, scores, part.powers[rows])
