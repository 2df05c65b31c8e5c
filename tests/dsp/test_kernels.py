"""Each compiled loop against plain NumPy or SciPy."""

import numpy as np
import pytest
from scipy import signal, stats

from bci_online.dsp import quality
from bci_online.dsp.filterbank import FilterBank
from bci_online.dsp.front_end import _screen
from bci_online.dsp.statistics import PowerPlan, covariances, filtered_power, mix, span_covariances, upper_median


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_span_covariances(rng):
    windows, spans, pairs = rng.normal(size=(5, 3, 40)), np.array([(0, 40), (7, 19)]), np.array([(0, 0), (1, 2)])
    expected = [covariances(windows[..., start:stop])[:, pairs[:, 0], pairs[:, 1]].T for start, stop in spans]
    np.testing.assert_allclose(span_covariances(windows, pairs, spans), expected, atol=1e-5)


def test_filtered_power(rng):
    windows, cells, filters = (
        rng.normal(size=(4, 2, 3, 50)),
        np.array([(1, 0, 50), (0, 9, 30)]),
        np.array([(1, 0, -2), (0.5, 1, 1)]),
    )
    expected = [
        ((own @ windows[:, band, :, a:b]) ** 2).mean(axis=-1) for (band, a, b), own in zip(cells, filters, strict=True)
    ]
    np.testing.assert_allclose(filtered_power(windows, PowerPlan.of(cells, filters)).T, expected, rtol=1e-5)


def test_mix(rng):
    samples, matrix, out = rng.normal(size=(9, 4)), rng.normal(size=(4, 4)), np.empty((9, 4))
    mix(samples, matrix, out)
    np.testing.assert_allclose(out, samples @ matrix)


def test_running_power_and_its_flags(rng):
    samples, usual = rng.normal(size=(300, 2)), np.full((3, 2), 0.2)
    power, rate = quality.PowerMeter(125, usual).process(samples), 1 - np.exp(-1 / 12.5)
    squared = FilterBank.of(quality.guard_bands(125), 125, 2).process(samples) ** 2
    np.testing.assert_allclose(
        power, signal.lfilter([rate], [1, rate - 1], squared, zi=(1 - rate) * usual[..., None])[0], rtol=1e-4
    )
    power, limits, gains = rng.exponential(size=(3, 9, 300)) ** 3, np.full((3, 9), 3.0), np.linspace(1, 2, 9)
    quality.flag_power(power, 0 * limits, limits, gains, faults := np.zeros((300, 9), dtype=np.uint8))
    excess = power / (limits * gains)[..., None]
    excess[2] /= np.where((excess[2] > 1).mean(axis=0) < 0.25, 5, 1)
    np.testing.assert_array_equal(faults.T, np.tensordot([1, 2, 4], excess > 1, 1))


def test_the_middle_half_of_any_number_of_channels_is_taken_out(rng):
    for size in (*range(1, 34), 64, 129):
        values = rng.normal(size=(2, size, 150)).round(1).astype(np.float32)
        expected = values - stats.trim_mean(values, 0.25, axis=1)[:, None]
        quality._less_the_middle(values, quality._sorting_network(size))
        np.testing.assert_allclose(values, expected, atol=1e-5)


def test_upper_median(rng):
    for size in range(1, 20):
        values = rng.integers(0, 6, size).astype(float)
        assert upper_median(values) == np.sort(values)[size // 2]


def test_screen(rng):
    samples = rng.integers(0, 2, (200, 3)).astype(float)
    samples[50, 1] = np.nan
    faults = np.empty(samples.shape, dtype=np.uint8)
    assert _screen(samples, np.full(3, np.nan), np.zeros(3, dtype=np.int64), 4, faults) == 1
    stuck = np.ptp(np.lib.stride_tricks.sliding_window_view(samples, 5, axis=0), axis=-1) == 0
    expected = np.r_[np.zeros((4, 3)), stuck * quality.FLAT]
    expected[50] = quality.MISSING
    np.testing.assert_array_equal(faults, expected)
