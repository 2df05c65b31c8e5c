"""Whether a file or a stream can be decoded with a model, and which of its columns the model needs."""

from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.electrodes import name_key
from bci_online.errors import BciError
from bci_online.intake.channels import match_channels
from bci_online.limits import HIGHEST_SFREQ, LOWEST_SFREQ
from bci_online.model.model import Core

ABSENT = -1


def check_rate(sfreq: float, model: Core, what: str) -> None:
    needed = max(LOWEST_SFREQ, 2 * max(band.high_hz for band in model.bands))
    if not needed <= sfreq <= HIGHEST_SFREQ:
        raise BciError(f"{what} runs at {sfreq:g} Hz, and this model needs from {needed:g} to {HIGHEST_SFREQ:g} Hz.")


def columns_for(model: Core, available: Sequence[str], what: str) -> IntArray:
    """Where each of the model's channels is, or ABSENT for one that it has been seen to do without."""
    places = {name_key(name): index for index, name in enumerate(available)}
    lacking = [name for name in model.channels if name_key(name) not in places]
    profile, dispensable = (
        model.baseline.electrodes,
        {cost.channel for cost in model.costs if cost.threshold_raise is not None},
    )
    # Amplifiers often leave out the reference electrode, whose signal is zero. The engine finds out if this is it.
    may_be_the_reference = len(lacking) == 1 and bool(model.costs) and profile.average
    if len(lacking) <= profile.most_failed and (dispensable.issuperset(lacking) or may_be_the_reference):
        return np.array([places.get(name_key(name), ABSENT) for name in model.channels])
    return match_channels(available, model.channels, what)


def picked(samples: FloatArray, columns: IntArray) -> FloatArray:
    """The model's columns of (n_samples, n_columns), with NaN for a channel that is absent."""
    chosen = samples[:, columns]
    chosen[:, columns == ABSENT] = np.nan
    return chosen
