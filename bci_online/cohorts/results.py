"""A benchmark's rows as tidy CSV, as a summary table, and as paired tests."""

import csv
from collections.abc import Iterable, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
from pydantic import BaseModel
from scipy.stats import wilcoxon

from bci_online.cohorts.tasks import Row
from bci_online.decoders.figures import Bars, Curves, Figure
from bci_online.engine.metrics import itr
from bci_online.spreadsheets import safe_cell

_LINE_KEYS = ("dataset", "scheme", "own_trials", "decoder")


def write_csv(rows: Iterable[Row], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(Row.model_fields)
        writer.writerows(map(safe_cell, row.model_dump().values()) for row in rows)


class Line(BaseModel):
    """One decoder on one data set. Every figure is a mean over subjects; `subjects` holds each one's accuracy."""

    dataset: str
    scheme: str
    decoder: str
    subjects: dict[str, float]
    accuracy: float
    abstention_rate: float
    decision_time_s: float | None
    itr_bits_per_min: float | None
    itr_wall_bits_per_min: float | None
    window_accuracy: float | None
    hit_rate: float | None
    false_per_min: float | None
    train_s: float | None
    window_ms: float | None
    own_trials: str | None = None
    n_own_trials: float | None = None


def _subject_figures(rows: Sequence[Row]) -> dict[str, float | None]:
    """One subject's figures, from the rows of its folds.

    Folds weigh by their trials. ITR comes from the subject's pooled accuracy, since a mean of folds' ITRs is higher.
    """

    def mean(name: str) -> float | None:
        known = [(getattr(row, name), row.trials) for row in rows if getattr(row, name) is not None]
        return float(np.average([value for value, _ in known], weights=[n or 0 for _, n in known])) if known else None

    names = ("accuracy", "decision_time_s", "window_accuracy", "hit_rate", "false_per_min", "train_s", "window_ms")
    figures = {name: mean(name) for name in (*names, "n_own_trials")}
    periods_s = [
        row.decision_time_s * row.itr_bits_per_min / row.itr_wall_bits_per_min
        for row in rows
        if row.decision_time_s and row.itr_bits_per_min and row.itr_wall_bits_per_min
    ]
    accuracy, n_classes = figures["accuracy"] or 0.0, rows[0].n_classes or 2
    no_rate = 0.0 if figures["decision_time_s"] else None  # pyRiemann's methods have no time of their own
    return figures | {
        "abstention_rate": sum(row.abstentions or 0 for row in rows) / sum(row.trials or 0 for row in rows),
        "itr_bits_per_min": itr(accuracy, n_classes, figures["decision_time_s"]),
        "itr_wall_bits_per_min": itr(accuracy, n_classes, float(np.mean(periods_s))) if periods_s else no_rate,
    }


def summarise(rows: Iterable[Row]) -> list[Line]:
    """One line for each data set, scheme, number of own trials and decoder."""
    groups: dict[tuple[str | None, ...], dict[str, list[Row]]] = {}
    for row in rows:
        if row.accuracy is not None:
            groups.setdefault(tuple(getattr(row, key) for key in _LINE_KEYS), {}).setdefault(row.subject, []).append(
                row
            )
    lines = []
    for keys, subjects in groups.items():
        figures = {subject: _subject_figures(folds) for subject, folds in subjects.items()}
        means: dict[str, float | None] = {}
        for name in next(iter(figures.values())):
            known = [value for of_subject in figures.values() if (value := of_subject[name]) is not None]
            means[name] = float(np.mean(known)) if known else None
        accuracies = {subject: of_subject["accuracy"] for subject, of_subject in figures.items()}
        lines.append(Line.model_validate(dict(zip(_LINE_KEYS, keys, strict=True)) | {"subjects": accuracies} | means))
    return lines


def summary_table(lines: Sequence[Line]) -> list[list[str]]:
    """A heading row, then one row for each line. Columns that apply to no line are left out."""
    columns = {
        "Own trials": ("own_trials", ""),
        "Accuracy": ("accuracy", ".1%"),
        "Abstained": ("abstention_rate", ".1%"),
        "Decision (s)": ("decision_time_s", ".2f"),
        "ITR to decision": ("itr_bits_per_min", ".1f"),
        "ITR to next cue": ("itr_wall_bits_per_min", ".1f"),
        "Sliding": ("window_accuracy", ".1%"),
        "Hits": ("hit_rate", ".1%"),
        "False/min": ("false_per_min", ".2f"),
        "Training (s)": ("train_s", ".1f"),
        "Window (ms)": ("window_ms", ".2f"),
    }
    shown = [title for title, (name, _) in columns.items() if any(getattr(line, name) is not None for line in lines)]

    def cell(line: Line, title: str) -> str:
        name, pattern = columns[title]
        value = getattr(line, name)
        return "" if value is None else format(value, pattern)

    rows = [
        [line.dataset, line.scheme, line.decoder, str(len(line.subjects)), *(cell(line, title) for title in shown)]
        for line in lines
    ]
    return [
        ["Data set", "Across" if any(line.own_trials for line in lines) else "Days", "Decoder", "Subjects", *shown],
        *rows,
    ]


def _learning_curve(lines: Sequence[Line]) -> Figure:
    """The lines of one data set across people. With one number of own trials, these are bars."""
    decoders, counts = (list(dict.fromkeys(getattr(line, key) for line in lines)) for key in ("decoder", "own_trials"))
    accuracy = np.full((len(decoders), len(counts)), np.nan)
    for line in lines:
        accuracy[decoders.index(line.decoder), counts.index(line.own_trials)] = 100 * line.accuracy
    title, caption = f"Learning curve on {lines[0].dataset}", "Mean over people, each left out of the cohort in turn."
    if len(counts) == 1:
        return Bars(title, f"{caption} Own trials: {counts[0]}.", tuple(decoders), accuracy[:, 0], "Accuracy (%)")
    n_own_trials = np.array(
        [np.mean([line.n_own_trials or 0.0 for line in lines if line.own_trials == n]) for n in counts]
    )
    order = np.argsort(n_own_trials)
    return Curves(
        title, caption, n_own_trials[order], accuracy[:, order], tuple(decoders), "Own trials", "Accuracy (%)"
    )


def learning_curves(lines: Sequence[Line]) -> list[Figure]:
    """One for each data set that was scored across people."""
    datasets = dict.fromkeys(line.dataset for line in lines if line.own_trials)
    return [_learning_curve([line for line in lines if line.dataset == dataset]) for dataset in datasets]


def markdown(table: Sequence[Sequence[str]]) -> str:
    rows = [table[0], ["---"] * len(table[0]), *table[1:]]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


class PairedTest(BaseModel):
    """Two decoders compared over their subjects. `difference` is the first's mean accuracy less the second's."""

    first: str
    second: str
    n_subjects: int
    difference: float
    p: float
    p_holm: float = 1.0


def paired_tests(lines: Sequence[Line]) -> list[PairedTest]:
    """Two-sided Wilcoxon signed-rank tests between the decoders of one data set, with Holm's correction."""
    tests = []
    for one, other in combinations(lines, 2):
        gaps = np.round(
            [value - other.subjects[name] for name, value in one.subjects.items() if name in other.subjects], 9
        )
        if len(gaps):
            p = float(wilcoxon(gaps[gaps != 0]).pvalue) if np.count_nonzero(gaps) > 1 else 1.0
            tests.append(
                PairedTest(first=one.decoder, second=other.decoder, n_subjects=len(gaps), difference=gaps.mean(), p=p)
            )
    floor = 0.0
    for rank, test in enumerate(sorted(tests, key=lambda test: test.p)):
        floor = test.p_holm = min(1.0, max(floor, test.p * (len(tests) - rank)))
    return tests
