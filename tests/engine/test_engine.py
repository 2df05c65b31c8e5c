import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

from bci_online import BciError, Engine, evaluate, read_recording, train
from bci_online.engine.signal_history import SignalHistory
from bci_online.recordings.session.journal import Resumed
from tests.support import LEAN, QUICK, QUICK_CUED, ROOT, first_seconds, of_type, offline_events


@pytest.fixture(scope="module")
def short(unseen):
    return first_seconds(unseen, 30)


@pytest.fixture(scope="module")
def early(runs):
    return train(runs, recipe=QUICK.changed(settings={}, **LEAN), window=(0, 2), stop="early")


def dumped(events):
    return [event.model_dump() for event in events]


def cued(events):
    return of_type(events, "decision", kind="cued")


@pytest.fixture(scope="module")
def in_one_go(early, short):
    """Samples of which a few are missing, and their events at each of two rates."""
    samples = short.samples.copy()
    samples[1000:1003, 2] = np.nan
    return samples, {sfreq: dumped(Engine(early, sfreq).push(samples, short.markers)) for sfreq in (250, 256)}


@settings(max_examples=12)
@given(
    cuts=st.lists(st.integers(0, 7500), max_size=40).map(sorted), sfreq=st.sampled_from([250, 256]), idles=st.booleans()
)
def test_chunking_changes_nothing(early, short, in_one_go, cuts, sfreq, idles):
    samples, whole = in_one_go
    engine, chunked = Engine(early, sfreq), []
    for start, stop in zip([0, *cuts], [*cuts, 7500], strict=True):
        chunked += engine.push(samples[start:stop], [m for m in short.markers if start <= m.sample < stop])
        if idles:
            engine.idle()
    assert dumped(chunked) == whole[sfreq]


def test_upkeep_just_before_a_gap_changes_nothing(model, short):
    def around_a_gap(idles):
        engine = Engine(model)
        engine.push(short.samples[:2000])
        if idles:
            engine.idle()
        return dumped(engine.interrupt() + engine.push(short.samples[2000:5000]))

    assert around_a_gap(True) == around_a_gap(False)


def test_events_keep_the_contract(model, short):
    events = dumped(Engine(model).push(short.samples, short.markers))
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    windows = of_type(events, "window")
    assert set(np.diff([window["sample"] for window in windows])) == {16}
    assert all(window["timestamp"] == (window["sample"] - 1) / 250 for window in windows)
    assert all(sum(window["probabilities"].values()) == pytest.approx(1) for window in windows)
    assert [decision["cue"] for decision in cued(events)] == [marker.text for marker in short.markers]
    assert [decision["decision_time_s"] for decision in cued(events)] == pytest.approx([1.5] * 3, abs=0.01)
    assert len(of_type(events, "metrics")) == 3
    assert len(of_type(events, "quality")) == 29


def test_the_future_does_not_matter(model, short):
    before = dumped(Engine(model).push(short.samples[:4000], short.markers))
    assert dumped(Engine(model).push(short.samples, short.markers))[: len(before)] == before


@pytest.mark.parametrize(("delay_s", "answered"), [(-5, True), (0.7, True), (5, True), (12, False)])
def test_a_marker_may_come_early_or_late(model, short, delay_s, answered):
    marker, engine = short.markers[0], Engine(model)
    split = marker.sample + round(250 * delay_s)
    [decision] = cued(
        dumped(engine.push(short.samples[:split]) + engine.push([], [marker]) + engine.push(short.samples[split:]))
    )
    expected = cued(offline_events(model, short))[0]
    assert decision["probabilities"] == (expected["probabilities"] if answered else {"left": 0.5, "right": 0.5})
    assert answered or decision["reason"].startswith("late:")


def test_commands_do_not_depend_on_markers(model, unseen):
    with_markers, without = (
        [(e["sample"], e["label"]) for e in of_type(offline_events(model, own), "decision", kind="self_paced")]
        for own in (unseen, replace(unseen, markers=()))
    )
    assert with_markers == without
    assert len(without) > 12


def test_offsets_and_channel_order_do_not_matter(model, short):
    samples = np.c_[np.zeros(7500), short.samples[:, ::-1].astype(float) + 200_000]
    engine = Engine(model, 250, ["EOG", *(f"EEG {name.upper()}-Ref" for name in short.channels[::-1])])
    for one, other in zip(
        cued(dumped(engine.push(samples, short.markers))), cued(offline_events(model, short)), strict=True
    ):
        assert one["probabilities"] == pytest.approx(other["probabilities"], abs=1e-4)


@pytest.mark.parametrize("sfreq", [128, 512, 1000])
def test_other_rates_decode_as_well(model, unseen, sfreq):
    samples = resample_poly(unseen.samples - unseen.samples[0], sfreq, 250, axis=0)
    markers = tuple(marker._replace(sample=round(marker.sample * sfreq / 250)) for marker in unseen.markers)
    assert evaluate(model, replace(unseen, samples=samples, sfreq=sfreq, markers=markers)).accuracy >= 0.95


def spoil(samples, kind):
    rng, times = np.random.default_rng(0), np.arange(len(samples)) / 250
    if kind == "jaw":
        samples += rng.normal(0, 120, samples.shape)
    elif kind == "pop":
        samples[:, 0] += 1500 * np.exp(-(times % 1) / 0.05)
    elif kind == "blink":
        samples[:, 3] += 900 * np.exp(-(((times % 1 - 0.3) / 0.05) ** 2))
    else:
        samples[:, 1] = {"flat": samples[0, 1], "rail": 187500, "nan": np.nan}[kind]


@pytest.mark.parametrize("kind", ["jaw", "pop", "blink", "flat", "rail", "nan"])
def test_artefacts_give_abstentions_and_never_commands(model, short, kind):
    start, samples = short.markers[0].sample, short.samples.copy()
    spoil(samples[start : start + 1250], kind)
    events = offline_events(model, replace(short, samples=samples), threshold=0.3)
    during = [event for event in events if start + 125 < event.get("sample", 0) <= start + 1250]
    assert len(cued(during)) == 1
    assert all(event["label"] is None and event["reason"] for event in during)
    assert {own["state"] for event in of_type(events, "quality") for own in event["channels"].values()} > {"good"}
    assert cued(events)[-1]["label"] is not None


def test_no_window_spans_a_gap(model, short):
    gap = short.markers[0].sample + 200
    events = offline_events(model, replace(short, gaps=(gap,)))
    assert cued(events)[0]["reason"].startswith("gap:")
    for window in of_type(events, "window"):
        assert (window["label"] is None) == (gap < window["sample"] <= gap + 2 * model.sliding.stage.length)


def test_pause_and_threshold(model, short):
    engine = Engine(model)
    engine.paused = True
    assert not any(event.get("label") for event in dumped(engine.push(short.samples, short.markers)))
    assert not of_type(offline_events(model, short, threshold=1), "decision", kind="self_paced")
    with pytest.raises(BciError, match="above 0"):
        engine.threshold = 0


def test_early_stopping_is_faster_and_pays(runs, early, unseen):
    model = train(runs, recipe=QUICK_CUED.changed(settings={}))
    fixed, quick = evaluate(model, unseen), evaluate(early, unseen)
    assert quick.decision_time_s < 1.3
    assert quick.itr_bits_per_min > fixed.itr_bits_per_min


def test_memory_does_not_grow(model, short):
    engine, sizes = Engine(model), []
    tracemalloc.start()
    for _ in range(5):
        engine.push(short.samples, [(marker.sample + engine.n_samples, marker.text) for marker in short.markers])
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] - sizes[1] < 100_000


def test_wrong_input_is_explained(model):
    with pytest.raises(BciError, match=r"\(n_samples, 8\)"):
        Engine(model).push(np.zeros((8, 100)))
    with pytest.raises(BciError, match="lacks Cz"):
        Engine(model, 250, ["C3", "C4"])
    with pytest.raises(BciError, match="without labels"):
        Engine(model, 250, ["Ch1", "Ch2"])


@given(st.integers(0, 9000), st.sampled_from([250.0, 300.0]), st.booleans())
def test_an_engine_restored_from_a_journal_carries_on_to_the_bit(model, unseen, cut, sfreq, after_gap):
    first, second = Engine(model, sfreq), Engine(model, sfreq)
    first.push(unseen.samples[:cut], [marker for marker in unseen.markers if marker.sample < cut])
    if after_gap:
        first.interrupt()
    second.restore_state(Resumed.model_validate_json(Resumed.of(first.saved_state()).model_dump_json()).state())
    rest = (unseen.samples[cut : cut + 2500], [marker for marker in unseen.markers if marker.sample >= cut])
    one, other = (
        [event.model_dump(exclude={"seq"}) for event in engine.push(*rest) if event.type != "metrics"]
        for engine in (first, second)
    )
    assert one == other


@pytest.mark.parametrize("kind", ["self_paced", "cued"])
def test_only_the_chosen_kind_commands_and_rest_never_does(model, unseen, kind):
    renamed = replace(model, cues=replace(model.cues, classes=("left", "Rest")))
    run = first_seconds(unseen, 60)
    events = Engine(renamed, commands=kind).push(run.samples, run.markers)
    decisions = {(event.kind, event.label, event.command) for event in events if event.type == "decision"}
    assert {own[:2] for own in decisions if own[2]} == {(kind, "left")}
    assert ("cued", "Rest", False) in decisions


@pytest.mark.parametrize("hop", [5, 8, 200])
def test_the_running_blend_gives_the_blends_own_scores(default_model, hop):
    stage, n_channels = default_model.sliding.stage, len(default_model.channels)
    history = SignalHistory(default_model.bands, default_model.sfreq, n_channels, 2 * stage.length, hop)
    plain, running = (
        stage.classifier.window_scorer(default_model.bands, n_channels, stage.length, stage.sharpness, step)
        for step in (None, hop)
    )
    rng = np.random.default_rng(0)
    for stop in range(hop, 1500, hop):
        history.append(rng.normal(0, 10, (hop, n_channels)), np.zeros((hop, n_channels), np.uint8), np.zeros(hop))
        if stop >= stage.length and rng.random() < 0.7:
            np.testing.assert_allclose(running(*history.buffer, stop), plain(*history.buffer, stop), atol=1e-3)


def test_an_engines_state_keeps_the_names_that_recordings_hold():
    recording = read_recording(ROOT / "tests/fixtures/v2-session.xdf")
    engine = Engine(ROOT / "tests/fixtures/v2-default.bci", recording.sfreq, recording.channels)
    engine.push(recording.samples[:2000])
    assert set(json.loads((ROOT / "tests/fixtures/v2-state-names.json").read_text())) <= set(engine.saved_state())
