"""Where people wait, as whole commands, beside an earlier release. The two take turns, and the best of each counts."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import replace
from pathlib import Path

from bci_online.recordings.writing import write_recording
from bci_online.simulation.simulator import Subject, montage, simulate
from benchmarks.common import GRASP, measured_run, real_subjects, show
from benchmarks.panel import PROTOCOLS, people

RELEASE = "b6c4f60"
LONG_S = 20  # a shorter command is run twice
CHECKOUT = Path(__file__).parents[1]


def unpacked_release(folder):
    archive = subprocess.run(["git", "archive", RELEASE, "bci_online"], cwd=CHECKOUT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def simulated_files(folder, subject, n_trials):
    paths = [folder / f"{len(subject.channels)}-{n_trials}-{seed}.xdf" for seed in (1, 2)]
    for seed, path in enumerate(paths):
        write_recording(simulate(subject, seed, n_trials // 2), path)
    return paths


class Version:
    """A tree of the package, with a folder of its own for models and compiled loops."""

    def __init__(self, tree, folder):
        self.folder = folder
        folder.mkdir()
        self.environment = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(folder / "compiled")}

    def run(self, *arguments):
        """A command's seconds and peak gigabytes."""
        return measured_run(sys.executable, "-m", "bci_online", *arguments, cwd=self.folder, env=self.environment)

    def retraining_s(self, *arguments):
        script = Path(__file__).with_name("retraining.py")
        command = [sys.executable, "-P", script, *arguments]
        printed = subprocess.run(command, env=self.environment, capture_output=True, check=True).stdout
        return list(map(float, printed.split()))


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


def best_in_turns(versions, measure):
    turns = [[measure(version) for version in versions]]
    if turns[0][0][0] < LONG_S:
        turns.append([measure(version) for version in versions])
    return [min(of_version) for of_version in zip(*turns, strict=True)]


def main():
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        versions = [Version(unpacked_release(folder / "release"), folder / "then"), Version(CHECKOUT, folder / "now")]
        first = ("train", *simulated_files(folder, Subject(), 40), "-o", "first.bci")
        extra_s = [version.run(*first)[0] - version.run(*first)[0] for version in versions]
        rows.append(("The first `train`, more than the next", *extra_s, "", ""))
        for label, arguments in commands(folder).items():
            then, now = best_in_turns(versions, lambda version, arguments=arguments: version.run(*arguments))
            rows.append((label, then[0], now[0], then[1], now[1]))
        for person in people("cybathlon"):
            files = (PROTOCOLS / "cybathlon.toml", str(len(person.files)), *person.files, *person.later)
            whole, update = zip(*(version.retraining_s(*files) for version in versions), strict=True)
            rows += [("A session's first retraining, one core", *whole, "", ""), ("The next", *update, "", "")]
    heading = ("Work", f"{RELEASE} (s)", "Now (s)", "Times faster", f"{RELEASE} (GB)", "Now (GB)")
    show(heading, *((label, then, now, then / now, *memory) for label, then, now, *memory in rows))
