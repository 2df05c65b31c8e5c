"""From what a user gives as a decoder to a name and settings. This is the one place that imports a user's module."""

import importlib
import sys
from functools import reduce
from pathlib import Path
from typing import Any

from bci_online.decoders.base import Decoder
from bci_online.decoders.outside.pipeline import Pipeline
from bci_online.decoders.registry import decoder_classes, settings_of
from bci_online.errors import BciError


def names_module(decoder: object) -> bool:
    return isinstance(decoder, str) and ":" in decoder


def _imported(reference: str) -> Any:
    """The object `MODULE:NAME`, looked for in the current folder first. A class or a function is called."""
    module, _, name = (part.strip() for part in reference.rpartition(":"))
    folder = str(Path.cwd())
    sys.path.insert(0, folder)
    try:
        importlib.invalidate_caches()
        found = reduce(getattr, name.split("."), importlib.import_module(module.removesuffix(".py")))
        return found() if isinstance(found, type) or (callable(found) and not hasattr(found, "fit")) else found
    except Exception as error:
        raise BciError(
            f"The decoder {reference} cannot be imported ({type(error).__name__}: {error}). Give MODULE:NAME, where "
            f"MODULE.py lies in {folder} or is installed, and NAME is a scikit-learn classifier in it."
        ) from error
    finally:
        sys.path.remove(folder)


def name_and_settings(decoder: object) -> tuple[str, dict[str, Any]]:
    """`decoder` is a name, a `MODULE:NAME`, a `Decoder`, or any other scikit-learn estimator."""
    if isinstance(decoder, str) and not names_module(decoder):
        return decoder.strip().lower(), {}
    estimator = _imported(decoder) if isinstance(decoder, str) else decoder
    if not isinstance(estimator, Decoder):
        return Pipeline.name, {"estimator": estimator}
    if type(estimator) not in decoder_classes().values():
        raise BciError(
            f"{type(estimator).__name__} is a Decoder that is not installed, so its models could not be opened. "
            "Install it as a plug-in: docs/own-decoders.md shows how."
        )
    return estimator.name, settings_of(estimator)
