"""The benchmark's page: the summary, each subject's result, and the paired tests."""

from collections.abc import Sequence

import numpy as np

from bci_online.cohorts.results import Line, learning_curves, paired_tests, summary_table
from bci_online.cohorts.tasks import Row
from bci_online.decoders.figures import Bars
from bci_online.report import markup
from bci_online.report.drawing import figure_html

_SCHEMES = {"within": "within a day", "across": "across days", "people": "across people"}


def _section(lines: Sequence[Line]) -> list[str]:
    subjects = list(dict.fromkeys(name for line in lines for name in line.subjects))
    names = tuple(line.decoder for line in lines)
    chart = Bars(
        "Mean accuracy", "Over subjects.", names, np.array([100 * line.accuracy for line in lines]), "Accuracy (%)"
    )
    by_subject = [
        [name, *(f"{line.subjects[name]:.1%}" if name in line.subjects else "" for line in lines)] for name in subjects
    ]
    own_trials = f", with {lines[0].own_trials} own trials" if lines[0].own_trials else ""
    parts = [
        markup.element("h2", f"{lines[0].dataset}, {_SCHEMES[lines[0].scheme]}{own_trials}"),
        markup.grid([figure_html(chart, ())]),
        markup.table([["Subject", *names], *by_subject]),
    ]
    if tests := paired_tests(lines):
        rows = [
            [
                f"{test.first} − {test.second}",
                str(test.n_subjects),
                f"{100 * test.difference:+.1f}",
                f"{test.p:.3f}",
                f"{test.p_holm:.3f}",
            ]
            for test in tests
        ]
        parts += [
            markup.element("h3", "Paired tests"),
            markup.element(
                "p", "Two-sided Wilcoxon signed-rank tests over subjects. With fewer than six, none can reach 0.05."
            ),
            markup.table([["Pair", "Subjects", "Difference (points)", "p", "p after Holm"], *rows]),
        ]
    return parts


def benchmark_page(lines: Sequence[Line], rows: Sequence[Row]) -> str:
    parts = [
        markup.element(
            "p", "Held-out runs, through the live engine. ITR is in bits a minute. An abstention counts as wrong."
        ),
        markup.table(summary_table(lines)),
    ]
    if curves := learning_curves(lines):
        parts.append(markup.grid(figure_html(curve, ()) for curve in curves))
    for group in dict.fromkeys((line.dataset, line.scheme, line.own_trials) for line in lines):
        parts += _section([line for line in lines if (line.dataset, line.scheme, line.own_trials) == group])
    failed = dict.fromkeys(f"{row.dataset}, {row.subject}, {row.decoder}: {row.error}" for row in rows if row.error)
    if failed:
        parts += [markup.element("h2", "Left out"), *(markup.element("p", text, "notice") for text in failed)]
    return markup.page("Decoder benchmark", parts)
