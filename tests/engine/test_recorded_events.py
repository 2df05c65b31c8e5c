"""Stored models on a real run with faults, pauses and learning give the events that were recorded for them.

After a change that is meant to alter events, record them again: BCI_ONLINE_RECORD_EVENTS=1 pytest THIS_FILE
"""

import json
import os
from dataclasses import replace

import numpy as np
import pytest

from bci_online import Engine, load_model, read_recording
from tests.support import ROOT, first_seconds, offline_events, without_head

MODELS = sorted(path.name for path in (ROOT / "tests/fixtures").glob("*.bci"))
SETTINGS = {30: ("threshold", 0.5), 50: ("paused", True), 56: ("paused", False), 140: ("commands", "cued")}


@pytest.fixture(scope="module")
def clean(real):
    run = first_seconds(read_recording(real("data/ds003810/sub-05/*run-4*.edf")[0]), 200)
    cues = {"OVTK_GDF_Right": "right", "OVTK_GDF_Tongue": "left"}
    markers = tuple(marker._replace(text=cues[marker.text]) for marker in run.markers if marker.text in cues)
    return replace(run, markers=markers, marker_sources=())


@pytest.fixture(scope="module")
def faulty(clean):
    samples = clean.samples.copy()
    samples[5000:7000, clean.channels.index("Cz")] = 0
    samples[8000:8010] = np.nan
    samples[9000:9300] += 300 * np.sin(np.arange(300 * 15) * 1.1).reshape(15, 300).T
    return without_head(replace(clean, samples=samples), 2, 96, 108)


def outline(events):
    """Every decision and retraining, and a window every 8 s."""
    windows = [event for event in events if event["type"] == "window"]
    kept = [event for event in events if event["type"] in ("decision", "learnt")] + windows[::125]
    return [
        [
            event["type"],
            *(event.get(key) for key in ("sample", "label", "command", "taken")),
            round(max(event.get("probabilities", {"": 0}).values()), 3),
        ]
        for event in kept
    ]


def assert_as_recorded(name, events):
    path, found = ROOT / "tests/engine/recorded_events" / f"{name}.json", outline(events)
    if os.environ.get("BCI_ONLINE_RECORD_EVENTS"):
        path.write_text(json.dumps(found, separators=(",", ":")) + "\n")
    expected = json.loads(path.read_text())
    assert [row[:-1] for row in found] == [row[:-1] for row in expected]
    assert [row[-1] for row in found] == pytest.approx([row[-1] for row in expected], abs=0.01)


@pytest.mark.parametrize("name", MODELS)
def test_faults_and_pauses(faulty, name):
    engine, events = Engine(ROOT / "tests/fixtures" / name, faulty.sfreq, faulty.channels), []
    for second, samples in enumerate(np.split(faulty.samples, 200)):
        if second in SETTINGS and getattr(engine, SETTINGS[second][0]) is not None:
            setattr(engine, *SETTINGS[second])
        events += engine.interrupt() if second == 86 else []
        events += engine.push(samples, [marker for marker in faulty.markers if marker.sample // 125 == second])
    assert_as_recorded(name.removesuffix(".bci"), [event.model_dump() for event in events])


def test_learning(clean):
    events = offline_events(load_model(ROOT / "tests/fixtures/v1-csp.bci"), clean, learn=True)
    assert any(event["type"] == "learnt" for event in events)
    assert_as_recorded("learning", events)
