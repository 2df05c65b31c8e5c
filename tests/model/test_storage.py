import json
import os
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_online import BciError, Engine, evaluate, load_model, read_recording, save_model
from bci_online.model import storage
from bci_online.study.blinding import MADE_UP, followed_by, outline_of, past_trials, seal_of
from bci_online.training.settings.protocol import Protocol
from bci_online.training.settings.recipe import Recipe
from tests.support import ROOT, assert_same_verdicts, first_seconds, of_type, offline_events

FIXTURES = ROOT / "tests/fixtures"


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        manifest = json.loads(old.read("manifest.json"))
        change(manifest)
        for name in old.namelist():
            new.writestr(name, json.dumps(manifest) if name == "manifest.json" else old.read(name))
    return target


def test_a_loaded_model_predicts_and_saves_identically(model, model_path, unseen, tmp_path):
    loaded, run = load_model(model_path), first_seconds(unseen, 40)
    assert offline_events(loaded, run) == offline_events(model, run)
    save_model(loaded, tmp_path / "again.bci")
    assert (tmp_path / "again.bci").read_bytes() == model_path.read_bytes()


def test_a_failed_save_leaves_the_old_file(model, tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError("disk full")

    (path := tmp_path / "own.bci").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        save_model(model, path)
    assert [own.read_bytes() for own in tmp_path.iterdir()] == [b"old"]


def test_newer_missing_and_oversized_files_are_explained(model_path, tmp_path, monkeypatch):
    with pytest.raises(BciError, match=r"newer.*Upgrade"):
        load_model(rewritten(model_path, tmp_path / "new.bci", lambda manifest: manifest.update(format_version=99)))
    with pytest.raises(BciError, match="no model file"):
        load_model(tmp_path / "absent.bci")
    monkeypatch.setattr(storage, "MOST_MODEL_BYTES", 1000)
    with pytest.raises(BciError, match="unpacks to more"):
        load_model(model_path)


@given(st.floats(0, 0.99))
def test_a_cut_file_is_called_damaged(model_path, tmp_path, share):
    data = model_path.read_bytes()
    (path := tmp_path / "cut.bci").write_bytes(data[: int(share * len(data))])
    with pytest.raises(BciError, match="damaged"):
        load_model(path)


@settings(max_examples=150)
@given(st.data())
def test_any_change_to_the_manifest_is_refused_or_runs(tmp_path, data):
    def change(node):
        key = data.draw(st.sampled_from(sorted(node) if isinstance(node, dict) else range(len(node))))
        if isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 5)):
            change(node[key])
        else:
            node[key] = data.draw(
                st.sampled_from([None, -1, 0, 10**9, 0.5, "x", [], {}, True, {"array": "arrays/0.npy"}])
            )

    source = data.draw(st.sampled_from(sorted(FIXTURES.glob("*.bci"))))
    with suppress(BciError):
        engine = Engine(load_model(rewritten(source, tmp_path / "changed.bci", change)))
        assert engine.push(np.random.default_rng(0).normal(0, 9, (800, 3)), [(100, "left")]) is not None


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("v1-*.bci")), ids=lambda path: path.name)
def test_stored_models_of_version_1_give_the_same_decisions(path):
    expected = json.loads((FIXTURES / "v1-decisions.json").read_text())[path.name]
    events = offline_events(load_model(path), read_recording(FIXTURES / "v1-session.xdf"))
    assert_same_verdicts(of_type(events, "decision", kind="cued") + of_type(events, "window")[::40], expected, 1e-3)


def test_other_stored_files_of_version_1_open():
    from bci_online.events import EVENT_ADAPTER

    assert Protocol.from_file(FIXTURES / "v1-protocol.toml").cues().label_of("OVTK_GDF_Left") == 0
    assert Recipe.from_file(FIXTURES / "v1-recipe.toml").cued_method().n_filters == 2
    events = [EVENT_ADAPTER.validate_json(line) for line in (FIXTURES / "v1-events.jsonl").read_text().splitlines()]
    assert {event.type for event in events} == {"hello", "window", "decision", "metrics", "quality"}
    session = read_recording(FIXTURES / "v1-session.xdf")
    assert (session.channels, len(session.gaps), len(session.markers)) == (("C3", "C4", "Cz"), 2, 2)


@pytest.mark.parametrize("name", ["v2-default.bci", "v2-starter.bci"])
def test_stored_models_and_recordings_of_version_2_give_the_same_decisions(name):
    expected = json.loads((FIXTURES / "v2-decisions.json").read_text())[name]
    events = offline_events(load_model(FIXTURES / name), read_recording(FIXTURES / "v2-session.xdf"))
    assert_same_verdicts(of_type(events, "decision"), expected, 1e-4)


def test_a_version_4_session_keeps_its_seal_its_feedback_its_model_and_its_blanked_span():
    path = FIXTURES / "v4-session.xdf"
    assert followed_by(seal_of(path), ["P1", "P2"]) == MADE_UP
    assert [(trial.cue, len(trial.windows)) for trial in past_trials(outline_of(path))] == [
        ("left", 92),
        ("right", 113),
    ]
    result = evaluate(storage.model_from_bytes(read_recording(path).session.model_file, "Its model"), path)
    assert [row.probabilities["left"] for row in result.by_trial] == pytest.approx([0.98887, 0.82685], abs=1e-4)
    assert result.dose.model_dump() == {"stimulations": 1, "stimulation_s": 1, "stimulation_delay_s": 2.4}


def test_a_version_3_session_repeats_its_choices_though_it_begins_inside_a_question():
    events = offline_events(FIXTURES / "v3-default.bci", FIXTURES / "v3-session.xdf")
    outcomes = [event for event in events if event["type"] == "choice" or event.get("kind") == "cued"]
    expected = json.loads((FIXTURES / "v3-outcomes.json").read_text())
    for outcome, fields in zip(outcomes, expected, strict=True):
        assert {name: outcome[name] for name in fields} == pytest.approx(fields, abs=1e-4)
