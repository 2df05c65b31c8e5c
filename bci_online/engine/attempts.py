"""What the person has been asked to do at each moment, by the cues and their ends."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.dsp.state import State, Stateful
from bci_online.events import CuedAttempt
from bci_online.intake.breaks import SAME_END_S
from bci_online.intake.trials import Began, Ended, Trial, note_boundary
from bci_online.limits import MOST_PENDING_CUES
from bci_online.model.cues import Cues


class Attempts(Stateful):
    """The latest cued trials, and those that have been announced. Unlike its answer, a trial lasts to its end."""

    def __init__(self, cues: Cues, sfreq: float) -> None:
        self._cues, self._sfreq = cues, sfreq
        self._trials = deque[Trial](maxlen=4 * MOST_PENDING_CUES)
        self._planned_stops: dict[int, int] = {}  # by start: where each was to end when it began

    def note(self, boundary: Began | Ended) -> None:
        note_boundary(self._trials, boundary, round(self._cues.usual_s * self._sfreq))
        self._planned_stops = {own.start: self._planned_stops.get(own.start, own.stop) for own in self._trials}

    def latest(self, sample: int) -> Trial | None:
        """The last one that began at or before this sample."""
        return next((trial for trial in reversed(self._trials) if trial.start <= sample), None)

    def around(self, sample: int, cue_sample: int | None = None) -> CuedAttempt | None:
        """The one that a decision at this sample lies in. An answer belongs to its own cue, and may come at its end.

        A marker that ends it counts only once its sample has passed, since it would not be known sooner live.
        """
        if (trial := self.latest(sample if cue_sample is None else cue_sample)) is None:
            return None
        stop = trial.stop if trial.stop < sample else self._planned_stops.get(trial.start, trial.stop)
        if sample > stop + (0 if cue_sample is None else SAME_END_S * self._sfreq):
            return None
        left_s = max(0, stop - sample) / self._sfreq
        return CuedAttempt(cue=self._cues.classes[trial.label], sample=trial.start, left_s=left_s)

    def saved_state(self) -> State:
        kept = {"trials": list(self._trials)[-8:], "planned": list(self._planned_stops.items())[-8:]}
        return {name: np.array(rows, dtype=np.int64) for name, rows in kept.items() if rows}

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._trials.clear()
        self._trials += (Trial(*row) for row in state["trials"].tolist()) if "trials" in state else ()
        self._planned_stops = dict(state["planned"].tolist()) if "planned" in state else {}
