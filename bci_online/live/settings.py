"""What a session is asked to do."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bci_online.controls import Controls
from bci_online.engine.source_channels import check_rate, columns_for
from bci_online.errors import BciError, listing
from bci_online.learning.loop import check_can_learn
from bci_online.limits import LOWEST_SFREQ
from bci_online.model.cues import Origin
from bci_online.model.model import Model
from bci_online.streams.discovery import MarkerChoice
from bci_online.streams.feed import Wanted


@dataclass(frozen=True)
class SessionSettings:
    """What is decoded, with which model, and what is kept. None for `adapt` means the model's own."""

    stream: str | None = None
    markers: str | None = None
    channels: tuple[str, ...] | None = None
    model: Model | None = None
    model_name: str | None = None
    adapt: bool | None = None
    record_to: Path | None = None
    participant: str | None = None
    learn: bool = False
    learn_from: tuple[Path, ...] = ()
    own_cues: bool = False  # only clients give cues, and those of streams are ignored

    def __post_init__(self) -> None:
        if self.learn:
            check_can_learn(self.model)

    def check_controls(self, controls: Controls) -> None:
        if controls.threshold is not None:
            if self.model is None:
                raise BciError("A threshold needs a model. Choose one first.")
            self.model.check_has_threshold()

    def threshold_under(self, controls: Controls) -> float | None:
        return self.model.threshold_under(controls) if self.model else None

    @property
    def effective_adapt(self) -> bool | None:
        return self.model.adapt if self.model and self.adapt is None else self.adapt

    def warning_under(self, controls: Controls) -> str | None:
        if self.model and controls.commands == "self_paced" and not self.model.sliding:
            return "This model answers cues only, so there are no commands unless the session takes cued ones."
        if self.model and controls.commands == "cued" and not self.model.answers_cues:
            return "This model answers no cues, so there are no commands unless the session takes self-paced ones."
        return None

    def warning_about(self, marker: str) -> str | None:
        if self.model is None or self.begins_trial(marker) or self.model.cues.rules.among(marker, self.model.cues.end):
            return None
        return (
            f"The marker {marker!r} means nothing to the model, so no decision follows. Its classes are "
            f"{listing(self.model.classes)}. To let the person choose, ask a question."
        )

    def is_cue(self, text: str) -> bool:
        """Without a model, any marker may be one."""
        return self.model is None or self.model.cues.label_of(text) is not None

    def begins_trial(self, text: str) -> bool:
        """Whether the marker is one of the model's cues, or starts a cue's imagery."""
        return self.model is not None and (
            self.is_cue(text) or self.model.cues.rules.among(text, self.model.cues.start)
        )

    def wanted(self) -> Wanted:
        expected_uv = self.model.baseline.amplitude_uv if self.model else None
        origin = self.model.cues.origin if self.model else Origin()
        markers = MarkerChoice(self.markers, origin.source, origin.passed_over)
        return Wanted(self.stream, markers, self.channels, expected_uv, self.check)

    def check(self, sfreq: float, channels: Sequence[str], source: str) -> None:
        if self.model:
            check_rate(sfreq, self.model, source)
            columns_for(self.model, channels, source)
        elif sfreq < LOWEST_SFREQ:
            raise BciError(f"{source} runs at {sfreq:g} Hz, and EEG needs at least {LOWEST_SFREQ:g} Hz.")
