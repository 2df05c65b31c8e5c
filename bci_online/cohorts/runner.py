"""Running many tasks on local cores or a Dask cluster, and keeping each result as it comes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from joblib import Parallel, delayed, parallel_config
from pydantic import TypeAdapter

from bci_online.cohorts.tasks import Row, Task
from bci_online.errors import BciError

_ROWS = TypeAdapter(list[Row])


@contextmanager
def _backend(scheduler: str | None) -> Iterator[None]:
    if scheduler is None:
        yield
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
        yield


def run_tasks(
    tasks: Sequence[Task], folder: Path, n_jobs: int, scheduler: str | None, progress: Callable[[str, float], None]
) -> list[Row]:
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
    progress(f"{len(done)} of {len(tasks)} done before", len(done) / len(tasks))
    with _backend(scheduler):
        parallel = Parallel(-1 if scheduler else n_jobs, return_as="generator_unordered", batch_size=1)
        for key, rows in parallel(delayed(task.run)() for task in todo):
            done[key] = rows
            if not any(row.error for row in rows):
                (parts / f"{key}.json").write_bytes(_ROWS.dump_json(rows))
            progress(f"{len(done)} of {len(tasks)} done", len(done) / len(tasks))
    return [row for key in keys for row in done[key]]
