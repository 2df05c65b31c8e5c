"""Each fixture holds every estimator as a release pickled it after use, with its probabilities for a few epochs."""

import gzip
import pickle

import numpy as np
import pytest
from sklearn.base import clone

from bci_online import decoders
from tests.support import ROOT


@pytest.mark.parametrize("release", ["v1", "v2", "v3"])
def test_estimators_of_earlier_releases_load_and_give_the_same_probabilities(release):
    stored = pickle.loads(gzip.decompress((ROOT / f"tests/fixtures/{release}-estimators.pickle.gz").read_bytes()))
    assert len(stored["estimators"]) == 8
    for name, estimator, probabilities in stored["estimators"]:
        assert type(estimator) is type(clone(estimator)) is getattr(decoders, name)
        np.testing.assert_allclose(estimator.predict_proba(stored["epochs"]), probabilities, atol=1e-4, err_msg=name)
