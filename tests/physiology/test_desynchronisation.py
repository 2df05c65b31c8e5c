"""The change in power over the hand areas, as an outcome."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_online import evaluate, read_recording
from bci_online.intake.blanking import Blanks
from bci_online.live.trial_meter import TrialMeter
from bci_online.physiology.desynchronisation import HandAreas, medians_by_class, peak_hz
from bci_online.simulation.simulator import simulate
from bci_online.training.checks.desynchronisation import rhythms
from bci_online.training.data.runs import Part, prepare_run
from bci_online.training.data.trials import cut
from bci_online.training.data.windows import Montage
from bci_online.training.settings.protocol import Protocol
from tests.support import WHOLE_HEAD


@pytest.fixture(scope="module")
def run():
    return simulate(WHOLE_HEAD, 3, 12)


@pytest.fixture(scope="module")
def rows(default_model, run):
    return evaluate(default_model, run).by_trial


def test_each_hand_quietens_the_other_side(rows, default_model):
    left, right = medians_by_class((row.cue, row.erd) for row in rows).values()
    assert max(left.mu_c4_pct, right.mu_c3_pct, left.beta_c4_pct, right.beta_c3_pct) < -40
    assert left.laterality < -0.2 < 0.2 < right.laterality
    assert 10 <= default_model.mu_peak_hz <= 12


def test_a_spectrum_without_a_peak_gives_none():
    hz = np.arange(1.0, 41)
    assert [peak_hz(hz, 1 / hz + height * (hz == 9)) for height in (0, 0.2)] == [None, 9]


@given(st.integers(5, 3000))
def test_live_trials_give_the_rows_figures_however_they_are_chunked(default_model, run, rows, size):
    meter, events = TrialMeter(default_model, run.channels, run.sfreq, Blanks((), run.sfreq)), []
    for start in range(0, len(run.samples), size):
        events += meter.push(
            run.samples[start : start + size], [m for m in run.markers if start <= m.sample < start + size]
        )
    assert [(event.cue, event.mu_c3_pct) for event in events] == [(row.cue, row.erd.mu_c3_pct) for row in rows]


def test_a_spoilt_trial_has_no_figures(default_model, run):
    samples, cues = run.samples.copy(), [marker.sample for marker in run.markers]
    samples[cues[1] + 300 : cues[1] + 600, 0] = 0
    samples[cues[2] - 100, 1] = np.nan
    samples[cues[3] + 400 : cues[3] + 420, 0] += 900
    rows = evaluate(default_model, replace(run, samples=samples, gaps=(cues[4] + 500,))).by_trial
    assert [number for number, row in enumerate(rows) if row.erd is None] == [1, 2, 3, 4]


def test_trials_and_maps_agree_with_mne_on_a_real_subject(real):
    run = read_recording(real("data/eegmmidb-left-right/S007/*R04.edf")[0])
    cues, areas = Protocol(classes={"left": "T1", "right": "T2"}).cues(), HandAreas(run.channels, run.sfreq, None)
    trials, samples = cut(run, cues).trials[:-1], run.samples[:, areas.columns]
    epochs = np.array([areas.filters @ samples[trial.start - 320 : trial.start + 656].T for trial in trials])
    before, imagery = (
        mne.time_frequency.psd_array_welch(span, 160, 8, 13, 160, 80, window="hann", verbose="error")[0].sum(axis=-1)
        for span in (epochs[..., :320], epochs[..., 400:])
    )
    ours = [
        areas.measure(samples, np.zeros(len(samples), dtype=bool), trial.start, trial.start + 656, 0)
        for trial in trials
    ]
    np.testing.assert_allclose(
        [(one.mu_c3_pct, one.mu_c4_pct) for one in ours], 100 * (imagery / before - 1), atol=0.01
    )

    prepared = prepare_run(run, cues, run.channels, 160.0, (), False)
    figure = next(
        one
        for one in rhythms([Part.whole(prepared)], Montage(cues.classes, run.channels))[1]
        if "C3: right" in one.title
    )
    hz, times_s = figure.frequency_edges_hz[:-1] + 0.5, figure.time_edges_s[:-1] + 0.0625
    right = epochs[[trial.label == 1 for trial in trials], :1]
    power = mne.time_frequency.tfr_array_morlet(right, 160, hz, n_cycles=hz * 1.1, output="avg_power", verbose="error")[
        0
    ]
    change = 100 * mne.baseline.rescale(power, np.arange(976) / 160 - 2, (-1.7, -0.3), "percent", verbose="error")
    theirs = change[:, ((times_s + 2) * 160).round().astype(int).clip(max=975)]
    assert np.corrcoef(figure.values.ravel(), theirs.ravel())[0, 1] > 0.85
    assert figure.values[(hz >= 10) & (hz <= 13)][:, times_s > 1].mean() == pytest.approx(
        theirs[(hz >= 10) & (hz <= 13)][:, times_s > 1].mean(), abs=8
    )
