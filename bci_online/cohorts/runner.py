"""Running many tasks on local cores or a Dask cluster, and keeping each result as it comes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from pydantic import TypeAdapter
from threadpoolctl import threadpool_limits

from bci_online.cohorts.tasks import Row, Task
from bci_online.errors import BciError

_ROWS = TypeAdapter(list[Row])
T = TypeVar("T")
Progress = Callable[[str, float], None]


def _on_one_thread(work: Callable[..., T], *arguments: Any) -> T:
    with threadpool_limits(1):
        return work(*arguments)


@dataclass(frozen=True)
class Spread:
    """Spreads work over `n_jobs` processes, or over the cluster that is in use."""

    n_jobs: int = 1
    progress: Progress = lambda step, fraction: None

    def __call__(self, step: str, work: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        """The result of `work` for each tuple of arguments, in order. None is kept once it has been given."""
        self.progress(step, 0.0)
        parallel = Parallel(self.n_jobs, return_as="generator", batch_size=1, max_nbytes=None)
        for count, result in enumerate(parallel(delayed(_on_one_thread)(work, *call) for call in calls), 1):
            self.progress(f"{step}: {count} of {len(calls)}", count / len(calls))
            yield result


@contextmanager
def spreading(n_jobs: int | None, scheduler: str | None, progress: Progress) -> Iterator[Spread]:
    """Work on the cluster at `scheduler`, or else in local processes, by default one for each core."""
    if scheduler is None:
        yield Spread(n_jobs or -1, progress)
        return
    try:
        from distributed import Client
    except ImportError:
        raise BciError('--scheduler needs Dask. In the bci-online folder, run: pip install ".[cluster]"') from None
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise BciError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client, parallel_config("dask"):
        yield Spread(-1, progress)


def run_tasks(tasks: Sequence[Task], folder: Path, spread: Spread) -> list[Row]:
    """Run the tasks in parallel, and give all their rows in order.

    Tasks whose results are in `folder` are not done again. Those that failed are.
    """
    parts = folder / "parts"
    parts.mkdir(parents=True, exist_ok=True)
    keys, done = [task.key for task in tasks], {}
    for key in keys:
        with suppress(OSError, ValueError):  # never made, or cut short by the interruption
            done[key] = _ROWS.validate_json((parts / f"{key}.json").read_bytes())
    todo = [task for key, task in zip(keys, tasks, strict=True) if key not in done]
    spread.progress(f"{len(done)} of {len(tasks)} done before", len(done) / len(tasks))
    parallel = Parallel(spread.n_jobs, return_as="generator_unordered", batch_size=1)
    for key, rows in parallel(delayed(task.run)() for task in todo):
        done[key] = rows
        if not any(row.error for row in rows):
            (parts / f"{key}.json").write_bytes(_ROWS.dump_json(rows))
        spread.progress(f"{len(done)} of {len(tasks)} done", len(done) / len(tasks))
    return [row for key in keys for row in done[key]]
