from dataclasses import replace

import numpy as np
import pytest

from bci_online import BciError, evaluate, read_recording, save_model, train
from bci_online.dsp.filterbank import Band, FilterBank
from bci_online.engine.metrics import chance_threshold
from bci_online.model.cues import Cues
from bci_online.simulation.simulator import Subject, simulate
from bci_online.training.data.runs import Part, make_folds, prepare_run
from bci_online.training.data.windows import Montage, sliding
from bci_online.training.settings.protocol import Protocol
from bci_online.training.settings.recipe import Recipe
from tests.support import (
    GRASP,
    LEAN,
    QUICK,
    ROOT,
    SMALL_SETTINGS,
    SUBJECT,
    WITH_REST,
    first_seconds,
    of_type,
    offline_events,
)

CUED = QUICK.changed(mode="cued", diagnostics=False)
WINDOWS_S = {"fgsft": (0, 1.5), "ctssp": None}


def relabelled(recording, texts):
    return replace(
        recording, markers=tuple(m._replace(text=text) for m, text in zip(recording.markers, texts, strict=True))
    )


def test_training_is_the_same_on_any_number_of_cores(runs, model_path, tmp_path):
    save_model(train(runs, recipe=QUICK, n_jobs=3), tmp_path / "one.bci")
    assert (tmp_path / "one.bci").read_bytes() == model_path.read_bytes()


def test_shuffled_labels_are_at_chance(runs):
    rng = np.random.default_rng(0)
    shuffled = [relabelled(run, rng.permutation([marker.text for marker in run.markers])) for run in runs]
    model = train(shuffled, recipe=CUED.changed(decoder="fgsft", settings=SMALL_SETTINGS["fgsft"]))
    assert model.summary.estimate.accuracy <= model.summary.estimate.chance_threshold
    assert any("guessing" in warning for warning in model.summary.warnings)
    assert (
        np.mean([max(own["probabilities"].values()) for own in of_type(offline_events(model, runs[0]), "decision")])
        < 0.7
    )


def test_blocks_of_one_run_share_no_sample_or_trial(runs):
    run = prepare_run(runs[0], Cues(("left", "right"), (("left",), ("right",))), runs[0].channels, 125, (), False)
    folds, method = make_folds([Part.whole(run)], "ab")
    assert "blocks" in method
    assert sorted(np.concatenate([fold.held_out[0].trials for fold in folds])) == list(range(24))
    for fold in folds:
        learn, test = (sliding(part, 188, 8, 2) for part in (*fold.training, *fold.held_out))
        assert np.abs(learn.starts[:, None] - test.starts).min() >= 188
        assert not set(learn.origins[learn.labels == 0]) & set(test.origins[test.labels == 0])


@pytest.mark.parametrize("most", [1, 7, 100])
def test_windows_that_are_filtered_piece_by_piece_are_those_of_the_whole_run(runs, most):
    run = prepare_run(runs[0], Cues(("left", "right"), (("left",), ("right",))), runs[0].channels, 125, (), False)
    run, band = replace(run.tail(len(run) - 4000), restarts=(188, 1000, 1003)), Band(8, 30)
    cut = sliding(Part.whole(run), 188, 8, 2)
    cut = cut.where((cut.starts < 1500) | (cut.starts > 2500))
    pieces = Montage(("left", "right"), runs[0].channels).in_pieces(cut, 188, most)
    stretches = [FilterBank.of([band], 125, 8).process(run.signal[stretch])[0] for stretch in run.stretches()]
    expected = [np.hstack(stretches)[:, start : start + 188] for start in cut.starts]
    np.testing.assert_array_equal(np.concatenate([trials.band(band) for _, trials in pieces]), expected)


def test_chance_depends_on_the_count_and_the_balance():
    assert chance_threshold(np.arange(100) % 2) == 0.58
    assert chance_threshold(np.arange(20) % 2) == 0.7
    assert chance_threshold((np.arange(100) < 20).astype(int)) > 0.8


def test_a_left_right_model_is_quiet_at_rest(model):
    resting = first_seconds(simulate(SUBJECT, 8, 2, baseline_s=240), 240)
    assert evaluate(model, resting).self_paced.false_per_min <= 1.5


def test_rest_is_never_a_command(model_with_rest):
    events = offline_events(model_with_rest, simulate(WITH_REST, 3, 15))
    assert {event["label"] for event in of_type(events, "decision", kind="self_paced")} == {"left", "right"}
    assert "rest" in {event["label"] for event in of_type(events, "decision", kind="cued")}


def test_a_tighter_budget_raises_the_threshold(runs):
    recipe = QUICK.changed(mode="sliding", hop_s=0.25, **LEAN)
    tight, loose = (train(runs, recipe=recipe, false_per_min=budget) for budget in (0, 20))
    assert tight.sliding.rule.threshold > loose.sliding.rule.threshold
    assert tight.summary.estimate.accuracy > 0.9
    assert evaluate(tight, first_seconds(runs[0], 30)).accuracy is None


def test_a_glance_at_the_cue_is_flagged_and_its_absence_is_not(model):
    subject = Subject(difficulty=0.9, cue_response_uv=60)
    check = train(
        [simulate(subject, seed, 20) for seed in (1, 2)], recipe=QUICK, window=(0, 1.5), mode="cued"
    ).summary.cue_dependence
    assert check.flagged
    assert f"expect about {check.rhythm_accuracy:.0%}" in check.verdict
    assert not model.summary.cue_dependence.flagged


def test_swapped_labels_and_reused_files_get_warnings(model, runs):
    swapped = relabelled(runs[1], [{"left": "right", "right": "left"}[marker.text] for marker in runs[1].markers])
    assert any("swapped" in warning for warning in train([runs[0], swapped], recipe=CUED).summary.warnings)
    warnings = " ".join(evaluate(model, swapped).warnings)
    assert "swapped" in warnings
    assert "trained on" in warnings


def test_flat_channels_and_the_average_reference_train(runs):
    samples = runs[0].samples - runs[0].samples.mean(axis=1, keepdims=True)
    recording = replace(runs[0], samples=np.c_[samples, np.zeros(len(samples))], channels=(*runs[0].channels, "Oz"))
    model = train(recording, recipe=QUICK.changed(most_folds=2))
    assert "Oz" not in model.channels
    assert model.summary.estimate.accuracy > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classes": "left=left,right=T2"}, r"T2 of class right is in no file.*\(24\)"),
        ({"classes": "left=left"}, "two or more"),
        ({"classes": "a=left,b=LEFT"}, "two classes"),
        ({"classes": "left"}, "must look like"),
        ({"window": (2, 1)}, "start and then an end"),
        ({"decoder": "magic"}, "Choose from"),
    ],
)
def test_mistakes_are_explained(runs, options, message):
    with pytest.raises(BciError, match=message):
        train(runs, **options)


def test_too_little_or_repeated_data_is_refused(runs):
    with pytest.raises(BciError, match="same EEG"):
        train([runs[0], runs[0]])
    with pytest.raises(BciError, match="too few trials"):
        train(simulate(SUBJECT, 1, 4))


def test_fgsft_on_a_real_subject(real):
    *training, test = real("data/ds003810/sub-03/*.edf")
    model = train(training, GRASP, recipe=Recipe(decoder="fgsft", diagnostics=False, sliding_window_s=1.5))
    result = evaluate(model, test)
    assert min(model.summary.estimate.accuracy, result.accuracy) >= 0.9
    assert result.window_accuracy >= 0.7  # it is 0.72 on this run, and 0.75 in the estimate
    assert result.abstentions <= 1


@pytest.mark.parametrize("decoder", ["fgsft", "ctssp"])
def test_64_channels_train_and_gaze_is_flagged(real, decoder):
    files = [real(f"data/eegmmidb/S015/S015R{run}.edf")[0] for run in ("04", "08", "12")]
    model = train(files[:2], "left=T1,right=T2", decoder=decoder, window=WINDOWS_S[decoder], mode="cued")
    assert len(model.channels) == 64
    assert model.summary.cue_dependence.flagged
    assert evaluate(model, files[2]).trials == 15


def test_physionet_markers_follow_the_run(real):
    cues = Protocol.from_file(ROOT / "calibration/physionet-4.toml").cues()
    for run, expected in (("04", {0, 1}), ("06", {2, 3}), ("01", set())):
        markers = cues.markers_of(read_recording(real(f"data/eegmmidb/S001/S001R{run}.edf")[0]))
        assert {cues.label_of(marker.text) for marker in markers} - {None} == expected


@pytest.mark.parametrize(("n_channels", "averages"), [(4, False), (5, True)])
def test_a_cue_locked_model_of_few_channels_keeps_the_amplifier_s_reference(n_channels, averages):
    run = simulate(SUBJECT, 1, 6, baseline_s=2)
    run = replace(run, samples=run.samples[:, :n_channels], channels=run.channels[:n_channels])
    assert train(run, decoder="csp", mode="cued").baseline.electrodes.average == averages


@pytest.mark.parametrize("seconds", [1.5, 30])
def test_a_cue_locked_model_takes_a_run_without_cues_of_any_length(seconds):
    cued = [simulate(SUBJECT, seed, 6) for seed in (1, 2)]
    rest = replace(first_seconds(simulate(SUBJECT, 3, 2, baseline_s=30), seconds), markers=())
    recipe = Recipe.unnamed("csp").changed(sliding_settings=SMALL_SETTINGS["fgsft"], hop_s=0.25)
    assert train([*cued, rest], recipe=recipe).summary.estimate.trials == sum(len(own.markers) for own in cued)
