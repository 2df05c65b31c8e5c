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

    def note(self, boundary: Began | Ended) -> None:
        note_boundary(self._trials, boundary, round(self._cues.usual_s * self._sfreq))

    def latest(self, sample: int) -> Trial | None:
        """The last one that began at or before this sample."""
        return next((trial for trial in reversed(self._trials) if trial.start <= sample), None)

    def around(self, sample: int, cue_sample: int | None = None) -> CuedAttempt | None:
        """The one that a decision at this sample lies in. An answer belongs to its own cue, and may come at its end."""
        trial = self.latest(sample if cue_sample is None else cue_sample)
        if trial is None or sample > trial.stop + (0 if cue_sample is None else SAME_END_S * self._sfreq):
            return None
        left_s = max(0, trial.stop - sample) / self._sfreq
        return CuedAttempt(cue=self._cues.classes[trial.label], sample=trial.start, left_s=left_s)

    def saved_state(self) -> State:
        return {"trials": np.array(list(self._trials)[-8:], dtype=np.int64)} if self._trials else {}

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._trials.clear()
        self._trials += (Trial(*row) for row in state["trials"].tolist()) if "trials" in state else ()
