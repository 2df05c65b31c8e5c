"""Compiling the loops of a first training in another process, while the user calibrates or the files are read."""

import threading
from contextlib import suppress
from pathlib import Path

from bci_online.workers import Worker, WorkerDiedError


def compile_in_background() -> None:
    """Does nothing once a training has filled Numba's cache. The process ends with this one at the latest."""
    from bci_online.dsp import statistics

    cache = Path(statistics.span_means.stats.cache_path)  # type: ignore[attr-defined]
    if not any(cache.glob("statistics.span_means-*.nbi")):
        threading.Thread(target=_compile_and_close, args=(Worker(),), name="compiler", daemon=True).start()


def _compile_and_close(worker: Worker) -> None:
    with suppress(WorkerDiedError):
        worker.call(_train_a_little)
    worker.close()


def _train_a_little() -> None:
    """The decoder comes first, since a training that is under way beside this one reaches it last."""
    import numpy as np

    from bci_online.decoders import FGSFT
    from bci_online.simulation.simulator import Subject, simulate
    from bci_online.training.train import train

    noise = np.random.default_rng(0).normal(size=(12, 4, 125))
    FGSFT(125.0, band_widths_hz=(16,)).fit(noise, np.arange(len(noise)) % 2)
    subject = Subject()
    train([simulate(subject, seed, 6) for seed in (1, 2)], {name: name for name in subject.classes}, n_jobs=1)
