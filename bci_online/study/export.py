"""A study's results as CSV."""

import csv
import io
from collections.abc import Iterator, Sequence

from bci_online.spreadsheets import safe_cell
from bci_online.study.history import history
from bci_online.study.layout import Place, Study
from bci_online.study.unblinding import Unblinding

_FIGURES = (
    "trials",
    "abstentions",
    "accuracy",
    "chance_threshold",
    "itr_bits_per_min",
    "itr_wall_bits_per_min",
    "established",
    "trained_on",
)


_OF_THE_RUN = ("participant", "day", "run", "kind", "model", "classes")
_COLUMNS = (*_OF_THE_RUN, *_FIGURES, "accuracy_low", "accuracy_high", "confusion", "day_notes", "notes")


def _result_rows(study: Study, unblinding: Unblinding | None) -> Iterator[dict[str, object]]:
    """`_COLUMNS`, `not_counted`, the dose, any unblinding, and the desynchronisation of each class."""
    for code in study.codes():
        notes = study.participant(code).notes
        for day in history(study, code):
            for run in day.runs:
                for result in filter(None, (run.result, *run.scores)):
                    confusion = " / ".join(" ".join(map(str, row)) for row in result.confusion)
                    what = [code, day.day, run.file, result.kind, result.model, " ".join(result.classes)]
                    figures = [*(getattr(result, name) for name in _FIGURES), *result.accuracy_interval, confusion]
                    erd = {f"{cue}_{name}": value for cue, change in result.erd.items() for name, value in change}
                    row = dict(zip(_COLUMNS, [*what, *figures, day.notes, notes], strict=True))
                    path = study.folder(Place(code, day.day)) / run.file
                    truth = unblinding.columns(code, path, result) if unblinding else {}
                    yield row | {"not_counted": result.not_counted} | dict(result.dose) | truth | erd


def results_csv(study: Study, unblinding: Unblinding | None = None) -> bytes:
    """Every result of the study, one to a row.

    With a byte-order mark, without which Excel misreads UTF-8. All texts are quoted, whatever the separator.
    """
    text, rows = io.StringIO(), list(_result_rows(study, unblinding))
    columns = list(dict.fromkeys([*_COLUMNS, *(column for row in rows for column in row)]))
    table: list[Sequence[object]] = [columns, *([row.get(column) for column in columns] for row in rows)]
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(safe_cell, row) for row in table)
    return text.getvalue().encode("utf-8-sig", errors="replace")
