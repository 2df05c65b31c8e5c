"""The decoders: scikit-learn estimators on (n_trials, n_channels, n_times). Importing one here registers it.

`Band`, `Classifier`, `Decoder`, `Fit` and `Trials` are what a plug-in is written with.
"""

from bci_online.decoders.base import Decoder as Decoder
from bci_online.decoders.base import Fit as Fit
from bci_online.decoders.classifier import Classifier as Classifier
from bci_online.decoders.methods.attention import AttentionTFCSP as AttentionTFCSP
from bci_online.decoders.methods.auto import Auto as Auto
from bci_online.decoders.methods.baselines import CSP as CSP
from bci_online.decoders.methods.baselines import Riemann as Riemann
from bci_online.decoders.methods.ctssp import CTSSP as CTSSP
from bci_online.decoders.methods.dsfe import DSFE as DSFE
from bci_online.decoders.methods.fgsft import FGSFT as FGSFT
from bci_online.decoders.methods.ocsb_csp import OCSBCSP as OCSBCSP
from bci_online.decoders.trials import Trials as Trials
from bci_online.dsp.filterbank import Band as Band
