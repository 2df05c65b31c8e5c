"""`cohort`: its time and memory against the number of simulated people, and a real person whose classes are swapped."""

import os
import tempfile
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from bci_online import evaluate, train
from bci_online.cohorts.building import learn_cohort
from bci_online.cohorts.cohorts import find_subjects
from bci_online.cohorts.runner import Spread
from bci_online.cohorts.tasks import first_trials
from bci_online.recordings.writing import write_recording
from bci_online.simulation.simulator import Subject, simulate
from bci_online.training.settings.recipe import Recipe
from benchmarks.common import BCI_ONLINE, measured_run, show
from benchmarks.panel import people


def when_swapped(person, prior):
    """Accuracy without the prior and with it, when each class has the other's cues. Each run is held out in turn."""
    classes, rows = person.protocol.classes, []
    swapped = person.protocol.changed(classes=dict(zip(reversed(classes), classes.values(), strict=True)))
    options = {"protocol": swapped, "recipe": {"diagnostics": False, "mode": "cued"}, "n_jobs": 1}
    for runs, held_out in person.splits():
        own = first_trials(runs, swapped.cues(), 20)
        rows.append([evaluate(train(own, prior=start, **options), held_out).accuracy for start in (None, prior)])
    return 100 * np.mean(rows, axis=0)


def swapped_classes():
    rows = []
    for dataset in ("ds003810", "eegmmidb-left-right"):
        if persons := people(dataset):
            members = find_subjects(str(Path(os.environ["BCI_ONLINE_DATA"], "data", dataset)), None, False)
            priors = learn_cohort(members, persons[0].protocol, Recipe(), Spread(-1)).models_for(members)
            found = Parallel(-1)(delayed(when_swapped)(*pair) for pair in zip(persons, priors, strict=True))
            rows.append((dataset, *np.mean(found, axis=0).tolist()))
    show(("Classes swapped, 20 own trials", "Without the prior (%)", "With it (%)"), *rows)


def by_size():
    rows, n_written = [], 0
    with tempfile.TemporaryDirectory() as name:
        for n_people in (10, 25, 100):
            for number in range(n_written, n_written := n_people):
                write_recording(simulate(Subject(number=number), 1, 40), Path(name, f"people/P{number}/run.xdf"))
            command = ("cohort", "people", "--jobs", "1", "-o", f"{n_people}.bci")
            rows.append((n_people, *measured_run(*BCI_ONLINE, *command, cwd=name)))
    show(("People", "Seconds", "Memory (GB)"), *rows)


def main():
    by_size()
    swapped_classes()
