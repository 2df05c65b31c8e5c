"""Running slow work in workers, so that it can be cancelled and cannot disturb a session."""

import asyncio
import json
import logging
import re
import secrets
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, Field, ValidationError

from bci_online.errors import BciError, ConflictError, NotFoundError
from bci_online.live.restart_store import RestartStore
from bci_online.service import slow_work
from bci_online.service.refusals import Problem, problem_of
from bci_online.study.layout import split_name
from bci_online.workers import Worker

logger = logging.getLogger(__name__)

_REMEMBERED_JOBS, _REMEMBERED_RESULTS = 20, 64
_STOPPED = "The service was stopped during the training. Train again."
# Threads of their own: requests that wait here must not use up those that change sessions.
_TURNS = ThreadPoolExecutor(2, "worker")
_results: dict[object, Any] = {}
T = TypeVar("T")


async def in_worker(
    function: Callable[..., T], *arguments: object, timeout_s: float = 300, version: object = None
) -> T:
    """Call a function in a new worker, two at a time. Cancelled, as when the service stops, this kills the worker.

    With a `version` of its input, such as when a file was modified, the result is kept for the next such call.
    """
    if (key := (function, arguments, version)) not in _results:
        with closing(Worker()) as worker:
            result: T = await asyncio.wrap_future(
                _TURNS.submit(partial(worker.call, timeout_s=timeout_s), function, *arguments)
            )
        if version is None:
            return result
        for old in list(_results)[:-_REMEMBERED_RESULTS]:
            _results.pop(old, None)
        _results[key] = result
    kept: T = _results[key]
    return kept


class Job(BaseModel):
    id: str
    model: str = Field(description="It gets a number at the end if a file has taken this name meanwhile.")
    state: Literal["running", "done", "failed", "cancelled"] = "running"
    step: str = "Starting"
    progress: float = 0.0
    error: str | None = None
    problem: Problem | None = Field(default=None, description="The `error` as data.")
    dismissed: bool = Field(default=False, description="Whether someone at the console has seen how it ended.")
    sittings: set[str | None] = Field(default=set(), exclude=True, description="Who was sitting when it began.")


class Jobs:
    """One training at a time. One that was under way when the service last stopped is listed as failed."""

    def __init__(self, store: RestartStore) -> None:
        self.jobs: dict[str, Job] = {}
        self._store = store
        for job_id, text in store.kept("training").items():
            with suppress(ValidationError):
                self.jobs[job_id] = Job.model_validate_json(text)
            store.forget("training", job_id)
        self._lock = threading.Lock()
        self._files: set[Path] = set()
        self._running: tuple[Job, Worker, threading.Thread] | None = None

    @property
    def files_in_use(self) -> set[Path]:
        return self._files if self._running and self._running[0].state == "running" else set()

    def get(self, job_id: str) -> Job:
        if (job := self.jobs.get(job_id)) is None:
            raise NotFoundError(f"There is no training with the id {job_id!r}.")
        return job

    def start(self, output: Path, name: str, arguments: dict[str, Any], sittings: set[str | None]) -> Job:
        """Train a model into the file `output`, which the service calls `name`. `arguments` are those of `train`."""
        with self._lock:
            if self._running and self._running[0].state == "running":
                raise ConflictError("A training is under way. Wait for it, or cancel it.")
            job, worker = Job(id=secrets.token_hex(6), model=name, sittings=sittings), Worker()
            self._files = {*arguments["recordings"], *arguments["earlier"]}
            self._keep_as_interrupted(job)
            thread = threading.Thread(
                target=self._run, args=(job, worker, output, arguments), name="training", daemon=True
            )
            self.jobs = dict([*self.jobs.items(), (job.id, job)][-_REMEMBERED_JOBS:])
            self._running = (job, worker, thread)
            thread.start()
            return job

    def cancel(self, job: Job) -> None:
        with self._lock:
            if self._running and self._running[0] is job and job.state == "running":
                job.state = "cancelled"
                self._running[1].close()
                self._running[2].join(5)

    def forget(self, code: str) -> None:
        """Drop the ended trainings that name this participant or one of their files."""
        with self._lock:
            self.jobs = {
                job_id: job
                for job_id, job in self.jobs.items()
                if job.state == "running" or not re.search(rf"(?<![\w-]){code}(?![\w-])", f"{job.model} {job.error}")
            }

    def close(self) -> None:
        if self._running and (job := self._running[0]).state == "running":
            self.cancel(job)
            self._keep_as_interrupted(job)

    def _run(self, job: Job, worker: Worker, output: Path, arguments: dict[str, Any]) -> None:
        _train(job, worker, output, arguments)
        self._store.forget("training", job.id)

    def _keep_as_interrupted(self, job: Job) -> None:
        place = split_name(job.model)[0]
        failed = {"state": "failed", "error": _STOPPED, "participant": place and place.code}
        with suppress(OSError):
            self._store.keep("training", job.id, json.dumps(job.model_dump() | failed))


def _train(job: Job, worker: Worker, output: Path, arguments: dict[str, Any]) -> None:
    def follow(step: str, fraction: float) -> None:
        job.step, job.progress = step, fraction

    problem = None
    try:
        with closing(worker):
            file = worker.call(slow_work.train_to_file, output, arguments, progress=follow).name
        place = split_name(job.model)[0]
        job.model = place.name_of(file) if place else file
    except (BciError, OSError) as error:
        problem = problem_of(error)
    except Exception:
        logger.exception("Training failed")
        problem = Problem(detail="Training ended unexpectedly. See the service's log.")
    if job.state == "running":
        job.problem, job.error = problem, problem.detail if problem else None
        job.state = "failed" if problem else "done"
