"""The decoders among MNE and scikit-learn, and the papers' recipes."""

import mne
import numpy as np
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.utils import estimator_checks, get_tags

from bci_online import BciError
from bci_online.cohorts import cohorts
from bci_online.cohorts.papers import paper_experiment
from bci_online.decoders import CSP, FGSFT, OCSBCSP
from bci_online.decoders.registry import decoder_classes
from bci_online.intake.channels import Column, plan_layout
from bci_online.recordings.assembly import ReadOptions
from tests.support import SMALL_SETTINGS

LABELS = np.arange(40) % 2


def epochs_at(sfreq):
    """The classes differ only at 11 Hz, which a rate taken for a quarter of itself puts below every band."""
    rng, times = np.random.default_rng(0), np.arange(round(1.5 * sfreq)) / sfreq
    values = rng.normal(size=(40, 4, len(times)))
    values[np.arange(40), 2 * LABELS] += 0.6 * np.sin(2 * np.pi * 11 * times + rng.uniform(0, 6, (40, 1)))
    info = mne.create_info(["C3", "Cz", "C4", "STI"], sfreq, ["eeg"] * 3 + ["stim"])
    return mne.EpochsArray(1e-5 * values, info, verbose="error")


def test_epochs_bring_their_rate_and_names_also_inside_cross_validation():
    epochs = epochs_at(1000.0)
    assert cross_val_score(CSP(), epochs, LABELS, cv=2, error_score="raise").mean() >= 0.9
    fitted = CSP().fit(epochs, LABELS)
    assert (fitted.sfreq_, fitted.ch_names_, fitted.sfreq) == (1000, ("C3", "Cz", "C4"), 250)
    reordered = epochs.copy().reorder_channels(["C4", "C3", "Cz"])
    np.testing.assert_array_equal(fitted.predict_proba(reordered), fitted.predict_proba(epochs))
    with pytest.raises(BciError, match="fitted at 1000 Hz"):
        fitted.predict(epochs_at(500.0))


@pytest.mark.parametrize("name", sorted(decoder_classes()))
def test_numpy_integers_are_settings_like_any_other(name):
    kind = decoder_classes()[name]
    if missing := kind.missing():
        pytest.skip(missing)
    usual = kind(**SMALL_SETTINGS.get(name, {})).get_params()
    as_numpy = {key: np.int64(value) if type(value) is int else value for key, value in usual.items()}
    assert kind(**as_numpy | {"sfreq": np.int64(128)}).fit(epochs_at(128.0).get_data("eeg"), LABELS).sfreq_ == 128


def test_a_failed_fit_leaves_it_unfitted():
    epochs = epochs_at(128.0)
    decoder = CSP().fit(epochs, LABELS).set_params(n_filters=0)
    with pytest.raises(BciError):
        decoder.fit(epochs, LABELS)
    with pytest.raises(NotFittedError):
        decoder.predict(epochs)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("name", sorted(decoder_classes()))
def test_the_checks_of_scikit_learn_that_need_no_2d_input_pass(name):
    decoder = decoder_classes()[name]()
    tags = get_tags(decoder).input_tags
    assert (tags.three_d_array, tags.two_d_array) == (True, False)
    estimator_checks.check_estimator(decoder)
    for check in (
        "no_attributes_set_in_init",
        "parameters_default_constructible",
        "get_params_invariance",
        "set_params",
        "estimators_unfitted",
        "valid_tag_types",
    ):
        getattr(estimator_checks, f"check_{check}")(name, decoder)


def test_the_ocsb_experiment_has_the_papers_windows_and_channels():
    recipe = paper_experiment("ocsb-csp")[1]
    method = recipe.cued_method()
    assert (recipe.window_s, method.n_windows, round(3.5 * method.window_share, 6)) == ((0, 3.5), 4, 2)
    values = epochs_at(128.0).get_data()
    values[:, 3] = np.random.default_rng(1).normal(0, 1e-5, values[:, 3].shape)
    values[:20, 0] += values[:20, 1] + values[:20, 2]
    values[20:, 1] += values[20:, 0] + values[20:, 2]
    fitted = OCSBCSP(sfreq=128, n_channels=method.n_channels, **SMALL_SETTINGS["ocsb-csp"]).fit(values, LABELS)
    assert fitted.classifier_.features.filters.any(axis=0).tolist() == [True, True, False, False]


def test_the_berlin_caps_old_names_are_electrodes():
    old = [f"{row}{number}" for row in ("CFC", "PCP") for number in range(1, 9)]
    old += ["FAF1", "FAF2", "FAF5", "FAF6", "FFC7", "FFC8", "CCP7", "CCP8", "OPO1", "OPO2"]
    names = [*old, *mne.channels.make_standard_montage("biosemi64").ch_names]
    assert plan_layout([Column(name) for name in names]).names == tuple(names)


def test_fgsft_can_take_its_folds_from_the_runs():
    assert paper_experiment("fgsft")[1].cued_method().n_folds == 0
    epochs = epochs_at(128.0)
    assert FGSFT(n_folds=0, **SMALL_SETTINGS["fgsft"]).fit(epochs, LABELS).score(epochs, LABELS) >= 0.9


@pytest.mark.filterwarnings("ignore")
def test_a_data_sets_terms_are_accepted_only_on_request(monkeypatch):
    pytest.importorskip("moabb")
    assert [cohorts._moabb_dataset("Shin2017A", wanted).accept for wanted in (False, True)] == [False, True]

    def refuse(*arguments):
        raise AttributeError("You must accept licence term to download this dataset")

    monkeypatch.setattr(type(cohorts._moabb_dataset("Shin2017A")), "get_data", refuse)
    with pytest.raises(BciError, match="--accept-terms"):
        cohorts.find_subjects("Shin2017A", ["1"])[0].load(ReadOptions())
