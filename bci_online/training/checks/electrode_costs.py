"""What losing each channel costs on held-out windows, and how much higher the threshold must then be."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial

import numpy as np
from scipy.signal import sosfreqz

from bci_online.arrays import FloatArray
from bci_online.decoders.classifier import Classifier
from bci_online.decoders.maths.channel_loss import BandChanges
from bci_online.decoders.trials import Trials
from bci_online.dsp.electrodes.imputation import centring, residual_filters, stand_in_noise
from bci_online.dsp.filterbank import Band, FilterBank, design
from bci_online.model.model import Baseline
from bci_online.model.summary import LEAST_HITS_KEPT, ChannelCost
from bci_online.training.data.windows import HeldOutScores
from bci_online.training.settings.plan import Plan
from bci_online.training.thresholds.commands import HeldOutStream, played
from bci_online.training.thresholds.stopping import accuracy_of
from bci_online.training.thresholds.tuning import SlidingSettings, streams_and_trials

_COARSE_HOP_S = 0.32
_RAISES = np.arange(0, 0.301, 0.02).round(2).tolist()
_LEEWAY = 0.1  # of the budget

FoldLosses = tuple[tuple[str, ...], Sequence[HeldOutScores]]  # a fold's channels, and its `scores_without_each`


def coarse_hop(plan: Plan) -> int:
    """The hop of the windows on which the loss of each channel is measured."""
    return plan.hop * max(1, round(_COARSE_HOP_S * plan.sfreq / plan.hop))


def _band_changes(baseline: Baseline, residuals: FloatArray, trials: Trials, first: int, band: Band) -> BandChanges:
    """How one band changes when each channel is filled in. The stand-in noise is read from the sample `first` on."""
    profile, signal = baseline.electrodes, trials.filtered(band)
    n_channels = len(profile.covariance)
    response, in_band = _unit_noise(band, trials.sfreq, profile.spectra.shape[1])
    gains = np.sqrt(profile.spectra @ response / response.sum()).astype(np.float32)
    errors = residuals.T.astype(np.float32) @ signal
    errors -= gains[:, None] * in_band[(first + np.arange(signal.shape[1])) % len(in_band)]
    directions = centring(n_channels, profile.average)
    if (projection := baseline.projection) is not None:
        signal, directions = projection.T.astype(np.float32) @ signal, directions @ projection
    return BandChanges(trials, signal, errors, directions.astype(np.float32))


@lru_cache(maxsize=256)
def _unit_noise(band: Band, sfreq: float, n_frequencies: int) -> tuple[FloatArray, FloatArray]:
    """The band's power response at each hertz, and white noise that has passed it."""
    response = np.abs(sosfreqz(design(band, sfreq), np.arange(n_frequencies), fs=sfreq)[1]) ** 2
    return response, FilterBank.of([band], sfreq, 1).process(stand_in_noise(np.ones(1), sfreq, 0)[:, None])[0, 0]


def scores_without_each(classifier: Classifier, trials: Trials, baseline: Baseline, first: int) -> FloatArray:
    """Score windows with every channel, and then without each: (n_windows, 1 + n_channels, n_members, n_scores).

    The trials are not yet projected, and their signal begins at the run's sample `first`.
    """
    profile = baseline.electrodes
    residuals = residual_filters(profile.covariance, np.ones(len(trials.channels), dtype=bool), profile.average)
    changes_in = cache(partial(_band_changes, baseline, residuals, trials, first))
    return classifier.scores_without_each(changes_in, trials.n_times)


def _without(
    channel: str | None, folds: Sequence[FoldLosses], settings: SlidingSettings, plan: Plan
) -> tuple[float, list[HeldOutStream]]:
    """The cued accuracy without a channel, and streams to play command rules on. A fold may have lacked it anyway."""
    parts = []
    for channels, scored in folds:
        index = channels.index(channel) + 1 if channel in channels else 0
        parts += [replace(part, scores=part.scores[:, index]) for part in scored]
    streams, trials = streams_and_trials(parts, settings.weighing, settings.idle_power, plan)
    return accuracy_of([trial.beliefs(settings.gathering) for trial in trials]), streams


def channel_costs(
    folds: Sequence[FoldLosses], channels: Sequence[str], settings: SlidingSettings, plan: Plan
) -> list[ChannelCost]:
    """Measure each channel's cost, or none unless every fold has scored its windows without each."""
    if not all(scored for _, scored in folds):
        return []
    plan, rule, false_per_min = replace(plan, hop=coarse_hop(plan)), settings.rule, plan.recipe.false_per_min
    intact_accuracy, streams = _without(None, folds, settings, plan)
    intact = played(streams, rule)
    (intact_hits, intact_false), minutes = intact.counts, max(intact.quiet_s, 1.0) / 60
    allowed = max(intact_false, min(false_per_min * minutes, intact_false + _LEEWAY * false_per_min * minutes))
    costs = []
    for channel in channels:
        accuracy, streams = _without(channel, folds, settings, plan)
        hits, false = played(streams, rule).counts
        extra_false, chosen = (false - intact_false) / minutes, None
        for step in _RAISES:
            hits, false = played(streams, replace(rule, threshold=min(1.0, rule.threshold + step))).counts
            if false <= allowed:
                chosen = step if hits >= LEAST_HITS_KEPT * intact_hits else None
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
