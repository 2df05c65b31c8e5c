"""Which channels of a whole run are flat, noisy, popping or bridged."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from bci_online.arrays import BoolArray, FloatArray
from bci_online.dsp.filterbank import Band, FilterBank

Fault = Literal["flat", "missing", "noisy", "popping", "bridged"]
_MOST_SPOILT = 0.12  # of a run's seconds
_LOUD, _ALONE = 40.0, 8.0  # power against the channel's usual, and against the other channels at that moment
_USUAL_RANGE = 3.0  # how far above the median channel's a channel's own level can count as usual
_DEAD = 1 / 400
_BRIDGED = 1 / 200  # the power of the difference from the nearest channel, against the typical such difference
_CHUNK_S = 60


class Trouble(NamedTuple):
    """What is wrong with a channel.

    `share` of the run is affected. `twin` is the channel that a bridged one repeats.
    """

    fault: Fault
    share: float
    twin: int | None = None


class _Seconds(NamedTuple):
    """A run's power and faults, second by second.

    Each (n_seconds, n_channels), but for covariance: (n_channels, n_channels) at 8–45 Hz.
    """

    slow: FloatArray
    fast: FloatArray
    missing: BoolArray
    stuck: BoolArray
    covariance: FloatArray


def _by_second(samples: FloatArray, sfreq: float) -> _Seconds:
    size, n_channels = round(sfreq), samples.shape[1]
    bank = FilterBank.of([Band(1, 8), Band(8, min(45, 0.45 * sfreq), 4)], sfreq, n_channels)
    parts, covariance = [], np.zeros((n_channels, n_channels))
    last: FloatArray = np.zeros((1, n_channels))
    for start in range(0, len(samples) // size * size, _CHUNK_S * size):
        chunk = samples[start : min(start + _CHUNK_S * size, len(samples) // size * size)]
        known = np.abs(chunk) < 1e12
        if not known.all():
            rows = np.maximum.accumulate(np.where(known, np.arange(1, len(chunk) + 1)[:, None], 0), axis=0)
            chunk = np.take_along_axis(np.r_[last, chunk], rows, axis=0)
        last, bands = chunk[-1:], bank.process(chunk)
        power = np.square(bands, dtype=np.float32).reshape(2, n_channels, -1, size).mean(axis=-1).swapaxes(1, 2)
        stuck = np.ptp(chunk.reshape(-1, size, n_channels), axis=1) == 0
        parts.append((*power, ~known.reshape(-1, size, n_channels).all(axis=1), stuck))
        covariance += bands[1] @ bands[1].T
    slow, fast, missing, stuck = map(np.concatenate, zip(*parts, strict=True))
    return _Seconds(slow, fast, missing, stuck, covariance)


def _loud_alone(power: FloatArray, n_at_once: int) -> BoolArray:
    """The seconds in which a channel is far louder than it should be, with at most `n_at_once` like it."""
    usual = np.quantile(power, 0.25, axis=0)
    ratios = power / (np.clip(usual, np.median(usual) / _USUAL_RANGE, np.median(usual) * _USUAL_RANGE) + 1e-12)
    others = np.sort(ratios, axis=1)[:, -n_at_once - 1, None]
    return np.asarray((ratios > _LOUD) & (ratios > _ALONE * others))


def _bridges(covariance: FloatArray, candidates: Sequence[int]) -> dict[int, Trouble]:
    """The channels that nearly repeat an earlier one. covariance: (n_channels, n_channels)."""
    among = covariance[np.ix_(candidates, candidates)]
    differences = np.diag(among)[:, None] + np.diag(among) - 2 * among + np.diag(np.full(len(among), np.inf))
    typical = np.quantile(differences.min(axis=1), 0.75)
    pairs = np.argwhere(np.triu(differences < _BRIDGED * typical)).tolist()
    return {candidates[second]: Trouble("bridged", 1.0, candidates[first]) for first, second in pairs[::-1]}


def live_channels(samples: FloatArray) -> list[bool]:
    """Whether each channel of (n_samples, n_channels) moves for a fair part of the time."""
    moving = ((samples[1:] > samples[:-1]) | (samples[1:] < samples[:-1])).sum(axis=0)
    return [bool(count > 0 and count >= 0.3 * moving.max()) for count in moving]


def find_trouble(samples: FloatArray, sfreq: float) -> dict[int, Trouble]:
    """The bad channels of a run, by index.

    samples: (n_samples, n_channels) in microvolts. What befalls much of the head at once is no channel's fault.
    """
    n_channels = samples.shape[1]
    found = {
        channel: Trouble("missing" if np.isnan(samples[:, channel]).any() else "flat", 1.0)
        for channel, is_live in enumerate(live_channels(samples))
        if not is_live and len(samples) > 1
    }
    if len(samples) < 2 * sfreq or sfreq < 40:
        return found
    seconds = _by_second(samples, sfreq)
    silent = seconds.missing | seconds.stuck | (seconds.fast < _DEAD * np.median(seconds.fast, axis=1, keepdims=True))
    counted = ~silent.all(axis=1) if not silent.all() else np.ones(len(silent), dtype=bool)
    for channel, share in enumerate(silent[counted].mean(axis=0).tolist()):
        if share > _MOST_SPOILT:
            is_missing = seconds.missing[counted, channel].mean() > share / 2
            found[channel] = Trouble("missing" if is_missing else "flat", share)
    alive = [channel for channel in range(n_channels) if channel not in found]
    if len(alive) < 3:
        return found
    slow, fast = (power[counted][:, alive] for power in (seconds.slow, seconds.fast))
    loud = _loud_alone(fast, max(1, len(alive) // 4)) | _loud_alone(slow, 1)  # blinks are slow, and show on two or more
    quietest = np.quantile(fast, 0.25, axis=0)
    for channel, is_loud, level in zip(alive, loud.T, quietest / np.median(quietest), strict=True):
        if is_loud.mean() > _MOST_SPOILT:
            n_bouts = np.count_nonzero(np.diff(is_loud, prepend=False) & is_loud)
            is_brief = is_loud.sum() < 2.5 * n_bouts and level < _USUAL_RANGE**2
            found[channel] = Trouble("popping" if is_brief else "noisy", float(is_loud.mean()))
    sound = [channel for channel in alive if channel not in found]
    return found | (_bridges(seconds.covariance, sound) if len(sound) > 3 else {})
