"""What losing each channel costs, measured on held-out windows.

Filling a channel in changes the signal along one direction only. So the scores without each channel in turn follow
from one set of covariances, at about the cost of scoring the run once more.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal as scipy_signal

from bci_online.arrays import FloatArray
from bci_online.decoders.classifier import Classifier, LogPower, log_power
from bci_online.decoders.methods.baselines import LinearOnPower
from bci_online.decoders.methods.blend import Blend
from bci_online.decoders.methods.fgsft.ensemble import SvmEnsemble
from bci_online.decoders.methods.quick_tangent import QuickTangent
from bci_online.decoders.trials import Trials
from bci_online.dsp.electrodes.imputation import centring, residual_filters, stand_in_noise
from bci_online.dsp.filterbank import Band, FilterBank, design
from bci_online.model.model import Care

_BATCH_VALUES = 6_000_000


@dataclass(frozen=True)
class _Changes:
    """One band's windows. Without channel c, the signal loses `directions[c]` times an error.

    covariances: (n_windows, n, n); crosses: (n_windows, n, n), the signal against each channel's error;
    powers: (n_windows, n) of the errors.
    """

    covariances: FloatArray
    crosses: FloatArray
    powers: FloatArray
    directions: FloatArray


class _Errors:
    """A channel's error is its residual, which is lost, less the noise that stands in for it."""

    def __init__(self, care: Care, trials: Trials) -> None:
        size, self._trials, self._spectra = len(care.covariance), trials, care.spectra
        self._residuals = residual_filters(care.covariance, np.ones(size, dtype=bool), care.average).astype(np.float32)
        self._directions = centring(size, care.average).astype(np.float32)
        self._white = stand_in_noise(np.ones(1), trials.sfreq, 0)

    def in_band(self, trials: Trials, band: Band) -> _Changes:
        sfreq, windows = trials.sfreq, trials.band(band)
        hz = np.arange(self._spectra.shape[1])
        response = np.abs(scipy_signal.sosfreqz(design(band, sfreq), hz, fs=sfreq)[1]) ** 2
        gains = np.sqrt(self._spectra @ response / response.sum()).astype(np.float32)
        white = FilterBank.of([band], sfreq, 1).process(self._white[:, None])[0, 0]
        noise = white[(trials.starts[:, None] + np.arange(trials.n_times)) % len(white)]
        errors = self._residuals.T @ windows - gains[:, None] * noise[:, None]
        covariances, crosses = (windows @ own.swapaxes(1, 2) / trials.n_times for own in (windows, errors))
        return _Changes(covariances, crosses, np.square(errors).mean(axis=-1), self._directions)


def _log_powers(features: LogPower, bands: Sequence[_Changes]) -> FloatArray:
    """Returns (n_windows, 1 + n_channels, n_filters): with every channel, and then without each."""
    first = bands[0]
    powers = np.empty((len(first.powers), 1 + len(first.directions), len(features.filters)), dtype=np.float32)
    for number in np.unique(features.cells[:, 0]):
        own, band = features.cells[:, 0] == number, bands[number]
        filters = features.filters[own].T
        intact = ((band.covariances @ filters) * filters).sum(axis=1, keepdims=True)
        reach = band.directions @ filters
        changes = reach * (reach * band.powers[..., None] - 2 * band.crosses.swapaxes(1, 2) @ filters)
        powers[..., own] = np.concatenate([intact, intact + changes], axis=1)
    return log_power(powers, None)


def _tangent_scores(member: QuickTangent, bands: Sequence[_Changes]) -> FloatArray:
    """By Woodbury's identity, since each covariance changes by a matrix of rank two."""
    picked, size = member.picked, len(member.picked)
    weights, by_band = member.weights.T.reshape(-1, len(bands), size, size), []
    for number, band in enumerate(bands):
        inverse = np.linalg.inv(band.covariances[:, picked][:, :, picked] + member.anchors[number])
        directions = band.directions[:, picked].T
        partners = directions * band.powers[:, None] / 2 - band.crosses[:, picked]
        first, second = inverse @ directions, inverse @ partners
        aa, ab, bb = (directions * first).sum(1), 1 + (directions * second).sum(1), (partners * second).sum(1)
        symmetric = (weights[:, number] + weights[:, number].swapaxes(1, 2))[:, None] / 2
        weighed_first, weighed_second = symmetric @ first, symmetric @ second
        lost = bb * (first * weighed_first).sum(2) + aa * (second * weighed_second).sum(2)
        lost = (lost - 2 * ab * (first * weighed_second).sum(2)) / (aa * bb - ab * ab)
        intact = (symmetric * inverse).sum(axis=(2, 3))[..., None]
        by_band.append(np.concatenate([intact, intact - lost], axis=2))
    return np.asarray(np.moveaxis(np.sum(by_band, axis=0), 0, -1) + member.offsets)


def _member_scores(member: Classifier, bands: Sequence[_Changes]) -> FloatArray:
    if isinstance(member, QuickTangent):
        return _tangent_scores(member, bands)
    assert isinstance(member, LinearOnPower | SvmEnsemble)
    features = _log_powers(member.features, bands)
    scores = member.from_features(features.reshape(-1, features.shape[-1]))
    return scores.reshape(*features.shape[:2], -1)


def _members(classifier: Classifier) -> tuple[Classifier, ...]:
    return classifier.members if isinstance(classifier, Blend) else (classifier,)


def can_be_measured(classifier: Classifier, n_times: int) -> bool:
    """Whether its scores depend on the covariances of whole windows alone, in a way that is known here."""

    def is_known(member: Classifier) -> bool:
        if isinstance(member, LinearOnPower | SvmEnsemble):
            return not member.features.relative_to and bool(np.all(member.features.cells[:, 1:] == (0, n_times)))
        return isinstance(member, QuickTangent)

    return all(map(is_known, _members(classifier)))


def scores_without_each(classifier: Classifier, trials: Trials, care: Care) -> FloatArray:
    """Returns (n_windows, 1 + n_channels, n_members, n_scores): with every channel, and then without each."""
    errors, batches = _Errors(care, trials), []
    n_batches = -(-len(trials) * len(trials.channels) * 1000 // _BATCH_VALUES)
    for rows in np.array_split(np.arange(len(trials)), n_batches):
        changes = {band: errors.in_band(trials.subset(rows), band) for band in classifier.bands}
        by_member = [_member_scores(own, [changes[band] for band in own.bands]) for own in _members(classifier)]
        batches.append(np.stack(by_member, axis=2))
    scores = np.concatenate(batches)
    return classifier.on_one_scale(scores) if isinstance(classifier, Blend) else scores
