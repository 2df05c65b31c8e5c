"""The FGSFT estimator: rank all segments, refine the leaders, and average the best SVMs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.base import Decoder, Fit, one_against_one
from bci_online.decoders.classifier import LogPower
from bci_online.decoders.maths.linear import margin_sharpness
from bci_online.decoders.maths.spatial import broadband, channel_votes, overlapping_bands, rhythms_only, widths_within
from bci_online.decoders.methods import blend as blending  # the module, since it imports this package too
from bci_online.decoders.methods.fgsft.divcsp import divcsp
from bci_online.decoders.methods.fgsft.ensemble import SvmEnsemble, held_out_margins, linear_svm
from bci_online.decoders.methods.fgsft.maps import ranking_maps, selection_curve
from bci_online.decoders.methods.fgsft.ranking import FilterLearner, Products, rank_segments
from bci_online.decoders.methods.fgsft.segments import Grid, electrode_groups, time_spans
from bci_online.decoders.trials import Trials

_SLIDING_WIDTHS_HZ = (6, 12, 26)
_BATCH_VALUES = 200_000


@dataclass(eq=False, repr=False)
class FGSFT(Decoder):
    """Fine-grained spatial-frequency-time segments, divCSP features, and an ensemble of linear SVMs."""

    range_hz: tuple[float, float] = (2.0, 34.0)
    band_widths_hz: tuple[float, ...] = (4, 8, 16, 32)
    filter_order: int = 2
    window_lengths_s: tuple[float, ...] = (0.2, 0.4, 0.7, 1.0, 1.25, 1.5)
    n_filters: int = 4
    penalty: float = 0.1
    divcsp_steps: int = 5
    shrinkage: float = 0.01
    relative_power: bool = False
    full_search: bool = False
    n_folds: int = 3
    set_sizes: tuple[int, ...] = (50, 100, 200, 400, 800)
    set_step: int = 0
    n_members: int = 3
    cost: float = 1.0

    name: ClassVar[str] = "fgsft"
    locks_to_cue: ClassVar[bool] = True
    default_window_s: ClassVar[tuple[float, float]] = (0.0, 1.5)
    shares_lengths: ClassVar[bool] = True
    most_crops: ClassVar[int] = 1000

    def learn_sliding(self, trials: Trials, *, blend: bool) -> Fit:
        return blending.blended(self.learn(trials), trials) if blend else self.learn(trials)

    def for_sliding(self) -> Self:
        range_hz = rhythms_only(self.range_hz)
        wanted = _SLIDING_WIDTHS_HZ if tuple(self.band_widths_hz) == FGSFT.band_widths_hz else self.band_widths_hz
        return replace(
            self,
            range_hz=range_hz,
            band_widths_hz=widths_within(wanted, range_hz),
            window_lengths_s=(10.0,),
            set_sizes=(20, 40, 60),
            divcsp_steps=0,
        )

    def learn(self, trials: Trials) -> Fit:
        return self.learn_lengths(trials, [trials.n_times])[0]

    def learn_lengths(self, trials: Trials, lengths: Sequence[int]) -> list[Fit]:
        """One ranking serves every length: each takes the best of the segments that end in time."""
        self.require(
            band_widths_hz=0.5 <= min(self.band_widths_hz, default=0) <= self.range_hz[1] - self.range_hz[0],
            window_lengths_s=min(self.window_lengths_s, default=0) > 0,
            n_filters=self.n_filters >= 1,
            penalty=0 <= self.penalty < 1,
            shrinkage=0 < self.shrinkage < 1,
            n_folds=self.n_folds >= 2 or self.n_folds == 0,
            set_sizes=min(self.set_sizes, default=0) >= 1,
            set_step=self.set_step >= 0,
            n_members=self.n_members >= 1,
            cost=self.cost > 0,
        )
        bands = overlapping_bands(*self.range_hz, self.band_widths_hz, self.filter_order)
        votes = channel_votes(trials.band(broadband(trials.sfreq, self.range_hz[0])))
        spans = time_spans(max(lengths), trials.sfreq, self.window_lengths_s)
        if spans[:, 1].min() > min(lengths):
            spans = np.r_[[(0, min(lengths))], spans]
        grid = Grid(bands, electrode_groups(trials.channels, votes, min(self.n_filters, len(votes))), spans)
        products = Products(trials, grid)
        return one_against_one(trials, lambda pair: self._learn_pair(pair, products, grid, lengths))

    def _learn_pair(self, trials: Trials, products: Products, grid: Grid, lengths: Sequence[int]) -> list[Fit]:
        n_filters = min(self.n_filters, len(trials.channels))
        learner = partial(
            divcsp, n_filters=n_filters, penalty=self.penalty, shrinkage=self.shrinkage, n_steps=self.divcsp_steps
        )
        folds = trials.fold_numbers(self.n_folds or trials.n_runs_or(5))
        ranking = rank_segments(
            trials,
            products,
            grid,
            folds,
            n_filters,
            self.shrinkage,
            self.relative_power,
            learner if self.full_search else None,
        )
        order = np.argsort(-ranking.merit, kind="stable")
        choices = []
        for length in lengths:
            leaders = order[grid.spans[order % len(grid.spans), 1] <= length]
            wanted = (
                range(self.set_step, len(leaders) + self.set_step, self.set_step) if self.set_step else self.set_sizes
            )
            sizes = sorted({min(size, len(leaders)) for size in wanted})
            margins = held_out_margins(ranking.features[leaders[: sizes[-1]]], trials.labels, folds, sizes, self.cost)
            merged = ((margins > 0) == trials.labels).mean(axis=1)
            # Ties go to the larger sets, which generalise better.
            best = np.argsort(merged, kind="stable")[-self.n_members :]
            members = [(sizes[index], margin_sharpness(margins[index], trials.labels)) for index in best]
            curve = selection_curve(sizes, merged, ranking.accuracy[leaders[np.array(sizes) - 1]], best)
            choices.append((leaders[: sizes[best.max()]], members, curve))

        refined = np.unique(np.concatenate([leaders for leaders, _, _ in choices]))
        filters, power = _fit_filters(trials, products, grid, refined, learner, n_filters)
        band, _, span = np.unravel_index(refined, grid.shape)
        cells = np.repeat(np.c_[band, grid.spans[span]], n_filters, axis=0)
        relative_to = n_filters if self.relative_power else 0
        values = LogPower(cells, filters, relative_to).logged(power)
        maps = ranking_maps(ranking.accuracy, grid, trials)
        fits = []
        for leaders, members, curve in choices:
            rows = (np.searchsorted(refined, leaders)[:, None] * n_filters + np.arange(n_filters)).ravel()
            weights, offsets = np.zeros((len(rows), len(members))), np.zeros(len(members))
            for index, (size, sharpness) in enumerate(members):
                slope, offset = linear_svm(values[:, rows[: size * n_filters]], trials.labels, self.cost)
                weights[: len(slope), index], offsets[index] = sharpness * slope, sharpness * offset
            features = LogPower(cells[rows], filters[rows], relative_to)
            fits.append(Fit(SvmEnsemble(grid.bands, features, weights, offsets), (*maps, curve)))
        return fits


def _fit_filters(
    trials: Trials, covariances: Products, grid: Grid, segments: IntArray, learner: FilterLearner, n_filters: int
) -> tuple[FloatArray, FloatArray]:
    """Spatial filters of the chosen segments (n, n_channels), and the trials' power along them (n_trials, n)."""
    band, group, span = np.unravel_index(segments, grid.shape)
    entries = grid.channel_pairs[1]
    filters = np.zeros((len(segments), len(trials.channels), n_filters), dtype=np.float32)
    power = np.empty((len(segments), n_filters, len(trials)))
    waiting: list[list[tuple[IntArray, FloatArray]]] = [[] for _ in entries]
    for band_number in np.unique(band):
        products = covariances.of(trials, grid.bands[band_number])
        for group_number, (members, entry) in enumerate(zip(grid.groups.values(), entries, strict=True)):
            batch = waiting[group_number]
            if len(rows := np.flatnonzero((band == band_number) & (group == group_number))):
                batch.append((rows, products[span[rows, None, None], entry]))
            # A band has few leaders in each group, so several bands are solved together.
            if batch and (band_number == band.max() or sum(part.size for _, part in batch) > _BATCH_VALUES):
                rows, matrices = map(np.concatenate, zip(*batch, strict=True))
                matrices = matrices.astype(np.float64)
                filters[rows[:, None], members] = taps = learner(matrices, trials.labels)
                forms = np.einsum("scf,sdf->sfcd", taps, taps).reshape(len(rows), n_filters, -1)
                power[rows] = forms @ matrices.reshape(len(rows), -1, len(trials))
                batch.clear()
    return filters.swapaxes(1, 2).reshape(-1, len(trials.channels)), power.reshape(-1, len(trials)).T
