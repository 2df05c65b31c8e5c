"""The starter model, and learning from cued trials."""

import json
from dataclasses import replace

import numpy as np
import pytest

from bci_online import BciError, evaluate, load_model, train
from bci_online.learning.loop import RetrainingInput
from bci_online.learning.retraining import Retrainer
from bci_online.live.coaching import RunScore, what_next
from bci_online.model.storage import model_bytes, model_from_bytes
from bci_online.simulation.simulator import simulate
from bci_online.training.starter import make_starter
from tests.support import QUICK_CUED, ROOT, SUBJECT, cli, first_seconds, of_type, offline_events, with_cues_swapped


def shuffled(run):
    texts = np.random.default_rng(0).permutation([own.text for own in run.markers])
    markers = tuple(own._replace(text=str(text)) for own, text in zip(run.markers, texts, strict=True))
    return replace(run, markers=markers, marker_sources=())


@pytest.mark.parametrize("sfreq", [128.0, 500.0])
def test_the_starter_answers_cues_at_any_rate_and_gives_no_commands(sfreq):
    run = simulate(replace(SUBJECT, sfreq=sfreq), 3, 20)
    events = offline_events(make_starter(run.channels), run)
    assert np.mean([own["label"] == own["cue"] for own in of_type(events, "decision", kind="cued")]) >= 0.8
    assert not of_type(events, "decision", kind="self_paced")


def test_the_starter_is_made_on_the_command_line_or_refused_clearly(tmp_path):
    made = cli("starter", "--channels", "C3,Cz,C4", "--classes", "left=T1,right=T2", "-o", tmp_path / "s.bci", "--json")
    assert json.loads(made.stdout)
    assert load_model(tmp_path / "s.bci").cues.label_of("T2") == 1
    for channels in (["TP9", "AF7", "AF8", "TP10"], ["C3", "Cz"], ["Ch1", "Ch2"]):
        with pytest.raises(BciError, match="near each hand area"):
            make_starter(channels)


def test_learning_mends_a_wrong_model_but_scores_each_trial_first():
    run = simulate(SUBJECT, 3, 24)
    events = offline_events(make_starter(run.channels), with_cues_swapped(run), learn=True)
    right = [own["label"] == own["cue"] for own in of_type(events, "decision", kind="cued")]
    assert (len(right), np.mean(right[:8]) <= 0.25, np.mean(right[-8:]) >= 0.75) == (24, True, True)
    assert of_type(events, "learnt", taken=True)
    assert len(set(np.diff([own["sample"] for own in of_type(events, "window")]))) == 1


def test_a_model_that_is_clearly_worse_is_not_taken(model, unseen):
    outcome = Retrainer().study(RetrainingInput(model, [shuffled(unseen)], (), 19, 20))
    assert (outcome.model, outcome.news.taken) == (None, False)


def test_the_break_says_when_calibration_has_stopped_helping():
    def advice(*rights):
        return what_next([RunScore.of("run", 20, right, 2) for right in rights])

    assert "stopped helping" in advice(17, 18, 17, 17)
    assert "stopped helping" not in advice(11, 13, 16, 18)
    assert "could still be guessing" in advice(11, 13)


def test_a_run_that_was_cut_short_does_not_decide_the_advice():
    whole, short = RunScore.of("first", 10, 10, 2), RunScore.of("second", 3, 3, 2)
    assert what_next([whole, short]) == what_next([whole])
    assert "too few trials" in what_next([short])


def test_the_starter_says_which_hand_it_takes_a_class_for_unless_the_names_do():
    from bci_online.training.settings.protocol import Protocol

    def starter(**classes):
        return make_starter(SUBJECT.channels, Protocol().changed(classes=classes))

    named = starter(R="right", L="left")
    assert (evaluate(named, simulate(SUBJECT, 3, 10)).accuracy > 0.7, named.summary.warnings) == (True, [])
    assert "'hands' as the left and 'feet' as the right" in starter(hands="1", feet="2").summary.warnings[0]


@pytest.fixture(scope="module")
def ten_trials():
    return simulate(SUBJECT, 3, order=["left", "right"] * 6)


def test_learning_keeps_the_recipe(runs, ten_trials):
    recipe = QUICK_CUED.changed(decoder="ctssp", settings={"most_rounds": 5}, notch_hz=[50])
    calibration, learnt = [first_seconds(runs[0], 100)], []
    model = train(calibration, recipe=recipe, false_per_min=0.3)
    events = offline_events(model, ten_trials, learn=True, calibration=calibration, on_model=learnt.append)
    assert learnt[-1].decoder == "ctssp"
    assert learnt[-1].summary.settings == model.summary.settings
    assert not of_type(events, "decision", kind="self_paced")


@pytest.mark.parametrize("name", ["v1-csp.bci", "v2-default.bci"])
def test_learning_works_a_released_models_recipe_out(name):
    model = load_model(ROOT / "tests/fixtures" / name)
    learnt = (
        Retrainer()
        .study(RetrainingInput(model, [simulate(replace(SUBJECT, channels=model.channels), 3, 12)], (), 3, 12))
        .model
    )
    assert (learnt.decoder, learnt.summary.sliding_decoder) == (model.decoder, model.summary.sliding_decoder)
    for key in ("mode", "false_per_min", "notch_hz", "sliding_window_s", "settings"):
        assert learnt.summary.settings[key] == model.summary.settings[key]


def test_a_chosen_threshold_outlasts_learning(model, runs, ten_trials):
    events = offline_events(model, ten_trials, learn=True, calibration=runs[:1], threshold=1)
    taken_at = events.index(of_type(events, "learnt", taken=True)[0])
    assert len(of_type(events[taken_at:], "decision", kind="cued")) >= 3  # attempts that could have given a command
    assert not of_type(events, "decision", kind="self_paced")


def test_swapped_cues_stop_learning_and_the_model_stays(model, unseen, ten_trials):
    events = []
    result = evaluate(model, [with_cues_swapped(unseen), ten_trials], learn=True, on_event=events.append)
    [news] = [event for event in events if event.type == "learnt"]
    assert (news.taken, result.models_learnt) == (False, 0)
    assert "cues or the cables may be swapped" in news.reason
    assert news.reason in result.warnings


def test_updates_follow_a_whole_training_until_the_trials_have_grown_by_half(model, runs):
    retrainer, today, news, models = Retrainer(), simulate(SUBJECT, 11, 60), [], [model]
    for n_trials in (8, 16, 24, 52):
        stop = today.markers[n_trials].sample - 250
        so_far = replace(today, samples=today.samples[:stop], markers=today.markers[:n_trials], marker_sources=())
        outcome = retrainer.study(RetrainingInput(models[-1], [so_far], runs, n_trials - 1, n_trials))
        news.append(outcome.news)
        models.append(model_from_bytes(model_bytes(outcome.model), "model"))
        assert outcome.model.summary.trials == outcome.news.trials == model.summary.trials + n_trials
    assert [one.accuracy is None for one in news] == [False, True, True, False]
    whole, update = models[1], models[3]
    assert update.fingerprint != whole.fingerprint
    assert (update.summary.estimate, update.costs, update.floor) == (whole.summary.estimate, whole.costs, whole.floor)
    result = evaluate(update, simulate(SUBJECT, 12, 12))
    assert min(result.accuracy, result.self_paced.hit_rate) > 0.8


def test_an_update_raises_the_threshold_when_the_rest_since_would_have_given_commands(model, runs):
    today = simulate(SUBJECT, 11, 36)
    first = replace(today, samples=today.samples[: today.markers[8].sample - 250], markers=today.markers[:8])
    restless = replace(today, markers=today.markers[:8] + today.markers[8::4])  # most imagery now comes uncued
    retrainer = Retrainer()
    whole = retrainer.study(RetrainingInput(model, [first], runs, 8, 8)).model
    update = retrainer.study(RetrainingInput(whole, [restless], runs, 15, 15))
    assert update.news.accuracy is None
    assert update.model.sliding.rule.threshold > whole.sliding.rule.threshold + 0.05


def test_no_update_builds_on_a_model_that_is_not_in_use(model, runs, ten_trials):
    retrainer, lesson = Retrainer(), RetrainingInput(model, [ten_trials], [first_seconds(runs[0], 70)], 11, 12)
    assert [retrainer.study(lesson).news.accuracy is None for _ in range(2)] == [False, False]
