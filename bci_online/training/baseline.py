"""Learning what clean signal looks like, and conditioning runs by it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.dsp import quality
from bci_online.dsp.alignment import Reference, alignment_bands
from bci_online.errors import BciError
from bci_online.intake.units import amplitude
from bci_online.model.model import Baseline
from bci_online.training.runs import Part, Run

_POWER_STEP = 5  # the running power is smooth, so every few samples are enough for its quantiles


def _power(run: Run) -> FloatArray:
    guess = np.tile(np.median(run.signal[::_POWER_STEP] ** 2, axis=0), (len(quality.guard_bands(run.sfreq)), 1))
    meter, pieces = quality.PowerMeter(run.sfreq, guess), []
    for stretch in run.stretches():
        meter.reset()
        pieces.append(meter.process(run.signal[stretch]))
    return np.concatenate(pieces, axis=-1)


def _screen(part: Part) -> tuple[Part, FloatArray]:
    """Flag a training run's artefacts by its own limits. Also returns a sample of its power."""
    run, power = part.run, _power(part.run)
    sample = power[..., np.flatnonzero(part.usable & ~run.faults.any(axis=1))[::_POWER_STEP]]
    faults = run.faults.copy()
    if sample.size:
        quality.flag_power(power, *quality.learn_limits(sample), np.ones(faults.shape[1]), faults)
    return replace(part, run=replace(run, faults=faults)), sample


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
        sums.append([(own := signal[:, rows].astype(np.float64)) @ own.T for rows in members])
    return np.array(sums).swapaxes(0, 1), np.array([len(rows) for rows in members])


def learn_baseline(parts: Sequence[Part], n_classes: int, adapt: bool) -> tuple[Baseline, list[Part]]:
    """The baseline of today's parts, and the parts with their artefacts flagged.

    Runs of earlier days are aligned to the baseline. With adaptation every run is, as live signal will be.
    """
    screened, powers = zip(*map(_screen, parts), strict=True)
    sums, counts = map(np.array, zip(*(_products(part, n_classes) for part in screened), strict=True))
    today = np.array([not part.run.earlier_day for part in parts])
    totals = counts[today].sum(axis=0)
    known = totals >= parts[0].run.sfreq
    if not known.any():
        raise BciError(
            "The recordings hold no clean signal. Look for dead channels with `inspect`, and --exclude them."
        )
    states = sums[today].sum(axis=0)[known] / totals[known, None, None, None]
    usual, limits = quality.learn_limits(np.concatenate([p for p, own in zip(powers, today, strict=True) if own], -1))
    levels = [amplitude(p.run.signal[p.usable], p.run.sfreq) for p, own in zip(parts, today, strict=True) if own]
    baseline = Baseline(float(np.median(levels)), usual, limits, states, totals[known] / totals[known].sum())
    reference, aligned = Reference(baseline.states, baseline.shares), []
    for part, own_sums, own_counts in zip(screened, sums[:, known], counts[:, known], strict=True):
        if (adapt or part.run.earlier_day) and own_counts.sum() >= 10 * part.run.sfreq:
            covariances, shares = own_sums.sum(axis=0) / own_counts.sum(), own_counts / own_counts.sum()
            matrix = reference.warranted(reference.transport(covariances, shares), covariances, shares)
            part = replace(part, run=replace(part.run, signal=part.run.signal @ matrix.astype(np.float32)))
        aligned.append(part)
    return baseline, aligned


def as_live(part: Part, baseline: Baseline, adapt: bool) -> Part:
    """A held-out part after the same causal conditioning that the engine gives it."""
    run, conditioner = part.run, baseline.conditioner(part.run.sfreq, adapt)
    signal, faults = np.empty(run.signal.shape), run.faults.copy()
    for stretch in run.stretches():
        conditioner.restart()
        signal[stretch] = conditioner.process(run.signal[stretch].astype(np.float64), faults[stretch])
    return replace(part, run=replace(run, signal=signal, faults=faults))
