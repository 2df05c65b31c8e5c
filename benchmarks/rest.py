"""False commands from people who only sit still, by default models that have seen none of that rest."""

import os
from dataclasses import replace
from pathlib import Path

from joblib import Parallel, delayed

from bci_online import evaluate, read_recording, train
from bci_online.intake.markers import Marker
from benchmarks.common import show
from benchmarks.panel import PROTOCOLS

TASKS = {"physionet-left-right": (4, 8, 12), "physionet-fists-feet": (6, 10, 14)}
EYES = {"open": 1, "closed": 2}
CUE_EVERY_S = 5


def runs_of(data, person, numbers):
    return [path for number in numbers for path in data.glob(f"eegmmidb*/**/{person}R{number:02}.edf")]


def cued_commands(model, path):
    """Whether each cue becomes a command, if one is laid over the rest every 5 s."""
    run, decisions = read_recording(path), []
    step = round(CUE_EVERY_S * run.sfreq)
    cues = [Marker(sample, model.cues.markers[0][0]) for sample in range(step, len(run.samples) - step, step)]
    evaluate(model, replace(run, markers=tuple(cues), marker_sources=()), commands="cued", on_event=decisions.append)
    return [event.command for event in decisions if event.type == "decision" and event.kind == "cued"]


def score(data, person, task):
    model = train(runs_of(data, person, TASKS[task]), protocol=PROTOCOLS / f"{task}.toml", n_jobs=1)
    paths = runs_of(data, person, EYES.values())
    results = [evaluate(model, path).self_paced for path in paths]
    cued = [cued_commands(model, path) for path in paths]
    return (
        person,
        task,
        *(result.false_commands for result in results),
        sum(result.quiet_min for result in results),
        *(f"{sum(commands)} of {len(commands)}" for commands in cued),
    )


def main():
    data = Path(os.environ.get("BCI_ONLINE_DATA", ""), "data")
    people = sorted({path.name[:4] for path in data.glob("eegmmidb-rest/*.edf")})
    jobs = [(person, task) for task in TASKS for person in people if runs_of(data, person, TASKS[task])]
    if not jobs:
        print("Skipped: BCI_ONLINE_DATA does not hold data/eegmmidb-rest.")
        return
    rows = Parallel(-1)(delayed(score)(data, *job) for job in jobs)
    self_paced, cued = ([f"{kind}, eyes {eyes}" for eyes in EYES] for kind in ("Commands", "Cued commands"))
    show(("", "Task", *self_paced, "Minutes", *cued), *rows)
