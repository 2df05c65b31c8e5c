"""Which of a recorded session's answers count. The console's scores, the history and the export all ask here."""

from typing import NamedTuple

from bci_online.engine import reasons
from bci_online.events import Decision
from bci_online.intake.trials import Trial
from bci_online.recordings.session.saved_trials import Outline


class RecordedAnswer(NamedTuple):
    """An answer to a cue. It `counts` unless a pause or a break in the signal cut its `trial` off."""

    decision: Decision
    counts: bool
    trial: Trial


def recorded_answers(outline: Outline) -> list[RecordedAnswer]:
    """The answers to the recording's own cues, in order, without those during a question or in a bad span.

    A trial counts only if it is whole until its end, even where it was answered earlier.
    """
    answers, sfreq = [], (outline.start and outline.start.sfreq) or 0.0
    for answer in outline.decisions:
        if answer.cue not in answer.probabilities or answer.reason == reasons.DURING_QUESTION:
            continue
        if cue := outline.cue_of(answer):
            known_s = answer.decision_time_s + (answer.attempt.left_s if answer.attempt else 0.0)
            stop = cue.sample + round((known_s if answer.attempt else cue.duration_s or known_s) * sfreq)
            trial = Trial(cue.sample, stop, list(answer.probabilities).index(answer.cue))
            if not outline.is_bad(trial.start, trial.stop):
                counts = answer.reason not in reasons.CUT_OFF and outline.is_whole(cue, known_s)
                answers.append(RecordedAnswer(answer, counts, trial))
    return answers
