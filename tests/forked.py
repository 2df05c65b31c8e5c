"""The command line in a process of its own, without the seconds that a new interpreter spends on its libraries.

Each process is forked from a server that has loaded the libraries and nothing of bci-online, so a command still has to
import all that it needs of the package.
"""

import multiprocessing
import os
import runpy
import sys
import tempfile
from pathlib import Path
from subprocess import CompletedProcess

LIBRARIES = [
    "fastapi",
    "matplotlib.figure",
    "mne.io",
    "numba",
    "pandas",
    "scipy.signal",
    "sklearn.linear_model",
    "typer",
]
CAN_FORK = sys.platform == "linux"


def _become_the_command(arguments, cwd, environment, outputs, most_bytes):
    if most_bytes:
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate(outputs, 1):
        with path.open("wb") as file:
            os.dup2(file.fileno(), descriptor)
    sys.argv[1:] = arguments
    runpy.run_module("bci_online", run_name="__main__")


def run_forked(arguments, timeout, cwd=None, most_bytes=None):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(LIBRARIES)
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, name) for name in ("stdout", "stderr")]
        child = context.Process(
            target=_become_the_command, args=(arguments, cwd or Path.cwd(), dict(os.environ), outputs, most_bytes)
        )
        child.start()
        try:
            child.join(timeout)
            assert child.exitcode is not None, f"{arguments} did not end"
        finally:
            child.kill()
            child.join()
        return CompletedProcess(arguments, child.exitcode, *(path.read_text() for path in outputs))
