"""Each paper's headline experiment, on the MOABB data set that it used."""

from typing import NamedTuple

from bci_online.cohorts.tasks import Scheme
from bci_online.errors import BciError, listing
from bci_online.training.settings.recipe import Recipe, builtin_recipe


class Experiment(NamedTuple):
    """A paper's data set, classes and scheme, and the accuracy that it `published`."""

    dataset: str
    classes: tuple[str, ...]
    scheme: Scheme
    published: float
    note: str


_HANDS = ("left_hand", "right_hand")
EXPERIMENTS = {
    "fgsft": Experiment(
        "BNCI2014_001", _HANDS, "across", 0.8368, "The paper averages six models that each leave out one training run."
    ),
    "ctssp": Experiment("BNCI2014_001", _HANDS, "across", 0.833, "The paper's cross-session figure."),
    "attention-tfcsp": Experiment("BNCI2014_001", (*_HANDS, "feet", "tongue"), "across", 0.7928, "Four classes."),
    "ocsb-csp": Experiment(
        "BNCI2003_004",
        ("right_hand", "feet"),
        "within",
        0.908,
        "Our folds are contiguous blocks, of the labelled trials alone: MOABB leaves out the others.",
    ),
}


def paper_experiment(name: str) -> tuple[Experiment, Recipe]:
    if name == "dsfe":
        raise BciError(
            "MOABB does not have the five-finger recordings of Kaya et al. on which DSFE "
            "scored 50.64%. Save them as one "
            "folder for each subject, and run: bci-online benchmark FOLDER --recipe models/dsfe.toml --classes ..."
        )
    if name not in EXPERIMENTS:
        raise BciError(f"--paper must be one of {listing(EXPERIMENTS)}, but is {name!r}.")
    recipe = builtin_recipe(name)
    if name == "ocsb-csp":  # this data set's trials last 3.5 s, which gives four windows of 2 s
        recipe = recipe.changed(window_s=(0.0, 3.5), settings=recipe.settings | {"n_windows": 4, "window_share": 4 / 7})
    return EXPERIMENTS[name], recipe
