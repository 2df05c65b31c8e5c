"""For each channel: whether commands can go on without it, and how much higher their threshold must then be."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_online.model.summary import ChannelCost
from bci_online.training.thresholds.commands import HeldOutStream, played
from bci_online.training.thresholds.stopping import held_out_trials
from bci_online.training.validation.estimate import SlidingSettings
from bci_online.training.validation.folds import Outcome, Plan, Scored

_RAISES = np.arange(0, 0.301, 0.02).round(2).tolist()
_LEAST_HITS = 0.35  # of those with every channel
_LEEWAY = 0.1  # of the budget


def _variant(outcomes: Sequence[Outcome], channel: str | None) -> list[Scored]:
    """The held-out windows without a channel. A fold that had left it out gives its own."""
    found = []
    for outcome in outcomes:
        index = outcome.channels.index(channel) + 1 if channel in outcome.channels else 0
        found += [replace(own, scores=own.scores[:, index]) for own in outcome.loss_scores]
    return found


def _measure(scored: Sequence[Scored], settings: SlidingSettings, plan: Plan) -> tuple[float, list[HeldOutStream]]:
    """The cued accuracy, and the streams to play command rules on."""
    scores = [settings.weighing.scores(own, plan) for own in scored]
    trials = [trial for own, part in zip(scored, scores, strict=True) for trial in held_out_trials(own, part, plan)]
    heard_out = replace(settings.gathering, confidence=1.0)
    accuracy = float(np.mean([trial.answer(heard_out)[0] == trial.label for trial in trials]))
    return accuracy, [
        HeldOutStream(own, part, settings.idle_power, plan) for own, part in zip(scored, scores, strict=True)
    ]


def channel_costs(
    outcomes: Sequence[Outcome], channels: Sequence[str], settings: SlidingSettings, plan: Plan, false_per_min: float
) -> list[ChannelCost]:
    if not all(outcome.loss_scores for outcome in outcomes if outcome.sliding_scores):
        return []
    plan, rule = replace(plan, hop=plan.coarse_hop), settings.rule
    intact_accuracy, streams = _measure(_variant(outcomes, None), settings, plan)
    intact = played(streams, rule)
    (intact_hits, intact_false), minutes = intact.counts, max(intact.quiet_s, 1.0) / 60
    allowed = max(intact_false, min(false_per_min * minutes, intact_false + _LEEWAY * false_per_min * minutes))
    costs = []
    for channel in channels:
        accuracy, streams = _measure(_variant(outcomes, channel), settings, plan)
        hits, false = played(streams, rule).counts
        extra_false, chosen = (false - intact_false) / minutes, None
        for step in _RAISES:
            hits, false = played(streams, replace(rule, threshold=min(1.0, rule.threshold + step))).counts
            if false <= allowed:
                chosen = step if hits >= _LEAST_HITS * intact_hits else None
                break
        costs.append(
            ChannelCost(
                channel=channel,
                accuracy_lost=round(intact_accuracy - accuracy, 4),
                extra_false_per_min=round(extra_false, 3),
                hits_kept=round(min(1.0, hits / intact_hits), 3) if intact_hits else 1.0,
                threshold_raise=chosen,
            )
        )
    return costs
