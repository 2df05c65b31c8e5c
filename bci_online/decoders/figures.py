"""Figures as plain data. A decoder describes what it saw; the model stores it; the report draws it."""

from dataclasses import dataclass

from bci_online.arrays import FloatArray, IntArray
from bci_online.stored import Stored


@dataclass(frozen=True)
class Figure(Stored):
    title: str
    caption: str


@dataclass(frozen=True)
class TimeFrequencyMap(Figure, kind="time_frequency_map"):
    """values: (n_frequencies, n_times), between the given edges. `signed` ones are percentages about zero."""

    time_edges_s: FloatArray
    frequency_edges_hz: FloatArray
    values: FloatArray
    value_label: str
    signed: bool = False


@dataclass(frozen=True)
class ScalpMaps(Figure, kind="scalp_maps"):
    """values: (n_maps, n_channels) over the model's channels, NaN for one that plays no part."""

    labels: tuple[str, ...]
    values: FloatArray
    value_label: str
    n_columns: int = 4
    signed: bool = False


@dataclass(frozen=True)
class Curves(Figure, kind="curves"):
    """y: (n_curves, n_points). `marks` are x values to point out."""

    x: FloatArray
    y: FloatArray
    labels: tuple[str, ...]
    x_label: str
    y_label: str
    marks: tuple[float, ...] = ()
    log_x: bool = False


@dataclass(frozen=True)
class Bars(Figure, kind="bars"):
    labels: tuple[str, ...]
    values: FloatArray
    value_label: str
    baseline: float = 0.0


@dataclass(frozen=True)
class Confusion(Figure, kind="confusion"):
    """counts: (n_classes, n_classes), a row for each true class."""

    labels: tuple[str, ...]
    counts: IntArray
