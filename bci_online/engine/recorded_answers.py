"""Which of a recorded session's answers count. The console's scores, the history and the export all ask here."""

from typing import NamedTuple

from bci_online.engine import reasons
from bci_online.events import Decision
from bci_online.recordings.session.saved_trials import Outline


class RecordedAnswer(NamedTuple):
    """An answer to a cue. It `counts` unless a pause or a break in the signal cut its trial off."""

    decision: Decision
    counts: bool


def recorded_answers(outline: Outline) -> list[RecordedAnswer]:
    """The answers to the recording's own cues, in order, without those that came during a question.

    A trial counts only if it is whole until its end, even where it was answered earlier.
    """
    return [
        RecordedAnswer(answer, answer.reason not in reasons.CUT_OFF and outline.is_whole(cue, answer.decision_time_s))
        for answer in outline.decisions
        if answer.cue in answer.probabilities and answer.reason != reasons.DURING_QUESTION
        if (cue := outline.cue_of(answer))
    ]
