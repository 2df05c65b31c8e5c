"""The decoders: scikit-learn estimators on (n_trials, n_channels, n_times). Importing one here registers it."""

from bci_online.decoders.methods.attention import AttentionTFCSP as AttentionTFCSP
from bci_online.decoders.methods.auto import Auto as Auto
from bci_online.decoders.methods.baselines import CSP as CSP
from bci_online.decoders.methods.baselines import Riemann as Riemann
from bci_online.decoders.methods.ctssp import CTSSP as CTSSP
from bci_online.decoders.methods.dsfe import DSFE as DSFE
from bci_online.decoders.methods.fgsft import FGSFT as FGSFT
from bci_online.decoders.methods.ocsb_csp import OCSBCSP as OCSBCSP
