"""The decoders: scikit-learn estimators on (n_trials, n_channels, n_times)."""

from bci_online.decoders.baselines import CSP, Riemann
from bci_online.decoders.ctssp import CTSSP
from bci_online.decoders.fgsft import FGSFT

__all__ = ["CSP", "CTSSP", "FGSFT", "Riemann"]
