"""What adaptation recovers on a simulated second day, and what it costs where it should do nothing."""

from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from bci_online.cohorts.tasks import bare_core
from bci_online.decoders.registry import decoder_classes
from bci_online.evaluation.evaluate import Overrides, score
from bci_online.simulation.simulator import Subject, simulate
from bci_online.training.settings.protocol import Protocol
from bci_online.training.settings.recipe import Recipe
from benchmarks.common import show

N_SUBJECTS = 2
CASES = ("Same day", "Second day", "After 5 min of rest", "After 40 of one class")


def accuracies(decoder, number):
    subject, protocol = Subject(number=number), Protocol(classes={"left": "left", "right": "right"})
    core = bare_core(
        [simulate(subject, 0, 60)], protocol, Recipe(decoder=decoder, mode="cued", diagnostics=False, adapt=True)
    )
    repeated = simulate(subject, 3, order=["left"] * 40 + ["left", "right"] * 10)
    tests = (
        simulate(subject, 1, 60),
        simulate(replace(subject, day=2), 1, 60),
        simulate(subject, 2, 20, baseline_s=300),
        replace(repeated, markers=repeated.markers[40:]),
    )
    return [[100 * score(core, [test], Overrides(adapt)).accuracy for adapt in (False, True)] for test in tests]


def main():
    names = [name for name, kind in decoder_classes().items() if not kind.missing() and name != "auto"]
    results = Parallel(-1)(delayed(accuracies)(name, number) for name in names for number in range(N_SUBJECTS))
    rows = []
    for name, means in zip(
        names, np.reshape(results, (len(names), N_SUBJECTS, len(CASES), 2)).mean(axis=1), strict=True
    ):
        recovered = (means[1, 1] - means[1, 0]) / (means[0, 0] - means[1, 0])
        rows.append((name, *(f"{off:.0f} → {on:.0f}" for off, on in means), f"{recovered:.0%}"))
    show(("Accuracy (%), without → with", *CASES, "Loss recovered"), *rows)
