"""The estimator: time-frequency CSP, segment-swap augmentation, and the network."""

from dataclasses import dataclass, replace
from importlib.util import find_spec
from itertools import combinations
from typing import ClassVar, Self

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.base import Decoder, Fit
from bci_online.decoders.classifier import Classifier, LogPower
from bci_online.decoders.figures import ScalpMaps
from bci_online.decoders.maths.spatial import csp, outermost, overlapping_bands, rhythms_only, widths_within
from bci_online.decoders.methods.attention.network import Network
from bci_online.decoders.trials import Trials
from bci_online.dsp.filterbank import Band
from bci_online.dsp.statistics import PowerPlan, covariances, filtered_power
from bci_online.electrodes import sensorimotor

_QUARTERS = ((0, 2), (1, 3), (2, 4), (0, 4))  # the four time cells
_TAPS_S, _POOL_S, _STRIDE_S = 0.1, 0.3, 0.06
_FEATURE_SCALE = 0.3  # of the standardised CSP features, to match the pooled maps


@dataclass(frozen=True)
class AttentionClassifier(Classifier, kind="attention_tfcsp"):
    """The trained network, with its CSP features.

    The network sees the last band, which is the widest, divided by `unit`.
    """

    picked: IntArray
    unit: float
    features: LogPower
    centre: FloatArray
    spread: FloatArray
    network: Network

    def scores(self, windows: FloatArray) -> FloatArray:
        extra = (self.features(windows) - self.centre) / self.spread
        return self.network(windows[:, -1, self.picked] / np.float32(self.unit), extra)


def swap_partners(labels: IntArray, rng: np.random.Generator, share: float) -> IntArray:
    """For each trial, the trial of the same class whose second quarter it takes: itself, or for `share` another."""
    partners = np.arange(len(labels))
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        partners[members] = np.where(rng.random(len(members)) < share, rng.permutation(members), members)
    return partners


@dataclass(eq=False, repr=False)
class AttentionTFCSP(Decoder):
    """A channel-attention CNN joined with CSP features of 44 time-frequency cells. Training needs PyTorch."""

    range_hz: tuple[float, float] = (4.0, 36.0)
    band_widths_hz: tuple[float, ...] = (8, 16, 32)
    filter_order: int = 2
    most_channels: int = 22
    n_filters: int = 4
    shrinkage: float = 0.02
    relative_power: bool = False
    n_maps: int = 40
    swapped_share: float = 0.5
    n_epochs: int = 25
    learning_rate: float = 2e-3
    weight_decay: float = 1e-2

    name: ClassVar[str] = "attention-tfcsp"
    locks_to_cue: ClassVar[bool] = True
    most_crops: ClassVar[int] = 800

    @classmethod
    def missing(cls) -> str | None:
        return None if find_spec("torch") else 'PyTorch. In the bci-online folder, run: pip install ".[deep]"'

    def for_sliding(self) -> Self:
        range_hz = rhythms_only(self.range_hz)
        widths = widths_within(self.band_widths_hz, range_hz)
        return replace(self, range_hz=range_hz, band_widths_hz=widths, n_epochs=-(-self.n_epochs // 3))

    def _tfcsp(
        self, trials: Trials, bands: tuple[Band, ...], picked: IntArray, edges: IntArray
    ) -> tuple[LogPower, FloatArray]:
        """One-against-one CSP in every cell. Also returns each filter's energy by quarter, (n_trials, n_filters, 4)."""
        cells, energies = [], []
        filters: list[FloatArray] = []
        for number, band in enumerate(bands):
            signal, n_before = trials.band(band), len(filters)
            for first, last in _QUARTERS:
                matrices = covariances(signal[:, picked, edges[first] : edges[last]])
                traces = np.einsum("tcc->t", matrices)[:, None, None] + 1e-20
                means = [
                    (matrices / traces)[trials.labels == k].mean(axis=0) * traces.mean()
                    for k in range(len(trials.classes))
                ]
                for one, other in combinations(means, 2):
                    for weights in outermost(csp(one, other, self.shrinkage)[1], self.n_filters).T:
                        cells.append((number, edges[first], edges[last]))
                        filters.append(weights @ np.eye(len(trials.channels))[picked])
            band_filters = np.array(filters[n_before:])
            quarters = [np.tile((0, edges[q], edges[q + 1]), (len(band_filters), 1)) for q in range(4)]
            energies.append(
                np.stack([filtered_power(signal[:, None], PowerPlan.of(q, band_filters)) for q in quarters], axis=-1)
                * np.diff(edges)
            )
        relative_to = min(self.n_filters, len(picked)) if self.relative_power else 0
        return LogPower(np.array(cells), np.array(filters, dtype=np.float32), relative_to), np.hstack(energies)

    def learn(self, trials: Trials) -> Fit:
        self.check()
        from bci_online.decoders.methods.attention.learning import NetworkShape, fit_network

        self.require(
            band_widths_hz=0.5 <= min(self.band_widths_hz, default=0) <= self.range_hz[1] - self.range_hz[0],
            most_channels=self.most_channels >= 1,
            n_filters=self.n_filters >= 1,
            shrinkage=0 < self.shrinkage < 1,
            n_maps=self.n_maps >= 1,
            n_epochs=self.n_epochs >= 1,
            learning_rate=self.learning_rate > 0,
            weight_decay=self.weight_decay >= 0,
        )
        bands = overlapping_bands(*self.range_hz, sorted(self.band_widths_hz), self.filter_order)
        picked = sensorimotor(trials.channels, self.most_channels)
        edges = np.linspace(0, trials.n_times, 5).astype(np.int64)
        features, energies = self._tfcsp(trials, bands, picked, edges)
        inside = (edges[:-1] >= features.cells[:, 1:2]) & (edges[1:] <= features.cells[:, 2:])
        shares = inside / np.diff(features.cells[:, 1:])

        def logged(energies: FloatArray) -> FloatArray:
            return features.logged((energies * shares).sum(axis=-1))

        plain, signal = logged(energies), trials.band(bands[-1])[:, picked]
        centre, spread = plain.mean(axis=0), (plain.std(axis=0) + 1e-3) / _FEATURE_SCALE
        unit = float(signal.std()) + 1e-9

        def draw(rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
            """One epoch's augmented signals and features.

            A cell's energy is the sum of its quarters', so a swapped trial's CSP features need no new filtering.
            """
            partners, second = swap_partners(trials.labels, rng, self.swapped_share), slice(edges[1], edges[2])
            mixed, mixed_energies = signal.copy(), energies.copy()
            mixed[..., second], mixed_energies[..., 1] = signal[partners, :, second], energies[partners, :, 1]
            return mixed / np.float32(unit), (logged(mixed_energies) - centre) / spread

        n_taps = min(round(_TAPS_S * trials.sfreq), trials.n_times // 2)
        pool = min(round(_POOL_S * trials.sfreq), trials.n_times - n_taps + 1)
        shape = NetworkShape(self.n_maps, n_taps, pool, max(1, round(_STRIDE_S * trials.sfreq)))
        network = fit_network(draw, trials.labels, shape, self.n_epochs, self.learning_rate, self.weight_decay).export()

        weights = np.full((1, len(trials.channels)), np.nan)
        weights[0, picked] = np.abs(network.gains).mean(axis=1)
        caption = "How strongly the attention layer changes each channel that the network sees."
        figure = ScalpMaps("Channel weights", caption, ("",), weights / (np.nanmax(weights) or 1), "Relative weight", 1)
        return Fit(AttentionClassifier(bands, picked, unit, features, centre, spread, network), (figure,))
