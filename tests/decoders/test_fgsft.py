import numpy as np
import pytest
from scipy.linalg import subspace_angles

from bci_online.decoders import FGSFT
from bci_online.decoders.maths.spatial import csp, most_telling, overlapping_bands
from bci_online.decoders.methods.fgsft.divcsp import Objective, divcsp
from bci_online.decoders.methods.fgsft.quick_csp import quick_csp
from bci_online.decoders.methods.fgsft.segments import electrode_groups, time_spans
from bci_online.dsp.statistics import covariances
from bci_online.electrodes import positions
from bci_online.simulation.simulator import montage

LABELS = np.arange(30) % 2


@pytest.fixture
def matrices():
    rng = np.random.default_rng(0)
    windows = rng.normal(size=(3, 30, 7, 40)) * rng.uniform(0.5, 2, (3, 30, 7, 1))
    windows[:, LABELS == 1, :2] *= 2
    return np.moveaxis(covariances(rng.normal(size=(7, 7)) @ windows), 1, -1)


def test_the_objective_is_the_papers(matrices):
    def divergence(one, other):
        ratio = np.linalg.solve(other, one)
        return (np.trace(ratio) - len(ratio) - np.linalg.slogdet(ratio)[1]) / 2

    filters = np.random.default_rng(1).normal(size=(3, 7, 4))
    seen = filters[0].T @ np.moveaxis(matrices[0], -1, 0) @ filters[0]
    means = [seen[label == LABELS].mean(axis=0) for label in (0, 1)]
    within = np.mean([divergence(own, means[label]) for own, label in zip(seen, LABELS, strict=True)])
    expected = 0.9 * (divergence(*means) + divergence(*means[::-1])) - 0.1 * within
    assert Objective(matrices, LABELS, 0.1, 0.0)(filters)[0][0] == pytest.approx(expected)


def test_the_gradient_matches_finite_differences(matrices):
    objective = Objective(matrices, LABELS, 0.4, 0.01)
    filters, direction = np.random.default_rng(1).normal(size=(2, 3, 7, 4))
    slope = (objective(filters + 1e-6 * direction)[0] - objective(filters - 1e-6 * direction)[0]) / 2e-6
    np.testing.assert_allclose((objective(filters)[1] * direction).sum(axis=(1, 2)), slope, rtol=1e-5)


def test_without_a_penalty_it_is_csp_and_with_one_it_climbs(matrices):
    plain = Objective(matrices, LABELS, 0.0, 0.01)
    start = most_telling(*csp(*plain.means, 0.0), 4)
    np.testing.assert_allclose(plain(start)[1], 0, atol=1e-8)
    assert subspace_angles(divcsp(matrices, LABELS, 4, 0.0, 0.01, 10)[0], start[0]).max() < 1e-6
    penalised = Objective(matrices, LABELS, 0.5, 0.01)
    assert (penalised(divcsp(matrices, LABELS, 4, 0.5, 0.01, 10))[0] > penalised(start)[0]).all()


@pytest.mark.parametrize("size", [1, 4, 12])
def test_quick_csp_equals_lapack(size):
    first, second = means = covariances(np.random.default_rng(0).normal(size=(2, 150, size, 40)))
    shares, filters = quick_csp(np.moveaxis(means, 1, -1).astype(np.float32), 0.01)
    expected_shares, expected = csp(first, second, 0.01)
    np.testing.assert_allclose(np.sort(shares), expected_shares, atol=2e-3)
    error = np.abs(most_telling(shares, filters, 1)) - np.abs(most_telling(expected_shares, expected, 1))
    assert np.quantile(np.abs(error), 0.99) < 1e-2


def test_the_grid_is_the_papers():
    assert len(overlapping_bands(*FGSFT.range_hz, FGSFT.band_widths_hz, 2)) == 26
    spans = time_spans(375, 250, FGSFT.window_lengths_s)
    assert set(np.diff(spans).ravel()) == {50, 100, 175, 250, 312, 375}
    assert all([375 - length, 375] in spans.tolist() for length in np.diff(spans).ravel())


@pytest.mark.parametrize("count", [3, 12, 64, 128])
def test_groups_suit_any_montage(count):
    channels = montage(count)
    groups = electrode_groups(channels, np.arange(count, dtype=float), min(4, count))
    assert groups
    assert all(min(4, count) <= len(members) <= 24 for members in groups.values())
    for label, members in groups.items():
        if "correlated" not in label and count != 128:
            assert positions(channels)[members, 0].sum() == pytest.approx(0, abs=1e-9)


def test_groups_cover_channels_without_places():
    groups = electrode_groups([f"E{number}" for number in range(40)], np.zeros(40), 4)
    assert set(np.concatenate(list(groups.values()))) == set(range(40))
