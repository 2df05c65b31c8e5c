"""A real server and a real WebSocket, against senders that behave like real ones."""

from dataclasses import replace

import numpy as np
import pytest

from bci_online import load_model, read_recording, save_model, train
from bci_online.intake.description import eeg_description, text_description
from bci_online.recordings.writing import write_recording
from bci_online.simulation.presets import PRESETS
from bci_online.simulation.simulator import simulate
from bci_online.training.settings.recipe import Recipe
from tests.support import (
    COMMAND,
    GRASP,
    LEAN,
    QUICK_CUED,
    SMALL_SETTINGS,
    SUBJECT,
    assert_same_verdicts,
    first_seconds,
    of_type,
    offline_events,
    open_outlet,
    process,
    sending,
    until_heard,
)
from tests.world import world

CODES = {"left": "769", "right": "770"}


def coded(recording):
    return replace(recording, markers=tuple(marker._replace(text=CODES[marker.text]) for marker in recording.markers))


@pytest.fixture
def coded_model(model, service):
    coded = replace(model, cues=replace(model.cues, markers=(("769",), ("770",))))
    save_model(coded, service.config.models / "coded.bci")
    return coded


@pytest.mark.realtime
def test_a_real_recording_decodes_live_exactly_as_offline(real, real_person, service, name, tmp_path):
    recipe = Recipe(decoder="fgsft", settings=SMALL_SETTINGS["fgsft"], hop_s=0.125, **LEAN)
    calibration = first_seconds(read_recording(real("data/ds003810/sub-05/*.edf")[1]), 200)
    save_model(train(calibration, GRASP, recipe=recipe, stop="early"), path := service.config.models / "real.bci")
    write_recording(first_seconds(real_person[1], 100), test := tmp_path / "run.edf")
    service.start_session(name, model="real")
    with (
        service.events("?types=decision,status") as listener,
        process(*COMMAND, "replay", test, "--name", name, "--speed", 25) as replay,
    ):
        listener.until_lost()
        assert replay.wait() == 0
    offline = offline_events(load_model(path), read_recording(test))
    for kind in ("cued", "self_paced"):
        assert_same_verdicts(of_type(listener.seen, "decision", kind=kind), of_type(offline, "decision", kind=kind))


@pytest.mark.parametrize("preset", PRESETS)
def test_every_kind_of_sender(service, coded_model, unseen, name, preset):
    run, unlabelled = coded(first_seconds(unseen, 36)), preset in ("openbci-gui", "unicorn", "biosemi")
    service.start_session(name, model="coded", channels=run.channels if unlabelled else None)
    with service.events() as listener, sending(run, name, preset=preset):
        listener.until_lost()
    live, offline = (
        of_type(events, "decision", kind="cued") for events in (listener.seen, offline_events(coded_model, run))
    )
    assert live, of_type(listener.seen, "status")
    assert [(own["cue"], own["label"]) for own in live] == [(own["cue"], own["label"]) for own in offline]
    assert [own["sample"] for own in live] == pytest.approx([own["sample"] for own in offline], abs=20)
    assert np.mean([window["label"] is None for window in of_type(listener.seen, "window")]) < 0.02


def test_reordered_and_extra_channels_at_another_rate(service, name):
    subject = replace(SUBJECT, channels=("Oz", *SUBJECT.channels[::-1]), sfreq=512)
    service.start_session(name)
    with service.events() as listener, sending(simulate(subject, 4, 6), name):
        listener.until_lost()
    assert of_type(listener.seen, "metrics")[-1]["accuracy"] == 1


def test_a_model_trained_on_unlabelled_channels_serves_them(service, runs, unseen, name):
    numbered = tuple(f"Ch{number}" for number in range(1, 9))
    save_model(train(replace(runs[0], channels=numbered), recipe=QUICK_CUED), service.config.models / "bare.bci")
    service.start_session(name, model="bare")
    with service.events() as listener, sending(unseen, name, preset=replace(PRESETS["plain"], described=False)):
        assert listener.until("decision")["label"] == unseen.markers[0].text


@pytest.mark.parametrize(("habit", "n_at_once", "warning"), [("ms", 25, "in milliseconds"), ("bursts", 120, None)])
def test_stamps_in_milliseconds_or_in_long_bursts(service, unseen, name, habit, n_at_once, warning):
    run = first_seconds(unseen, 36)
    amp = open_outlet(eeg_description(name, run.sfreq, run.channels))
    cues = open_outlet(text_description(f"{name}-markers"))
    service.start_session(name, record="odd")
    until_heard(amp, cues)
    start = world.now()
    with service.events("?types=decision,status") as listener:
        for first in range(0, len(run.samples) - n_at_once, n_at_once):
            rows = first + np.arange(n_at_once)
            world.clock.advance(n_at_once / run.sfreq)
            for marker in (marker for marker in run.markers if marker.sample in rows):
                cues.push_sample([marker.text], start + marker.sample / run.sfreq)
            unix_ms = 1000 * (start + rows / run.sfreq - world.clock.unix_offset_s())
            amp.push_chunk(run.samples[rows], unix_ms if habit == "ms" else world.now() + 1e-5 * (rows - rows[-1]))
        session = service.session()
        service.call("DELETE", "/sessions/default")
        listener.until("status", state="stopped")
    decisions = of_type(listener.seen, "decision", kind="cued")
    assert (session["state"], len(decisions) >= 3) == ("running", True)
    assert all(decision["label"] == decision["cue"] for decision in decisions)
    assert [warning in text for text in session["warnings"]] == [True] if warning else not session["warnings"]
    saved = read_recording(next(service.config.recordings.rglob("odd*.xdf")))
    assert (np.isfinite(saved.samples).all(), saved.gaps) == (True, (len(saved.samples),))  # only where it ends
    assert [marker.text for marker in saved.markers] == [marker.text for marker in run.markers][: len(saved.markers)]
