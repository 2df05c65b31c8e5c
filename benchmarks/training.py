"""A whole `train` on one real subject, from the command line, and how soon `--help` answers."""

import tempfile
from pathlib import Path

from benchmarks.common import BCI_ONLINE, GRASP, measured_run, real_subjects


def main():
    for files in real_subjects()[1:2]:
        with tempfile.TemporaryDirectory() as folder:
            seconds, peak_gb = measured_run(
                *BCI_ONLINE, "train", *files, "--classes", GRASP, "-o", Path(folder, "model.bci")
            )
        print(f"`train` on the {len(files)} runs of {files[0].parent.name} takes {seconds:.0f} s and {peak_gb:.2f} GB.")
    print(f"`--help` takes {measured_run(*BCI_ONLINE, '--help')[0]:.2f} s.")
