"""A real-time motor-imagery brain-computer interface.

The names exported here, in `bci_online.decoders` and in `bci_online.client` are the public Python interface.
Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bci_online.errors import BciError

if TYPE_CHECKING:
    from bci_online import client as client
    from bci_online import decoders as decoders
    from bci_online.engine.engine import Engine
    from bci_online.evaluation.evaluate import evaluate
    from bci_online.model.storage import load_model, save_model
    from bci_online.recordings.from_arrays import make_recording
    from bci_online.recordings.reading import read_recording
    from bci_online.simulation.player import SimulatedSubject
    from bci_online.training.train import train

__version__ = "0.1.0"
__all__ = [
    "BciError",
    "Engine",
    "SimulatedSubject",
    "evaluate",
    "load_model",
    "make_recording",
    "read_recording",
    "save_model",
    "train",
]

# Imported on first use, so that `--help` and the client do not wait for NumPy and its kin.
_HOMES = {
    "Engine": "engine.engine",
    "SimulatedSubject": "simulation.player",
    "evaluate": "evaluation.evaluate",
    "load_model": "model.storage",
    "make_recording": "recordings.from_arrays",
    "read_recording": "recordings.reading",
    "save_model": "model.storage",
    "train": "training.train",
}
_MODULES = ("client", "decoders")


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES, *_MODULES})


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
