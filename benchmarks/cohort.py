"""The time and the memory of `cohort`, against the number of simulated people."""

import tempfile
from pathlib import Path

from bci_online.recordings.writing import write_recording
from bci_online.simulation.simulator import Subject, simulate
from benchmarks.common import BCI_ONLINE, measured_run, show


def main():
    rows, n_written = [], 0
    with tempfile.TemporaryDirectory() as name:
        for n_people in (10, 25, 100):
            for number in range(n_written, n_written := n_people):
                write_recording(simulate(Subject(number=number), 1, 40), Path(name, f"people/P{number}/run.xdf"))
            command = ("cohort", "people", "--jobs", "1", "-o", f"{n_people}.bci")
            rows.append((n_people, *measured_run(*BCI_ONLINE, *command, cwd=name)))
    show(("People", "Seconds", "Memory (GB)"), *rows)
