from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from scipy.stats import norm

from bci_online import BciError, Engine, evaluate, load_model, make_recording, train
from bci_online.engine.questions.inquiry import Inquiry
from bci_online.engine.reasons import NOBODY_ANSWERS
from bci_online.errors import ConflictError
from bci_online.model.reliability import Reliability
from bci_online.question import checked_question
from bci_online.simulation.simulator import Simulator
from tests.support import OPTIONS, QUICK_CUED, ROOT, SUBJECT, WHOLE_HEAD, WITH_REST, Person, of_type, offline_events


@pytest.mark.parametrize("kind", ["cue-locked", "gathered"])
def test_the_option_that_is_meant_is_chosen_and_nothing_else_comes_out(model, default_model, kind):
    person = Person(model) if kind == "cue-locked" else Person(default_model, WHOLE_HEAD)
    choices = [person.means(option) for option in OPTIONS]
    assert [choice.option for choice in choices] == OPTIONS
    assert min(choice.confidence for choice in choices) >= 0.95
    assert len({choice.question for choice in choices}) == 4
    assert sum(choice.rounds for choice in choices) == len(of_type(person.events, "round"))
    assert not of_type(person.events, "decision") + of_type(person.events, "metrics")


def test_three_classes_with_rest_choose_among_many(model_with_rest):
    person, options = Person(model_with_rest, WITH_REST), [str(number) for number in range(27)]
    assert [person.means(option, options).option for option in ("5", "26")] == ["5", "26"]
    assert set(of_type(person.events, "round")[0]["assignment"].values()) == set(WITH_REST.classes)


@pytest.mark.parametrize("name", ["v1-riemann", "v1-fgsft", "v2-default", "v2-starter"])
def test_a_released_model_takes_questions_and_has_no_floor(name):
    model = load_model(ROOT / f"tests/fixtures/{name}.bci")
    person = Person(model, replace(SUBJECT, channels=model.channels, sfreq=model.source_sfreq))
    assert person.means("no", ["yes", "no"]).option in ("no", None)
    assert len(of_type(person.events, "round")) >= 3
    assert model.floor == 0


@pytest.mark.parametrize("imagined", [None, "left", "right"])
@pytest.mark.parametrize("prior", [None, [997, 1, 1, 1]])
def test_nobody_who_ignores_the_rounds_gets_an_answer(model, imagined, prior):
    person = Person(model)
    person.engine.ask(OPTIONS, prior)
    choice = person.live(300, lambda assignment: imagined)
    assert choice.option is None
    assert choice.reason.startswith(("nobody:", "weak:"))


@pytest.mark.parametrize("mishap", ["paused", "gap", "cancelled", "flat"])
def test_a_mishap_ends_the_question_in_exactly_one_choice_that_names_it(model, mishap):
    person = Person(model)
    engine, asked = person.engine, person.engine.ask(OPTIONS)
    person.live(2.5)
    engine.paused = mishap == "paused"
    if mishap == "cancelled":
        engine.cancel()
    if mishap == "gap":
        person.events += [event.model_dump() for event in engine.interrupt()]
    person.live(30, spoil=lambda samples: samples * (mishap != "flat"))
    person.live(5)
    (choice,) = of_type(person.events, "choice")
    assert (choice["question"], choice["option"]) == (asked, None)
    assert choice["reason"].startswith((mishap, "held") if mishap == "flat" else mishap)


def test_a_spoilt_round_comes_again(model):
    person = Person(model)
    person.engine.ask(OPTIONS)
    person.live(2.3)
    person.live(0.3, spoil=lambda samples: samples + np.random.default_rng(0).normal(0, 400, samples.shape))
    person.live(1.5)
    first, second = of_type(person.events, "round")
    assert (first["assignment"], first["probabilities"]) == (second["assignment"], second["probabilities"])


def test_a_cue_during_a_question_is_neither_scored_nor_a_command(model):
    person = Person(model)
    person.engine.commands = "cued"
    person.engine.ask(OPTIONS)
    person.engine.push((), [(person.engine.n_samples + 500, "left")])
    person.live(6, lambda assignment: "left")
    (decision,) = of_type(person.events, "decision")
    assert (decision["label"], decision["command"], decision["reason"][:9]) == (None, False, "question:")
    assert not of_type(person.events, "metrics")


@pytest.mark.parametrize("size", [7, 333])
def test_chunking_and_a_restored_engine_change_no_event(default_model, size):
    person = Person(default_model, WHOLE_HEAD)
    asked_at = person.engine.n_samples
    person.means("music")
    samples, engine = np.concatenate(person.samples), Engine(default_model)
    events = engine.push(samples[:asked_at])
    engine.ask(OPTIONS)
    for number, start in enumerate(range(asked_at, len(samples), size)):
        if number == 2500 // size:
            state, engine = engine.saved_state(), Engine(default_model)
            engine.restore_state(state)
        events += engine.push(samples[start : start + size])
    again = [event.model_dump() for event in events]
    for kind in ("round", "choice"):
        assert [e | {"seq": 0} for e in of_type(again, kind)] == [e | {"seq": 0} for e in of_type(person.events, kind)]
    first = of_type(again, "round")[0]
    assert 1.5 <= (first["start_sample"] - asked_at) / WHOLE_HEAD.sfreq <= 1.5 + default_model.hop_s
    assert first["timestamp"] == pytest.approx(first["start_sample"] / WHOLE_HEAD.sfreq)


@pytest.mark.parametrize(
    ("asked", "complaint"),
    [
        ({"options": ["yes"]}, "2 to 64"),
        ({"options": "yes"}, "2 to 64"),
        ({"options": list(map(str, range(65)))}, "2 to 64"),
        ({"options": ["yes", " "]}, "Option 2"),
        ({"options": ["yes", 3]}, "Option 2"),
        ({"options": ["yes", "yes"]}, "repeated"),
        ({"prior": [1, 2]}, "each of the 4"),
        ({"prior": [1, 1, 1, -1]}, "above 0"),
        ({"prior": [1, 1, 1, float("nan")]}, "above 0"),
        ({"prior": {"water": 1, "wine": 1}}, "each option"),
        ({"confidence": 1}, "below 1"),
        ({"lead_s": 0.5}, "1 to 20 s"),
    ],
)
def test_a_bad_question_is_refused_and_leaves_the_engine_free(model, asked, complaint):
    engine = Engine(model)
    with pytest.raises(BciError, match=complaint):
        engine.ask(**{"options": OPTIONS} | asked)
    engine.ask(OPTIONS)
    with pytest.raises(ConflictError, match="is open"):
        engine.ask(OPTIONS)


def inquire(n_options, reliability, answer):
    """Gives the ending, and the class of the leading option in each round beside its class in the one before."""
    inquiry = Inquiry(checked_question("q", list(map(str, range(n_options))), None, 0.95, 2), reliability)
    changes, ending = [], None
    while ending is None:
        before = inquiry.assignment
        ending = inquiry.hear(answer(before))
        leader = inquiry.belief.probabilities.argmax()
        changes += [] if ending else [before[leader] != inquiry.assignment[leader]]
    return ending, changes


@given(st.integers(2, 64), st.integers(2, 5), st.integers(0, 1000))
def test_the_leader_changes_class_and_every_question_ends(n_options, n_classes, seed):
    rng = np.random.default_rng(seed)
    _, changes = inquire(n_options, Reliability.of_accuracy(0.8, n_classes), lambda _: rng.dirichlet([1] * n_classes))
    assert all(changes)


@pytest.mark.parametrize("lean", [0.0, 1.0])
def test_the_confidence_is_honest_even_when_errors_come_in_runs(lean):
    rng, reliability, endings = np.random.default_rng(0), Reliability.of_accuracy(0.8, 2), []
    distance = reliability.means[0, 0] * 2
    for _ in range(200):
        bias = lean * rng.normal()

        def answer(assignment, bias=bias):
            odds = np.exp(distance * (reliability.means[assignment[0], 0] + bias + rng.normal()))
            return np.array([odds, 1]) / (odds + 1)

        endings.append(inquire(4, reliability, answer)[0].option)
    assert endings.count("0") >= 120
    assert 200 - endings.count("0") - endings.count(None) <= 6


def endings_of(accuracy, point_for):
    """Questions of two and of four options. `point_for` is given the first one's side, 1 or -1, and a generator."""
    rng, reliability = np.random.default_rng(0), Reliability.of_accuracy(accuracy, 2)
    distance = 2 * reliability.means[0, 0]

    def answer(assignment):
        return softmax(np.array([distance * point_for(1 - 2 * assignment[0], rng), 0]))

    return [inquire((2, 4)[number % 2], reliability, answer)[0] for number in range(100)]


@pytest.mark.parametrize("accuracy", [0.75, 0.84, 0.97])
@pytest.mark.parametrize("how", ["closer classes", "fainter scores", "lapses"])
def test_someone_who_does_ten_points_worse_than_in_the_calibration_is_not_taken_for_absent(accuracy, how):
    usual, worse = norm.ppf([accuracy, accuracy - 0.1])

    def point_for(side, rng):
        if how == "lapses":
            return side * usual * (-1 if rng.random() < 0.1 / (2 * accuracy - 1) else 1) + rng.normal()
        return (side * worse + rng.normal()) * (0.7 if how == "fainter scores" else 1)

    endings = endings_of(accuracy, point_for)
    assert sum(ending.reason == NOBODY_ANSWERS for ending in endings) <= 5
    assert sum(ending.option not in ("0", None) for ending in endings) <= 2


@pytest.mark.parametrize("state", [0, 1])
def test_someone_who_stays_in_one_state_is_mostly_told_so_and_seldom_answered(state):
    endings = endings_of(0.84, lambda side, rng: state + rng.normal())
    assert sum(ending.option is not None for ending in endings) <= 5
    assert sum(ending.reason == NOBODY_ANSWERS for ending in endings) >= 50


def test_few_cues_at_rest_pass_the_floor_and_all_keep_their_label(default_model):
    sfreq = WHOLE_HEAD.sfreq
    samples = Simulator(WHOLE_HEAD, 11).generate(round(305 * sfreq))
    cues = [(3 + 5 * number, "left") for number in range(60)]
    rest = make_recording(samples, sfreq, WHOLE_HEAD.channels, markers=cues)
    floored, open_ = (
        of_type(offline_events(default_model, rest, commands="cued", floor=floor), "decision", kind="cued")
        for floor in (None, 0)
    )
    assert [decision["label"] for decision in floored] == [decision["label"] for decision in open_]
    assert sum(decision["command"] for decision in open_) >= 50
    assert sum(decision["command"] for decision in floored) <= 12
    with pytest.raises(BciError, match="floor must be"):
        evaluate(default_model, rest, floor=2)


def test_training_says_what_to_expect_and_when_that_is_not_usable(model, runs):
    yes_or_no, one_of_four = model.summary.estimate.questions
    assert min(yes_or_no.right, one_of_four.right) > 0.8
    assert yes_or_no.seconds <= one_of_four.seconds
    assert model.summary.estimate.questions_verdict.startswith("A yes or no takes about")
    idle = [replace(run, samples=Simulator(SUBJECT, seed).generate(46_000)) for seed, run in enumerate(runs, 1)]
    assert "not yet usable" in train(idle, recipe=QUICK_CUED).summary.estimate.questions_verdict


def test_someone_who_means_the_unlikely_option_is_not_taken_for_absent():
    inquiry = Inquiry(checked_question("q", ["yes", "no"], [999, 1], 0.95, 2), Reliability.of_accuracy(0.95, 2))
    while not (ending := inquiry.hear(np.where(np.arange(2) == inquiry.assignment[1], 0.995, 0.005))):
        pass
    assert ending.option == "no"
