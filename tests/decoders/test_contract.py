"""What every decoder must do."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from bci_online import BciError, load_model, save_model, train
from bci_online.decoders.registry import decoder_classes, make_decoder
from bci_online.training.settings.recipe import Recipe
from tests.support import ROOT, SMALL_SETTINGS, first_seconds, of_type, offline_events


@pytest.fixture(params=decoder_classes())
def kind(request):
    if missing := decoder_classes()[request.param].missing():
        pytest.skip(f"needs {missing}")
    return request.param


@pytest.fixture
def decoder(kind):
    return make_decoder(kind, SMALL_SETTINGS.get(kind)).set_params(sfreq=125.0)


def epochs(n_trials=36, n_channels=5, n_classes=2, seed=0):
    """Each class has a stronger 11 Hz rhythm on a channel of its own."""
    rng, labels = np.random.default_rng(seed), np.arange(n_trials) % n_classes
    values = rng.normal(size=(n_trials, n_channels, 125))
    values[np.arange(n_trials), labels % n_channels] += 2 * np.sin(
        0.55 * np.arange(125) + rng.uniform(0, 7, (n_trials, 1))
    )
    return values, np.array(list("abc"))[labels]


@pytest.mark.parametrize("n_classes", [2, 3])
def test_learns_and_gives_probabilities(decoder, n_classes):
    values, labels = epochs(n_classes=n_classes, seed=1)
    probabilities = decoder.fit(*epochs(n_classes=n_classes)).predict_proba(values)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-6)
    assert list(decoder.classes_[probabilities.argmax(axis=1)]) == list(decoder.predict(values))
    assert decoder.score(values, labels) >= 0.9
    np.testing.assert_allclose(decoder.predict_proba(values[:1]), probabilities[:1], atol=1e-4)


def test_is_deterministic_and_ignores_the_unit(decoder):
    values, labels = epochs()
    first = decoder.fit(values, labels).predict_proba(values)
    np.testing.assert_array_equal(clone(decoder).fit(values, labels).predict_proba(values), first)
    assert list(clone(decoder).fit(values * 1e-6, labels).predict(values * 1e-6)) == list(decoder.predict(values))


def test_works_in_a_pipeline(decoder):
    assert (
        cross_val_score(make_pipeline(FunctionTransformer(), decoder), *epochs(), cv=2, scoring="roc_auc").mean() > 0.9
    )


@pytest.mark.parametrize("trouble", ["flat", "average reference", "few trials", "one channel"])
def test_survives_singular_data(decoder, trouble):
    values, labels = epochs(*{"few trials": (8, 20), "one channel": (24, 1)}.get(trouble, (24, 5)))
    if trouble == "flat":
        values[:, 3] = 7.0
    if trouble == "average reference":
        values -= values.mean(axis=1, keepdims=True)
    assert np.isfinite(decoder.fit(values, labels).predict_proba(values)).all()


def test_explains_bad_input(decoder):
    values, labels = epochs()
    with pytest.raises(NotFittedError):
        decoder.predict(values)
    for bad, message in (
        ((values[0], labels), "shape"),
        ((values * np.nan, labels), "NaN"),
        ((values, ["a"] * 36), "two or more"),
    ):
        with pytest.raises(BciError, match=message):
            decoder.fit(*bad)


def test_trains_locked_to_the_cue_is_stored_and_reported(kind, runs, unseen, tmp_path):
    recipe = Recipe(decoder=kind, settings=SMALL_SETTINGS.get(kind, {}), window_s=(0.5, 2), diagnostics=False)
    trained = train([first_seconds(run, 100) for run in runs], recipe=recipe, mode="cued")
    save_model(trained, tmp_path / "own.bci")
    events = offline_events(load_model(tmp_path / "own.bci"), first_seconds(unseen, 80))
    assert events == offline_events(trained, first_seconds(unseen, 80))
    assert of_type(events, "metrics")[-1]["accuracy"] >= 0.8


@pytest.mark.parametrize("name", ["csp", "ocsb-csp", "fgsft", "ctssp"])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_spatial_filters_and_patterns_are_rows_as_in_mne(name, n_classes):
    values, labels = epochs(n_classes=n_classes)
    mixing = np.eye(5) + np.random.default_rng(1).normal(0, 0.3, (5, 5))
    fitted = make_decoder(name, SMALL_SETTINGS.get(name)).set_params(sfreq=125.0).fit(mixing @ values, labels)
    assert fitted.filters_.shape == fitted.patterns_.shape == (len(fitted.filters_), 5)
    gains = np.sum(fitted.filters_ * fitted.patterns_, axis=1)
    assert (gains >= 0).all() if name == "ctssp" else np.allclose(gains, 1)
    # A pattern is a column of the mixing matrix, which a filter is not.
    likeness = np.abs(np.corrcoef(mixing.T[:n_classes], fitted.patterns_)[:n_classes, n_classes:])
    assert likeness.max() > 0.97


@pytest.mark.parametrize("path", sorted(ROOT.glob("models/*.toml")), ids=lambda path: path.name)
def test_published_recipes_learn(path):
    decoder = Recipe.from_file(path).cued_method().set_params(sfreq=125.0)
    if decoder.missing():
        pytest.skip(f"needs {decoder.missing()}")
    shorter = {
        "fgsft": {"band_widths_hz": (16,), "window_lengths_s": (1.0,)},
        "dsfe": {"band_width_hz": 10},
        "ctssp": {"most_rounds": 200},
    }
    assert decoder.set_params(**shorter.get(decoder.name, {})).fit(*epochs()).score(*epochs(seed=1)) >= 0.9


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        ("nope", {}, "Choose from"),
        ("csp", {"filters": 3}, "no setting"),
        ("csp", {"n_filters": "many"}, "integer"),
        ("csp", {"n_filters": 0}, "out of range"),
    ],
)
def test_explains_bad_settings(kind, settings, message):
    with pytest.raises(BciError, match=message):
        make_decoder(kind, settings).fit(*epochs())
