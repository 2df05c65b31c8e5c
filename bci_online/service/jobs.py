"""Slow work, in processes of its own, so that it can be cancelled and cannot disturb a session."""

import asyncio
import json
import secrets
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel

from bci_online.errors import BciError, ConflictError, NotFoundError

_REMEMBERED = 20
_COMMAND_S = 300
# Threads of their own: requests that wait here must not use up those that change sessions.
_COMMANDS = ThreadPoolExecutor(2, "command")
_POLITELY = (
    "import os, runpy, sys; hasattr(os, 'nice') and os.nice(10); runpy.run_module(sys.argv.pop(1), None, '__main__')"
)
T = TypeVar("T")


async def in_turn(work: Callable[..., T], *arguments: object) -> T:
    """Do work that calls `run_command`, two at a time."""
    return await asyncio.wrap_future(_COMMANDS.submit(work, *arguments))


def run_command(*arguments: str, module: str = "bci_online", timeout_s: float = _COMMAND_S) -> str:
    """Run one of this package's commands in another process at low priority, and return what it prints."""
    command = [sys.executable, "-P", "-X", "utf8", "-c", _POLITELY, module, *arguments]
    try:
        done = subprocess.run(
            command, capture_output=True, encoding="utf-8", timeout=timeout_s, stdin=subprocess.DEVNULL
        )
    except subprocess.TimeoutExpired:
        raise BciError(f"That took more than {timeout_s:g} s, and was given up.") from None
    if done.returncode:
        raise BciError(done.stderr.strip().rpartition("\n")[2].removeprefix("Error: "))
    return done.stdout


class Job(BaseModel):
    id: str
    model: str
    state: Literal["running", "done", "failed", "cancelled"] = "running"
    step: str = "Starting"
    progress: float = 0.0
    error: str | None = None


class Jobs:
    """One training at a time."""

    def __init__(self) -> None:
        self.jobs: dict[str, Job] = {}
        self._lock = threading.Lock()
        self._files: set[Path] = set()
        self._running: tuple[Job, subprocess.Popen[str], threading.Thread] | None = None

    @property
    def files_in_use(self) -> set[Path]:
        return self._files if self._running and self._running[0].state == "running" else set()

    def get(self, job_id: str) -> Job:
        if (job := self.jobs.get(job_id)) is None:
            raise NotFoundError(f"There is no training with the id {job_id!r}.")
        return job

    def start(self, output: Path, name: str, arguments: dict[str, Any]) -> Job:
        """`arguments` are those of `train`, as JSON."""
        with self._lock:
            if self._running and self._running[0].state == "running":
                raise ConflictError("A training is under way. Wait for it, or cancel it.")
            job = Job(id=secrets.token_hex(6), model=name)
            self._files = {Path(own) for own in (*arguments["recordings"], *arguments["earlier"])}
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "bci_online.service.trainer"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            request = json.dumps({"output": str(output), **arguments})
            thread = threading.Thread(target=_follow, args=(job, process, request), name="training", daemon=True)
            self.jobs = dict([*self.jobs.items(), (job.id, job)][-_REMEMBERED:])
            self._running = (job, process, thread)
            thread.start()
            return job

    def cancel(self, job: Job) -> None:
        with self._lock:
            if self._running and self._running[0] is job and job.state == "running":
                job.state = "cancelled"
                self._running[1].kill()
                self._running[2].join(5)

    def close(self) -> None:
        if self._running:
            self.cancel(self._running[0])


def _follow(job: Job, process: subprocess.Popen[str], request: str) -> None:
    assert process.stdin is not None
    assert process.stdout is not None
    try:
        with process:
            print(request, file=process.stdin, flush=True)
            for line in process.stdout:
                news = json.loads(line)
                job.step, job.progress = news.get("step", job.step), news.get("progress", job.progress)
                job.error = news.get("error")
    except BrokenPipeError:
        pass  # cancelled before it had read its request
    if job.state == "running":
        if process.returncode:
            job.error = job.error or "Training ended unexpectedly, perhaps for lack of memory. See the service's log."
        job.state = "failed" if process.returncode else "done"
