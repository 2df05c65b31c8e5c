"""Slow work, in processes of its own, so that it can be cancelled and cannot disturb a session."""

import asyncio
import json
import os
import secrets
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar, copy_context
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, Field

from bci_online.errors import BciError, ConflictError, NotFoundError
from bci_online.study.layout import split_name

_REMEMBERED = 20
_COMMAND_S, _CHECK_S = 300, 0.2
# Threads of their own: requests that wait here must not use up those that change sessions.
_COMMANDS = ThreadPoolExecutor(2, "command")
_CALLED_OFF = ContextVar[threading.Event]("called_off")
T = TypeVar("T")


async def in_turn(work: Callable[..., T], *arguments: object) -> T:
    """Do work that calls `run_command`, two at a time. Cancelled, as when the service stops, it kills the command."""
    called_off, context = threading.Event(), copy_context()
    context.run(_CALLED_OFF.set, called_off)
    try:
        return await asyncio.wrap_future(_COMMANDS.submit(lambda: context.run(work, *arguments)))
    finally:
        called_off.set()


def _output_of(process: subprocess.Popen[str], timeout_s: float) -> tuple[str, str]:
    called_off, deadline = _CALLED_OFF.get(threading.Event()), time.monotonic() + timeout_s
    while not called_off.is_set() and time.monotonic() < deadline:
        with suppress(subprocess.TimeoutExpired):
            return process.communicate(timeout=_CHECK_S)
    process.kill()
    if called_off.is_set():
        raise BciError("That was called off.")
    raise BciError(f"That took more than {timeout_s:g} s, and was given up.")


def run_command(*arguments: str, module: str = "bci_online", timeout_s: float = _COMMAND_S) -> str:
    """Run one of this package's commands in another process at low priority, and return what it prints."""
    command = [sys.executable, "-P", "-X", "utf8", "-m", "bci_online.service.child", module, *arguments]
    child_end, our_end = os.pipe()  # stays open for as long as this process lives
    with (
        open(child_end, "rb") as lifeline,
        open(our_end, "wb"),
        subprocess.Popen(
            command, stdin=lifeline, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8"
        ) as process,
    ):
        printed, errors = _output_of(process, timeout_s)
    if process.returncode:
        raise BciError(errors.strip().rpartition("\n")[2].removeprefix("Error: "))
    return printed


class Job(BaseModel):
    id: str
    model: str = Field(description="It gets a number at the end if a file has taken this name meanwhile.")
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
                if file := news.get("file"):
                    place = split_name(job.model)[0]
                    job.model = place.name_of(file) if place else file
    except BrokenPipeError:
        pass  # cancelled before it had read its request
    if job.state == "running":
        if process.returncode:
            job.error = job.error or "Training ended unexpectedly, perhaps for lack of memory. See the service's log."
        job.state = "failed" if process.returncode else "done"
