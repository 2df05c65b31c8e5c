"""A lab's own pipeline, network and plug-in: the manual's way through each, and what can go wrong."""

import csv
import io
import json
import re
import runpy
import shlex
import sys
import time
import zipfile
from dataclasses import replace
from importlib.machinery import ModuleSpec
from unittest.mock import MagicMock

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

from bci_online import BciError, Engine, evaluate, load_model, read_recording, save_model, train
from bci_online.decoders import CSP, Decoder
from bci_online.decoders.outside.estimator_files import load_estimator, store_estimator
from bci_online.decoders.outside.pipeline import FittedPipeline, Pipeline, _weighing
from bci_online.decoders.outside.plugins import plugins
from bci_online.decoders.trials import PAUSES, Trials
from bci_online.recordings.writing import write_recording
from bci_online.simulation.simulator import simulate
from tests.decoders.own_decoders import put_on_path, side_network, tangent_pipeline
from tests.decoders.test_contract import epochs
from tests.support import ROOT, SUBJECT, cli, of_type, offline_events

pytest.importorskip("skops")
MANUAL = (ROOT / "docs/own-decoders.md").read_text("utf-8")
BRIEF = {"hop_s": 0.25, "diagnostics": False}


@pytest.fixture(scope="module")
def short():
    return [simulate(replace(SUBJECT, difficulty=0.1), seed, 12) for seed in (1, 2, 3)]


@pytest.fixture(scope="module")
def least():
    """Runs that are just enough to train on."""
    return [simulate(replace(SUBJECT, difficulty=0.1), seed, 6, baseline_s=3) for seed in (1, 2)]


@pytest.fixture
def lab(short, tmp_path, monkeypatch):
    for number, run in enumerate(short, 1):
        write_recording(run, tmp_path / f"recordings/run{number}.xdf")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def blocks(section, language):
    text = MANUAL.split(f"\n## {section}\n")[1].split("\n## ")[0]
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def follow(section, **options):
    """Run the commands of a section of the manual, and give what they print."""
    lines = [shlex.split(line) for block in blocks(section, "sh") for line in block.splitlines()]
    return [cli(*words[1:], **options).stdout for words in lines if words[0] == "bci-online"]


def test_the_manuals_pipeline_works_and_learns_without_its_module(lab):
    (lab / "our_lab.py").write_text(blocks("A pipeline", "py")[0] + "print('loaded')\n")
    trained, _ = follow("A pipeline")
    assert "pipeline, 8 channels" in trained
    assert "loaded" not in trained
    rows = list(csv.DictReader((lab / "trials.csv").read_text().splitlines()))
    assert sum(row["answer"] == row["cue"] for row in rows) >= 11
    assert sum(row["self_paced"] == "hit" for row in rows) >= 6
    (lab / "our_lab.py").unlink()
    cli(
        "evaluate",
        "ours.bci",
        "recordings/run3.xdf",
        "--learn",
        "--calibration",
        "recordings/run1.xdf",
        "-o",
        "new.bci",
    )
    assert load_model("new.bci").decoder == "pipeline"


@pytest.mark.filterwarnings("ignore")  # those of Braindecode and of PyTorch's exporter
def test_the_manuals_network_gives_pytorchs_scores(lab, monkeypatch):
    # Braindecode imports torchaudio, which this network does not use, and which fails beside PyTorch's CPU build.
    for module in ("torchaudio", "torchaudio.functional", "torchaudio.transforms"):
        monkeypatch.setitem(sys.modules, module, MagicMock(__spec__=ModuleSpec(module, None)))
    pytest.importorskip("braindecode")
    torch = pytest.importorskip("torch")
    example = runpy.run_path(ROOT / "examples/network/export_network.py")
    [[script, file]] = [line.split()[1:] for line in blocks("A network", "sh")[0].splitlines() if "python" in line]
    assert (ROOT / script).is_file()
    run = read_recording(file)
    windows, labels = example["cut_windows"]([run])
    network = example["trained_network"](windows, labels)
    example["export"](network, windows, run.channels, run.sfreq, lab)
    assert re.sub(r"  #.*|\.0\b", "", blocks("A network", "toml")[0]) == (lab / "network.toml").read_text().replace(
        ".0", ""
    )
    follow("A network")

    (lab / "network.onnx").unlink()
    model, given = load_model("net.bci"), []
    classifier = model.sliding.stage.classifier
    outputs = type(classifier).outputs
    monkeypatch.setattr(type(classifier), "outputs", lambda *call: given.append(call[1]) or outputs(*call))
    assert evaluate(model, "recordings/run3.xdf").accuracy >= 0.75
    live = np.concatenate(given[::10])
    with torch.no_grad():
        np.testing.assert_allclose(outputs(classifier, live), network(torch.tensor(live[:, 0])), atol=1e-4)


def test_the_manuals_plugin_is_known_everywhere_and_is_missed_when_gone(lab, plugin, service, monkeypatch):
    follow("A plug-in")
    assert len(list(lab.glob("figures/*.svg"))) == len(list(lab.glob("figures/*.csv"))) >= 4
    assert plugin in service.call("GET", "/decoders")
    assert (
        plugin in next(one for one in service.call("GET", "/training-options") if one["name"] == "decoder")["choices"]
    )
    assert load_model("power.bci").sliding.stage.probe.versions == (("band-power-decoder", "1.0.0"),)
    from band_power_decoder import LogPower

    assert "band-power-decoder" in load_estimator(store_estimator(make_pipeline(LogPower(), SVC())))[1]
    monkeypatch.undo()
    assert "install the plug-in" in cli("report", lab / "power.bci", "-o", lab / "gone.html", succeeds=False).stderr


def test_a_broken_plugin_spoils_no_other_decoder(short, tmp_path, monkeypatch, request):
    (tmp_path / "broken-1.dist-info").mkdir()
    (tmp_path / "broken-1.dist-info/METADATA").write_text("Name: broken\nVersion: 1\n")
    (tmp_path / "broken-1.dist-info/entry_points.txt").write_text("[bci_online.decoders]\nbroken = not_there:It\n")
    put_on_path(tmp_path, monkeypatch)
    request.addfinalizer(plugins.cache_clear)
    with pytest.raises(BciError, match=r"Choose from .*csp.* No module named 'not_there'"):
        train(short, decoder="broken")


def usual_pipelines():
    import mne.decoding
    from pyriemann.classification import MDM, FgMDM
    from pyriemann.estimation import Covariances
    from pyriemann.spatialfilters import CSP
    from pyriemann.tangentspace import TangentSpace

    tangents = (Covariances("oas"), TangentSpace())
    return [
        make_pipeline(Covariances(), MDM()),
        make_pipeline(Covariances(), FgMDM()),
        make_pipeline(Covariances(), CSP(2), StandardScaler(), SVC()),
        make_pipeline(mne.decoding.Scaler(scalings="mean"), mne.decoding.CSP(3), LogisticRegression()),
        make_pipeline(*tangents, SelectKBest(k=5), RandomForestClassifier(10)),
        make_pipeline(*tangents, FunctionTransformer(np.tanh), GridSearchCV(SVC(), {"C": [1, 10]}, cv=KFold(2))),
    ]


class PipelineEstimator(Decoder, Pipeline):
    pass


@pytest.mark.parametrize("number", range(6))
def test_usual_pipelines_are_stored_and_bear_the_average_reference(number):
    def averaged(seed):
        values, labels = epochs(n_classes=3, seed=seed)
        return values - values.mean(axis=1, keepdims=True), labels

    decoder = PipelineEstimator(125.0, estimator=usual_pipelines()[number])
    decoder.check()
    assert decoder.fit(*averaged(0)).score(*averaged(1)) >= 0.9


def own_function(windows):
    return windows.var(axis=-1)


class OwnStep(StandardScaler):
    pass


@pytest.mark.parametrize(
    "step",
    [FunctionTransformer(own_function), FunctionTransformer(lambda x: x), FunctionTransformer(np.load), OwnStep()],
)
def test_other_code_is_refused_before_any_file_is_read(step):
    with pytest.raises(BciError, match="plug-in"):
        train("not-there.xdf", decoder=make_pipeline(step, LogisticRegression()))


@pytest.mark.parametrize(
    ("decoder", "complaint"),
    [
        ("not_there:pipeline", "No module named 'not_there'"),
        ("json:nothing", "has no attribute"),
        ("math:pi", "must be a scikit-learn classifier"),
        ("pipeline", "must be a scikit-learn classifier"),
        ("onnx", "needs a recipe"),
        (LogisticRegression(), r"failed with ValueError(?s:.*)\(n, n_channels, n_times\)"),
    ],
)
def test_a_mistaken_decoder_is_explained(least, decoder, complaint):
    with pytest.raises(BciError, match=complaint):
        train(least, decoder=decoder)


def test_a_pipeline_whose_scores_depend_on_the_batch_is_refused(least):
    with pytest.raises(BciError, match="live results would differ"):
        train(least, decoder=tangent_pipeline().set_params(tangentspace__tsupdate=True), recipe=BRIEF)


def test_a_recipe_gives_a_pipeline_its_band_and_a_window_locks_it(least):
    recipe = BRIEF | {"settings": {"band_hz": [10, 24]}}
    model = train(least, decoder=tangent_pipeline(), recipe=recipe, window=(0.5, 2), exclude="Fz, P3")
    assert [stage.classifier.bands[0].low_hz for stage in model.stages] == [10, 10]
    assert (model.summary.sliding_decoder, len(model.channels), len(model.cued.stages)) == ("pipeline", 6, 1)
    assert (
        train(least, decoder=CSP(n_filters=2), recipe=BRIEF, mode="cued").summary.settings["settings"]["n_filters"] == 2
    )


@pytest.fixture(scope="module")
def piped(once, short):
    return once("piped", lambda: train(short[:2], decoder=tangent_pipeline(), recipe=BRIEF))


def with_stage(model, **changes):
    return replace(model, sliding=replace(model.sliding, stage=replace(model.sliding.stage, **changes)))


def test_a_model_that_no_longer_gives_its_scores_is_refused_with_the_cause(piped, tmp_path):
    probe = piped.sliding.stage.probe
    older = replace(probe, versions=(("pyriemann", "0.1"),))
    save_model(with_stage(piped, probe=older), tmp_path / "same.bci")
    assert load_model(tmp_path / "same.bci").decoder == "pipeline"
    save_model(with_stage(piped, probe=replace(older, scores=probe.scores + 0.1)), tmp_path / "other.bci")
    with pytest.raises(BciError, match=r"other.bci cannot be used.*pyriemann was 0.1 and is .*pyriemann==0.1"):
        load_model(tmp_path / "other.bci")


def test_a_model_file_cannot_bring_a_function_or_a_damaged_tree(piped, tmp_path):
    forest = RandomForestClassifier(2, random_state=0).fit(np.eye(4), [0, 1, 0, 1])
    forest.estimators_[0].tree_.children_left[0] = 99
    for estimator, complaint in ((FunctionTransformer(print), "may not load"), (forest, "tree makes no sense")):
        classifier = replace(piped.sliding.stage.classifier, stored=store_estimator(estimator))
        save_model(with_stage(piped, classifier=classifier), tmp_path / "bad.bci")
        with pytest.raises(BciError, match=complaint):
            load_model(tmp_path / "bad.bci")
    with zipfile.ZipFile(io.BytesIO(piped.sliding.stage.classifier.stored)) as stored:
        assert json.loads(stored.read("schema.json"))["__class__"] == "Pipeline"


def test_a_missing_extra_is_named_with_its_command(piped, tmp_path, monkeypatch):
    save_model(piped, tmp_path / "own.bci")
    pipeline = tangent_pipeline()
    monkeypatch.setitem(sys.modules, "skops", None)
    for use in (lambda: load_model(tmp_path / "own.bci"), lambda: train("run.xdf", decoder=pipeline)):
        with pytest.raises(BciError, match=r"pip install 'bci-online\[skops\]'"):
            use()


@pytest.mark.parametrize(
    "failure",
    [
        lambda scores: 1 / 0,
        lambda scores: scores * np.nan,
        lambda scores: scores[:, :1],
        lambda scores: np.c_[scores, scores],
    ],
)
def test_a_decoder_that_fails_live_gives_abstentions_and_then_goes_on(piped, short, failure, monkeypatch):
    engine, run, scores = Engine(piped), short[2], FittedPipeline.scores
    half = run.markers[6].sample
    with monkeypatch.context() as failing:
        failing.setattr(FittedPipeline, "scores", lambda *given: failure(scores(*given)))
        verdicts = [
            event for event in engine.push(run.samples[:half], run.markers) if event.type in ("window", "decision")
        ]
    assert {(event.label, event.reason.split(":")[0]) for event in verdicts} == {(None, "decoder")}
    assert sum(event.type == "decision" for event in verdicts) == 6
    assert any(event.type == "decision" and event.command for event in engine.push(run.samples[half:]))


def test_a_decoder_that_is_too_slow_is_said_to_be(least, monkeypatch):
    scores = FittedPipeline.scores
    monkeypatch.setattr(
        FittedPipeline, "scores", lambda self, windows: time.sleep(0.15 * (len(windows) == 1)) or scores(self, windows)
    )
    assert "too slow for the hop" in " ".join(train(least, decoder=tangent_pipeline(), recipe=BRIEF).summary.warnings)


@pytest.mark.parametrize(
    ("network", "settings", "complaint"),
    [
        ({}, {"channels": ["C4", "FC3"]}, "needs FC3"),
        ({}, {"channels": ["C4", "C3", "Cz"]}, "takes 2 channels"),
        ({}, {"classes": ["right", "left", "feet"]}, r"output of shape \(n, 2\)"),
        ({}, {"classes": ["right", "feet"]}, "but not left"),
        ({}, {"unit": None}, "give unit"),
        ({}, {"file": "gone.onnx"}, "no file gone.onnx"),
        ({}, {"file": str(ROOT / "README.md")}, "no ONNX file"),
        ({"shape": ("n", 1, 2, 100)}, {}, r"shape \('n', 1, 2, 100\)"),
        ({"gain": np.nan}, {}, "gives NaN"),
        ({"save_as_external_data": True, "size_threshold": 0, "location": "weights"}, {}, "outside file"),
    ],
)
def test_a_network_that_does_not_fit_is_explained(least, tmp_path, monkeypatch, network, settings, complaint):
    monkeypatch.chdir(tmp_path)
    recipe = side_network(tmp_path / "sides.onnx", **network)
    with pytest.raises(BciError, match=complaint):
        train(least, recipe=recipe | BRIEF | {"settings": recipe["settings"] | settings})


@pytest.mark.parametrize(
    ("network", "sfreq", "slides"),
    [
        ({"shape": (1, 2, 512), "last": "Softmax"}, 512, True),
        ({"shape": (3, 2, "t")}, 128, True),
        ({"shape": ("n", 2, 400)}, 100, False),
    ],
)
def test_a_network_gets_its_own_rate_and_window(short, tmp_path, network, sfreq, slides):
    recipe = side_network(tmp_path / "sides.onnx", **network)
    model = train(short[:2], recipe=recipe | BRIEF | {"settings": recipe["settings"] | {"sfreq": sfreq}})
    assert (model.sfreq, model.sliding is not None, model.stages[0].length) == (sfreq, slides, sfreq if slides else 400)
    events, run = offline_events(model, short[2]), short[2]
    assert of_type(events, "metrics")[-1]["accuracy"] >= 0.9
    engine = Engine(model, run.sfreq, run.channels)
    pushed = [event for part in np.array_split(run.samples[:7500], 313) for event in engine.push(part)]
    assert [event.probabilities for event in pushed if event.type == "window"] == [
        event["probabilities"] for event in of_type(events, "window") if event["sample"] <= 7500
    ]


def test_overlapping_windows_together_weigh_half_as_much_as_their_trials():
    origins = np.repeat(np.arange(9), 10)
    trials = Trials(None, origins, 10, origins % 3, origins, ("left", "right", PAUSES), ("C3",), 125.0)
    [(name, weights)] = _weighing(make_pipeline(StandardScaler(), LogisticRegression()), trials).items()
    assert (name, weights.sum()) == ("logisticregression__sample_weight", pytest.approx(3))
    assert not _weighing(LogisticRegression(), trials.pair(0, 1).subset(np.arange(0, 60, 10)))
