"""The parts of OCSB-CSP, DSFE, the attention CNN and `auto`."""

import sys
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.svm import SVC

from bci_online import BciError, evaluate, train
from bci_online.decoders import DSFE, OCSBCSP, AttentionTFCSP, Auto, Trials
from bci_online.decoders.maths.learners import Forest, NaiveBayes, RbfSvm
from bci_online.decoders.maths.spatial import channel_votes
from bci_online.decoders.methods import auto
from bci_online.decoders.methods.attention.decoder import swap_partners
from bci_online.decoders.methods.attention.network import attended
from bci_online.decoders.methods.auto import blend_weights
from bci_online.decoders.methods.dsfe.selection import candidate_spans, label_correlation, relieff
from bci_online.decoders.methods.ocsb_csp import fisher_scores
from bci_online.dsp.filterbank import filter_epochs
from bci_online.simulation.simulator import FINGERS, Subject, montage, simulate
from bci_online.training.settings.recipe import Recipe


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_copied_learners_equal_scikit_learns(rng, n_classes):
    labels = np.arange(80) % n_classes
    features, test = rng.normal(size=(2, 80, 5)) + 2 * np.eye(5)[labels]
    margins = SVC(decision_function_shape="ovo").fit(features, labels).decision_function(test).reshape(80, -1)
    np.testing.assert_allclose(
        RbfSvm.fit(features, labels).margins(test), margins if n_classes == 2 else -margins, atol=1e-8
    )
    forest = RandomForestClassifier(9, class_weight="balanced", random_state=0).fit(features, labels)
    np.testing.assert_allclose(Forest.fit(features, labels, 9).support(test), forest.predict_proba(test))
    assert list(NaiveBayes.fit(features, labels).support(test).argmax(axis=1)) == list(
        GaussianNB().fit(features, labels).predict(test)
    )


def test_the_best_connected_channel_wins_the_vote(rng):
    windows = rng.normal(size=(20, 5, 200))
    windows[:, 2] = windows.sum(axis=1)
    assert np.floor(channel_votes(windows)).tolist() == [0, 0, 20, 0, 0]


def test_fisher_ratio_uses_variances():
    descriptors = np.array([100.0, 102, 104, 106]).reshape(4, 1, 1)
    assert fisher_scores(descriptors, np.array([0, 0, 1, 1])) == pytest.approx([8])


def test_band_scores_ignore_class_order(rng):
    labels = np.arange(60) % 3
    features = rng.normal(size=(60, 4)) + (labels == 1)[:, None]
    assert label_correlation(features, labels) == pytest.approx(label_correlation(features, (labels + 1) % 3))


def test_neighbouring_sub_bands_merge():
    worth = np.array([5, 4, 0, 3, 1.0])
    assert candidate_spans(5, lambda span: worth[slice(*span)].sum()) == [(0, 1), (0, 2)]


def test_relieff_finds_an_interaction(rng):
    features = rng.normal(size=(200, 6))
    assert set(np.argsort(relieff(features, (features[:, 1] * features[:, 4] > 0).astype(int), 10))[-2:]) == {1, 4}


def test_fdcc_finds_the_five_finger_band():
    subject = Subject(FINGERS, montage(16), difficulty=0.2)
    recipe = Recipe(
        decoder="dsfe",
        window_s=(0, 0.85),
        mode="cued",
        diagnostics=False,
        settings={"n_trees": 30, "n_selection_trees": 4},
    )
    model = train([simulate(subject, seed, 50) for seed in (1, 2)], recipe=recipe)
    scores = model.figures[-1]
    assert scores.x[scores.y[0].argmax()] < 4
    assert all(own.bins[0] <= 1 for own in model.cued.stages[0].classifier.sets)
    assert evaluate(model, simulate(subject, 3, 50)).accuracy > 0.6


def test_segments_are_swapped_within_a_class(rng):
    labels = np.arange(40) % 4
    partners = swap_partners(labels, rng, 1.0)
    assert (labels[partners] == labels).all()
    assert (partners != np.arange(40)).mean() > 0.5


def test_the_folded_network_equals_the_papers_layers(rng):
    torch = pytest.importorskip("torch")
    from bci_online.decoders.methods.attention.learning import NetworkShape, fit_network

    signal, extra = rng.normal(size=(12, 3, 60)).astype(np.float32), rng.normal(size=(12, 5)).astype(np.float32)
    model = fit_network(lambda rng: (signal, extra), np.arange(12) % 3, NetworkShape(4, 7, 10, 3), 5, 0.05, 0).cpu()
    with torch.no_grad():
        layer = (torch.tensor(signal) + model.gains * torch.tensor(attended(signal)))[:, None]
        layer = torch.conv2d(torch.conv2d(layer, model.temporal[:, None, None]), model.spatial[..., None])[:, :, 0]
        layer = torch.avg_pool1d(model.norm(layer).relu(), 10, 3).flatten(1)
        expected = torch.cat([layer, torch.tensor(extra)], 1) @ model.weights + model.offsets
    np.testing.assert_allclose(model.export()(signal, extra), expected.numpy(), atol=1e-4)


def test_training_without_pytorch_says_how_to_install_it(runs, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(BciError, match=r"pip install .*\[deep\]"):
        train(runs, decoder=AttentionTFCSP.name)


def test_a_weak_decoder_gets_no_weight(rng):
    labels = np.arange(200) % 2
    strong, useless = 2 * np.eye(2)[labels] + rng.normal(size=(200, 2)), rng.normal(size=(200, 2))
    weights = blend_weights(np.array([useless, strong]), labels)
    assert weights[0] == 0 < weights[1]


def test_auto_stops_trying_when_its_budget_is_spent(rng):
    decoder = replace(Auto(), candidates=("csp", "riemann"), budget_s=1e-9).fit(
        rng.normal(size=(18, 3, 100)), np.arange(18) % 2
    )
    assert decoder.classifier_.kind == "linear_on_power"


def test_auto_chooses_once_for_all_lengths(runs):
    recipe = Recipe(decoder="auto", settings={"candidates": ("csp", "riemann")}, mode="cued", diagnostics=False)
    with mock.patch.object(auto, "blend_weights", wraps=blend_weights) as choice:
        model = train(runs, recipe=recipe, stop="early", window=(0.3, 1.5))
    assert choice.call_count == 3  # two folds, and the final model
    assert len(model.cued.stages) > 1
    assert model.summary.estimate.accuracy > 0.8


def sliding_scores(decoder, gain):
    """The sliding form's scores (90, 3) on its training crops. Two classes each have a channel `gain` times louder."""
    windows, order = np.random.default_rng(0).normal(size=(90, 4, 125)), np.arange(90)
    for label in (0, 1):
        windows[order % 3 == label, label] *= gain

    def filtered(band):
        return np.hstack(list(filter_epochs(windows, band, 125.0)))

    trials = Trials(filtered, order * 125, 125, order % 3, order, ("a", "b", "c"), montage(4), 125.0)
    return decoder.for_sliding().learn_sliding(trials, blend=True).classifier.score_trials(trials)


@pytest.mark.parametrize("gain", [1.1, 3])
def test_sliding_ocsb_csp_scores_on_one_scale_however_well_it_has_learnt(gain):
    scores = sliding_scores(OCSBCSP(), gain)
    assert (scores - scores.mean(axis=1, keepdims=True)).std() == pytest.approx(1)


def test_sliding_dsfe_gives_margins_rather_than_votes():
    scores = sliding_scores(DSFE(), 3)
    assert scores.argmax(axis=1).tolist() == [0, 1, 2] * 30
    assert len(np.unique(scores.max(axis=1).round(2))) > 15
