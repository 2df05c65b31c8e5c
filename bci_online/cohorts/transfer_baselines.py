"""pyRiemann's transfer learning, to compare a cohort's model with: recentring with MDM, and MDWM.

Each run is recentred on the mean of all its trials. For the test run that looks ahead, which favours these methods.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pyriemann.classification import MDM
from pyriemann.geometry.mean import mean_riemann
from pyriemann.transfer import MDWM, TLCenter, encode_domains

from bci_online.arrays import FloatArray, IntArray
from bci_online.cohorts.screening import Person
from bci_online.dsp.filterbank import Band
from bci_online.dsp.statistics import covariances, shrink
from bci_online.intake.trials import CUE_RESPONSE_S
from bci_online.model.cues import Cues
from bci_online.recordings.recording import Recording
from bci_online.training.data.runs import prepare_run
from bci_online.training.settings.protocol import Protocol

_BAND = Band(8.0, 30.0)
_SHRINKAGE = 0.005
_TRADEOFF = 0.5  # MDWM's weight for the other people


class Covariances(NamedTuple):
    """matrices: (n, n_channels, n_channels); labels: (n,); counts: (n,), how many trials each matrix stands for."""

    matrices: FloatArray
    labels: IntArray
    counts: IntArray


def joined(parts: Sequence[Covariances]) -> Covariances:
    return Covariances(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def recentred(recording: Recording, cues: Cues, channels: Sequence[str]) -> Covariances:
    """Each trial's covariance, from the end of the response to the cue until the end of the imagery."""
    run = prepare_run(recording, cues, channels, recording.sfreq, (50.0, 60.0), earlier_day=False)
    signal, starts = run.filtered(_BAND), np.minimum(run.cues + round(CUE_RESPONSE_S * run.sfreq), run.ends - 2)
    matrices = np.array([covariances(signal[:, start:end]) for start, end in zip(starts, run.ends, strict=True)])
    matrices, encoded = encode_domains(shrink(matrices, _SHRINKAGE), run.labels, ["run"] * len(matrices))
    return Covariances(TLCenter("run").fit_transform(matrices, encoded), run.labels, np.ones_like(run.labels))


def class_means(trials: Covariances) -> Covariances:
    """Both methods use only these, so they can stand for any number of trials."""
    of_class = [trials.labels == label for label in np.unique(trials.labels)]
    means = [mean_riemann(trials.matrices[rows], tol=1e-5, sample_weight=trials.counts[rows]) for rows in of_class]
    return Covariances(np.array(means), np.unique(trials.labels), np.array([trials.counts[r].sum() for r in of_class]))


def means_of(person: Person, protocol: Protocol, channels: Sequence[str]) -> Covariances:
    runs = [recentred(recording, run.cues, channels) for run, recording in person.recordings(protocol)]
    return class_means(joined(runs))


def accuracies(others: Covariances, own: Sequence[Covariances], test: Covariances) -> dict[str, float]:
    """Each method's accuracy, from the `others`' class means and the person's `own` runs, if there are any."""
    both = joined([others, *([class_means(joined(own))] if own else [])])
    domains = ["others"] * len(others.labels) + ["own"] * (len(both.labels) - len(others.labels))
    mdm = MDM().fit(both.matrices, both.labels, sample_weight=both.counts)
    has_every_class = len(both.labels) == 2 * len(others.labels)
    mdwm = MDWM(_TRADEOFF, "own").fit(*encode_domains(both.matrices, both.labels, domains)) if has_every_class else mdm
    methods = {"pyRiemann MDM": mdm, "pyRiemann MDWM": mdwm}
    return {
        name: float(np.mean(fit.predict(test.matrices).astype(int) == test.labels)) for name, fit in methods.items()
    }
