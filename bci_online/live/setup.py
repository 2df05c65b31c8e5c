"""All that a session is set to, as one immutable value, and how a change applies to it.

Each field says what it belongs to. One with a `Field` can also be set by a request. The types of the requests, the
replies and the stored sittings are derived from these declarations.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_args, get_type_hints

from pydantic import Field
from pydantic.fields import FieldInfo

from bci_online.axes import check_trimmed
from bci_online.controls import Controls, Of
from bci_online.engine.yoke import Blinding
from bci_online.errors import BciError
from bci_online.intake.blanking import as_blanked, blank_rules
from bci_online.intake.markers import Marker
from bci_online.learning.loop import check_can_learn
from bci_online.limits import MOST_CHANNELS
from bci_online.model.model import Model
from bci_online.recordings.markers.tracks import is_bad_span

_TEXT: dict[str, Any] = {"min_length": 1, "max_length": 200, "pattern": r"^[^\x00-\x1f]+$"}
Text = Annotated[str, Field(**_TEXT)]


class Named(NamedTuple):
    """The type and the default of a field outside the session, where a model or a file is known by its name."""

    kind: Any
    default: Any = None


@dataclass(frozen=True)
class Setup(Controls):
    """None means the model's own value, or that there is none."""

    participant: Annotated[
        str | None, Of.MACHINE, Field(description="Who gets its runs and models. A change pauses commands.", **_TEXT)
    ] = None
    blinding: Annotated[Blinding | None, Of.MACHINE] = None  # it is set together with the participant
    stream: Annotated[
        str | None, Of.MACHINE, Field(description="Name or source_id. By default, the only EEG stream.", **_TEXT)
    ] = None
    blank: Annotated[
        str | tuple[str, ...] | None,
        Of.PERSON,
        Named(Text | Annotated[list[Text], Field(max_length=16)] | None),
        Field(description="Markers from which the signal is not used, each as MARKER[:SECONDS]."),
    ] = None
    markers: Annotated[str | None, Of.PERSON, Field(description="The stream of cues.", **_TEXT)] = None
    channels: Annotated[
        tuple[str, ...] | None,
        Of.PERSON,
        Named(list[Annotated[str, Field(max_length=64)]] | None),
        Field(max_length=MOST_CHANNELS, description="The electrodes' names, in the stream's order."),
    ] = None
    adapt: Annotated[bool | None, Of.PERSON, Field(description="Whether to follow drift.")] = None
    model: Annotated[
        Model | None, Of.MODEL, Named(str | None), Field(description="Without one, it monitors and records.", **_TEXT)
    ] = None
    model_name: Annotated[str | None, Of.MODEL] = None
    learn: Annotated[bool, Of.MOMENT, Field(description="Retrain on cued trials.")] = False
    learn_from: Annotated[
        tuple[Path, ...],
        Of.MOMENT,
        Named(list[Text], []),
        Field(max_length=64, description="Earlier runs to learn from too. By default, the latest four."),
    ] = ()
    record: Annotated[
        Path | None,
        Of.RECORDING,
        Named(bool | Text, False),
        Field(description="A file name, true for a name from the date, or false to stop."),
    ] = None
    own_cues: Annotated[bool, Of.RECORDING, Field(description="Ignore the cues that streams send.")] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        blank_rules(self.blank)
        if self.learn:
            check_can_learn(self.model)

    @property
    def controls(self) -> Controls:
        return Controls(**{field.name: getattr(self, field.name) for field in fields(Controls)})

    @property
    def effective_adapt(self) -> bool | None:
        return self.model.adapt if self.model and self.adapt is None else self.adapt

    def checked(self, given: Collection[str] = ("axes", "trim")) -> "Setup":
        """Refuse what cannot apply. Axes that were not just `given` may outlast a model that lacks their classes."""
        if "axes" in given and self.model:
            self.model.check_axes(self.axes)
        if "trim" in given:
            check_trimmed(self.axes, self.trim)
        if self.blinding and self.axes:
            raise BciError("A blinded sitting has no axes, since they would follow the person's own EEG.")
        if self.blinding and self.model and not self.model.answers_cues:
            raise BciError("A blinded sitting is scored by its cues, so it needs a model that answers them.")
        if self.threshold is not None:
            if self.model is None:
                raise BciError("A threshold needs a model. Choose one first.")
            self.model.check_has_threshold()
        return self

    def is_cue(self, text: str) -> bool:
        """Without a model, any marker may be one."""
        return self.model is None or self.model.cues.label_of(text) is not None

    def begins_trial(self, text: str) -> bool:
        """Whether the marker is one of the model's cues, or starts a cue's imagery."""
        return self.model is not None and (
            self.is_cue(text) or self.model.cues.rules.among(text, self.model.cues.start)
        )

    def spoils(self, text: str, duration_s: float | None) -> bool:
        """Whether the marker is about signal that is not to be used: a bad span, or either end of a blanked one."""
        marker, rules = (
            Marker(0, text, duration_s),
            (*(self.model.cues.blank if self.model else ()), *blank_rules(self.blank)),
        )
        return not self.begins_trial(text) and bool(is_bad_span(marker) or as_blanked(marker, rules))

    def named(self, name_of: Callable[[Path], str]) -> dict[str, Any]:
        """The fields that a request can set, as it would give them."""
        by_name = {"model": self.model_name, "learn_from": list(map(name_of, self.learn_from))}
        return {name: getattr(self, name) for name in SETTINGS} | by_name | {"record": self.record is not None}


class Setting(NamedTuple):
    """A field of `Setup` as requests see it. `rules` holds its description and its bounds."""

    of: Of
    kind: Any
    default: Any
    rules: FieldInfo


_DECLARED = {name: get_args(hint) for name, hint in get_type_hints(Setup, include_extras=True).items()}
SETTINGS = {
    name: Setting(of, *(notes[0] if isinstance(notes[0], Named) else (kind, getattr(Setup, name))), notes[-1])
    for name, (kind, of, *notes) in _DECLARED.items()
    if notes
}
_ENDED_BY_A_NEW = {
    "participant": {Of.PERSON, Of.MODEL, Of.RECORDING, Of.MOMENT},
    "model": {Of.MODEL, Of.MOMENT},
    "stream": {Of.RECORDING, Of.MOMENT},
    "record": {Of.RECORDING},
}


def renewed(setup: Setup, change: Mapping[str, Any]) -> set[str]:
    """Which of participant, model, stream and record a change renews. Naming a stream or a file always does."""
    found = change.keys() & {"stream", "record"}
    if change.get("participant", setup.participant) != setup.participant:
        found.add("participant")
    if change.get("model", setup.model) is not setup.model:
        found.add("model")
    return found


def apply(setup: Setup, change: Mapping[str, Any], usual: Setup, *, has_recorded: bool) -> Setup:
    """The set-up after a change. Whatever belonged to something that the change renews is reset first.

    A person's fields go back to the `usual` ones, and all others to their defaults. A recording that has not begun
    can wait for another stream.
    """
    new = renewed(setup, change)
    ended = {of for name in new for of in _ENDED_BY_A_NEW[name]}
    if not (has_recorded or new & {"participant", "record"}):
        ended.discard(Of.RECORDING)
    resets = {
        name: getattr(usual if of is Of.PERSON else Setup, name)
        for name, (_, of, *_) in _DECLARED.items()
        if of in ended
    }
    return replace(setup, **resets | dict(change)).checked(change)


def stored_fields(owners: Collection[Of]) -> dict[str, Any]:
    """For `create_model`: the settings of these owners, without bounds, since what was once stored must open."""
    return {name: (setting.kind | None, None) for name, setting in SETTINGS.items() if setting.of in owners}
