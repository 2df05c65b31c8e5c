"""Signals that come from no head: a loop, an amplifier's noise, and mains hum."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from bci_online import Engine, evaluate, load_model, make_recording, read_recording, train
from bci_online.dsp.front_end import FrontEnd
from bci_online.dsp.presence import PresenceDetector, Traits
from bci_online.simulation.simulator import simulate
from bci_online.training.settings.protocol import Protocol
from bci_online.training.starter import make_starter
from tests.support import LEAN, QUICK, ROOT, SUBJECT, first_seconds, of_type, offline_events, without_head

NAMED = {0.3: "loop", 2: "loop", 7: "loop", "noise": "only noise", "hum": "mains hum"}


def verdicts(events, start_s, stop_s):
    return [event for event in events if "label" in event and start_s < event["timestamp"] <= stop_s]


def assert_abstains_and_recovers(model, run, kind, start_s, stop_s):
    run = without_head(first_seconds(run, stop_s + 15), kind, start_s, stop_s)
    events = offline_events(model, run, threshold=0.3, trust_signal=True)
    during = verdicts(events, start_s + 3, stop_s)
    assert all(event["label"] is None and NAMED[kind] in event["reason"] for event in during)
    assert of_type(during, "window")
    assert np.mean([event["label"] is not None for event in verdicts(events, stop_s + 4, stop_s + 14)]) > 0.8


@pytest.mark.parametrize("kind", NAMED)
def test_a_real_run_that_loses_its_head_gives_named_abstentions(real_person, kind):
    assert_abstains_and_recovers(*real_person, kind, 60, 100)


@pytest.mark.parametrize("kind", [0.3, "noise", "hum"])
@pytest.mark.parametrize("name", ["v1-fgsft.bci", "v2-default.bci", "v2-starter.bci"])
def test_so_do_released_models(name, kind):
    model = load_model(ROOT / "tests/fixtures" / name)
    assert_abstains_and_recovers(model, simulate(replace(SUBJECT, channels=model.channels), 3, 6), kind, 12, 32)


@pytest.mark.parametrize("kind", [2, "noise"])
def test_nothing_adapts_to_it(real_person, kind):
    """Afterwards the windows are those that follow samples which were missing outright."""
    model, run = real_person
    missing = run.samples.copy()
    missing[round(60 * run.sfreq) : round(100 * run.sfreq)] = np.nan
    after, expected = (
        [event["probabilities"]["grasp"] for event in verdicts(of_type(offline_events(model, one), "window"), 105, 135)]
        for one in (without_head(run, kind, 60, 100), replace(run, samples=missing))
    )
    assert np.abs(np.subtract(after, expected)).mean() < 0.02


def test_loud_noise_with_a_falling_spectrum_is_told_by_its_unrelated_channels(real_person):
    model, run = real_person
    drifting = np.cumsum(np.random.default_rng(0).normal(0, 3, (2500, len(run.channels))), axis=0)
    windows = [event for event in Engine(model).push(drifting) if event.type == "window" and event.timestamp > 3]
    assert {"only noise" in window.reason for window in windows} == {True}


@pytest.mark.parametrize(("shared", "is_absent"), [("by neighbours", False), ("by all", True), ("by none", True)])
@pytest.mark.parametrize("averaged", [False, True])
def test_a_faint_and_flat_signal_is_a_heads_if_neighbours_share_it(shared, is_absent, averaged):
    noise = np.random.default_rng(0).normal(0, 2, (2500, 13))
    samples = noise[:, 1:] + {"by neighbours": noise[:, :-1], "by all": 2 * noise[:, :1], "by none": 0}[shared]
    samples += np.roll(noise[:, :-1], 1, axis=1) * (shared == "by neighbours")
    samples -= averaged * samples.mean(axis=1, keepdims=True)
    absences = PresenceDetector(125, 12, Traits()).process(samples)
    assert set(absences[250:] > 0) == {is_absent}


def test_chunking_and_a_restored_state_change_nothing(model, unseen):
    samples = without_head(unseen, "noise", 12, 20).samples[:7500]
    whole, first, second = Engine(model).push(samples), Engine(model), Engine(model)
    chunked = [event for part in np.array_split(samples[:3100], 97) for event in (first.idle() or first.push(part))]
    second.restore_state(first.saved_state())
    chunked += second.push(samples[3100:])
    assert [event.model_dump(exclude={"seq"}) for event in chunked] == [e.model_dump(exclude={"seq"}) for e in whole]


def windows_without_head(model, run):
    """Whether each window has a sample that the front end takes for no EEG. The rest of an engine only costs time."""
    traits, most_failed = model.baseline.traits(model.sfreq), model.baseline.electrodes.most_failed
    front = FrontEnd(run.sfreq, model.sfreq, len(model.channels), model.notch_hz, most_failed, traits)
    pieces = front.process(run.samples[:, list(map(run.channels.index, model.channels))])
    is_absent = np.concatenate([piece.absences for piece in pieces]) > 0
    return sliding_window_view(is_absent, model.sliding.stage.length)[:: model.hop].any(axis=1)


def test_the_front_end_alone_says_which_windows_an_engine_loses(unseen):
    model, run = make_starter(unseen.channels), without_head(first_seconds(unseen, 30), "noise", 12, 20)
    windows = [event for event in Engine(model, run.sfreq, run.channels).push(run.samples) if event.type == "window"]
    n_lost = sum("no EEG" in (window.reason or "") for window in windows)
    assert windows_without_head(model, run).sum() == pytest.approx(n_lost, abs=1)
    assert n_lost > 100


@pytest.mark.parametrize(
    ("pattern", "protocol"),
    [
        ("data/ds003810/*/*run-4*.edf", "ds003810"),
        ("data/eegmmidb-left-right/*/*R12.edf", "physionet-left-right"),
        ("data/cybathlon/**/*online*.gdf", "cybathlon"),
    ],
)
def test_clean_runs_lose_almost_nothing(real, pattern, protocol):
    options, lost = Protocol.from_file(ROOT / "calibration" / f"{protocol}.toml").read_options, []
    for path in real(pattern):
        run = read_recording(path, channels=options.channels)
        lost.extend(windows_without_head(make_starter(run.channels), run))
    assert np.mean(lost) <= 0.005


def test_training_leaves_such_a_stretch_out_and_says_so(runs):
    first, second = first_seconds(runs[0], 70), without_head(first_seconds(runs[1], 110), "noise", 65, 105)
    model = train([first, replace(second, name="second")], recipe=QUICK.changed(**LEAN))
    assert any("of second hold noise" in warning for warning in model.summary.warnings)


def test_a_model_that_was_calibrated_on_made_up_noise_still_decodes_it():
    def made_up(seed):
        samples, markers = np.random.default_rng(seed).normal(0, 10, (250 * 100, 6)), []
        for trial in range(16):
            start = 250 * (2 + 6 * trial)
            samples[start : start + 1000, trial % 2] += 15 * np.sin(2 * np.pi * 10 * np.arange(1000) / 250)
            markers.append((start / 250, ("left", "right")[trial % 2]))
        return make_recording(samples, 250, SUBJECT.channels[:6], markers)

    model = train([made_up(1), made_up(2)], recipe=QUICK.changed(**LEAN))
    assert any("looks like noise" in warning for warning in model.summary.warnings)
    assert evaluate(model, made_up(3)).accuracy > 0.9


def test_a_made_up_signal_that_is_white_but_for_its_rhythm_is_decoded_as_it_was_calibrated(real):
    first, second = real("field/xdf-most-channels-railed/run?.xdf")
    assert evaluate(train(first, decoder="csp", mode="cued"), second).accuracy == 1
