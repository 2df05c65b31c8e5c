"""A live session's score, which leaves out the same trials as `evaluate` and a study's results."""

from collections import deque

from bci_online.engine.metrics import Scoreboard
from bci_online.intake.breaks import Span, overlaps
from bci_online.intake.markers import Marker
from bci_online.intake.trials import Trial
from bci_online.model.cues import Cues

_REMEMBERED = 64


class RunningScore(Scoreboard):
    """A trial that overlaps a bad span does not count, whether that is marked before its answer or after."""

    def __init__(self, cues: Cues, sfreq: float) -> None:
        super().__init__(len(cues.classes))
        self._cues, self._sfreq = cues, sfreq
        self._bad = deque[Span](maxlen=_REMEMBERED)
        self._counted = deque[tuple[Trial, int | None, float]](maxlen=_REMEMBERED)

    def count(self, trial: Trial, answer: int | None, decision_time_s: float) -> None:
        if overlaps(trial.start, trial.stop, self._bad):
            self.new_run()
        else:
            self.add(trial.label, answer, trial.start / self._sfreq, decision_time_s)
            self._counted.append((trial, answer, decision_time_s))

    def mark(self, marker: Marker) -> None:
        """Take any marker."""
        self._bad += (spans := self._cues.bad_spans([marker], self._sfreq))
        for counted in list(self._counted) if spans else ():
            trial, answer, decision_time_s = counted
            if overlaps(trial.start, trial.stop, spans):
                self._counted.remove(counted)
                self.take_back(trial.label, answer, decision_time_s)
