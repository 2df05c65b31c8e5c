"""What the quick fits cost in accuracy, against the whole search and the converged solver: runs 1-3 to run 4."""

import numpy as np
from joblib import Parallel, delayed

from bci_online import read_recording
from bci_online.cohorts.tasks import bare_core
from bci_online.evaluation.evaluate import score
from bci_online.training.settings.protocol import Protocol, parse_classes
from bci_online.training.settings.recipe import Recipe, builtin_recipe
from benchmarks.common import GRASP, real_subjects, show

PUBLISHED = {name: builtin_recipe(name).settings for name in ("fgsft", "ctssp")}
SOLVER_SETTINGS = ("most_rounds", "tolerance", "stride")
VARIANTS = {
    "FGSFT, default": ("fgsft", {}),
    "FGSFT, the paper's settings and Algorithm 2": ("fgsft", PUBLISHED["fgsft"]),
    "CTSSP, default": ("ctssp", {}),
    "CTSSP, run to its tolerance": ("ctssp", {key: PUBLISHED["ctssp"][key] for key in SOLVER_SETTINGS}),
}


def accuracy(files, decoder, settings):
    *training, test = map(read_recording, files)
    recipe = Recipe(decoder=decoder, settings=settings, mode="cued", diagnostics=False)
    return 100 * score(bare_core(training, Protocol(classes=parse_classes(GRASP)), recipe), [test]).accuracy


def main():
    if subjects := real_subjects():
        jobs = (delayed(accuracy)(files, *variant) for variant in VARIANTS.values() for files in subjects)
        table = np.reshape(Parallel(-1)(jobs), (len(VARIANTS), -1))
        show(
            ("Accuracy (%)", "Mean", *(files[0].parent.name for files in subjects)),
            *((name, row.mean(), *row) for name, row in zip(VARIANTS, table, strict=True)),
        )
