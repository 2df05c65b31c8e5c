"""A lab's own decoders, for the tests: a pipeline, a small network and the example plug-in."""

import os
import subprocess
import sys

import numpy as np
import pytest

from bci_online.decoders.outside.plugins import plugins
from bci_online.extras import missing_extra
from tests.support import ROOT


def tangent_pipeline():
    pytest.importorskip("skops")
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    return make_pipeline(Covariances(), TangentSpace("logeuclid"), LogisticRegression(C=0.05, max_iter=1000))


def side_network(path, shape=("n", 2, 100), gain=1e6, last="Identity", **saving):
    """Takes C4 and C3 in volts. Each one's log power speaks for the hand on its own side: right, and then left."""
    onnx = pytest.importorskip("onnx")
    if missing := missing_extra("onnx"):  # importing ONNX Runtime here would leave its telemetry on
        pytest.skip(missing)
    make, floats = onnx.helper.make_node, onnx.TensorProto.FLOAT
    nodes = [
        make("Mul", ["x", "gain"], ["uv"]),
        make("Mul", ["uv", "uv"], ["square"]),
        make("ReduceMean", ["square"], ["power"], axes=[-1], keepdims=0),
        make("Log", ["power"], ["level"]),
        make(last, ["level"], ["y"]),
    ]
    ends = [[onnx.helper.make_tensor_value_info(name, floats, size)] for name, size in (("x", shape), ("y", None))]
    graph = onnx.helper.make_graph(nodes, "sides", *ends, [onnx.numpy_helper.from_array(np.float32([gain]), "gain")])
    onnx.save(
        onnx.helper.make_model(graph, opset_imports=[onnx.helper.make_opsetid("", 17)], ir_version=8), path, **saving
    )
    settings = {"channels": ["C4", "C3"], "classes": ["right", "left"], "sfreq": 100, "band_hz": [8, 26], "unit": "V"}
    return {"decoder": "onnx", "settings": {"file": str(path), **settings}}


def build_example_plugin(folder):
    pytest.importorskip("hatchling")
    options = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--target", folder]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, ROOT / "examples/plugin"], check=True)
    return folder


def put_on_path(folder, monkeypatch):
    """For this process and its children."""
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")])))
    plugins.cache_clear()
