"""How much a person was stimulated, by a run's `stimulation` markers."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from bci_online.engine.metrics import GRACE_S
from bci_online.events import STIMULATION
from bci_online.intake.blanking import BLANKED
from bci_online.intake.markers import Marker, marker_key
from bci_online.intake.trials import END_OF, Trial


class Stimulation(NamedTuple):
    """`delay_s` is from the cue, and None outside a trial."""

    duration_s: float
    delay_s: float | None


class Dose(BaseModel):
    stimulations: int = 0
    stimulation_s: float = Field(default=0.0, description="Their total time.")
    stimulation_delay_s: float | None = Field(default=None, description="From the cue: the median of those in trials.")

    @classmethod
    def of(cls, stimulations: Sequence[Stimulation]) -> "Dose":
        delays_s = [own.delay_s for own in stimulations if own.delay_s is not None]
        return cls(
            stimulations=len(stimulations),
            stimulation_s=round(sum(own.duration_s for own in stimulations), 3),
            stimulation_delay_s=round(float(np.median(delays_s)), 3) if delays_s else None,
        )

    def in_words(self) -> str:
        delay = (
            "" if self.stimulation_delay_s is None else f", a median of {self.stimulation_delay_s:.2f} s after the cue"
        )
        return f"{self.stimulations}, for {self.stimulation_s:.1f} s in all{delay}"


def stimulations_of(markers: Iterable[Marker], trials: Sequence[Trial], sfreq: float) -> list[Stimulation]:
    """Each lasts for its marker's duration, else as long as it is blanked, or until its end marker comes first."""
    found, last, in_order = list[Stimulation](), None, sorted(markers, key=lambda placed: placed.sample)
    blanked_s = {marker.sample: marker.duration_s for marker in in_order if marker.text == BLANKED}
    for marker in in_order:
        key = marker_key(marker.text)
        if key == STIMULATION:
            cues = [own.start for own in trials if own.start <= marker.sample <= own.stop + GRACE_S * sfreq]
            last = marker._replace(duration_s=marker.duration_s or blanked_s.get(marker.sample))
            found.append(Stimulation(last.duration_s or 0.0, (marker.sample - max(cues)) / sfreq if cues else None))
        elif key == marker_key(END_OF + STIMULATION) and last:
            lasted_s = (marker.sample - last.sample) / sfreq
            found[-1], last = found[-1]._replace(duration_s=min(lasted_s, last.duration_s or lasted_s)), None
    return found
