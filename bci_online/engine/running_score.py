"""A live session's score, which leaves out the same trials as `evaluate` and a study's results."""

from collections import deque
from collections.abc import Callable

from bci_online.engine.metrics import Scoreboard
from bci_online.events import Metrics
from bci_online.intake.breaks import Span, is_whole, overlaps
from bci_online.intake.markers import Marker
from bci_online.intake.trials import Trial
from bci_online.model.cues import Cues

_REMEMBERED = 64


class RunningScore(Scoreboard):
    """A trial counts unless it overlaps a bad span or a break in the signal, be that before its answer or after."""

    def __init__(self, cues: Cues, sfreq: float) -> None:
        super().__init__(len(cues.classes))
        self._cues, self._sfreq = cues, sfreq
        self._bad, self._breaks = deque[Span](maxlen=_REMEMBERED), deque[Span](maxlen=_REMEMBERED)
        self._counted = deque[tuple[Trial, int | None, float]](maxlen=_REMEMBERED)
        self._last: Trial | None = None

    @property
    def counts_last(self) -> bool:
        return bool(self._counted) and self._counted[-1][0] is self._last

    def add_cut_off(self) -> None:
        super().add_cut_off()
        self._last = None

    def count(self, trial: Trial, answer: int | None, decision_time_s: float) -> None:
        self._last = trial
        if overlaps(trial.start, trial.stop, self._bad):
            self.new_run()
        elif not is_whole(trial.start, trial.stop, list(self._breaks), self._sfreq):
            self.add_cut_off()
        else:
            self.add(trial.label, answer, trial.start / self._sfreq, decision_time_s)
            self._counted.append((trial, answer, decision_time_s))

    def mark(self, marker: Marker) -> None:
        """Take any marker."""
        if spans := self._cues.bad_spans([marker], self._sfreq):
            self._bad += spans
            self._leave_out(lambda trial: overlaps(trial.start, trial.stop, spans))

    def note_break(self, start: int, stop: int) -> list[Metrics]:
        """These samples are missing, or if there are none, the signal breaks off there. Gives any new score."""
        is_longer = self._breaks and self._breaks[-1][1] == start
        self._breaks.append((self._breaks.pop()[0] if is_longer else start, stop))
        n_cut_off = self._leave_out(lambda trial: not is_whole(trial.start, trial.stop, [(start, stop)], self._sfreq))
        for _ in range(n_cut_off):
            self.add_cut_off()
        return [self.metrics()] if n_cut_off else []

    def _leave_out(self, is_spoilt: Callable[[Trial], bool]) -> int:
        spoilt = [counted for counted in self._counted if is_spoilt(counted[0])]
        for trial, answer, decision_time_s in spoilt:
            self._counted.remove((trial, answer, decision_time_s))
            self.take_back(trial.label, answer, decision_time_s)
        return len(spoilt)
