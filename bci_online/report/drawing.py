"""Drawing each kind of figure, in colours that stay apart for colour-blind readers."""

import base64
import io
import threading
from collections.abc import Sequence
from functools import singledispatch
from itertools import cycle
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import NullFormatter, ScalarFormatter
from scipy.interpolate import RBFInterpolator

from bci_online.arrays import FloatArray
from bci_online.decoders.figures import Bars, Confusion, Curves, Figure, ScalpMaps, TimeFrequencyMap
from bci_online.electrodes import positions
from bci_online.report import markup

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
_DASHES = ("-", "--", "-.", ":")
_STYLE: Any = {
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "bci-online",
}
_HEAD, _REACH = 1.25, 0.55
_LOCK = threading.Lock()  # Matplotlib's settings are global


@singledispatch
def _draw(figure: Figure, canvas: Canvas, channels: Sequence[str]) -> None:
    raise TypeError(f"A {type(figure).__name__} cannot be drawn.")


@_draw.register
def _curves(figure: Curves, canvas: Canvas, channels: Sequence[str]) -> None:
    axes = canvas.subplots()
    for values, label, colour, dash in zip(figure.y, figure.labels, cycle(_COLOURS), cycle(_DASHES)):
        axes.plot(
            figure.x, values, dash, color=colour, label=label, linewidth=2, marker="o" if len(values) < 20 else ""
        )
    for mark in figure.marks:
        axes.axvline(mark, color="#777", linestyle=":", linewidth=1)
    if figure.log_x:
        axes.set_xscale("log")
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
        if len(figure.x) < 10:
            axes.set_xticks(figure.x)
    axes.set(xlabel=figure.x_label, ylabel=figure.y_label)
    axes.grid(axis="y", color="#e6ebf0")
    if len(figure.labels) > 1:
        canvas.legend(loc="outside upper center", frameon=False, ncols=min(3, len(figure.labels)))


@_draw.register
def _bars(figure: Bars, canvas: Canvas, channels: Sequence[str]) -> None:
    axes = canvas.subplots()
    bars = axes.barh(
        range(len(figure.labels)),
        figure.values - figure.baseline,
        left=figure.baseline,
        color=_COLOURS[0],
        tick_label=figure.labels,
    )
    axes.bar_label(bars, [f"{value:.1f}" for value in figure.values], padding=3)
    axes.margins(x=0.15)
    axes.invert_yaxis()
    axes.set(xlabel=figure.value_label)


@_draw.register
def _time_frequency(figure: TimeFrequencyMap, canvas: Canvas, channels: Sequence[str]) -> None:
    axes = canvas.subplots()
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -100, "vmax": 100} if figure.signed else {"cmap": "viridis"}
    mesh = axes.pcolormesh(figure.time_edges_s, figure.frequency_edges_hz, figure.values, rasterized=True, **colours)
    if figure.signed:
        axes.axvline(0, color="#333", linestyle=":", linewidth=1)
    axes.set(xlabel="Time from cue (s)", ylabel="Frequency (Hz)")
    canvas.colorbar(mesh, label=figure.value_label)


@_draw.register
def _confusion(figure: Confusion, canvas: Canvas, channels: Sequence[str]) -> None:
    axes, shares = canvas.subplots(), figure.counts / np.maximum(1, figure.counts.sum(axis=1, keepdims=True))
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(figure.counts):
        colour = "white" if shares[row, column] > 0.55 else "black"
        axes.text(column, row, str(count), ha="center", va="center", size=15, color=colour)
    axes.set_xticks(range(len(figure.labels)), figure.labels)
    axes.set_yticks(range(len(figure.labels)), figure.labels)
    axes.set(xlabel="Decided", ylabel="Cued")


def _head(axes: Any, places: FloatArray, values: FloatArray, colours: dict[str, Any]) -> Any:
    """Draw one scalp map. places: (n_channels, 2); values: (n_channels,).

    Colour is spread only near the electrodes that have a value, so that nothing is shown that was not measured.
    """
    known = np.isfinite(values) & np.isfinite(places[:, 0])
    points = np.stack(np.meshgrid(*[np.linspace(-_HEAD, _HEAD, 121)] * 2), axis=-1)
    near = np.linalg.norm(points[:, :, None] - places[known], axis=-1).min(axis=-1, initial=9) < _REACH
    field = np.full(points.shape[:2], np.nan)
    if (inside := near & (np.linalg.norm(points, axis=-1) <= _HEAD)).any():
        interpolate = RBFInterpolator(places[known], values[known], kernel="linear", smoothing=known.sum() / 500)
        field[inside] = interpolate(points[inside])
    image = axes.imshow(field, origin="lower", extent=(-_HEAD, _HEAD, -_HEAD, _HEAD), **colours)
    turn = np.linspace(0, 2 * np.pi, 100)
    axes.plot(
        _HEAD * np.cos(turn), _HEAD * np.sin(turn), (-0.16, 0, 0.16), (1.24, 1.42, 1.24), color="#333", linewidth=1
    )
    axes.scatter(*places[known].T, s=5, color="#222", edgecolors="white", linewidths=0.3)
    axes.set(xlim=(-1.3, 1.3), ylim=(-1.3, 1.45))
    return image


@_draw.register
def _scalp(figure: ScalpMaps, canvas: Canvas, channels: Sequence[str]) -> None:
    places, reach = positions(channels), np.nanmax(np.abs(figure.values))
    colours: dict[str, Any] = {"cmap": "viridis", "vmin": np.nanmin(figure.values), "vmax": np.nanmax(figure.values)}
    if figure.signed:
        colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    if np.isnan(places).all():  # no head to draw on
        axes = canvas.subplots()
        canvas.colorbar(axes.imshow(figure.values, aspect="auto", **colours), label=figure.value_label)
        axes.set_xticks(range(len(channels)), channels, rotation=90, size=8)
        axes.set_yticks(range(len(figure.labels)), figure.labels)
        return
    n_columns = min(figure.n_columns, len(figure.labels))
    n_rows = -(-len(figure.labels) // n_columns)
    canvas.set_size_inches(6, 3.4 if n_columns == 1 else 0.5 + 1.9 * n_rows)
    panels = canvas.subplots(n_rows, n_columns, squeeze=False)
    for axes in panels.flat:
        axes.set_axis_off()
    for axes, label, values in zip(panels.flat, figure.labels, figure.values, strict=False):
        image = _head(axes, places, values, colours)
        axes.set_title(label, size=10)
    canvas.colorbar(image, ax=panels, label=figure.value_label, shrink=0.8, panchor=(0.5, 0.5))


def picture(figure: Figure, channels: Sequence[str], kind: Literal["png", "svg"]) -> bytes:
    """Draw a figure as a file's bytes. An SVG keeps its text as text, so that it can be edited."""
    with _LOCK, matplotlib.rc_context(_STYLE):
        canvas, file = Canvas(figsize=(6, 3.8), layout="constrained"), io.BytesIO()
        _draw(figure, canvas, channels)
        metadata = (
            {"Software": None}
            if kind == "png"
            else {"Date": None, "Title": figure.title, "Description": figure.caption}
        )
        canvas.savefig(file, format=kind, dpi=140, metadata=metadata)
    return file.getvalue()


def figure_html(figure: Figure, channels: Sequence[str]) -> str:
    """Draw a figure, as HTML with the picture embedded."""
    return markup.picture(figure.title, figure.caption, base64.b64encode(picture(figure, channels, "png")).decode())
