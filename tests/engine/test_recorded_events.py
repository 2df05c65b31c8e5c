"""Stored models give the events that were recorded for them, on a real and a simulated run with faults and pauses.

Every event counts. Texts, flags and whole numbers are pinned by a hash. Other numbers differ in their last bits from
one processor to another, so those of each ten seconds are pinned by a weighted sum.

After a change that is meant to alter events, record them again: BCI_ONLINE_RECORD_EVENTS=1 pytest THIS_FILE
"""

import hashlib
import json
import os
from dataclasses import replace

import numpy as np
import pytest

from bci_online import Engine, load_model, read_recording
from bci_online.simulation.simulator import simulate
from tests.support import ROOT, WHOLE_HEAD, first_seconds, offline_events, without_head

MODELS = sorted(path.name for path in (ROOT / "tests/fixtures").glob("v[123]-*.bci"))
SETTINGS = {30: ("threshold", 0.5), 50: ("paused", True), 56: ("paused", False), 140: ("commands", "cued")}
SFREQ = 125


@pytest.fixture(scope="module", params=["real", "simulated"])
def origin(request):
    return request.param


@pytest.fixture(scope="module")
def clean(origin, real):
    if origin == "simulated":
        return first_seconds(simulate(replace(WHOLE_HEAD, sfreq=SFREQ), 11, 30), 200)
    run = first_seconds(read_recording(real("data/ds003810/sub-05/*run-4*.edf")[0]), 200)
    cues = {"OVTK_GDF_Right": "right", "OVTK_GDF_Tongue": "left"}
    markers = tuple(marker._replace(text=cues[marker.text]) for marker in run.markers if marker.text in cues)
    return replace(run, markers=markers, marker_sources=())


@pytest.fixture(scope="module")
def faulty(clean):
    samples, n_channels = clean.samples.copy(), len(clean.channels)
    samples[5000:7000, clean.channels.index("Cz")] = 0
    samples[8000:8010] = np.nan
    samples[9000:9300] += 300 * np.sin(np.arange(300 * n_channels) * 1.1).reshape(n_channels, 300).T
    return without_head(replace(clean, samples=samples), 2, 96, 108)


def without_floats(value, floats):
    """The value with each of its floats moved to that list."""
    if isinstance(value, dict):
        return {key: without_floats(inner, floats) for key, inner in value.items()}
    return floats.append(value) if isinstance(value, float) else value


def digest(events):
    floats = []
    for event in events:
        for added_since in ("axes", "withheld", "attempt"):
            event.pop(added_since, None)
        if event["type"] == "window" and event["label"]:  # at a near tie, the last bit picks the label
            assert event["probabilities"][event["label"]] == max(event["probabilities"].values())
            event["label"] = True
        for channel in event["channels"].values() if event["type"] == "quality" else ():
            channel["amplitude_uv"] /= 100  # it is rounded, so the last bit can move it by 0.1
    text = json.dumps([without_floats(event, floats) for event in events])
    weighted = np.dot(floats, np.cos(np.arange(len(floats))))
    return [len(events), hashlib.sha256(text.encode()).hexdigest()[:12], round(weighted, 4)]


def assert_as_recorded(name, events):
    stretches, sample = {}, 0
    for event in events:
        sample = event.get("sample", sample)
        stretches.setdefault(sample // (10 * SFREQ), []).append(event)
    path, found = ROOT / "tests/engine/recorded_events" / f"{name}.json", list(map(digest, stretches.values()))
    if os.environ.get("BCI_ONLINE_RECORD_EVENTS"):
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(found, separators=(",", ":")) + "\n")
    expected = json.loads(path.read_text())
    assert [row[:-1] for row in found] == [row[:-1] for row in expected]
    assert [row[-1] for row in found] == pytest.approx([row[-1] for row in expected], abs=0.01)


@pytest.mark.parametrize("name", MODELS)
def test_faults_and_pauses(origin, faulty, name):
    engine, events = Engine(ROOT / "tests/fixtures" / name, faulty.sfreq, faulty.channels), []
    for second, samples in enumerate(np.split(faulty.samples, 200)):
        if second in SETTINGS and getattr(engine, SETTINGS[second][0]) is not None:
            setattr(engine, *SETTINGS[second])
        events += engine.interrupt() if second == 86 else []
        events += engine.push(samples, [marker for marker in faulty.markers if marker.sample // SFREQ == second])
    assert_as_recorded(f"{origin}/{name.removesuffix('.bci')}", [event.model_dump() for event in events])


def test_learning(origin, clean):
    events = offline_events(load_model(ROOT / "tests/fixtures/v1-csp.bci"), clean, learn=True)
    assert any(event["type"] == "learnt" for event in events)
    assert_as_recorded(f"{origin}/learning", events)
