"""Learning what clean signal looks like, and conditioning runs by it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np
from scipy.signal import periodogram

from bci_online.arrays import FloatArray, IntArray
from bci_online.dsp import quality
from bci_online.dsp.alignment import Reference, alignment_bands
from bci_online.dsp.electrodes.imputation import centring, residual_filters, rhythm_band
from bci_online.dsp.electrodes.monitor import PATIENCE_S, ElectrodeProfile, most_failed
from bci_online.dsp.statistics import covariances
from bci_online.electrodes import mirror_image
from bci_online.errors import BciError
from bci_online.intake.units import amplitude
from bci_online.model.model import Baseline, CohortBaseline
from bci_online.training.data.runs import Part, PreparedRun
from bci_online.training.data.windows import Montage

_NOTHING_CLEAN = "The recordings hold no clean signal. Look for dead channels with `inspect`, and --exclude them."
_LEAST_TO_AVERAGE = 4  # channels; of fewer, the average would take too much away
_MOST_SECONDS = 120
_LOUDER_PERSON = 4.0  # in power, whom a cohort's limits must not take for an artefact
_SAMPLES_AT_ONCE = 8000
_POWER_STEP = 5  # the running power is smooth, so every few samples are enough for its quantiles


def _power(run: PreparedRun, average: bool) -> FloatArray:
    guess = np.tile(np.median(run.signal[::_POWER_STEP] ** 2, axis=0), (len(quality.guard_bands(run.sfreq)), 1))
    meter, pieces = quality.PowerMeter(run.sfreq, guess, average), []
    for stretch in run.stretches():
        meter.reset()
        pieces.append(meter.process(run.signal[stretch]))
    return np.concatenate(pieces, axis=-1) if run.restarts else pieces[0]


def _screen(part: Part, average: bool) -> tuple[Part, FloatArray]:
    """Flag a training run's artefacts by its own limits, and set its reference. Also returns a sample of its power."""
    run, power = part.run, _power(part.run, average)
    sample = power[..., np.flatnonzero(part.usable & ~run.faults.any(axis=1))[::_POWER_STEP]]
    faults = run.faults.copy()
    if sample.size:
        quality.flag_power(power, *quality.learn_limits(sample), np.ones(faults.shape[1]), faults)
    signal = run.signal - run.signal.mean(axis=1, keepdims=True) if average else run.signal
    return replace(part, run=replace(run, signal=signal, faults=faults)), sample


def _products(part: Part, n_classes: int) -> tuple[FloatArray, IntArray]:
    """Sums of outer products (n_states, n_bands, n, n) and counts of clean samples; the last state is doing nothing."""
    run = part.run
    states = np.full(len(run), n_classes)
    for cue, end, label in zip(run.cues, run.ends, run.labels, strict=True):
        states[cue:end] = label
    clean = part.usable & ~run.faults.any(axis=1)
    members = [np.flatnonzero(clean & (states == state)) for state in range(n_classes + 1)]
    sums = []
    for band in alignment_bands(run.sfreq):
        signal = run.filtered(band)
        by_state = (signal[:, rows].astype(np.float64) for rows in members)
        sums.append([samples @ samples.T for samples in by_state])
    return np.array(sums).swapaxes(0, 1), np.array([len(rows) for rows in members])


def _amplitude(part: Part) -> float:
    return amplitude(part.run.signal[part.heard], part.run.sfreq)


def _clean_seconds(part: Part, signal: FloatArray) -> FloatArray:
    """signal: (n_channels, n_samples). Returns (n_seconds, n_channels, n_times), spread over the run."""
    size = round(part.run.sfreq)
    count = len(part.run) // size
    spoilt = (~part.usable | part.run.faults.any(axis=1))[: count * size].reshape(count, size).any(axis=1)
    seconds = signal[:, : count * size].reshape(len(signal), count, size).swapaxes(0, 1)
    return np.asarray(seconds[np.flatnonzero(~spoilt)[:: max(1, count // _MOST_SECONDS)]])


def _learn_profile(
    parts: Sequence[Part], screened: Sequence[Part], channels: Sequence[str], average: bool
) -> ElectrodeProfile:
    """`screened` are the `parts` with their artefacts flagged."""
    sfreq, size = parts[0].run.sfreq, len(channels)
    pairs = list(zip(parts, screened, strict=True))
    rhythms = np.concatenate([_clean_seconds(flagged, raw.run.filtered(rhythm_band(sfreq))) for raw, flagged in pairs])
    if not len(rhythms):
        raise BciError(_NOTHING_CLEAN)
    as_recorded, to_reference = covariances(rhythms), centring(size, average)
    matrices = to_reference @ as_recorded @ to_reference
    levels = np.einsum("scc->s", matrices) + 1e-12
    covariance = np.average(matrices / np.maximum(1, levels / (3 * np.median(levels)))[:, None, None], axis=0)
    filters = residual_filters(covariance, np.ones(size, dtype=bool), average).astype(np.float32)
    residuals = filters.T @ np.concatenate([_clean_seconds(part, part.run.signal.T) for part in screened])
    periodograms = periodogram(residuals, sfreq, "hann", detrend="linear")[1]
    # The median of a periodogram is ln 2 times its mean, and a few loud seconds do not move it.
    spectra = np.median(periodograms, axis=0).astype(np.float64) / np.log(2)
    power = np.median(np.einsum("scc->sc", as_recorded), axis=0) + 1e-12
    mirror = mirror_image(channels)
    return ElectrodeProfile(covariance, spectra, power, mirror, average, most_failed(size), True, PATIENCE_S)


def learn_baseline(parts: Sequence[Part], montage: Montage, adapt: bool, average: bool) -> tuple[Baseline, list[Part]]:
    """The baseline of today's parts, and the parts with their artefacts flagged.

    Runs of earlier days are aligned to the baseline. With adaptation every run is, as live signal will be.
    """
    n_classes, average = len(montage.classes), average and len(montage.channels) >= _LEAST_TO_AVERAGE
    screened, powers = zip(*(part.once(_screen, average) for part in parts), strict=True)
    sums, counts = map(np.array, zip(*(part.once(_products, n_classes) for part in screened), strict=True))
    today = np.array([not part.run.earlier_day for part in parts])
    totals = counts[today].sum(axis=0)
    known = totals >= parts[0].run.sfreq
    if not known.any():
        raise BciError(_NOTHING_CLEAN)
    states = sums[today].sum(axis=0)[known] / totals[known, None, None, None]
    usual, limits = quality.learn_limits(np.concatenate(list(compress(powers, today)), -1))
    levels = [part.once(_amplitude) for part in compress(parts, today)]
    profile = _learn_profile(list(compress(parts, today)), list(compress(screened, today)), montage.channels, average)
    baseline = Baseline(float(np.median(levels)), usual, limits, states, totals[known] / totals[known].sum(), profile)
    reference, aligned = Reference(baseline.states, baseline.shares), []
    for part, part_sums, part_counts in zip(screened, sums[:, known], counts[:, known], strict=True):
        if (adapt or part.run.earlier_day) and part_counts.sum() >= 10 * part.run.sfreq:
            matrices, shares = part_sums.sum(axis=0) / part_counts.sum(), part_counts / part_counts.sum()
            matrix = reference.warranted(reference.transport(matrices, shares), matrices, shares)
            part = replace(part, run=replace(part.run, signal=part.run.signal @ matrix.astype(np.float32)))
        aligned.append(part)
    return baseline, aligned


def pooled_baseline(baselines: Sequence[Baseline], *, level_only: bool) -> tuple[CohortBaseline, FloatArray]:
    """The baseline of a usual person among these. Also the gains (n_people,) that give each one that person's power."""
    profiles = [baseline.electrodes for baseline in baselines]
    levels = np.array([np.trace(profile.covariance) for profile in profiles])
    gains = np.median(levels) / levels

    def usual(values: Sequence[FloatArray]) -> FloatArray:
        return np.asarray(np.median(values, axis=0))

    def scaled(covariances: Sequence[FloatArray]) -> FloatArray:
        return np.tensordot(gains, np.array(covariances), 1) / len(gains)

    profile = replace(
        profiles[0],
        covariance=scaled([profile.covariance for profile in profiles]),
        spectra=usual([profile.spectra for profile in profiles]),
        power=usual([profile.power for profile in profiles]),
        checks_montage=False,
    )
    pooled = CohortBaseline(
        float(np.median([baseline.amplitude_uv for baseline in baselines])),
        usual([baseline.usual for baseline in baselines]),
        _LOUDER_PERSON * usual([baseline.limits for baseline in baselines]),
        scaled([np.tensordot(baseline.shares, baseline.states, 1) for baseline in baselines])[None],
        np.ones(1),
        profile,
        level_only=level_only,
    )
    return pooled, gains


def as_live(part: Part, baseline: Baseline, adapt: bool, spoiling: int) -> Part:
    """A held-out part after the engine's causal conditioning, but for the projection. The run is zero beyond it."""
    run, conditioner = part.run, replace(baseline, projection=None).conditioner(part.run.sfreq, adapt, spoiling)
    conditioner.monitor.checks_montage = False
    signal, faults, end = np.zeros_like(run.signal), run.faults.copy(), len(run) - int(part.given[::-1].argmax())
    edges = {*run.restarts, *range(0, end, _SAMPLES_AT_ONCE), end}
    for start, stop in pairwise(sorted(edge for edge in edges if edge <= end)):
        if start in run.restarts:
            conditioner.restart()
        signal[start:stop] = conditioner.process(run.signal[start:stop].astype(np.float64), faults[start:stop])
    return replace(part, run=replace(run, signal=signal, faults=faults))
