"""Whenever no command is possible, the engine says why."""

from dataclasses import replace

import numpy as np
import pytest

from bci_online import Engine, evaluate
from tests.support import first_seconds


def with_flat(run, names, start_s=4):
    is_flat = np.outer(np.arange(len(run.samples)) > start_s * run.sfreq, np.isin(run.channels, names))
    return replace(run, samples=np.where(is_flat, 0, run.samples))


def test_a_raise_that_takes_the_threshold_to_one_holds_commands(model, unseen):
    costs = [cost.model_copy(update={"threshold_raise": 0.18}) for cost in model.costs]
    model = replace(model, summary=model.summary.model_copy(update={"channel_costs": costs}))
    engine, run = Engine(model), with_flat(first_seconds(unseen, 20), ["C4"])
    engine.threshold = 0.82
    assert (engine.held, engine.threshold_in_force) == (None, 0.82)
    engine.push(run.samples)
    assert (engine.threshold, engine.threshold_in_force) == (0.82, 1)
    assert engine.held.startswith("held: without C4 the threshold rises from 0.82 to 1")
    assert evaluate(model, run, threshold=0.82).held_share > 0.5
    engine.commands = "cued"
    assert engine.held is None
    engine.commands, engine.threshold = "self_paced", 0.6
    assert (engine.held, engine.threshold_in_force) == (None, 0.78)


@pytest.mark.parametrize(
    ("parts", "controls", "words"),
    [
        ({}, {"threshold": 1}, "held: the threshold is 1"),
        ({}, {"commands": "cued", "floor": 1}, "held: the floor is 1"),
        ({"sliding": None}, {}, "held: this model only answers cues"),
        ({"cued": None}, {"commands": "cued"}, "held: this model answers no cues"),
        ({}, {"paused": True}, "paused:"),
        ({}, {"practising": True}, "practising:"),
    ],
)
def test_settings_that_allow_no_command_are_named(model, parts, controls, words):
    engine = Engine(replace(model, **parts))
    for name, value in controls.items():
        setattr(engine, name, value)
    assert engine.held.startswith(words)


def test_a_model_without_a_safe_threshold_and_an_open_question_are_named(model):
    engine = Engine(replace(model, sliding=replace(model.sliding, rule=replace(model.sliding.rule, threshold=1.0))))
    assert "no safe threshold" in engine.held
    engine.threshold = 0.7
    assert engine.held is None
    engine.ask(["yes", "no"])
    assert engine.held.startswith("question:")


@pytest.mark.parametrize("slides", [True, False])
def test_a_fault_that_spoils_every_window_is_named_while_it_lasts(model, unseen, slides):
    engine, run = Engine(model if slides else replace(model, sliding=None), commands="cued"), first_seconds(unseen, 20)
    missing, said = np.full((1250, len(run.channels)), np.nan), []
    engine.push(run.samples[:1000])
    for samples in (missing, missing, run.samples[3500:]):
        engine.push(samples)
        said.append(engine.held)
    assert (said[0], said[2]) == (None, None)
    assert said[1].startswith("held: no window can be used (missing:")
