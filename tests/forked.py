"""Python in a process of its own, without the seconds that a new interpreter spends on imports and compiled loops.

Each process is forked from one server, which has imported `tests/warm.py`. So are the service's workers.
"""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from functools import cache
from multiprocessing import connection, forkserver
from pathlib import Path
from unittest import mock

CAN_FORK = sys.platform == "linux"


@cache
def _context():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.warm"])
    with mock.patch.dict(os.environ, PYTHONPATH=str(Path(__file__).parents[1])):
        forkserver.ensure_running()
    return context


def _call_with(environment, target, *arguments):
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir = None
    target(*arguments)


def new_process(target, args, daemon=False, env=None):
    """Like `multiprocessing.Process`. It gets this process's present environment, or `env`."""
    return _context().Process(target=_call_with, args=(dict(env or os.environ), target, *args), daemon=daemon)


def _become_python(arguments, cwd, outputs):
    """Do what `python` does with these arguments: `-m MODULE`, `-c CODE` or a file, and then its own."""
    os.chdir(cwd)
    for descriptor, output in outputs.items():
        os.dup2(output.fileno(), descriptor)
        output.close()
    sys.stdout, sys.stderr = (open(number, "w", 1, "utf-8", closefd=False) for number in (1, 2))  # noqa: SIM115
    sys.path.insert(0, str(cwd))
    sys.argv = arguments[1:] if arguments[0] in ("-m", "-c") else arguments
    if arguments[0] == "-m":
        runpy.run_module(arguments[1], run_name="__main__")
    elif arguments[0] == "-c":
        exec(arguments[1], {"__name__": "__main__"})
    else:
        runpy.run_path(arguments[0], run_name="__main__")


class Forked:
    """What the tests use of `subprocess.Popen`, in text mode. Each output is `PIPE`, an open file or None."""

    def __init__(self, arguments, cwd=None, env=None, stdout=None, stderr=None):
        outputs, self._pipes = {}, ExitStack()
        for descriptor, name, wanted in ((1, "stdout", stdout), (2, "stderr", stderr)):
            if wanted == subprocess.PIPE:
                ours, theirs = os.pipe()
                setattr(self, name, self._pipes.enter_context(open(ours, encoding="utf-8")))  # noqa: SIM115
            else:
                theirs = os.dup(wanted.fileno() if wanted else descriptor)
            outputs[descriptor] = connection.Connection(theirs)  # which can be sent to another process
        self._process = new_process(_become_python, (arguments, cwd or Path.cwd(), outputs), env=env)
        self._process.start()
        self.pid, self.kill, self.terminate = self._process.pid, self._process.kill, self._process.terminate
        for output in outputs.values():
            output.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._pipes.close()
        self.wait()

    def send_signal(self, number):
        with suppress(ProcessLookupError):
            os.kill(self.pid, number)

    def wait(self, timeout=None):
        self._process.join(timeout)
        assert self._process.exitcode is not None, "the process did not end"
        return self._process.exitcode
