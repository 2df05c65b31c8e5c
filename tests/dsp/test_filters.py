import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bci_online import BciError
from bci_online.dsp import designs
from bci_online.dsp.filterbank import Band, FilterBank, design
from bci_online.dsp.front_end import FrontEnd
from bci_online.dsp.quality import FLAT, MISSING
from bci_online.dsp.resampling import Resampler, working_rate

BANDS = [Band(8, 30, 4), Band(0, 4), Band(2, 6)]
NOISE = np.random.default_rng(0).normal(0, 10, (600, 3))
CUTS = st.lists(st.integers(0, 600), max_size=12).map(sorted)


def test_bank_equals_scipy():
    out = FilterBank.of(BANDS, 250, 3).process(NOISE)
    for band, own in zip(BANDS, out, strict=True):
        sections = design(band, 250)
        expected = signal.sosfilt(sections, NOISE, axis=0, zi=signal.sosfilt_zi(sections)[..., None] * NOISE[0])[0]
        np.testing.assert_allclose(own.T, expected, atol=1e-4)


@given(CUTS)
def test_bank_ignores_chunking(cuts):
    bank = FilterBank.of(BANDS, 250, 3)
    chunked = np.concatenate([bank.process(part) for part in np.split(NOISE, cuts)], axis=-1)
    np.testing.assert_array_equal(chunked, FilterBank.of(BANDS, 250, 3).process(NOISE))


def test_an_offset_of_200_mv_does_not_ring():
    plain, offset = (FilterBank.of(BANDS[:1], 250, 3).process(NOISE + shift) for shift in (0, 200_000))
    np.testing.assert_allclose(offset, plain, atol=1e-3)


def test_a_band_above_nyquist_is_explained():
    with pytest.raises(BciError, match="above 60 Hz"):
        FilterBank.of(BANDS, 50, 3)


@given(CUTS, st.sampled_from([100, 125, 128, 160, 250, 512, 1000]))
def test_resampling_ignores_chunking(cuts, source):
    resampler = Resampler(source, 125, 3, (50, 60))
    chunked = np.concatenate([resampler.process(part)[0] for part in np.split(NOISE, cuts)])
    np.testing.assert_array_equal(chunked, Resampler(source, 125, 3, (50, 60)).process(NOISE)[0])
    assert len(chunked) == resampler.n_out(600)
    assert resampler.n_in(len(chunked)) <= 600 < resampler.n_in(len(chunked) + 1)


@pytest.mark.parametrize("source", [256, 500, 1000, 2048])
@pytest.mark.parametrize(("hz", "gain"), [(10, 1), (25, 1), (50, 0), (60, 0), (115, 0)])
def test_resampling_keeps_rhythms_and_stops_hum_and_aliases(source, hz, gain):
    wave = np.sin(2 * np.pi * hz * np.arange(10 * source) / source)[:, None]
    out = Resampler(source, 125, 1, (50, 60)).process(wave)[0]
    assert out[-500:].std() * 2**0.5 == pytest.approx(gain, abs=0.03)


def test_working_rates():
    assert [working_rate(rate, 125) for rate in (100, 160, 250, 256, 1000)] == [100, 160, 125, 128, 125]


@pytest.mark.parametrize("row", range(296, 304))
def test_decimation_never_hides_a_missing_sample(row):
    samples = NOISE.copy()
    samples[row, 1] = np.nan
    pieces = FrontEnd(1000, 125, 3, ()).process(samples)
    assert np.isfinite(np.concatenate([piece.signal for piece in pieces])).all()
    assert (np.concatenate([piece.faults for piece in pieces])[37] & MISSING).all()


def test_a_stuck_channel_is_flagged_alone():
    samples = NOISE.copy()
    samples[100:, 2] = -187500
    faults = FrontEnd(125, 125, 3, ()).process(samples)[0].faults
    assert (faults[120:, 2] == FLAT).all()
    assert not faults[:, :2].any()


def test_a_design_is_read_back_and_a_damaged_one_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setattr(designs, "user_cache_path", lambda name: tmp_path)
    made = []

    def ramp(length):
        made.append(length)
        return np.arange(length) / 3

    def in_a_new_process(length):
        return designs.kept_design(ramp)(length).tolist()

    assert in_a_new_process(2) == in_a_new_process(2) == [0, 1 / 3]
    [file] = tmp_path.glob("filters/*")
    file.write_bytes(file.read_bytes()[:-1] + b"!")
    assert (in_a_new_process(2), in_a_new_process(1), made) == ([0, 1 / 3], [0], [2, 2, 1])
