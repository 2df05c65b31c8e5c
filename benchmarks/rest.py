"""False commands from people who only sit still, by default models that have seen none of that rest."""

import os
from pathlib import Path

from joblib import Parallel, delayed

from bci_online import evaluate, train
from benchmarks.common import show
from benchmarks.panel import PROTOCOLS

TASKS = {"physionet-left-right": (4, 8, 12), "physionet-fists-feet": (6, 10, 14)}
EYES = {"open": 1, "closed": 2}


def runs_of(data, person, numbers):
    return [path for number in numbers for path in data.glob(f"eegmmidb*/**/{person}R{number:02}.edf")]


def score(data, person, task):
    model = train(runs_of(data, person, TASKS[task]), protocol=PROTOCOLS / f"{task}.toml", n_jobs=1)
    results = [evaluate(model, runs_of(data, person, [number])).self_paced for number in EYES.values()]
    return person, task, *(result.false_commands for result in results), sum(result.quiet_min for result in results)


def main():
    data = Path(os.environ.get("BCI_ONLINE_DATA", ""), "data")
    people = sorted({path.name[:4] for path in data.glob("eegmmidb-rest/*.edf")})
    jobs = [(person, task) for task in TASKS for person in people if runs_of(data, person, TASKS[task])]
    if not jobs:
        print("Skipped: BCI_ONLINE_DATA does not hold data/eegmmidb-rest.")
        return
    rows = Parallel(-1)(delayed(score)(data, *job) for job in jobs)
    show(("", "Task", *(f"Commands, eyes {eyes}" for eyes in EYES), "Minutes"), *rows)
