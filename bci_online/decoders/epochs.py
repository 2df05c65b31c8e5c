"""What the estimators take as X: an array, MNE's `Epochs`, or the list of single epochs that a split makes of them."""

import sys
from typing import Any, NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError


class Given(NamedTuple):
    """The trials that an estimator was given.

    `values` is (n_trials, n_channels, n_times). An array has no rate or names of its own.
    """

    values: FloatArray
    sfreq: float | None = None
    names: list[str] | None = None


def _is_epochs(candidate: object) -> bool:
    return "mne" in sys.modules and isinstance(candidate, sys.modules["mne"].BaseEpochs)


def _of_mne(parts: list[Any]) -> Given:
    """Join MNE's epochs, keeping only the EEG channels that are not marked as bad, if there are any."""
    first = parts[0]
    if any((part.info["sfreq"], part.ch_names) != (first.info["sfreq"], first.ch_names) for part in parts):
        raise BciError("The epochs in X must all have the same rate and channels.")
    kinds = zip(first.ch_names, first.get_channel_types(), strict=True)
    names = [name for name, kind in kinds if kind == "eeg" and name not in first.info["bads"]] or first.ch_names
    values = np.concatenate([part.get_data(names, verbose="error") for part in parts])
    return Given(values, float(first.info["sfreq"]), names)


def checked(X: Any) -> Given:
    """X as finite float64 trials, or an error that says what is wrong with it."""
    parts = list(X) if isinstance(X, list | tuple) else [X]
    given = _of_mne(parts) if parts and all(map(_is_epochs, parts)) else Given(np.asarray(X))
    if np.iscomplexobj(given.values):
        raise BciError("Complex data not supported: X must hold real numbers.")
    values = given.values.astype(np.float64, copy=False)
    if values.ndim != 3 or 0 in values.shape:
        raise BciError(f"X must have shape (n_trials, n_channels, n_times), but has {values.shape}.")
    if not np.isfinite(values).all():
        raise BciError("X holds NaN or infinite values. Drop those trials first.")
    return given._replace(values=values)


def plain(setting: Any) -> Any:
    """NumPy's numbers and arrays, as a grid search gives them, become Python's numbers and tuples."""
    if isinstance(setting, np.generic | np.ndarray):
        setting = setting.tolist()
    return tuple(map(plain, setting)) if isinstance(setting, list | tuple) else setting
