import json

import numpy as np
import pytest

from bci_online import read_recording
from bci_online.cohorts.tasks import bare_core
from bci_online.decoders import CTSSP
from bci_online.decoders.maths.sparse_bayes import solve_low_rank
from bci_online.decoders.methods.ctssp import split_filter
from bci_online.evaluation.evaluate import score
from bci_online.training.settings.protocol import Protocol
from bci_online.training.settings.recipe import Recipe
from benchmarks.plain import dense_low_rank
from tests.support import ROOT


def test_the_block_solver_equals_the_dense_one():
    blocks = np.random.default_rng(0).normal(size=(20, 3, 4, 4))
    blocks, targets = blocks + blocks.swapaxes(-1, -2), np.resize([1.0, -1.0], 20)
    dense = dense_low_rank(blocks, targets, 15, 0)
    for index, own in enumerate(solve_low_rank(blocks, targets, 15, 0)[0]):
        np.testing.assert_allclose(own, dense[4 * index : 4 * index + 4, 4 * index : 4 * index + 4], atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("n_trials", "n_blocks", "size"), [(6, 1, 2), (200, 1, 4), (12, 3, 8), (60, 3, 8)])
def test_long_strides_end_where_many_plain_rounds_do(seed, n_trials, n_blocks, size):
    rng = np.random.default_rng(seed)
    blocks, targets = rng.normal(size=(n_trials, n_blocks, size, size)), np.resize([1.0, -1.0], n_trials)
    blocks[:, 0, 0, 0] += targets
    blocks = blocks + blocks.swapaxes(-1, -2)
    plain = solve_low_rank(blocks, targets, 2000, 0)[0]
    quick = solve_low_rank(blocks, targets, CTSSP.most_rounds, CTSSP.tolerance, CTSSP.stride)[0]
    assert np.linalg.norm(quick - plain) < 0.1 * np.linalg.norm(plain)


def test_the_split_loses_nothing():
    joint = np.array([1.0, -2, 0, 3, 1, 0])
    spatial, taps = split_filter(joint, 2)
    np.testing.assert_allclose((spatial * taps).ravel(), joint)
    np.testing.assert_allclose(np.linalg.norm(taps[:, :2], axis=0), 1)


def test_the_published_recipe_gives_the_authors_scores(real):
    expected = json.loads(real("reference/ctssp-sub-02.json")[0].read_text())["score"]
    *training, test = map(read_recording, real("data/ds003810/sub-02/*.edf"))
    recipe = Recipe.from_file(ROOT / "models/ctssp.toml").changed(mode="cued")
    core, events = bare_core(training, Protocol.from_file(ROOT / "calibration/ds003810.toml"), recipe), []
    score(core, [test], on_event=events.append)
    odds = [event.probabilities["grasp"] / event.probabilities["rest"] for event in events if event.type == "decision"]
    assert np.corrcoef(np.log(odds), expected)[0, 1] >= 0.98
