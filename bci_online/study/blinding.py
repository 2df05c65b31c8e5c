"""Setting a blinded sitting up from a study's runs, and finding out afterwards whose feedback a run gave."""

import hashlib
import secrets
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from bci_online.engine import reasons
from bci_online.engine.past_trials import PastAnswer, PastCommand, PastTrial
from bci_online.engine.recorded_answers import recorded_answers
from bci_online.engine.yoke import Blinding
from bci_online.intake.breaks import SAME_END_S
from bci_online.recordings.session import journal
from bci_online.recordings.session.saved_trials import Outline, outline_of
from bci_online.study.allocation import SHAM, Allocation
from bci_online.study.history import history
from bci_online.study.layout import Place, Study

MADE_UP = "(made up)"


def _seal(salt: str, followed: str) -> str:
    return f"{salt}-{hashlib.sha256(f'{salt} {followed.casefold()}'.encode()).hexdigest()[:16]}"


def seal_of(run: Path) -> str | None:
    """None unless the run is of a blinded sitting."""
    start = outline_of(run).start if run.suffix.lower() == ".xdf" else None
    return start.seal if start else None


def followed_by(seal: str, codes: Iterable[str]) -> str | None:
    """Whose EEG the feedback came from, if it is one of these or `MADE_UP`."""
    return next((code for code in (*codes, MADE_UP) if _seal(seal.partition("-")[0], code) == seal), None)


def runs_of(study: Study, code: str) -> list[Path]:
    """The session recordings, oldest first."""
    paths = (study.folder(Place(code, day.day)) / run.file for day in history(study, code) for run in day.runs)
    return [path for path in paths if path.suffix.lower() == ".xdf"]


def past_trials(outline: Outline) -> Iterator[PastTrial]:
    """A recording's counted trials, as its session showed them."""
    answers, start = recorded_answers(outline), outline.start
    if not (answers and start and (sfreq := start.sfreq)):
        return
    classes = tuple(sorted(answers[0].decision.probabilities))
    shown = [entry.arrays() for entry in outline.entries if isinstance(entry, journal.Shown)]
    samples = np.concatenate([np.zeros(0), *(own_samples for own_samples, _ in shown)])
    windows = np.concatenate([np.zeros((0, 2, len(classes))), *(own_windows for _, own_windows in shown)])
    commands = [(own.sample - outline.first_sample, own) for own in outline.decisions if not (own.cue or own.late)]
    edges = pairwise([*(answer.trial.start for answer in answers), outline.n_samples + 1])
    for (decision, counts, trial), (first, stop) in zip(answers, edges, strict=True):
        if not counts:
            continue
        is_inside, length_s = (samples >= first) & (samples < stop), (trial.stop - trial.start) / sfreq
        answer = PastAnswer(
            decision.decision_time_s if decision.decision_time_s < length_s - SAME_END_S else None,
            decision.probabilities if decision.label else None,
            decision.withheld if decision.withheld in (reasons.BELOW_FLOOR, reasons.LOOKS_IDLE) else None,
        )
        given = [
            PastCommand((sample - first) / sfreq, str(command.label), command.decision_time_s)
            for sample, command in commands
            if first <= sample < stop
        ]
        seconds, cue = (samples[is_inside] - first) / sfreq, str(decision.cue)
        yield PastTrial(cue, outline.was_practice, classes, length_s, seconds, windows[is_inside], given, answer)


def _trials_of(study: Study, code: str, *, only_blinded: bool) -> list[PastTrial]:
    outlines = [outline for outline in map(outline_of, runs_of(study, code)) if outline.start]
    blinded = [outline for outline in outlines if outline.start and outline.start.seal]
    return [trial for outline in (blinded if blinded or only_blinded else outlines) for trial in past_trials(outline)]


def blinding_for(study: Study, allocation: Allocation, code: str) -> Blinding | None:
    """None for someone who is not in the table. Of a partner with blinded runs, only those are followed."""
    if (arm := allocation.arm_of(code)) is None:
        return None
    used = Counter((trial.cue, trial.is_practice) for trial in _trials_of(study, code, only_blinded=True))
    known, salt = {other.casefold(): other for other in study.codes()}, secrets.token_hex(8)
    # The active arm reads runs too, so that a sitting takes about as long to begin.
    for partner in allocation.partners_of(code) if arm == SHAM else [code.casefold()]:
        if partner in known and (trials := _trials_of(study, known[partner], only_blinded=False)) and arm == SHAM:
            return Blinding(_seal(salt, partner), trials, used)
    return Blinding(_seal(salt, MADE_UP), [], used) if arm == SHAM else Blinding(_seal(salt, code))
