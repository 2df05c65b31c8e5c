"""The decoders: scikit-learn estimators on (n_trials, n_channels, n_times).

`Band`, `Classifier`, `Decoder`, `Fit` and `Trials` are what a plug-in is written with.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bci_online.decoders import earlier_names
from bci_online.decoders.base import Fit
from bci_online.decoders.classifier import Classifier
from bci_online.decoders.trials import Trials
from bci_online.dsp.filterbank import Band

if TYPE_CHECKING:
    from bci_online.decoders.estimators import CSP, CTSSP, DSFE, FGSFT, OCSBCSP, AttentionTFCSP, Auto, Decoder, Riemann

__all__ = [
    "CSP",
    "CTSSP",
    "DSFE",
    "FGSFT",
    "OCSBCSP",
    "AttentionTFCSP",
    "Auto",
    "Band",
    "Classifier",
    "Decoder",
    "Fit",
    "Riemann",
    "Trials",
]


earlier_names.install()


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> Any:
    """The estimators are imported on first use, since they bring scikit-learn with them."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.estimators"), name)
