"""The control signal, with the simulated subject in a closed loop."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_online import BciError, Engine, SimulatedSubject, evaluate, load_model
from bci_online.axes import parse_axes
from bci_online.evaluation.cursor import CursorTask
from bci_online.events import Control
from bci_online.recordings.writing import write_recording
from benchmarks.steering import Player, cursor_score
from tests.support import ROOT, cli, first_seconds, of_type, offline_events

X = "x=left:right"


@pytest.fixture
def player(default_model):
    player = Player(default_model, X, 1, difficulty=0.3)
    player.live(None, 5)
    return player


def test_an_axis_is_graded_rests_at_zero_and_holds(player):
    def settled(intent, seconds=12):
        return player.values(intent, seconds)[32:]

    rest, half, whole = settled(None, 30), settled({"right": 0.5}), settled("right", 47)
    assert np.abs(rest).mean() < 0.05 < half.mean() < whole.mean() <= 1
    assert np.mean(rest == 0) > 0.5
    assert whole[-160:].mean() > 0.8 * whole[:160].mean() > 0.4
    assert (player.values("left", 3) < 0).argmax() * player.engine.model.hop_s <= 1.2
    assert np.abs(settled(None, 20)).mean() < 0.05  # the hold has left no lean behind


def test_one_class_runs_from_zero_and_axes_do_not_disturb_each_other(player):
    player.engine.axes = "x=left:right, back = right:left ,r=right"
    for intent, wanted in (("right", [1, -1, 1]), ("left", [-1, 1, 0])):
        values = np.array([[*event.values.values()] for event in player.live(intent, 6)])[32:]
        np.testing.assert_allclose(values[:, 0], -values[:, 1], atol=1e-9)
        assert np.sign(np.median(values, axis=0)).tolist() == wanted
        assert values[:, 2].min() >= 0


def test_trims_move_the_zero_the_gain_and_the_dead_zone(default_model):
    def sizes(trim, intent):
        player = Player(default_model, X, 1, difficulty=0.3)
        player.engine.trim = trim
        return player.values(intent, 8)[48:]

    np.testing.assert_allclose(sizes("x.gain=0.5", "right"), sizes(None, "right") / 2)
    assert sizes("x.zero=0.6", None).mean() < -0.1
    assert np.count_nonzero(sizes("x.dead_zone=0", None)) > np.count_nonzero(sizes("x.dead_zone=3", None))


@pytest.mark.parametrize(
    ("mishap", "word"),
    [
        (lambda engine: setattr(engine, "paused", True), "paused:"),
        (lambda engine: setattr(engine, "practising", True), "practising:"),
        (lambda engine: engine.ask(["yes", "no"], lead_s=20), "question:"),
        (lambda engine: engine.interrupt(), "gap:"),
        (lambda engine: engine.push(np.full((20, 12), np.nan)), "missing:"),
        (lambda engine: engine.push(np.random.default_rng(0).normal(0, 400, (60, 12))), "artefact:"),
    ],
)
def test_it_is_exactly_zero_with_the_reason_whenever_no_command_could_pass(player, mishap, word):
    assert player.values("right", 4)[-1] > 0
    mishap(player.engine)
    events = player.live("right", 0.5)[1:]
    assert {(event.values["x"], event.reason[: len(word)]) for event in events} == {(0, word)}


def test_there_is_one_event_each_hop_only_with_axes_and_no_other_event_changes(model, unseen):
    run = first_seconds(unseen, 30)
    plain, steered = (offline_events(model, run, axes=axes)[1:] for axes in (None, X))
    assert not of_type(plain, "control")
    assert len(of_type(steered, "control")) == int(30 / model.hop_s)
    others = [event | {"seq": 0} for event in steered if event["type"] != "control"]
    assert others == [event | {"seq": 0} for event in plain]


@given(st.lists(st.integers(0, 400), min_size=1, max_size=8))
def test_neither_the_subject_nor_the_axis_depends_on_the_chunks(model, sizes):
    def values(chunks):
        subject = SimulatedSubject(["left", "right"], 2)
        engine = Engine(model, subject.sfreq, subject.channels, axes=X)
        subject.imagine({"left": 0.7})
        return [own.values["x"] for n in chunks for own in engine.push(subject.read(n)) if own.type == "control"]

    assert values([*sizes, 300]) == pytest.approx(values([sum(sizes) + 300]), abs=1e-4)


@pytest.mark.parametrize("name", ["v1-fgsft", "v2-default", "v2-starter", "v3-default"])
def test_a_released_model_steers(name):
    player = Player(load_model(ROOT / f"tests/fixtures/{name}.bci"), X, 0, difficulty=0.1)
    player.engine.trusts_signal = True  # they were trained on other heads
    player.live(None, 8)
    left, right = (player.values(label, 5)[-32:].mean() for label in ("left", "right"))
    assert -1 <= left < right <= 1


def test_train_and_evaluate_say_what_to_expect(model, model_path, unseen, tmp_path):
    for [figures] in (model.summary.estimate.axes, evaluate(model, unseen, axes=X).axes):
        assert (figures.axis, figures.right_way > 0.9, 0.3 < figures.reverse_s < 1.5) == (X, True, True)
        assert abs(figures.drift_at_rest) <= figures.size_at_rest < figures.size_in_imagery / 3
    write_recording(first_seconds(unseen, unseen.markers[5].sample / unseen.sfreq), tmp_path / "run.xdf")
    assert "the right way in 100% of trials" in cli("evaluate", model_path, tmp_path / "run.xdf", "--axes", X).stdout


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"axes": text}, "must look like") for text in ("", "left:right", "x=left:left", "x=a:b:c", "x y=left")),
        ({"axes": "x=left,x=right"}, "a name of its own"),
        ({"axes": "x=up:down"}, "name up, down, but the model's classes are left, right"),
        ({"axes": X, "trim": "x.speed=2"}, "must look like"),
        ({"axes": X, "trim": "x.gain=nan"}, "from 0 to 10"),
        ({"axes": X, "trim": "y.gain=2"}, "no axis y"),
    ],
)
def test_mistakes_are_explained(model, unseen, options, words):
    with pytest.raises(BciError, match=words):
        evaluate(model, unseen, **options)


def test_a_model_that_scores_only_cues_is_refused(model):
    with pytest.raises(BciError, match="--mode both"):
        Engine(replace(model, sliding=None), axes=X)


@pytest.mark.parametrize("intent", ["up", {"left": 1.5}, {"left": float("nan")}, {"left": "1"}, ["left"]])
def test_an_unknown_intent_is_refused(intent):
    with pytest.raises(BciError, match=r"left, right|from 0 to 1|An intent is"):
        SimulatedSubject(["left", "right"]).imagine(intent)


def test_a_player_beats_chance_at_the_cursor_task(player):
    score = cursor_score(player, 3)
    assert (score.trials, score.own.hit_rate, score.own.efficiency > 0.9) == (6, 1, True)
    assert 0.2 < score.chance.hit_rate < 0.6


def test_the_cursor_task_times_hits_and_counts_no_trial_that_was_cut_off():
    task, shown, now = CursorTask(parse_axes("x=a:b,y=c:d"), 1, 0.1, 4, seed=0), None, 0.0
    while not task.is_over:
        now, way = now + 0.1, np.sign(shown.targets[shown.target]) if shown and shown.target else (0, 0)
        reason = "paused: for a moment" if shown and shown.target and shown.trial == 2 and not shown.verdict else None
        values = dict(zip("xy", np.multiply(way, -1 if shown and shown.trial == 3 else 1), strict=True))
        shown = task.hear(Control(sample=0, timestamp=now, values=values, reason=reason))[0]
    score = task.score()
    assert (score.trials, score.not_counted, score.own.hit_rate) == (3, 1, 2 / 3)
    assert (score.own.time_s, score.own.efficiency) == pytest.approx((1.25, 1), abs=0.11)
