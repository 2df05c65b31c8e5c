"""Imitations of real senders, with the quirks that have tripped up their users."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError, listing
from bci_online.intake.channels import Column


@dataclass(frozen=True)
class Preset:
    """How one kind of sender lays out, scales and stamps its stream.

    `label` names EEG channel number n. `before` and `after` are the other columns, by what they hold.

    `stamps` are `exact`, `bursty` (each chunk dated when it is pushed), in `unix` time, or `since_start`.
    `markers` go out as `text`, as `integer` codes, as MATLAB's `decimal` texts, or in the `trigger` column.
    """

    type: str = "EEG"
    format: str = "float32"
    label: Callable[[int, str], str] = lambda number, name: name
    channel_type: str = "EEG"
    unit: str = "microvolts"
    scale: float = 1.0
    offset_uv: float = 0.0
    n_eeg: int | None = None
    before: tuple[str, ...] = ()
    after: tuple[str, ...] = ()
    described: bool = True
    chunk_s: float = 0.02
    stamps: Literal["exact", "bursty", "unix", "since_start"] = "exact"
    markers: Literal["text", "integer", "decimal", "trigger"] = "text"

    def columns(self, channels: Sequence[str]) -> tuple[Column, ...]:
        names = [*channels, *[""] * (self.n_eeg or 0)][: self.n_eeg or len(channels)]
        labels = [*self.before, *(self.label(number, name) for number, name in enumerate(names)), *self.after]
        return tuple(Column(label, self.channel_type, self.unit) if self.described else Column() for label in labels)

    def values(self, samples: FloatArray, counts: FloatArray, codes: FloatArray) -> FloatArray:
        """The rows (n_samples, n_columns) that this sender would push.

        samples: (n_samples, n_channels) in microvolts; counts and trigger codes: (n_samples,).
        """
        n_eeg = self.n_eeg or samples.shape[1]
        eeg = np.pad(samples[:, :n_eeg].astype(np.float64), ((0, 0), (0, max(0, n_eeg - samples.shape[1]))))
        eeg = (eeg + self.offset_uv * np.linspace(0.3, 2, n_eeg)) * self.scale

        def extra(label: str) -> FloatArray:
            if label == "Trig1":
                return codes + 0x980000  # BioSemi's status bits
            holds = {"Counter": counts % 128, "SampleCounter": counts, "Timestamp": np.full(len(counts), time.time())}
            carries_codes = label == "Markers" and self.markers == "trigger"
            return holds.get(label, codes if carries_codes else np.zeros(len(counts)))

        values = np.column_stack([*map(extra, self.before), eeg, *map(extra, self.after)])
        return np.rint(np.nan_to_num(values)) if self.format.startswith("int") else values


PRESETS = {
    "plain": Preset(),
    "openbci-gui": Preset(described=False, offset_uv=200_000, chunk_s=0.04, stamps="bursty", markers="decimal"),
    "unicorn": Preset(
        type="Data", described=False, n_eeg=8, after=(*"AAAGGG", "Battery", "SampleCounter", "Valid"), chunk_s=0.004
    ),
    "biosemi": Preset(
        label=lambda number, name: f"{'ABCDEFGH'[number // 32 % 8]}{number % 32 + 1}",
        before=("Trig1",),
        after=("EX1", "EX2", "AUX1"),
        offset_uv=15_000,
        chunk_s=0.013,
        markers="trigger",
    ),
    "brain-products": Preset(after=("AUX_1", "ACC_X", "ACC_Y", "ACC_Z", "Markers", "SampleCounter"), chunk_s=0.04),
    "emotiv": Preset(
        format="double64",
        before=("Timestamp", "Counter", "Interpolate"),
        after=("HardwareMarker", "Markers"),
        offset_uv=4200,
        chunk_s=0.0625,
        markers="trigger",
    ),
    "muse": Preset(after=("Right AUX",), chunk_s=0.047, stamps="unix"),
    "openvibe": Preset(
        type="signal", channel_type="signal", unit="unknown", chunk_s=0.125, stamps="since_start", markers="integer"
    ),
    "volts": Preset(label=lambda number, name: f"EEG {name.upper()}-REF", unit="", scale=1e-6),
    "counts": Preset(format="int32", unit="", scale=1 / 0.02235),
}


def find_preset(name: str) -> Preset:
    preset = PRESETS.get(name.strip().lower().replace("_", "-").replace(" ", "-"))
    if preset is None:
        raise BciError(f"There is no preset named {name!r}. Choose from {listing(PRESETS)}.")
    return preset
