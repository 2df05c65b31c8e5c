"""The modules of earlier releases, by which their pickled estimators name their classes."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_PACKAGE = "bci_online.decoders"
_MOVED_TO = {
    "maths": ("learners",),
    "methods": (
        "attention", "attention.decoder", "attention.network", "auto", "baselines", "blend", "ctssp", "dsfe",
        "dsfe.decoder", "fgsft", "fgsft.decoder", "fgsft.ensemble", "ocsb_csp", "quick_tangent",
    ),
}  # fmt: skip
_RENAMED = {("methods.auto", "Blend"): "DecoderMix"}


class _MovedModule(ModuleType):
    """Gives the classes of the module that took its place. That is imported only when one is asked for."""

    def __init__(self, room: str, name: str) -> None:
        super().__init__(f"{_PACKAGE}.{name}")
        self._successor = f"{room}.{name}"

    def __getattr__(self, name: str) -> Any:
        if not name[:1].isupper():
            raise AttributeError(name)
        module = import_module(f"{_PACKAGE}.{self._successor}")
        kind = getattr(module, _RENAMED.get((self._successor, name), name))
        estimator = getattr(import_module(f"{_PACKAGE}.estimators"), name, kind)  # a method was its own estimator
        return estimator if estimator is not kind and issubclass(estimator, kind) else kind


def install() -> None:
    for room, names in _MOVED_TO.items():
        for name in names:
            sys.modules.setdefault(f"{_PACKAGE}.{name}", _MovedModule(room, name))
