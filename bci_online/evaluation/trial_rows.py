"""One row for each trial of an evaluation, and their CSV."""

import csv
import io
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from bci_online.engine.metrics import GRACE_S
from bci_online.engine.tally import Truth
from bci_online.events import Decision, PowerChange
from bci_online.intake.blanking import Blanks
from bci_online.intake.trials import Trial
from bci_online.model.cues import Cues
from bci_online.model.model import Core
from bci_online.physiology.desynchronisation import HandAreas
from bci_online.recordings.recording import Recording
from bci_online.spreadsheets import safe_cell

Outcome = Literal["hit", "miss", "wrong", "quiet", "false"]
_SAME_CUE_S = 0.05


class TrialRow(BaseModel):
    """`time_s` is the cue's, in its `run`. The `reason` says why there is no `answer`, or why that was no `command`.

    `self_paced` is what free control did between the cue and the end of a hit's time, where the model has it. Asked
    for a command, that is a hit after `delay_s`, a wrong command, or a miss. Asked to rest, it is quiet or false.
    `erd` is None where the trial is spoilt, or the montage has no hand areas.
    One that a break in the signal or a pause cut off is not `counted` in the figures.
    """

    run: str
    time_s: float
    cue: str
    answer: str | None = None
    probabilities: dict[str, float] = {}
    decision_time_s: float | None = None
    reason: str | None = None
    self_paced: Outcome | None = None
    delay_s: float | None = None
    erd: PowerChange | None = None
    counted: bool = True
    command: bool = False


def _outcome(cue: str, is_command: bool, commands: Sequence[tuple[float, Decision]]) -> tuple[Outcome, float | None]:
    """commands: those within the trial, each with its time from the cue."""
    if not is_command:
        return "false" if commands else "quiet", None
    if delays_s := [delay_s for delay_s, command in commands if command.label == cue]:
        return "hit", delays_s[0]
    return "wrong" if commands else "miss", None


def measured_until(trial: Trial, cues: Cues, sfreq: float) -> int:
    """Where a trial's desynchronisation ends. Live, that cannot wait for an end marker that may never come."""
    return min(trial.stop, trial.start + round((cues.imagery_s or cues.usual_s) * sfreq)) if cues.end else trial.stop


def _power_changes(model: Core, run: Recording, trials: Sequence[Trial], blanks: Blanks) -> list[PowerChange | None]:
    areas = HandAreas(run.channels, run.sfreq, model.mu_peak_hz)
    samples = run.samples[:, areas.columns]
    samples[[gap - 1 for gap in run.gaps]] = np.nan
    free_from = [0, *(trial.stop for trial in trials)]
    is_blanked, cues = blanks.covers(0, len(samples)), model.cues
    return [
        areas.measure(samples, is_blanked, trial.start, measured_until(trial, cues, run.sfreq), first)
        for trial, first in zip(trials, free_from, strict=False)
    ]


def trial_rows(
    model: Core, run: Recording, truth: Truth, blanks: Blanks, decisions: Sequence[Decision], first_sample: int
) -> list[TrialRow]:
    """The rows of one run, from its decisions, whose samples count from `first_sample`."""
    timed = [((decision.sample - first_sample) / truth.sfreq, decision) for decision in decisions]
    answers = [(at_s - answer.decision_time_s, answer) for at_s, answer in timed if answer.cue is not None]
    unclaimed = [(at_s, command) for at_s, command in timed if command.cue is None and command.label is not None]
    rows, trials = [], sorted([*truth.trials, *truth.broken])
    for trial, erd in zip(trials, _power_changes(model, run, trials, blanks), strict=True):
        start_s, last_s = trial.start / truth.sfreq, trial.stop / truth.sfreq + GRACE_S
        row = TrialRow(run=run.name, time_s=start_s, cue=model.classes[trial.label], erd=erd)
        for cue_s, answer in answers:
            if abs(cue_s - start_s) < _SAME_CUE_S and answer.cue == row.cue:
                row.answer, row.command, row.decision_time_s = answer.label, answer.command, answer.decision_time_s
                row.reason = answer.reason or answer.withheld
                row.probabilities = answer.probabilities if answer.label else {}
        row.counted = trial not in truth.broken and not truth.cuts_off(row.reason)
        if model.sliding and trial not in truth.broken:
            within = [(at_s - start_s, command) for at_s, command in unclaimed if start_s <= at_s <= last_s]
            row.self_paced, row.delay_s = _outcome(row.cue, trial.label in model.cues.commands, within)
            if hit := next((command for delay_s, command in within if delay_s == row.delay_s), None):
                unclaimed = [(at_s, command) for at_s, command in unclaimed if command is not hit]
        rows.append(row)
    return rows


def trials_csv(rows: Sequence[TrialRow], classes: Sequence[str]) -> str:
    """A column for each field, with one named p_CLASS for each class, and those of `erd` spelt out."""

    def cells(row: TrialRow) -> dict[str, Any]:
        spread = {
            "probabilities": {f"p_{label}": row.probabilities.get(label) for label in classes},
            "erd": {name: getattr(row.erd, name, None) for name in PowerChange.model_fields},
        }
        return {column: cell for name, value in row for column, cell in spread.get(name, {name: value}).items()}

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(cells(TrialRow(run="", time_s=0, cue="")))
    writer.writerows(map(safe_cell, cells(row).values()) for row in rows)
    return text.getvalue()
