"""Every decoder, a lab's own included, makes as complete a product as the default."""

from dataclasses import replace

import numpy as np
import pytest

from bci_online import evaluate, load_model, save_model, train
from bci_online.decoders.registry import decoder_classes
from bci_online.learning.loop import RetrainingInput
from bci_online.learning.retraining import Retrainer
from bci_online.report.model_page import model_page
from bci_online.simulation.simulator import simulate
from tests.decoders.own_decoders import side_network, tangent_pipeline
from tests.support import SMALL_SETTINGS, SUBJECT, Person, first_seconds, of_type, offline_events

EASY = replace(SUBJECT, difficulty=0.1, sfreq=125.0)
FIGURES_OF_THE_RUNS = ("Sources", "Desynchronisation")  # no decoder changes them, and they are slow to draw
ALL_OF_IT = {"sliding_decoder": "same", "cued": "gathered", "reference": "average", "hop_s": 0.25, "most_folds": 2}


@pytest.fixture(params=[*decoder_classes(), "pipeline", "onnx", "band-power"])
def options(request, tmp_path):
    name = request.param
    if name == "pipeline":
        return name, {"decoder": tangent_pipeline(), "recipe": ALL_OF_IT}
    if name == "onnx":
        return name, {"recipe": side_network(tmp_path / "sides.onnx") | ALL_OF_IT}
    if name == "band-power":
        request.getfixturevalue("plugin")
    if missing := decoder_classes()[name].missing():
        pytest.skip(f"needs {missing}")
    return name, {"recipe": {"decoder": name, "settings": SMALL_SETTINGS.get(name, {})} | ALL_OF_IT}


@pytest.fixture(scope="module")
def easy_runs():
    return [simulate(EASY, seed, 12) for seed in (1, 2, 3)]


def test_it_gets_everything(options, easy_runs, tmp_path):
    name, options = options
    first, second, run = easy_runs
    trained = train([first, second], false_per_min=3, **options)
    save_model(trained, tmp_path / "own.bci")
    (tmp_path / "sides.onnx").unlink(missing_ok=True)
    model, events = load_model(tmp_path / "own.bci"), []
    assert (model.decoder, model.summary.sliding_decoder, model.cued) == (name, name, None)
    assert min(band.low_hz for band in model.bands) >= 8

    result = evaluate(model, run, on_event=lambda event: events.append(event.model_dump()))
    start = of_type(offline_events(trained, first_seconds(run, 30)), "window")
    assert of_type(events, "window")[: len(start)] == start != []
    assert model.fingerprint == trained.fingerprint
    assert result.accuracy >= 0.9
    assert model.gives_commands
    assert result.self_paced.hits >= 5

    assert Person(model, EASY).means("no", ["yes", "no"]).option == "no"

    at_cz = replace(run, samples=run.samples - run.samples[:, [run.channels.index("Cz")]])
    assert evaluate(model, at_cz).accuracy >= 0.9

    assert [cost.channel for cost in model.costs] == list(model.channels)
    spare = max((cost for cost in model.costs if cost.threshold_raise is not None), key=lambda cost: cost.hits_kept)
    is_dead = np.outer(np.arange(len(run.samples)) > 10 * run.sfreq, np.array(run.channels) == spare.channel)
    without = evaluate(model, replace(run, samples=np.where(is_dead, 0, run.samples)))
    assert without.held_share == 0
    assert without.self_paced.hits >= 0.7 * result.self_paced.hits

    learnt = Retrainer().study(RetrainingInput(model, [run], [], n_right=6, n_scored=12)).model
    assert (learnt.decoder, learnt.summary.sliding_decoder) == (name, name)
    assert type(learnt.sliding.stage.classifier) is type(model.sliding.stage.classifier)

    own = tuple(figure for figure in model.figures if not figure.title.startswith(FIGURES_OF_THE_RUNS))
    assert len(model.figures) > 2
    assert model_page(replace(model, figures=own), "own").count("<img") >= len(own) + 1
