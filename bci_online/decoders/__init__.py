"""The decoders: scikit-learn estimators on (n_trials, n_channels, n_times). Importing one here registers it."""

# No estimator imports these, and a model file may hold their parts.
from bci_online.decoders import blend as blend
from bci_online.decoders import quick_tangent as quick_tangent
from bci_online.decoders.attention import AttentionTFCSP as AttentionTFCSP
from bci_online.decoders.auto import Auto as Auto
from bci_online.decoders.baselines import CSP as CSP
from bci_online.decoders.baselines import Riemann as Riemann
from bci_online.decoders.ctssp import CTSSP as CTSSP
from bci_online.decoders.dsfe import DSFE as DSFE
from bci_online.decoders.fgsft import FGSFT as FGSFT
from bci_online.decoders.ocsb_csp import OCSBCSP as OCSBCSP
