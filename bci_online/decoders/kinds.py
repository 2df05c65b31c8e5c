"""Every kind of classifier that a model file may hold. Each class makes its kind known as its module is imported."""

from bci_online.decoders.methods import attention, auto, baselines, ctssp, dsfe, fgsft, ocsb_csp  # noqa: F401
from bci_online.decoders.outside import network, pipeline
from bci_online.stored import Stored

_WRAPPERS = (network.CalibratedNetwork, pipeline.FittedPipeline)


def is_built_in(kind: str) -> bool:
    """Whether a stored part of this kind runs this package's code alone."""
    part = Stored.kinds.get(kind)
    return part is not None and part.__module__.startswith("bci_online.") and part not in _WRAPPERS
