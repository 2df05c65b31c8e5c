"""Commands that nobody meant: from a pause, from a cue that outlasts one, and from sitting still."""

from dataclasses import replace

import numpy as np
import pytest

from bci_online import Engine, evaluate, load_model, read_recording, save_model, train
from bci_online.simulation.simulator import simulate
from tests.support import ROOT, SUBJECT, WHOLE_HEAD, first_seconds, imagining, of_type, offline_events


def commands_with_pause(model, run, pause_s, resume_s, markers=(), **options):
    engine = Engine(model, **options)
    before, during, after = np.split(run.samples, [round(250 * pause_s), round(250 * resume_s)])
    events = engine.push(before, markers)
    engine.paused = True
    events += engine.push(during)
    engine.paused = False
    return [event.label for event in events + engine.push(after) if event.type == "decision" and event.command]


@pytest.mark.parametrize(
    ("pause_s", "resume_s", "n_commands"),
    [(14, 14, 1), (14, 17, 1), (10.5, 10.6, 0), (5, 10.1, 0), (5, 15, 0), (3, 8, 1)],
)
def test_a_command_needs_imagery_that_began_after_the_resume(model, pause_s, resume_s, n_commands):
    assert commands_with_pause(model, imagining("left", 10, 22, 25), pause_s, resume_s).count("left") == n_commands


@pytest.mark.parametrize(("pause_s", "resume_s", "n_commands"), [(2, 4, 0), (10.1, 10.2, 0), (14, 15, 1)])
def test_a_pause_voids_a_cue_that_waits_or_is_under_way(model, pause_s, resume_s, n_commands):
    run = imagining("left", 10, 14, 16)
    assert (
        commands_with_pause(model, run, pause_s, resume_s, [(2500, "left")], commands="cued") == ["left"] * n_commands
    )


def test_rhythms_too_strong_for_imagery_give_no_command_and_a_warning(default_model):
    run = simulate(WHOLE_HEAD, 3, 8)
    seconds = np.arange(len(run.samples)) / run.sfreq
    field = np.random.default_rng(0).normal(0, 14, len(run.channels))
    result = evaluate(
        default_model, replace(run, samples=run.samples + np.outer(np.sin(2 * np.pi * 9 * seconds), field))
    )
    assert result.self_paced.hits + result.self_paced.false_commands == 0
    assert any("closed eyes" in warning for warning in result.warnings)


def test_such_rhythms_pass_no_floor_in_a_model_that_only_answers_cues(runs):
    model, run = train(runs, recipe={"hop_s": 0.25, "diagnostics": False}, mode="cued"), simulate(SUBJECT, 3, 8)
    alpha = np.outer(np.sin(2 * np.pi * 9 * np.arange(len(run.samples)) / run.sfreq), np.linspace(-30, 30, 8))
    open_eyes, closed = (
        of_type(offline_events(model, replace(run, samples=samples), commands="cued"), "decision")
        for samples in (run.samples, run.samples + alpha)
    )
    assert sum(decision["command"] for decision in open_eyes) >= 6
    assert [(bool(decision["label"]), decision["command"]) for decision in closed] == [(True, False)] * 8


def test_a_real_person_who_sits_still_stays_within_the_budget(real, physionet_model):
    eyes_open_and_closed = [real(f"data/eegmmidb*/**/S015R{number:02}.edf")[0] for number in (1, 2)]
    result = evaluate(physionet_model, eyes_open_and_closed).self_paced
    assert physionet_model.gives_commands
    assert result.false_commands <= result.quiet_min


def test_models_that_decide_differently_are_told_apart(default_model, tmp_path):
    sliding = default_model.sliding
    blend = replace(sliding.stage.classifier, weights=sliding.stage.classifier.weights[::-1])
    variants = [
        replace(sliding, rule=replace(sliding.rule, threshold=0.123)),
        replace(sliding, stage=replace(sliding.stage, classifier=blend)),
    ]
    save_model(default_model, tmp_path / "saved.bci")
    others = {replace(default_model, sliding=variant).fingerprint for variant in variants}
    assert load_model(tmp_path / "saved.bci").fingerprint == default_model.fingerprint
    assert len(others | {default_model.fingerprint}) == 3


def test_a_released_recording_still_finds_its_model():
    fixtures = ROOT / "tests/fixtures"
    recording = read_recording(fixtures / "v2-session.xdf")
    assert load_model(fixtures / "v2-default.bci").is_known_as(recording.session.model)
    assert not load_model(fixtures / "v2-starter.bci").is_known_as(recording.session.model)


def test_a_path_serves_as_a_model_and_a_model_prints_briefly(model, model_path, unseen):
    run = first_seconds(unseen, 30)
    assert evaluate(str(model_path), run) == evaluate(model, run)
    assert Engine(model_path).push(unseen.samples[:1000]) == Engine(model).push(unseen.samples[:1000])
    assert "left, right" in repr(model)
    assert len(repr(model)) < 200
