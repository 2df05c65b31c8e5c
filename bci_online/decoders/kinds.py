"""Every kind of classifier that a model file may hold. Each class makes its kind known as its module is imported."""

from bci_online.decoders.methods import attention, auto, baselines, ctssp, dsfe, fgsft, ocsb_csp  # noqa: F401
from bci_online.decoders.outside import network, pipeline  # noqa: F401
