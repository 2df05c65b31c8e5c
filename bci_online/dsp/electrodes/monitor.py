"""Monitoring the electrodes: which have failed, which are good again, and whether the set-up is the calibration's."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import BoolArray, FloatArray, IntArray, compiled
from bci_online.dsp import quality
from bci_online.dsp.electrodes.imputation import Imputation, centring, residual_filters, rhythm_band
from bci_online.dsp.electrodes.montage_check import Misfit, MisfitKind, find_misfit
from bci_online.dsp.filterbank import FilterBank
from bci_online.dsp.state import Stateful
from bci_online.dsp.statistics import mix, upper_median
from bci_online.stored import Stored

_BLOCK_S = 0.25
# Seconds of faults without a break. Doing without a channel lasts `_GOOD_AGAIN_S` at least, and may hold commands, so
# a shorter burst on one that has worked is better sat out.
_FAILS_AFTER_S, PATIENCE_S = 1.5, 4.0
_WINDOW_S, _SPOILING_MEMORY_S, _MOST_SPOILT = 1.0, 8.0, 0.55  # a channel that keeps popping spoils most windows
_GOOD_AGAIN_S = 8.0
_RINGING_S = 0.5
_STRAYS_FROM, _AGREES_UNDER = 15.0, 6.0  # residual power, against what is usual for the channel and for the others
_AS_A_REFERENCE = (0.35, 2.5)
_RESIDUAL_MEMORY_S = 1.5
_DEAD = 1 / 300  # of the power of the median channel, each against its usual
_MONTAGE_MEMORY_S, _MONTAGE_NEEDS_S, _MONTAGE_EVERY_S = 12.0, 4.0, 2.0
_LOUD, _LOUD_AFTER_S = 7.0, 8.0  # the median channel's power against its usual
_OF_A_CHANNEL = quality.ANY & ~quality.BROKEN
_KINDS = get_args(MisfitKind)  # saved states hold a kind by its number


class Use(IntEnum):
    """What is done with a channel. One that is flat from the start may be the reference, and is then a true zero."""

    WORKING = 0
    REFERENCE = 1
    FLAT = 2
    MISSING = 3
    NOISY = 4
    STRAYING = 5  # within its limits, but unlike what the other channels say


class Findings(NamedTuple):
    """Each channel's `Use`, and what is wrong with the set-up."""

    uses: tuple[int, ...]
    misfit: Misfit | None


@dataclass(frozen=True)
class ElectrodeProfile(Stored, kind="care"):
    """How the channels related during calibration, which it takes to do without one and to know the montage.

    covariance: (n, n) in the rhythm band; spectra: (n, n_frequencies) of what the others cannot explain of each
    channel; power: (n,) as recorded; mirror: (n,), each channel's counterpart on the other side. With `average`, the
    model works in the average reference. Up to `most_failed` channels are filled in at once. One that has worked
    fails after `patience_s` of faults.
    """

    covariance: FloatArray
    spectra: FloatArray
    power: FloatArray
    mirror: IntArray
    average: bool
    most_failed: int
    checks_montage: bool
    patience_s: float = _FAILS_AFTER_S

    @classmethod
    def unmeasured(cls, covariance: FloatArray, mirror: IntArray) -> "ElectrodeProfile":
        """A profile under which no channel is filled in and no montage is judged. The covariance may be all zeros."""
        return cls(covariance, np.zeros((len(mirror), 1)), np.diag(covariance) + 1e-12, mirror, False, 0, False)


def most_failed(n_channels: int) -> int:
    """How many channels may be filled in at once. A fault on more is an artefact, and not a failed electrode."""
    return max(1, n_channels // 4) if n_channels > 2 else 0


@compiled()
def _note_levels(
    covariance: FloatArray, usual: FloatArray, power: FloatArray, faults: IntArray, has_moved: BoolArray
) -> float:
    """Follow each channel's `power`, and add FLAT to a dead one's `faults`. Returns the median against the usual."""
    levels = np.empty(len(power))
    for channel in range(len(power)):
        power[channel] += _BLOCK_S / _RESIDUAL_MEMORY_S * (covariance[channel, channel] - power[channel])
        levels[channel] = covariance[channel, channel] / usual[channel]
    level = upper_median(levels)
    for channel in range(len(power)):
        if levels[channel] < _DEAD * level:
            faults[channel] |= quality.FLAT
        has_moved[channel] |= not faults[channel] & quality.FLAT
    return level


@compiled()
def _keep_record(
    unexplained: FloatArray,
    faulty: BoolArray,
    uses: IntArray,
    has_moved: BoolArray,
    patience_s: float,
    ratios: FloatArray,
    bad_s: FloatArray,
    good_s: FloatArray,
    spoilt: FloatArray,
    failing: BoolArray,
) -> bool:
    """Add one review to each channel's record, the last five arrays. Returns whether any use may have to change."""
    is_any_loud = may_change = False
    for channel in range(len(uses)):
        is_any_loud |= faulty[channel] and uses[channel] == Use.WORKING.value and has_moved[channel]
    usual = upper_median(unexplained) + 1e-12
    for channel in range(len(uses)):
        is_working = uses[channel] == Use.WORKING.value
        if not is_any_loud:  # a loud channel raises the residuals of its neighbours too
            ratio = min(unexplained[channel] / usual, 3 * _STRAYS_FROM)
            ratios[channel] += _BLOCK_S / _RESIDUAL_MEMORY_S * (ratio - ratios[channel])
        is_good = not faulty[channel] and (is_working or ratios[channel] <= _AGREES_UNDER)
        bad_s[channel] = bad_s[channel] + _BLOCK_S if faulty[channel] else 0.0
        good_s[channel] = good_s[channel] + _BLOCK_S if is_good else 0.0
        spoilt[channel] += _BLOCK_S / _SPOILING_MEMORY_S * ((good_s[channel] <= _WINDOW_S) - spoilt[channel])
        is_too_long = bad_s[channel] >= (patience_s if has_moved[channel] and is_working else _FAILS_AFTER_S)
        failing[channel] = faulty[channel] and (is_too_long or spoilt[channel] > _MOST_SPOILT)
        may_change |= not is_working or failing[channel] or ratios[channel] > _STRAYS_FROM
    return may_change


@compiled()
def _add_to_recent(covariance: FloatArray, to_average: bool, rate: float, recent: FloatArray) -> None:
    """A loud stretch counts for less. With `to_average`, the covariance is first put in the average reference."""
    size, means, overall, trace, recent_trace = len(recent), np.zeros(len(recent)), 0.0, 0.0, 0.0
    for row in range(size):
        for column in range(size * to_average):
            means[row] += covariance[row, column] / size
        overall += means[row] / size
        trace, recent_trace = trace + covariance[row, row] - means[row], recent_trace + recent[row, row]
    damping = max(1.0, trace / recent_trace / 3) if recent_trace else 1.0
    for row in range(size):
        for column in range(size):
            value = covariance[row, column] - means[row] - means[column] + overall
            recent[row, column] += rate * (value / damping - recent[row, column])


class ElectrodeMonitor(Stateful):
    """Reviews the channels four times a second. `spoiling` are the faults that a window cannot be decided on.

    `misfit` changes no sample, so whoever does not read it can turn `checks_montage` off.
    """

    stored_as = {
        "uses": "uses",
        "bank": "_bank",
        "block": "_block",
        "faults": "_faults",
        "n_seen": "_n_seen",
        "has_moved": "_has_moved",
        "bad_s": "_bad_s",
        "good_s": "_good_s",
        "spoilt": "_spoilt",
        "ratios": "_ratios",
        "power": "_power",
        "ringing": "_ringing",
        "recent": "_recent",
        "recent_s": "_recent_s",
        "since_check_s": "_since_check_s",
        "n_against": "_n_against",
        "verdict": "_verdict",
        "loud_s": "_loud_s",
        "is_loud": "_is_loud",
        "loudness": "_loudness",
    }

    def __init__(self, usual: ElectrodeProfile, sfreq: float, spoiling: int) -> None:
        size = len(usual.covariance)
        self.uses, self.checks_montage = np.zeros(size, dtype=np.int64), usual.checks_montage
        self._usual, self._sfreq, self._spoiling = usual, sfreq, spoiling & _OF_A_CHANNEL
        self._bank = FilterBank.of([rhythm_band(sfreq)], sfreq, size)
        self._block = np.zeros((round(_BLOCK_S * sfreq), size))
        self._faults = np.zeros(size, dtype=np.uint8)
        self._n_seen = 0
        self._has_moved = np.zeros(size, dtype=bool)
        self._bad_s, self._good_s, self._spoilt = np.zeros(size), np.full(size, _GOOD_AGAIN_S), np.zeros(size)
        self._ratios, self._power = np.ones(size), np.zeros(size)
        self._ringing = np.zeros(size)
        self._findings: Findings | None = None
        self.forget_montage()
        self._refill()

    @property
    def room(self) -> int:
        """How many samples `process` takes before the next review."""
        return len(self._block) - self._n_seen % len(self._block)

    @property
    def findings(self) -> Findings:
        """The same object until they may have changed."""
        self._findings = self._findings or Findings(tuple(self.uses.tolist()), self.misfit)
        return self._findings

    @property
    def misfit(self) -> Misfit | None:
        kind, amplitude, *channels = self._verdict.tolist()
        pairs = tuple((int(a), int(b)) for a, b in zip(channels[::2], channels[1::2], strict=True) if a >= 0)
        return None if kind < 0 else Misfit(_KINDS[int(kind)], pairs, amplitude)

    def restart(self) -> None:
        self._bank.reset()
        self._faults |= quality.GAP

    def forget_montage(self) -> None:
        self._recent = np.zeros_like(self._usual.covariance)
        self._recent_s, self._since_check_s, self._n_against = 0.0, _MONTAGE_EVERY_S, 0
        self._verdict = np.full(8, -1.0)  # `misfit`, as numbers
        self._findings = None
        self._loud_s, self._is_loud, self._loudness = 0.0, False, 0.0

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore_state(state)
        self._refill()

    def process(self, signal: FloatArray, faults: IntArray, adaptation: FloatArray | None, mended: FloatArray) -> None:
        """signal, faults, mended: (n_samples, n_channels), of `room` at most. Filled channels lose their faults."""
        filled = self._n_seen % len(self._block)
        self._block[filled : filled + len(signal)] = signal
        if np.count_nonzero(faults):
            self._faults |= np.bitwise_or.reduce(faults, axis=0)
        mix(signal, self._imputation.matrix, mended)
        if (noise := self._imputation.noise) is not None:
            mended += noise[np.arange(self._n_seen, self._n_seen + len(signal)) % len(noise)]
        if self._is_mending:
            faults &= self._kept_faults
            faults |= self._added_faults
        self._n_seen += len(signal)
        if filled + len(signal) == len(self._block):
            self._review(adaptation)

    def _refill(self) -> None:
        usual, failed = self._usual, np.flatnonzero(self.uses >= Use.FLAT).tolist()
        self._findings = None
        self._imputation = Imputation.of(usual.covariance, usual.spectra, failed, usual.average, self._sfreq)
        self._remask()

    def _remask(self) -> None:
        self._kept_faults = np.where(self.uses == Use.WORKING, quality.ANY, quality.BROKEN).astype(np.uint8)
        self._added_faults = np.where(self._ringing > 0, quality.RHYTHM | quality.FAST, 0).astype(np.uint8)
        self._is_mending = bool(self.uses.any() or self._added_faults.any())

    def _review(self, adaptation: FloatArray | None) -> None:
        rhythms = self._bank.process(self._block)[0].astype(np.float64)
        covariance, faults = rhythms @ rhythms.T / rhythms.shape[1], self._faults
        self._faults = np.zeros_like(faults)
        if self._is_mending and self._ringing.any():
            self._ringing = np.maximum(0, self._ringing - _BLOCK_S)
            self._remask()
        if faults[0] & quality.BROKEN:
            return
        level = _note_levels(covariance, self._usual.power, self._power, faults, self._has_moved)
        faulty = (faults & self._spoiling) > 0
        if self._usual.checks_montage and self._is_too_loud(covariance, level):
            return
        n_faulty = np.count_nonzero(faulty)
        if not n_faulty or np.count_nonzero(faulty & (self.uses == Use.WORKING)) <= self._usual.most_failed:
            self._judge_channels(covariance, faults, faulty)
        is_spoilt = n_faulty and (faulty & ((self.uses == Use.WORKING) | (self.uses == Use.STRAYING))).any()
        if self.checks_montage and not is_spoilt:
            self._check_montage(covariance, adaptation)

    def _is_too_loud(self, covariance: FloatArray, level: float) -> bool:
        """Whether the gain has been too high for some time. That must not pass for one failed channel after another."""
        if level > _LOUD and self._usual.average:  # a noisy reference is loud on all channels too, but averages out
            averaged = np.diag(covariance) - 2 * covariance.mean(axis=0) + covariance.mean()
            level = min(level, upper_median(averaged / (np.diag(self._usual.covariance) + 1e-12)))
        if level > _LOUD:
            self._loud_s = min(self._loud_s + _BLOCK_S, _LOUD_AFTER_S)
            self._loudness += _BLOCK_S / self._loud_s * (math.log(level) - self._loudness)
        else:
            self._loud_s = max(0.0, self._loud_s - _BLOCK_S)
        if not self._is_loud and self._loud_s >= _LOUD_AFTER_S:
            self._is_loud = True
            self._give_verdict(Misfit("level", amplitude=math.exp(self._loudness / 2)))
        elif self._is_loud and not self._loud_s:
            self._is_loud = False
        return self._is_loud

    def _judge_channels(self, covariance: FloatArray, faults: IntArray, faulty: BoolArray) -> None:
        imputation, failing = self._imputation, np.empty_like(faulty)
        unexplained = np.vecdot((covariance @ imputation.residuals).T, imputation.residuals.T) / imputation.expected
        record = (self._ratios, self._bad_s, self._good_s, self._spoilt)
        if not _keep_record(unexplained, faulty, self.uses, self._has_moved, self._usual.patience_s, *record, failing):
            return
        self._update_uses(uses := self.uses.copy(), faults, failing)
        if (uses != self.uses).any():
            newly_filled = (uses >= Use.FLAT) & (self.uses < Use.FLAT)
            self._ringing[newly_filled] = _RINGING_S
            self._ratios[uses == Use.WORKING] = 1
            self._good_s[newly_filled] = 0
            self.uses = uses
            self._refill()

    def _update_uses(self, uses: IntArray, faults: IntArray, failing: BoolArray) -> None:
        recovered = (uses > 0) & (self._good_s >= _GOOD_AGAIN_S)
        uses[recovered], self._spoilt[recovered] = Use.WORKING, 0
        could_be_zero = (self._ratios > _AS_A_REFERENCE[0] / 2) & (self._ratios < _AS_A_REFERENCE[1] * 2)
        uses[(uses == Use.REFERENCE) & (self._has_moved | ~could_be_zero)] = Use.FLAT
        for channel in np.flatnonzero(failing & (uses != Use.REFERENCE)).tolist():
            if uses[channel] == Use.WORKING and self._is_the_reference(channel, uses):
                uses[channel] = Use.REFERENCE
            elif uses[channel] >= Use.FLAT or np.count_nonzero(uses >= Use.FLAT) < self._usual.most_failed:
                is_flat = Use.FLAT if faults[channel] & quality.FLAT else Use.NOISY
                uses[channel] = Use.MISSING if faults[channel] & quality.ABSENT else is_flat
        worst = int(np.argmax(self._ratios * (uses == Use.WORKING)))
        has_room = np.count_nonzero(uses >= Use.FLAT) < self._usual.most_failed
        if has_room and not failing[self.uses == Use.WORKING].any() and self._ratios[worst] > _STRAYS_FROM:
            uses[worst] = Use.STRAYING

    def _is_the_reference(self, channel: int, uses: IntArray) -> bool:
        """Whether a flat channel is the amplifier's reference, whose true signal is zero.

        Then the other channels predict that zero, and each has the power of its difference from this channel.
        """
        usual, others = self._usual, np.arange(len(uses)) != channel
        if not usual.average or self._has_moved[channel] or Use.REFERENCE in uses:
            return False
        variances = np.diag(usual.covariance)
        differences = variances + variances[channel] - 2 * usual.covariance[channel]
        as_reference, as_usual = (
            np.std(np.log((self._power[others] + 1e-12) / (power[others] + 1e-12)))
            for power in (differences, usual.power)
        )
        return bool(_AS_A_REFERENCE[0] < self._ratios[channel] < _AS_A_REFERENCE[1] and as_reference < as_usual)

    def _check_montage(self, covariance: FloatArray, adaptation: FloatArray | None) -> None:
        # Swapped cables make channels stray, so those are compared as they come.
        seen = np.flatnonzero((self.uses < Use.FLAT) | (self.uses == Use.STRAYING)) if self._is_mending else self.uses
        is_whole = len(seen) == len(self.uses)
        covariance = covariance if is_whole else self._with_others_as_usual(covariance, seen)
        self._recent_s = min(self._recent_s + _BLOCK_S, _MONTAGE_MEMORY_S)
        _add_to_recent(covariance, is_whole and self._usual.average, _BLOCK_S / self._recent_s, self._recent)
        self._since_check_s += _BLOCK_S
        if self._recent_s < _MONTAGE_NEEDS_S or self._since_check_s < _MONTAGE_EVERY_S:
            return
        self._since_check_s = 0.0
        adapted = self._recent if adaptation is None else adaptation @ self._recent @ adaptation
        self._conclude(find_misfit(self._recent, adapted, self._usual.covariance, self._usual.mirror))

    def _with_others_as_usual(self, covariance: FloatArray, seen: IntArray) -> FloatArray:
        """What the covariance would be with the channels that are not `seen` filled in."""
        usual, size = self._usual, len(self.uses)
        working = np.isin(np.arange(size), seen)
        residuals = residual_filters(usual.covariance, working, usual.average) * ~working
        matrix, to_reference = np.eye(size) - residuals, centring(size, usual.average)
        whole = matrix.T @ covariance @ matrix + residuals.T @ usual.covariance @ residuals
        return np.asarray(to_reference @ whole @ to_reference)

    def _conclude(self, misfit: Misfit | None) -> None:
        """It takes two checks in a row to change the verdict."""
        agrees = (misfit is None) == (self.findings.misfit is None)
        self._n_against = 0 if agrees else self._n_against + 1
        if agrees or self._n_against >= 2:
            self._give_verdict(misfit)

    def _give_verdict(self, misfit: Misfit | None) -> None:
        if misfit != self.findings.misfit:
            self._findings = None
        self._n_against, self._verdict = 0, np.full(8, -1.0)
        if misfit:
            numbers = [_KINDS.index(misfit.kind), misfit.amplitude, *np.ravel(misfit.pairs)]
            self._verdict[: len(numbers)] = numbers
