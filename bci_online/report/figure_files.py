"""The report's figures as files for a paper: each as SVG, with its numbers as CSV."""

import csv
import io
import math
import re
from collections.abc import Sequence
from functools import singledispatch
from itertools import pairwise
from typing import Any

from bci_online.decoders.figures import Bars, Confusion, Curves, Figure, ScalpMaps, TimeFrequencyMap
from bci_online.errors import BciError
from bci_online.model.model import Model
from bci_online.report.drawing import picture
from bci_online.report.model_page import figures_by_section
from bci_online.spreadsheets import safe_cell

Table = list[Sequence[Any]]


@singledispatch
def _numbers(figure: Figure, channels: Sequence[str]) -> Table:
    """The figure's numbers, under a row of headings."""
    raise TypeError(f"A {type(figure).__name__} has no table.")


@_numbers.register
def _curves(figure: Curves, channels: Sequence[str]) -> Table:
    headings = (figure.x_label, *(f"{label}: {figure.y_label}" for label in figure.labels))
    curves = [["" if math.isnan(value) else value for value in curve] for curve in figure.y.tolist()]
    return [headings, *zip(figure.x.tolist(), *curves, strict=True)]


@_numbers.register
def _bars(figure: Bars, channels: Sequence[str]) -> Table:
    return [("Bar", figure.value_label), *zip(figure.labels, figure.values.tolist(), strict=True)]


@_numbers.register
def _confusion(figure: Confusion, channels: Sequence[str]) -> Table:
    headings = ("Cued", *(f"Decided {label}" for label in figure.labels))
    return [headings, *zip(figure.labels, *figure.counts.T.tolist(), strict=True)]


@_numbers.register
def _scalp(figure: ScalpMaps, channels: Sequence[str]) -> Table:
    headings = ("Channel", *(f"{label}: {figure.value_label}" for label in figure.labels))
    return [headings, *zip(channels, *figure.values.tolist(), strict=True)]


@_numbers.register
def _time_frequency(figure: TimeFrequencyMap, channels: Sequence[str]) -> Table:
    table: Table = [("From (Hz)", "To (Hz)", "From (s)", "To (s)", figure.value_label)]
    for band_hz, values in zip(pairwise(figure.frequency_edges_hz.tolist()), figure.values.tolist(), strict=True):
        spans_s = pairwise(figure.time_edges_s.tolist())
        table += [(*band_hz, *span_s, value) for span_s, value in zip(spans_s, values, strict=True)]
    return table


def figure_files(model: Model) -> dict[str, bytes]:
    """By file name, numbered in the report's order."""
    figures = [figure for section in figures_by_section(model).values() for figure in section]
    if not figures:
        raise BciError("A starter model has no figures. Train a model first.")
    return files_of(figures, model.channels)


def files_of(figures: Sequence[Figure], channels: Sequence[str] = ()) -> dict[str, bytes]:
    """An SVG and a CSV for each figure, by file name."""
    files = {}
    for number, figure in enumerate(figures, 1):
        words = re.findall(r"[a-z0-9]+", figure.title.lower())
        stem, text = f"{number:02}-{'-'.join(words)[:60]}", io.StringIO()
        csv.writer(text).writerows(map(safe_cell, row) for row in _numbers(figure, channels))
        files[f"{stem}.svg"] = picture(figure, channels, "svg")
        files[f"{stem}.csv"] = text.getvalue().encode()
    return files
