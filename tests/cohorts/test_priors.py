"""A cohort's model, and training and learning from it."""

import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from bci_online import BciError, Engine, evaluate, load_model, train
from bci_online.recordings.writing import write_recording
from bci_online.simulation.simulator import Subject, montage, simulate
from tests.console import shoot, sit_through, start_feedback
from tests.support import LEAN, SMALL_DEFAULT, cli, first_seconds, offline_events, with_cues_swapped

CODES = ("P1", "P2", "P3", "P4")
RECIPE = SMALL_DEFAULT.changed(most_folds=3)


def run_of(number, seed, n_trials=16, **person):
    return simulate(
        Subject(**{"channels": montage(8), "difficulty": 0.3, "sfreq": 125.0} | person, number=number), seed, n_trials
    )


@pytest.fixture(scope="module")
def built(once, tmp_path_factory):
    """The study, the model's file and what the command said. P4 has another cap and rate, and two runs are spoilt."""

    def build():
        study = tmp_path_factory.mktemp("study")
        for number, code in enumerate(CODES):
            other = {"channels": montage(12), "sfreq": 250.0} if code == "P4" else {}
            write_recording(run_of(number, 1, 20, **other), study / code / "2026-03-01/run.xdf")
        flat = run_of(0, 2)
        flat.samples[:, 0] = 0
        write_recording(flat, study / "P1/2026-03-01/flat.xdf")
        (study / "P2/2026-03-01/broken.edf").write_bytes(b"no EEG")
        path = tmp_path_factory.mktemp("models") / "lab.bci"
        return study, path, json.loads(cli("cohort", study, "-o", path, "--json").stdout)

    return once("cohort", build)


@pytest.fixture(scope="module")
def cohort(built):
    return load_model(built[1])


@pytest.fixture(scope="module")
def later():
    return run_of(7, 9, 20)


def test_it_names_its_members_and_what_it_left_out_and_holds_no_eeg(built):
    _, path, said = built
    assert [member["code"] for member in said["cohort"]["members"]] == list(CODES)
    assert all(member["accuracy"] > 0.6 for member in said["cohort"]["members"])
    assert (said["estimate"]["method"], said["estimate"]["trials"]) == ("leaving one person out", 80)
    assert all(file in " ".join(said["warnings"]) for file in ("flat.xdf of P1", "broken.edf"))
    assert "centres itself" in said["advice"]
    assert path.stat().st_size < 100_000


def test_it_works_for_a_new_person_from_the_first_trial_at_any_gain(cohort, later):
    for gain in (0.7, 1, 1.5):
        assert evaluate(cohort, replace(later, samples=gain * later.samples)).accuracy >= 0.75
    engine, start = Engine(cohort, later.sfreq, later.channels), first_seconds(later, 30)
    pushed = [event for piece in np.array_split(start.samples, 37) for event in engine.push(piece)]
    whole = [event for event in offline_events(cohort, later) if event["type"] == "window"]
    windows = [event.probabilities for event in pushed if event.type == "window"]
    assert windows == [event["probabilities"] for event in whole[: len(windows)]]  # so nothing later counts


def test_one_trial_of_each_class_gives_a_model_and_says_that_they_are_too_few(cohort, later):
    run = simulate(Subject(channels=montage(8), sfreq=125.0, number=7), 1, order=["left", "right"])
    model = train([run], prior=cohort)
    assert "too few trials" in model.summary.advice
    assert evaluate(model, later).accuracy == evaluate(cohort, later).accuracy
    noise = run_of(7, 1, 8, difficulty=1)
    assert "too few trials to show that it beats chance" in train([noise], recipe=RECIPE).summary.advice


@pytest.mark.parametrize("options", [{"recipe": RECIPE}, {"decoder": "csp", "recipe": LEAN}])
def test_own_trials_decide_its_weight_and_turn_it_round_for_swapped_classes(cohort, later, options):
    own = run_of(7, 1, 20)
    usual, swapped = (train([run], prior=cohort, **options) for run in (own, with_cues_swapped(own)))
    assert swapped.summary.cohort.weight < 0 < usual.summary.cohort.weight
    assert "of the weight" in usual.summary.cohort_in_words()
    assert "opposite of the cohort's" in " ".join(swapped.summary.warnings)
    assert min(evaluate(usual, later).accuracy, evaluate(swapped, with_cues_swapped(later)).accuracy) >= 0.75


def test_a_members_own_run_is_called_a_leak(built, cohort):
    run = built[0] / "P3/2026-03-01/run.xdf"
    assert "leak" in " ".join(evaluate(cohort, run).warnings)
    assert "leak" in " ".join(train([run], prior=built[1], recipe=RECIPE).summary.warnings)


def test_a_prior_of_another_kind_or_task_is_refused(cohort, model, later):
    with pytest.raises(BciError, match="must be a cohort's model"):
        train([later], prior=model)
    with pytest.raises(BciError, match="The cohort has the classes left, right"):
        train([later], "up=left,down=right", prior=cohort)


def test_learning_goes_on_from_it(cohort):
    events = offline_events(cohort, run_of(7, 2, 24), learn=True)
    assert any(event["type"] == "learnt" and event["taken"] for event in events)


def test_the_learning_curve_comes_as_svg_with_its_numbers(built, tmp_path):
    (recipe := tmp_path / "quick.toml").write_text('decoder = "csp"\ncued = "gathered"\nhop_s = 0.25\nmost_folds = 2\n')
    options = ("--across", "people", "--trials", "0,10", "--folds", "2", "--subjects", "P2,P3,P4", "--recipe", recipe)
    said = json.loads(cli("benchmark", built[0], *options, "-o", tmp_path, "--json").stdout)
    points = {(line["decoder"], line["own_trials"]) for line in said["results"]}
    assert {
        ("quick.toml + cohort", "0"),
        ("quick.toml + cohort", "10"),
        ("quick.toml", "10"),
        ("pyRiemann MDWM", "10"),
    } <= points
    [numbers] = (tmp_path / "figures").glob("*.csv")
    assert [float(row[0]) for row in list(csv.reader(numbers.read_text().splitlines()))[1:]] == [0, 10]
    assert "<svg" in numbers.with_suffix(".svg").read_text()


def test_a_first_sitting_is_offered_it_and_erasing_a_member_names_it(service, page, built):
    service.config.models.mkdir()
    shutil.copy(built[1], service.config.models)
    for code in ("P1", "P9"):
        service.call("POST", "/participants", code=code)
    service.start_session(service.start_subject(), model=None, participant="P9")
    page.goto(f"{service.url}/#practise")
    page.get_by_text("learnt from 4 earlier people").wait_for()
    shoot(page, "cohort-offer")
    start_feedback(page, trials=1, runs=1)
    sit_through(page, "trial 1 of 2")
    assert (service.session()["model"], service.session()["learn"]) == ("lab.bci", True)
    page.reload()
    page.goto(f"{service.url}/#review/lab.bci")
    page.get_by_text("Decoder: cohort").wait_for()
    shoot(page, "cohort-review")
    page.goto(f"{service.url}/#people/P1")
    page.get_by_text("build or train them again: lab.bci").wait_for()
    assert service.call("POST", "/participants/P1/erase", confirm="P1") == {"build_again": ["lab.bci"]}
