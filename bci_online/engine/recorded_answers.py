"""Which of a recorded session's answers count. The console's scores, the history and the export all ask here."""

from typing import NamedTuple

from bci_online.engine import reasons
from bci_online.events import Decision
from bci_online.recordings.session.saved_trials import Outline


class RecordedAnswer(NamedTuple):
    """One that does not count was cut off by a pause or a break in the signal."""

    decision: Decision
    counts: bool


def recorded_answers(outline: Outline) -> list[RecordedAnswer]:
    """The answers to cues, in order, without those to cues that came during a question."""
    return [
        RecordedAnswer(decision, decision.reason not in reasons.CUT_OFF and outline.has_whole_trial(decision))
        for decision in outline.decisions
        if decision.cue in decision.probabilities and decision.reason != reasons.DURING_QUESTION
    ]
