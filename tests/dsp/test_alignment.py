from dataclasses import replace

import numpy as np
import pytest

from bci_online import evaluate, train
from bci_online.dsp.alignment import Aligner, Reference
from bci_online.simulation.simulator import simulate
from tests.support import QUICK, SUBJECT, first_seconds, of_type, offline_events


def settled(model, covariances):
    aligner = Aligner(Reference(model.baseline.states, model.baseline.shares))
    for _ in range(600):
        aligner.update(covariances, 1.0)
    return aligner.matrix


def test_gains_are_undone(model):
    gains = np.diag(np.linspace(0.6, 1.6, 8))
    mean = np.tensordot(model.baseline.shares, model.baseline.states, 1)
    np.testing.assert_allclose(settled(model, gains @ mean @ gains) @ gains, np.eye(8), atol=0.05)


@pytest.mark.parametrize("state", range(3))
def test_one_class_or_rest_for_ten_minutes_is_not_taken_for_drift(model, state):
    np.testing.assert_allclose(settled(model, model.baseline.states[state]), np.eye(8), atol=0.03)


def test_muscle_tension_in_one_band_is_not_taken_for_drift(model):
    tense = np.tensordot(model.baseline.shares, model.baseline.states, 1)
    tense[-1, 0, 0] *= 6
    np.testing.assert_allclose(settled(model, tense), np.eye(8), atol=0.01)


def test_a_second_day_is_mostly_recovered(model):
    first, second = (simulate(replace(SUBJECT, day=day), 9, 40) for day in (1, 2))
    before, lost = evaluate(model, first, adapt=False), evaluate(model, second, adapt=False)
    assert before.window_accuracy - lost.window_accuracy > 0.1
    recovered = evaluate(model, second).window_accuracy - lost.window_accuracy
    assert recovered >= 2 / 3 * (before.window_accuracy - lost.window_accuracy)


def test_artefacts_do_not_enter_adaptation(model, unseen):
    def after_burst(size):
        clean = first_seconds(unseen, 50)
        samples = clean.samples.copy()
        samples[2500:5000] += np.random.default_rng(0).normal(0, size, (2500, 8))
        return of_type(offline_events(model, replace(clean, samples=samples)), "window")[-1]["probabilities"]

    assert after_burst(300) == pytest.approx(after_burst(600), abs=0.02)


def test_a_few_new_trials_join_an_earlier_day(runs):
    today = replace(SUBJECT, day=2)
    model = train(
        simulate(today, 4, 10), earlier=runs, recipe=QUICK.changed(mode="cued", adapt=False, diagnostics=False)
    )
    assert (model.summary.trials, model.summary.estimate.trials) == (58, 10)
    assert evaluate(model, simulate(today, 5, 30)).accuracy >= 0.9
