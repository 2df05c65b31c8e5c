"""Where people wait, as whole commands. A short one is run twice, and the better time counts."""

import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from bci_online import read_recording, train
from bci_online.learning.loop import RetrainingInput
from bci_online.learning.retraining import Retrainer
from bci_online.recordings.writing import write_recording
from bci_online.simulation.simulator import Subject, montage, simulate
from benchmarks.common import BCI_ONLINE, GRASP, measured_run, real_subjects, show
from benchmarks.panel import people

LONG_S = 20


def simulated_files(folder, subject, n_trials):
    paths = [folder / f"{len(subject.channels)}-{n_trials}-{seed}.xdf" for seed in (1, 2)]
    for seed, path in enumerate(paths):
        write_recording(simulate(subject, seed, n_trials // 2), path)
    return paths


def commands(folder):
    """By name. A command may use the model of an earlier one."""
    found, small = {}, Subject()
    for runs in real_subjects()[1:2]:
        for n_runs in (4, 2):
            found[f"`train`, {n_runs} runs of ds003810"] = (
                "train",
                *runs[:n_runs],
                "--classes",
                GRASP,
                "-o",
                "real.bci",
            )
        found["`evaluate`, one run"] = ("evaluate", "real.bci", runs[2])
        calibration = [part for run in runs[:2] for part in ("--calibration", run)]
        found["`evaluate --learn`, two runs"] = ("evaluate", "real.bci", *runs[2:], "--learn", *calibration)
    long, dense = (
        simulated_files(folder, small, 400),
        simulated_files(folder, replace(small, channels=montage(128)), 120),
    )
    found["`train`, 12 channels, 400 trials"] = ("train", *long, "-o", "long.bci")
    found["`evaluate`, 25 minutes"] = ("evaluate", "long.bci", long[0])
    found["`train`, 128 channels, 120 trials"] = ("train", *dense, "-o", "dense.bci")
    return found


def retrainings_s(person):
    """The processor seconds of a session's first retraining, and of the update one run later."""
    model = train(person.files, protocol=person.protocol, n_jobs=1)
    calibration, later = (
        [read_recording(path, channels=model.channels) for path in own] for own in (person.files, person.later)
    )
    retrainer = Retrainer()
    for today, n_scored in ((later[:-1], 45), (later, 55)):
        with threadpool_limits(1):
            began = time.process_time()
            model = retrainer.study(RetrainingInput(model, today, calibration, n_scored // 2, n_scored)).model
        yield time.process_time() - began


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "compiled")}

        def run(arguments):
            return measured_run(*BCI_ONLINE, *arguments, cwd=folder, env=environment)

        first = ("train", *simulated_files(folder, Subject(), 40), "-o", "first.bci")
        rows = [("The first `train`, more than the next", run(first)[0] - run(first)[0], "")]
        for label, arguments in commands(folder).items():
            once = run(arguments)
            rows.append((label, *(min(once, run(arguments)) if once[0] < LONG_S else once)))
    for person in people("cybathlon"):
        whole, update = retrainings_s(person)
        rows += [("A session's first retraining, one core", whole, ""), ("The next", update, "")]
    show(("Work", "Seconds", "Memory (GB)"), *rows)
