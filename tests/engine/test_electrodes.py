"""Failed electrodes and other set-ups, in training and in the engine."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_online import BciError, Engine, evaluate, train
from bci_online.electrodes import mirror_image
from bci_online.recordings.session.journal import Resumed
from bci_online.report.model_page import model_page
from bci_online.simulation.simulator import simulate
from bci_online.training.settings.protocol import Protocol
from bci_online.training.settings.recipe import Recipe
from bci_online.training.validation import folds
from tests.support import CUED_CSP, QUICK_CUED, WHOLE_HEAD, first_seconds, of_type, offline_events


@pytest.fixture(scope="module")
def later():
    return simulate(WHOLE_HEAD, 3, 12)


def spoilt(run, name, kind, start_s=15, stop_s=1e4):
    samples, column = run.samples.copy(), run.channels.index(name)
    own = samples[round(start_s * run.sfreq) : round(stop_s * run.sfreq), column]
    seconds = np.arange(len(own)) / run.sfreq
    own[:] = {
        "flat": own[0],
        "missing": np.nan,
        "noisy": own + np.random.default_rng(0).normal(0, 300, len(own)),
        "hissing": own + np.random.default_rng(0).normal(0, 30, len(own)),
        "popping": own + 1500 * np.exp(-(seconds % 1.6) / 0.05),
    }[kind]
    return replace(run, samples=samples)


def with_order(run, order):
    return replace(run, samples=run.samples[:, order])


@pytest.mark.parametrize("kind", ["flat", "missing", "noisy", "popping"])
def test_training_names_a_channel_that_is_bad_in_one_run_and_leaves_it_out(runs, kind):
    model = train([runs[0], replace(spoilt(runs[1], "Fz", kind, 100), name="second")], recipe=CUED_CSP)
    assert [(own.channel, own.file) for own in model.summary.left_out] == [("Fz", "second")]
    assert model.summary.left_out[0].fault in {kind, "noisy" if kind == "popping" else kind}
    assert "Fz" not in model.channels
    assert model.summary.estimate.accuracy > 0.9
    assert "Fz is " in model_page(replace(model, figures=()), "a")


def test_a_bridged_channel_is_named_and_can_be_kept(runs):
    run = first_seconds(runs[0], 70)
    samples = run.samples.copy()
    samples[:, 5] = samples[:, 4] + np.random.default_rng(0).normal(0, 0.05, len(samples))
    run = replace(run, samples=samples)
    assert "P4 is bridged to P3" in " ".join(train(run, recipe=CUED_CSP).summary.warnings)
    assert "P4" in train(run, protocol=Protocol(keep=["p4"]), recipe=CUED_CSP).channels


def test_a_fold_does_not_judge_channels_by_its_held_out_run(runs, monkeypatch):
    verdicts, find = [], folds.find_bad_channels
    monkeypatch.setattr(folds, "find_bad_channels", lambda *given: verdicts.append(find(*given)) or verdicts[-1])
    train([first_seconds(run, 70) for run in (runs[0], spoilt(runs[1], "Fz", "noisy"))], recipe=CUED_CSP)
    assert sorted(map(len, verdicts)) == [0, 1, 1]


@pytest.mark.parametrize("kind", ["flat", "missing", "noisy", "hissing", "popping"])
def test_the_engine_does_without_a_channel_and_takes_it_back(default_model, later, kind):
    events = offline_events(default_model, spoilt(later, "Pz", kind, 15, 60))
    in_use = [own["channels"]["Pz"]["in_use"] for own in of_type(events, "quality")]
    assert all(in_use[:14]) and not any(in_use[28:60]) and all(in_use[80:])  # noqa: PT018
    assert all(
        own["in_use"] for event in of_type(events, "quality") for name, own in event["channels"].items() if name != "Pz"
    )
    meanwhile = [own for own in of_type(events, "decision") if 30 < own["timestamp"] < 60]
    assert all(own["label"] == own["cue"] for own in of_type(meanwhile, "decision", kind="cued"))
    assert len(of_type(meanwhile, "decision", command=True)) >= 3


def test_a_filled_hand_area_gives_no_false_commands_at_rest(default_model):
    resting = first_seconds(simulate(WHOLE_HEAD, 8, 2, baseline_s=150), 150)
    assert evaluate(default_model, spoilt(resting, "C3", "flat")).self_paced.false_commands <= 2


def test_commands_are_held_without_a_channel_that_they_need(default_model, later):
    costs = [own.model_copy(update={"threshold_raise": None}) for own in default_model.costs]
    model = replace(default_model, summary=default_model.summary.model_copy(update={"channel_costs": costs}))
    events = [
        own
        for own in offline_events(model, spoilt(later, "C3", "flat"), commands="cued")
        if own.get("timestamp", 0) > 20
    ]
    assert {own["reason"] for own in of_type(events, "window")} <= {
        "held: commands are not safe without C3, so mend it"
    }
    assert not of_type(events, "decision", command=True)
    assert any(own["label"] for own in of_type(events, "decision"))


def test_brief_and_widespread_faults_give_abstentions(default_model, later):
    run = spoilt(later, "Pz", "noisy", 15, 15.4)
    for name in later.channels[:7]:
        run = spoilt(run, name, "noisy", 30, 40)
    events = offline_events(default_model, first_seconds(run, 50))
    assert not any(
        own["label"] for own in of_type(events, "window") if 15.2 < own["timestamp"] < 16 or 31 < own["timestamp"] < 40
    )
    assert all(own["in_use"] for event in of_type(events, "quality") for own in event["channels"].values())


def test_a_stream_may_lack_a_dispensable_channel(default_model, later):
    fewer = replace(later, samples=later.samples[:, :-1], channels=later.channels[:-1])
    result = evaluate(default_model, fewer)
    assert (result.accuracy > 0.9, result.self_paced.hit_rate > 0.7) == (True, True)
    assert f"Doing without {later.channels[-1]} (missing)" in " ".join(result.warnings)
    with pytest.raises(BciError, match="lacks"):
        Engine(default_model, 250, later.channels[:5])


def chances_of_left(model, run):
    return [own["probabilities"]["left"] for own in of_type(offline_events(model, run), "window")[100:]]


@pytest.fixture(scope="module")
def as_recorded(default_model, later):
    return chances_of_left(default_model, later)


@pytest.mark.parametrize("reference", ["average", "Cz", "Cz, left out"])
def test_another_reference_gives_the_same_result(default_model, later, as_recorded, reference):
    common = later.samples.mean(axis=1) if reference == "average" else later.samples[:, 2]
    run = replace(later, samples=later.samples - common[:, None])
    if "left out" in reference:
        run = replace(run, samples=np.delete(run.samples, 2, axis=1), channels=(*run.channels[:2], *run.channels[3:]))
    tolerance = 0.002 if reference == "average" else 0.1
    np.testing.assert_allclose(as_recorded, chances_of_left(default_model, run), atol=tolerance)


def test_a_model_in_the_recorded_reference_holds_commands_on_another(model, unseen):
    result = evaluate(model, replace(unseen, samples=unseen.samples - unseen.samples.mean(axis=1, keepdims=True)))
    assert "the reference is not the calibration's" in " ".join(result.warnings)
    assert result.self_paced.hits == 0


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ([1, 0, *range(2, 12)], "the cables of C3 and C4 look swapped"),
        (np.roll(np.arange(12), 1), "wrong order"),
    ],
)
def test_channels_in_the_wrong_place_hold_commands_unless_the_user_insists(default_model, later, order, words):
    result = evaluate(default_model, with_order(later, order))
    assert words in " ".join(result.warnings)
    assert (result.held_share > 0.85, result.self_paced.hits + result.self_paced.false_commands) == (True, 0)
    insisting = evaluate(default_model, with_order(first_seconds(later, 25), order), trust_signal=True)
    assert "although" in " ".join(insisting.warnings)


def test_a_mirrored_cap_shows_on_a_real_head(real_person):
    model, run = real_person[0], first_seconds(real_person[1], 40)
    assert "left and right look swapped" in " ".join(
        evaluate(model, with_order(run, mirror_image(run.channels))).warnings
    )
    assert evaluate(model, run).held_share == 0


def test_another_day_is_no_other_set_up(default_model):
    assert evaluate(default_model, simulate(replace(WHOLE_HEAD, day=2), 3, 12)).held_share == 0


def test_the_wrong_sides_of_the_head_get_a_warning(runs, model):
    swapped = with_order(runs[0], [1, 0, *range(2, 8)])
    assert "wrong way round" in " ".join(train(swapped, recipe=QUICK_CUED).summary.warnings)
    assert "wrong way round" not in " ".join(model.summary.warnings)


def test_the_cost_of_a_channel_is_what_the_engine_shows():
    runs = [
        simulate(replace(WHOLE_HEAD, difficulty=0.6, channels=WHOLE_HEAD.channels[:6]), seed, 30) for seed in (1, 2, 3)
    ]
    model = train(runs[:2], recipe=Recipe(stop="fixed"))
    intact, lost = evaluate(model, runs[2]).accuracy, {own.channel: own.accuracy_lost for own in model.costs}
    for name in ("C3", "Fz"):
        assert intact - evaluate(model, spoilt(runs[2], name, "flat", 2)).accuracy == pytest.approx(
            lost[name], abs=0.15
        )
    assert lost["C3"] > lost["Fz"] + 0.03


@settings(max_examples=8)
@given(st.integers(1, 700), st.integers(3000, 8000), st.sampled_from(["missing", "noisy"]))
def test_chunking_and_a_restored_state_change_nothing(default_model, later, size, cut, kind):
    run = first_seconds(spoilt(later, "Pz", kind, 12, 20), 36)

    def dumped(events):
        return [event.model_dump(exclude={"seq"}) for event in events if event.type != "metrics"]

    whole, first, second = (Engine(default_model) for _ in range(3))
    events = first.push((), run.markers)
    for start in range(0, cut, size):
        events += first.push(run.samples[start : min(cut, start + size)])
    second.restore_state(Resumed.of(first.saved_state()).state())
    assert dumped(events + second.push(run.samples[cut:])) == dumped(whole.push(run.samples, run.markers))


def test_a_higher_gain_holds_commands_until_it_is_put_back_and_blames_no_electrode(default_model, later):
    engine, seconds = Engine(default_model), np.array_split(later.samples[: 70 * 250], 70)
    for second in seconds[:15]:
        engine.push(4 * second)
    assert "check the gain" in engine.condition.held
    assert not engine.condition.without
    for second in seconds[15:]:
        engine.push(second)
    assert engine.condition.held is None


def test_a_noisy_reference_is_no_higher_gain(default_model, later):
    common = np.random.default_rng(0).normal(0, 100, (len(later.samples), 1)).astype(np.float32)
    assert evaluate(default_model, replace(later, samples=later.samples + common)).held_share == 0


def test_bridged_electrodes_are_named(default_model, later):
    result = evaluate(default_model, with_order(first_seconds(later, 25), [0, 0, *range(2, 12)]))
    assert "C3 and C4 carry the same signal" in " ".join(result.warnings)
