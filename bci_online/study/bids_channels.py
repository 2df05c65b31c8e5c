"""A run's channels as BIDS describes them: each with its type and status, and the mains that they picked up."""

import re
from typing import NamedTuple

import numpy as np
from scipy import signal

from bci_online.arrays import FloatArray
from bci_online.electrodes import is_standard, tidy_name
from bci_online.intake.channels import BAD, is_trigger
from bci_online.intake.health import find_trouble
from bci_online.recordings.formats.bids import SETTLED_LINE
from bci_online.recordings.recording import OtherChannel, Recording

_VOLTAGES = {"eog": "eog", "ecg": "ecg|ekg", "emg": "emg"}  # MNE's types, and what names them
_WITHOUT_UNIT = ("stim", "misc")
_FLOAT32_WHOLE = 2**24  # beyond this, as in a clock, the file's numbers would lose whole units
_CLEAR_HUM = 4.0  # power against that of the frequencies around
_HUM_S = 60


class BidsChannel(NamedTuple):
    """`kind` is MNE's name for its type. values: (n_samples,), in volts if they are a voltage."""

    name: str
    kind: str
    values: FloatArray
    cells: dict[str, str]  # of its row in channels.tsv

    @property
    def is_voltage(self) -> bool:
        return self.kind not in _WITHOUT_UNIT


def _kind(other: OtherChannel) -> str:
    label, stated = other.column.label, other.column.type.lower().removeprefix(BAD)
    if is_trigger(other.column._replace(type=stated)):
        return "stim"
    named = (kind for kind, word in _VOLTAGES.items() if re.search(word, f"{stated} {label}", re.IGNORECASE))
    is_eeg = stated in ("", "eeg") and (is_standard(label) or other.column.type.startswith(BAD))
    return next(named, "eeg" if is_eeg else "misc")


def bids_channels(recording: Recording) -> tuple[list[BidsChannel], list[str]]:
    """The EEG and then the other channels. Also returns the names of those that a signal file cannot hold.

    A channel is bad if its file says so. One that only looks faulty has no status, and the fault as its description.
    """
    channels = [
        BidsChannel(name, "eeg", values.astype(np.float64) * 1e-6, {})
        for name, values in zip(recording.channels, recording.samples.T, strict=True)
    ]
    for index, (fault, share, _) in find_trouble(recording.samples, recording.sfreq).items():
        channels[index].cells.update(status="n/a", status_description=f"Looks {fault} for {share:.0%} of the run")
    left_out = []
    for number, other in enumerate(recording.others, len(channels) + 1):
        kind, name = _kind(other), other.column.label or f"Other{number}"
        values = None if other.values is None else np.asarray(other.values, np.float64)
        is_time = other.column.type == "time"
        if values is None or is_time or (kind == "misc" and (np.abs(values) > _FLOAT32_WHOLE).any()):
            left_out.append(name)
            continue
        name = tidy_name(name) if kind == "eeg" else name
        while name in (channel.name for channel in channels):
            name += f"#{number}"
        cells = {"description": SETTLED_LINE, "units": "n/a"} if kind == "stim" else {}
        if other.column.type.startswith(BAD):
            cells |= {"status": "bad", "status_description": "Marked as bad in the source file"}
        factor = 1.0 if kind in _WITHOUT_UNIT else other.microvolts_per_unit * 1e-6
        channels.append(BidsChannel(name, kind, values * factor, cells))
    return channels, left_out


def mains_hz(recording: Recording) -> float | None:
    """The mains frequency that the file states, else the one of 50 and 60 Hz that hums clearly, if any."""
    samples, size = np.nan_to_num(recording.samples[: round(_HUM_S * recording.sfreq)]), round(recording.sfreq)
    if recording.mains_hz or len(samples) < 4 * size:
        return recording.mains_hz
    hz, density = signal.welch(samples.astype(np.float64), recording.sfreq, nperseg=size, axis=0)
    ratios = {}
    for mains in (mains for mains in (50.0, 60.0) if mains + 1 < recording.sfreq / 2):
        distance = np.abs(hz - mains)
        around = np.median(density[(distance > 2) & (distance < 7)], axis=0)
        if (around > 0).any():
            ratios[mains] = float(np.median(density[distance.argmin(), around > 0] / around[around > 0]))
    return max((mains for mains in ratios if ratios[mains] > _CLEAR_HUM), key=ratios.__getitem__, default=None)
