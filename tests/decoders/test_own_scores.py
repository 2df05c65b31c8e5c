"""A lab's own models give the scores that they were made to give, or are refused at once."""

import os
import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest
from pyriemann import classification as riemann
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import BaggingClassifier, HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from bci_online import BciError, train
from bci_online.decoders import Band, Classifier, Decoder, Fit, Trials
from bci_online.decoders.outside.network import OnnxNetwork
from bci_online.decoders.outside.pipeline import Pipeline
from bci_online.extras import missing_extra

needs_skops = pytest.mark.skipif(bool(missing_extra("skops")), reason="needs the skops extra")
needs_onnx = pytest.mark.skipif(bool(missing_extra("onnx")), reason="needs the onnx extra")


def windows(counts, seed=0, gain=2.0, per_trial=1):
    """So many of each class, which is stronger on a channel of its own."""
    labels = np.repeat(np.arange(len(counts)), counts)
    values = np.random.default_rng(seed).normal(size=(len(labels), 3, 50)).astype(np.float32)
    values[np.arange(len(labels)), labels] *= gain
    signal, order, classes = np.hstack(list(values)), np.arange(len(labels)), ("left", "right", "feet")[: len(counts)]
    return Trials(lambda band: signal, 50 * order, 50, labels, order // per_trial, classes, ("C3", "C4", "Cz"), 100.0)


def accuracy(classifier, trials):
    return np.mean(classifier.score_trials(trials).argmax(axis=1) == trials.labels)


def on_tangents(last):
    return make_pipeline(Covariances(), TangentSpace("logeuclid"), last)


@needs_skops
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning", "ignore:The `probability` parameter")
@pytest.mark.parametrize(
    "estimator",
    [
        on_tangents(SVC(decision_function_shape="ovo")),
        on_tangents(GridSearchCV(SVC(), {"decision_function_shape": ["ovo"]}, cv=2)),
        on_tangents(RandomForestClassifier(5, max_samples=0.5, max_features=None)),
        on_tangents(BaggingClassifier(n_estimators=5, max_samples=0.5)),
        on_tangents(KNeighborsClassifier()),
        on_tangents(MLPClassifier((8,), solver="sgd", learning_rate_init=0.1, max_iter=60)),
        make_pipeline(Covariances(), riemann.SVC(metric="logeuclid", C=10, decision_function_shape="ovo")),
    ],
    ids=["ovo", "ovo in a grid", "forest", "bagging", "neighbours", "sgd", "riemann svc"],
)
def test_a_pipeline_tells_three_clear_classes_apart(estimator):
    decoder = Pipeline(estimator=estimator)
    decoder.check()
    assert accuracy(decoder.learn(windows([30] * 3, per_trial=10)).classifier, windows([20] * 3, 1)) >= 0.95


@needs_skops
@pytest.mark.parametrize(
    "estimator",
    [
        make_pipeline(Covariances(), riemann.MDM("logeuclid")),
        GridSearchCV(make_pipeline(Covariances(), riemann.FgMDM("logeuclid")), {}, cv=2),
        make_pipeline(
            Covariances(), riemann.TSClassifier("logeuclid", clf=LogisticRegression(class_weight="balanced"))
        ),
        on_tangents(LinearDiscriminantAnalysis(priors=[0.5, 0.5])),
        on_tangents(LinearDiscriminantAnalysis()),
        on_tangents(LogisticRegression()),
    ],
    ids=["mdm", "fgmdm in a search", "balanced", "stated prior", "learnt prior", "plain"],
)
def test_scores_favour_neither_the_rarer_class_nor_the_commoner(estimator):
    classifier = Pipeline(estimator=estimator).learn(windows([80, 320], gain=1.2)).classifier
    assert classifier.score_trials(windows([150, 150], 1, gain=1.2)).argmax(axis=1).mean() == pytest.approx(
        0.5, abs=0.1
    )


@needs_skops
def test_what_a_fitted_model_could_not_load_is_refused_before_any_file_is_read():
    with pytest.raises(BciError, match="no histogram boosting"):
        train("not-there.xdf", decoder=on_tangents(HistGradientBoostingClassifier(max_iter=2)))


def network(outputs, body):
    """A decoder whose network goes on from `level`, the log power of C3 and C4, and `lead`, that of C4 less C3's."""
    import onnx.parser

    model = onnx.parser.parse_model(f"""
        <ir_version: 8, opset_import: ["": 17, "ai.onnx.ml": 1]>
        sides (float[n, 2, 50] x) => ({outputs}) <float[2, 1] sides = {{-1, 1}}> {{
            square = Mul (x, x)
            power = ReduceMean <axes = [2], keepdims = 0> (square)
            level = Log (power)
            lead = MatMul (level, sides)
            {body}
        }}""")
    return of_model(model)


def of_model(model, classes=("left", "right")):
    return OnnxNetwork(100.0, None, "sides.onnx", ("C3", "C4"), classes, (8, 30), 4, "uV", model.SerializeToString())


def assert_tells_sides_apart(decoder):
    decoder.check()
    classifier, unseen = decoder.learn(windows([20, 20])).classifier, windows([20, 20], 1)
    assert accuracy(classifier, unseen) == 1
    alone = classifier.score_trials(unseen.subset(np.arange(1)))
    np.testing.assert_allclose(alone, classifier.score_trials(unseen)[:1], rtol=1e-4)


@needs_onnx
@pytest.mark.parametrize(
    ("outputs", "body"),
    [
        ("float[n, 1] y", "y = Sigmoid (lead)"),
        ("float[n, 1] y", "y = Identity (lead)"),
        ("float[] y", "p = Sigmoid (lead) y = Squeeze (p)"),
        ("float[] y", "y = Squeeze (level)"),
        ("int64[n] label, float[n, 2] y", "label = ArgMax <axis = 1, keepdims = 0> (level) y = Softmax (level)"),
    ],
    ids=["sigmoid", "logit", "squeezed sigmoid", "squeezed batch", "label first"],
)
def test_a_network_may_end_as_exporters_end_it(outputs, body):
    assert_tells_sides_apart(network(outputs, body))


@needs_onnx
@pytest.mark.parametrize(("names", "listed"), [([0, 1], ("left", "right")), (["left", "right"], ("right", "left"))])
def test_what_skl2onnx_writes_by_default_is_read_in_its_own_order(names, listed):
    to_onnx = pytest.importorskip("skl2onnx").to_onnx
    import onnx

    levels = np.eye(2, dtype=np.float32)
    model = to_onnx(LogisticRegression().fit(levels, names), levels, target_opset={"": 17, "ai.onnx.ml": 1})
    front = onnx.load_model_from_string(network("float[n, 2] X", "X = Identity (level)").network)
    model.ir_version = front.ir_version
    model.ClearField("opset_import")
    assert_tells_sides_apart(of_model(onnx.compose.merge_models(front, model, [("X", "X")]), listed))


@needs_onnx
@pytest.mark.parametrize(
    ("outputs", "body", "complaint"),
    [
        ("int64[n] label", "label = ArgMax <axis = 1, keepdims = 0> (level)", "gives only label"),
        ("float[2, n] y", "y = Transpose (level)", "a row for each window"),
    ],
)
def test_a_network_without_scores_is_explained(outputs, body, complaint):
    with pytest.raises(BciError, match=complaint):
        network(outputs, body).learn(windows([20, 20]))


@needs_onnx
def test_telemetry_is_off_by_the_time_that_onnx_runtime_is_imported():
    script = """
import os, sys
from bci_online.decoders.outside.onnx_files import Network

def watch(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        print(os.environ.get("ORT_DISABLE_TELEMETRY"), flush=True)
        os._exit(0)

sys.addaudithook(watch)
Network(b"")
"""
    env = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"}
    assert subprocess.check_output([sys.executable, "-c", script], env=env, text=True).strip() == "1"


@dataclass(frozen=True)
class Zeros(Classifier):
    shape: tuple[int, ...]

    def scores(self, windows):
        return np.zeros((len(windows), *self.shape))


@dataclass(eq=False, repr=False)
class Misshapen(Decoder):
    shape: tuple[int, ...] = ()
    name = "misshapen"

    def learn(self, trials):
        return Fit(Zeros((Band(8, 30),), self.shape))


@pytest.mark.parametrize("shape", [(), (1,), (2,), (4,), (3, 1)])
def test_a_plugin_whose_scores_have_the_wrong_shape_is_told_so(shape):
    decoder, trials = replace(Misshapen(), shape=shape), windows([2, 2, 2])
    for learn in (
        lambda: decoder.learn_sliding(trials, blend=False),
        lambda: decoder.learn_lengths(trials, [50]),
        lambda: decoder.fit(trials.band(None), trials.labels),
    ):
        with pytest.raises(BciError, match=r"misshapen gives scores of shape .* must give \(1, 3\)"):
            learn()
