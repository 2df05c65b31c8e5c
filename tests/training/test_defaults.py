"""The default model: cues answered from the imagery alone, and commands that compare with the recent past."""

from dataclasses import replace

import numpy as np
import pytest

from bci_online import Engine, evaluate, load_model, save_model, train
from bci_online.engine.metrics import rate_interval, share_interval
from bci_online.intake.markers import Marker
from bci_online.model.summary import CueDependence
from bci_online.recordings.recording import Recording
from bci_online.simulation.simulator import Simulator, simulate
from bci_online.training.checks.advice import advise
from bci_online.training.settings.recipe import Recipe
from bci_online.training.thresholds.commands import allowed_false
from tests.support import LEAN, ROOT, SMALL_DEFAULT, SMALL_HEAD, SMALL_SETTINGS, WHOLE_HEAD, of_type, offline_events


def acted(script, seed=5):
    """A run without a rhythm: each step is what to imagine, or None, and for how many seconds."""
    simulator, parts, markers = Simulator(WHOLE_HEAD, seed), [], []
    for name, seconds in script:
        markers += [Marker(sum(map(len, parts)), name, seconds)] if name else []
        simulator.intend(name, cued=False)
        parts.append(simulator.generate(round(250 * seconds)))
    return Recording(np.concatenate(parts), 250.0, WHOLE_HEAD.channels, tuple(markers))


def glancing(seed, at):
    """A run in which only the cues of one class draw a glance.

    Glances of one size to opposite sides differ only in sign, so no decoder of band power could be misled by them.
    """
    plain, looks = (simulate(replace(WHOLE_HEAD, cue_response_uv=size), seed, 20) for size in (0, 60))
    drawn = np.zeros((len(plain.samples), 1), dtype=bool)
    for marker in plain.markers:
        drawn[marker.sample :] = marker.text == at
    return replace(plain, samples=np.where(drawn, looks.samples, plain.samples))


def test_a_glance_that_changes_sides_does_not_mislead():
    runs, other_side = [glancing(seed, "left") for seed in (1, 2)], glancing(3, "right")
    model = train(runs, mode="cued")
    assert min(band.low_hz for band in model.bands) >= 8
    check = model.summary.cue_dependence
    assert (model.sliding, check.flagged) == (None, False)
    assert min(check.frontal_accuracy, check.rhythm_accuracy) >= 0.8  # the glance is seen, and is not needed
    assert evaluate(model, other_side).accuracy >= 0.9

    # The same decoder, locked to the cue, learns the glance and then does worse than guessing.
    recipe = Recipe.unnamed(window_s=(0, 1.5)).changed(settings=SMALL_SETTINGS["fgsft"], diagnostics=False)
    locked = train(runs, recipe=recipe, mode="cued")
    assert locked.summary.estimate.accuracy >= 0.9
    assert evaluate(locked, other_side).accuracy <= 0.25


def test_a_trial_is_decided_when_the_evidence_suffices_or_the_imagery_ends(default_model):
    run = acted([(None, 5), ("left", 2.5), (None, 4), ("right", 6), (None, 2), ("left", 1), (None, 2)])
    patient = replace(default_model, gathering=replace(default_model.gathering, confidence=1.0))
    decisions = of_type(offline_events(patient, run), "decision", kind="cued")
    assert [(own["label"], round(own["decision_time_s"], 1)) for own in decisions] == [
        ("left", 2.5),
        ("right", 6),
        (None, 1),
    ]
    quick = replace(default_model, gathering=replace(default_model.gathering, confidence=0.8))
    first_window_s = (quick.gathering.start + quick.sliding.stage.length - 1) / quick.sfreq
    assert first_window_s <= of_type(offline_events(quick, run), "decision", kind="cued")[1]["decision_time_s"] < 3


def test_an_end_marker_gives_the_same_answer_however_late_it_comes(default_model):
    run, cues = acted([(None, 5), ("left", 2.5), (None, 4)]), replace(default_model.cues, end=("stop",))
    model = replace(default_model, cues=cues, gathering=replace(default_model.gathering, confidence=1.0))
    early, late = Engine(model), Engine(model)
    at_once = early.push(run.samples, [(1250, "left"), (1876, "stop")])
    afterwards = late.push(run.samples[:2100], [(1250, "left")]) + late.push(run.samples[2100:], [(1876, "stop")])
    one, other = (
        [e.model_dump(exclude={"seq"}) for e in own if getattr(e, "cue", None)] for own in (at_once, afterwards)
    )
    assert one == other
    assert one[0]["sample"] == 1876


def test_attempts_at_random_times_are_caught_as_well_as_regular_ones(default_model):
    rng = np.random.default_rng(0)
    script = [
        own for _ in range(20) for own in [(None, 3 + rng.exponential(7)), (str(rng.choice(["left", "right"])), 4)]
    ]
    paced = evaluate(default_model, acted([*script, (None, 2)])).self_paced
    assert paced.hit_rate >= default_model.summary.estimate.self_paced.hit_rate - 0.15
    assert paced.false_per_min <= 1.5


def test_ten_minutes_of_rest_stay_within_the_budget(default_model):
    assert evaluate(default_model, acted([(None, 600)])).self_paced.false_per_min <= 1


def test_the_evidence_of_a_held_imagery_does_not_fade(default_model):
    assert default_model.sliding.past is not None
    windows = of_type(offline_events(default_model, acted([(None, 20), ("left", 15)])), "window")
    early, late = (
        np.mean([own["evidence"]["left"] for own in windows if a < own["timestamp"] < a + 3]) for a in (24, 32)
    )
    assert late >= max(0.95 * early, default_model.sliding.rule.threshold)


def test_naming_a_window_a_recipe_or_another_decoder_locks_the_window_to_the_cue():
    for options in ({"window": (0, 0.5)}, {"decoder": "csp"}, {"recipe": ROOT / "models/fgsft.toml"}):
        model = train([simulate(SMALL_HEAD, seed, 6, baseline_s=2) for seed in (1, 2)], mode="cued", **options)
        assert (model.cued is not None, model.gathering) == (True, None)


def test_the_default_model_is_stored_whole(default_model, tmp_path):
    run = simulate(WHOLE_HEAD, 3, 3)
    save_model(default_model, tmp_path / "own.bci")
    assert offline_events(load_model(tmp_path / "own.bci"), run) == offline_events(default_model, run)


def test_little_rest_gives_a_wider_margin_and_a_warning(default_model):
    assert [allowed_false(60 * minutes, 1) / minutes for minutes in (1, 4, 25)] == [0, 0.75, 0.92]
    assert "too little to know" in " ".join(default_model.summary.warnings)


def test_intervals():
    assert share_interval(0.8, 40) == pytest.approx((0.652, 0.895), abs=0.001)
    assert rate_interval(0, 2) == pytest.approx((0, 1.844), abs=0.001)


def test_the_advice_agrees_with_the_figures_beside_it(default_model):
    estimate = default_model.summary.estimate

    def advice(cued, rhythm, flagged, commands_on=True):
        check = CueDependence(flagged=flagged, rhythm_accuracy=rhythm, frontal_accuracy=None, verdict="")
        return advise(estimate.model_copy(update={"accuracy": cued}), check, commands_on, 1.0)

    assert "the whole imagery gives 92%. Train again" in advice(0.5, 0.92, False)
    assert "do not control anything" in advice(0.84, 0.45, True)
    assert "Free control is off" in advice(0.95, 0.95, False, commands_on=False)


def test_false_commands_well_over_the_budget_are_not_good_enough(default_model):
    estimate = default_model.summary.estimate
    paced = estimate.self_paced.model_copy(update={"hit_rate": 0.9, "false_per_min": 0.7})
    estimate = estimate.model_copy(update={"self_paced": paced})
    assert "Good enough to try" in advise(estimate, None, True, 1.0)
    assert "more false commands than the 0.05" in advise(estimate, None, True, 0.05)


@pytest.mark.parametrize("n_runs", [1, 2])
def test_a_recording_of_rest_counts_towards_the_budget(n_runs):
    cued = [simulate(WHOLE_HEAD, seed, 8) for seed in range(n_runs)]
    without, with_rest = (train([*cued, *rest], recipe=SMALL_DEFAULT).summary for rest in ([], [acted([(None, 300)])]))
    assert with_rest.estimate.trials == without.estimate.trials
    gained_min = with_rest.estimate.self_paced.quiet_min - without.estimate.self_paced.quiet_min
    assert gained_min == pytest.approx(5, abs=0.1)
    assert "too little to know" not in " ".join(with_rest.warnings)


def test_no_hits_are_promised_while_commands_are_off():
    run = acted([(name, 4) for name in ["left", "right", "right", "left"] * 6])
    model = train(run, recipe=Recipe.unnamed().changed(**LEAN))
    assert (model.sliding.rule.threshold, model.summary.estimate.self_paced.hits) == (1, 0)
    assert model.summary.estimate.accuracy > 0.8


def test_the_default_on_a_real_subject_does_not_read_gaze(physionet_model):
    assert min(band.low_hz for band in physionet_model.bands) >= 8
    assert physionet_model.summary.estimate.accuracy > 0.6
