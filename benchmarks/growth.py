"""Time and memory of whole commands at ten times the trials and the recording length, and at 128 channels."""

import tempfile
from dataclasses import replace
from pathlib import Path

from bci_online.recordings.writing import write_recording
from bci_online.simulation.simulator import Subject, montage, simulate
from benchmarks.common import BCI_ONLINE, measured_run, show


def main():
    rows = []
    with tempfile.TemporaryDirectory() as name:

        def written(subject, n_trials):
            paths = [Path(name, f"{len(subject.channels)}-{n_trials}-{seed}.xdf") for seed in (1, 2)]
            for seed, path in enumerate(paths):
                write_recording(simulate(subject, seed, n_trials // 2), path)
            return paths

        model, small = Path(name, "model.bci"), Subject()
        few, many = written(small, 40), written(small, 400)
        for label, files in (("400 trials", many), ("40 trials", few)):
            rows.append((f"train, {label}, 12 channels", *measured_run(*BCI_ONLINE, "train", *files, "-o", model)))
        for label, files in (("25 min", many), ("2.5 min", few)):
            rows.append((f"evaluate, {label}", *measured_run(*BCI_ONLINE, "evaluate", model, files[0])))
        dense = written(replace(small, channels=montage(128)), 120)
        rows.append(("train, 120 trials, 128 channels", *measured_run(*BCI_ONLINE, "train", *dense, "-o", model)))
    show(("Command", "Time (s)", "Peak memory (GB)"), *rows)
