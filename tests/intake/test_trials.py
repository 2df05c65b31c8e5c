"""Which markers make a trial, in files and live."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_online import BciError, evaluate, load_model, read_recording, save_model, train
from bci_online.cohorts.tasks import Task
from bci_online.intake.channels import Column
from bci_online.intake.description import eeg_description, text_description
from bci_online.intake.marker_streams import MarkerStream
from bci_online.intake.markers import Marker
from bci_online.intake.trials import TrialRules, find_trials, usual_ends
from bci_online.live.pipeline import Pipeline
from bci_online.recordings.writing import write_recording
from bci_online.simulation.simulator import simulate
from bci_online.streams.cleaning import Block, StreamLayout
from bci_online.streams.marker_feed import TimedMarker
from bci_online.training.data.trials import cut
from bci_online.training.settings.protocol import Protocol
from tests.support import LEAN, QUICK, QUICK_CUED, ROOT, SUBJECT, of_type, offline_events

LEFT_RIGHT = TrialRules((("left",), ("right",)))
GDF = TrialRules((("773",), ("771",)))


def markers(text):
    """`left@10` is a marker at sample 10, and `left@10+2` lasts 2 s."""
    parts = [(word.rpartition("@")[0], *word.rpartition("@")[2].split("+")) for word in text.split()]
    return [Marker(int(sample), name, *map(float, lasting)) for name, sample, *lasting in parts]


@pytest.mark.parametrize(
    ("rules", "sent", "expected"),
    [
        ({}, "left@0 left@1 LEFT@2 right@100+2", [(0, 40, 0), (100, 120, 1)]),
        ({}, "left@0 right@30", [(0, 30, 0), (30, 70, 1)]),
        ({"start": ("go",)}, "go@0 left@5 go@20 go@30 right@100 left@200 go@210", [(20, 60, 0), (210, 250, 0)]),
        ({"start": ("go",)}, "go@5 left@5", [(5, 45, 0)]),
        (
            {"end": ("hit", "miss")},
            "left@0 miss@25 hit@30 right@100 left@200 hit@290",
            [(0, 25, 0), (100, 140, 1), (200, 290, 0)],
        ),
        ({"end": ("x",)}, "left@0 right@60 x@60 x@80", [(0, 60, 0), (60, 80, 1)]),
        (
            {"end": ("x",), "end_is_guess": True, "imagery_s": 3},
            "left@0 x@50 left@100 x@120",
            [(0, 30, 0), (100, 120, 0)],
        ),
        (
            {"classes": (("l*",), ("left_hand",)), "end": ("*_end",)},
            "l_1@0 l_end@20 left_hand@50",
            [(0, 20, 0), (50, 90, 1)],
        ),
        ({"classes": (('*["left"]*',), ("r[0-9]",))}, '{"a":["left"]}@0 r7@50 rx@99', [(0, 40, 0), (50, 90, 1)]),
        ({"classes": (("*",), ("b",)), "patterns": False}, "*@0 c@50", [(0, 40, 0)]),
        ({"end": ("33549",)}, "left@0+1 781@10+4.5", [(0, 55, 0)]),
    ],
)
def test_the_rules(rules, sent, expected):
    assert [trial[:3] for trial in find_trials(replace(LEFT_RIGHT, **rules), markers(sent), 10)] == expected


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        ("773@0 33541@10 781@10 33549@60", ("33549",)),
        ("773@0 781@12 OVTK_GDF_End_Of_Trial@50", ("800",)),
        ("773@0 33541@35 771@100 33539@130", ("33541", "33539")),
        ("773@0 33541@12", ()),
        ("773@0 800@40 771@100 773@200", ()),
    ],
)
def test_usual_ends_are_recognised(sent, expected):
    assert usual_ends(GDF, [(markers(sent), 10)]) == expected


@pytest.mark.parametrize(
    ("labels", "kind", "rate", "rows", "expected"),
    [
        (("class", "block", "trial"), "int32", 0, [(2, 1, 7)], ["2", "block:1", "trial:7"]),
        (("block", "Class"), "string", 0, [("1", "2")], ["block:1", "2"]),
        (("", "", ""), "double64", 0, [(1.7e9, 5.0, 1700.25)], ["5"]),
        (("", ""), "string", 0, [("3", "left")], ["3", "left"]),
        (("",), "int8", 100, [(0,), (1,), (1,), (1,), (0,), (1,), (2,)], ["1", "1", "2"]),
        (("",), "int8", 0, [(0,), (1,)], ["0", "1"]),
    ],
)
def test_rows_of_a_marker_stream(labels, kind, rate, rows, expected):
    stream = MarkerStream(replace(text_description("a"), columns=tuple(map(Column, labels)), format=kind, sfreq=rate))
    events = [event for index, row in enumerate(rows) for event in stream.read(row, index / 100)] + stream.finish()
    assert [event.text for event in events] == expected


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 5, 45, 55, 200, 500]), st.sampled_from(["left_1", "left_2", "right", "go", "stop", "x"])
        )
    ),
    st.booleans(),
    st.integers(1, 400),
)
def test_any_markers_give_the_same_trials_live_and_from_a_file(model, unseen, tmp_path_factory, steps, starts, size):
    samples = (300 + np.cumsum([step for step, _ in steps[:16]])).astype(int).tolist()
    sent = [Marker(sample, text) for sample, (_, text) in zip(samples, steps, strict=False)]
    run = replace(unseen, samples=unseen.samples[: max(samples, default=0) + 600], markers=tuple(sent))
    cues = replace(model.cues, markers=(("left_*",), ("right",)), start=("go",) * starts, end=("stop",), patterns=True)
    model = replace(model, cues=cues, sliding=None)
    write_recording(run, path := tmp_path_factory.mktemp("run") / "run.xdf")

    source = StreamLayout(eeg_description("a", 250, run.channels), tuple(range(8)), run.channels, (1.0,) * 8, (), ())
    pipeline, live = Pipeline(source, model, None), []
    for first in range(0, len(run.samples), size):
        stamps = np.arange(len(run.samples))[first : first + size] / 250
        arrived = [TimedMarker(own.sample / 250, own.text) for own in sent if first <= own.sample < first + size]
        live += pipeline.decide(Block(run.samples[first : first + size], stamps, stamps, False, None), arrived)
        live += pipeline.follow_up(0, False)
    answered = [event.model_dump() for event in live if event.type == "decision"]
    assert answered == [
        own | {"seq": mine["seq"]}
        for own, mine in zip(of_type(offline_events(model, path), "decision"), answered, strict=True)
    ]
    cued = sorted(
        (own["sample"] - round(250 * own["decision_time_s"]), model.classes.index(own["cue"])) for own in answered
    )
    assert cued == sorted((trial.start, trial.label) for trial in cut(read_recording(path), cues).trials)


def relabelled(run, write):
    """`write` gives the markers that another lab would send for one trial, from its number, class and first sample."""
    sent = [Marker(*own) for number, cue in enumerate(run.markers) for own in write(number, cue.text, cue.sample)]
    return replace(run, markers=tuple(sorted(sent)))


def test_a_model_remembers_patterns_the_start_and_the_end(runs, unseen, tmp_path):
    def write(number, name, at):
        return (at - 500, f'{{"trial": {number}, "class": "{name}"}}'), (at, "go"), (at + 1000, "done")

    model = train(
        [relabelled(run, write) for run in runs],
        'left=*"left"*,right=*"right"*',
        start="go",
        end="done",
        recipe=QUICK.changed(**LEAN),
    )
    save_model(model, tmp_path / "own.bci")
    result = evaluate(load_model(tmp_path / "own.bci"), relabelled(unseen, write))
    assert (result.trials, result.accuracy > 0.85, result.self_paced.hit_rate > 0.7) == (20, True, True)


def test_a_trial_is_scored_over_its_own_length(model, unseen):
    short = relabelled(unseen, lambda number, name, at: [(at, name), (at + 375, "OVTK_GDF_End_Of_Trial")])
    whole, cut_short = evaluate(model, unseen), evaluate(model, short)
    assert "800 is taken as the end" in cut_short.warnings[0]
    assert cut_short.self_paced.hits < whole.self_paced.hits
    assert cut_short.self_paced.false_commands > whole.self_paced.false_commands


def test_bad_spans_are_left_out_and_counted(runs, model, unseen):
    def spoilt(run):
        return replace(run, markers=(*run.markers, Marker(run.markers[2].sample + 900, "BAD_muscle", 5.0)))

    summary = train([spoilt(run) for run in runs], recipe=QUICK_CUED).summary
    assert (summary.trials, summary.estimate.trials) == (44, 44)
    assert "4 trials overlap spans that are marked as bad" in " ".join(summary.warnings)
    assert evaluate(model, spoilt(unseen)).trials == 18


@pytest.mark.parametrize(
    ("classes", "options", "words"),
    [
        ("left=*t*,right=r*", {}, "fits the patterns of left and right"),
        ("left=left,right=right", {}, r"left=\*left\*"),
        ("left=l*,right=r*", {"start": "go"}, "go of --start is in no file"),
    ],
)
def test_markers_that_make_no_sense_are_refused(runs, classes, options, words):
    with pytest.raises(BciError, match=words):
        train(relabelled(runs[0], lambda number, name, at: [(at, f"{name}_{number}")]), classes, **options)


@pytest.mark.parametrize("orders", [[["left"] * 20 + ["right"] * 20], [["left"] * 10, ["right"] * 10] * 2])
def test_runs_sorted_by_class_score_as_mixed_ones_do(orders):
    runs = [replace(simulate(SUBJECT, seed, order=order), name=str(seed)) for seed, order in enumerate(orders)]
    summary = train(runs, recipe=QUICK_CUED).summary
    assert summary.estimate.accuracy > 0.85
    assert "sorted by class" in " ".join(summary.warnings)
    task = Task(None, Protocol(classes={"left": "left", "right": "right"}), QUICK_CUED, "a", "within", None)
    for _, training, held_out in task._splits({"1": runs}, task.protocol.cues()):
        for side in (training, held_out):
            counts = np.unique([marker.text for run in side for marker in run.markers], return_counts=True)[1]
            assert (len(counts), np.ptp(counts)) == (2, 0)


def test_the_cybathlon_calibration_with_its_protocol(real):
    model = train(real("data/cybathlon/*/*/*offline*"), protocol=ROOT / "calibration/cybathlon.toml")
    assert model.summary.estimate.self_paced.hit_rate >= 0.6
    assert evaluate(model, real("data/cybathlon/*/*/*online*")[0]).trials == 10


def test_a_start_that_was_not_named_is_suggested(runs):
    run = relabelled(runs[0], lambda number, name, at: [(at - 600, name), (at, "go")])
    assert "give --start go." in train(run, recipe=QUICK_CUED).summary.warnings[0]


def test_three_trials_of_each_class_can_be_trained_on():
    run = simulate(SUBJECT, 1, order=["left", "right", "right", "left", "right", "left"][::-1])
    assert train(run, decoder="csp", mode="cued").summary.estimate.trials == 6
