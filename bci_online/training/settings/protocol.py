"""A calibration protocol: the classes and their markers, the timing of a trial, and the channels."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator

from bci_online.errors import BciError, Remedy, listing
from bci_online.intake.blanking import blank_rules
from bci_online.intake.markers import marker_key
from bci_online.model.cues import Cues, RunRule
from bci_online.model.model import Model
from bci_online.recordings.assembly import ReadOptions
from bci_online.recordings.recording import Recording
from bci_online.training.settings.toml_files import Settings, bundled_files

Texts = Annotated[tuple[str, ...], BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])]
Seconds = Annotated[float, Field(ge=0, le=600)]

_WELL_KNOWN = {
    "left": ("769", "left", "left_hand", "lefthand"),
    "right": ("770", "right", "right_hand", "righthand"),
    "feet": ("771", "feet", "foot", "both_feet"),
    "tongue": ("772", "tongue"),
    **{name: (name,) for name in ("hands", "grasp", "rest", "thumb", "index", "middle", "ring", "little")},
}
_PHYSIONET_FISTS_FEET = re.compile(r"R(05|06|09|10|13|14)\.edf$", re.IGNORECASE)


class Renaming(Settings):
    """Other names for the markers of some files."""

    files: Texts
    markers: dict[str, str]


def bundled_protocols() -> list[Path]:
    """The protocol files that come with the package."""
    return bundled_files("protocols", "calibration")


class Protocol(Settings):
    """How a calibration is cued, and how its files are read."""

    title: str = ""
    classes: dict[str, Texts] = Field(default_factory=dict, max_length=16)
    start: Texts = ()
    end: Texts = ()
    blank: Texts = ()
    runs: tuple[Renaming, ...] = ()
    imagery_s: float | None = Field(default=None, ge=0.5, le=30)
    baseline_s: Seconds = 15.0
    pause_s: tuple[Seconds, ...] = Field(default=(3.0, 5.0), min_length=2, max_length=2)
    trials_per_class: int = Field(default=15, ge=1, le=500)
    n_runs: int = Field(default=3, ge=1, le=50)
    channels: Texts | None = None
    exclude: Texts = ()
    keep: Texts = ()
    sfreq: float | None = None
    columns: tuple[int, ...] | None = None
    marker_column: int | None = None
    stream: str | None = None
    markers: str | None = None
    marker_file: str | None = None
    label_cue: str | None = None

    @field_validator("classes")
    @classmethod
    def _distinct(cls, classes: dict[str, tuple[str, ...]]) -> Any:
        if len(classes) == 1:
            raise ValueError("two or more classes are needed")
        if not all(name.strip() and markers and all(map(str.strip, markers)) for name, markers in classes.items()):
            raise ValueError("every class needs a name and a marker")
        uses = Counter(key for markers in classes.values() for key in set(map(marker_key, markers)))
        if shared := [key for key, count in uses.items() if count > 1]:
            raise ValueError(f"the marker {shared[0]} is given to two classes")
        return classes

    @field_validator("blank")
    @classmethod
    def _checked(cls, blank: tuple[str, ...]) -> tuple[str, ...]:
        return blank_rules(blank)

    @classmethod
    def from_file(cls, path: Path) -> Self:
        """Read a protocol from TOML.

        Where there is no such file, `NAME` and `calibration/NAME.toml` mean the bundled protocol of that name.
        """
        may_be_bundled = not path.exists() and path.parent in (Path(), Path("calibration"))
        bundled = [file for file in bundled_protocols() if may_be_bundled and path.name in (file.name, file.stem)]
        return super().from_file(bundled[0] if bundled else path)

    @classmethod
    def of_model(cls, model: Model) -> "Protocol":
        """The protocol that reads a model's runs as they were read for it."""
        cues, origin, settings = model.cues, model.cues.origin, model.summary.settings
        return cls.model_validate(
            {
                "classes": dict(zip(cues.classes, cues.markers, strict=True)),
                "runs": [{"files": rule.files, "markers": dict(rule.renames)} for rule in cues.runs],
                "end": () if cues.end_is_guess else cues.end,
                "markers": origin.source,
                "channels": origin.channels or None,
                **{key: getattr(cues, key) for key in ("imagery_s", "start", "blank")},
                **{key: getattr(origin, key) for key in ("marker_file", "marker_column", "label_cue")},
                **{key: settings.get(key, ()) for key in ("exclude", "keep")},
            }
        )

    @property
    def read_options(self) -> ReadOptions:
        shared = (option.name for option in fields(ReadOptions) if option.name in Protocol.model_fields)
        return ReadOptions(**{name: getattr(self, name) for name in shared})

    def cues(self) -> Cues:
        rules = tuple(RunRule(run.files, tuple(run.markers.items())) for run in self.runs)
        names, markers = tuple(self.classes), tuple(self.classes.values())
        return Cues(names, markers, self.imagery_s, rules, self.start, self.end, patterns=True, blank=self.blank)

    def cues_for(self, trained: Cues) -> Cues:
        """A model's cues, with this protocol's markers and timing where it gives them."""
        if self.classes and self.classes.keys() != set(trained.classes):
            raise BciError(
                f"The protocol has the classes {listing(self.classes)}, but the model has {listing(trained.classes)}."
            )
        markers = tuple(self.classes[name] for name in trained.classes) if self.classes else trained.markers
        return replace(
            trained,
            markers=markers,
            imagery_s=self.imagery_s or trained.imagery_s,
            runs=self.cues().runs or trained.runs,
            start=self.start or trained.start,
            end=self.end or trained.end,
            blank=(*trained.blank, *self.blank),
            end_is_guess=trained.end_is_guess and not self.end,
            patterns=trained.patterns or markers != trained.markers or bool(self.start or self.end),
        )


def parse_classes(text: str) -> dict[str, list[str]]:
    """Each class's markers, from the text of --classes.

    `left=769,right=770`. A marker may hold commas, and a name that is repeated gets several markers.
    """
    classes: dict[str, list[str]] = {}
    for part in re.split(r",(?=[^,=]*=)", text):
        name, equals, marker = (piece.strip() for piece in part.partition("="))
        if not (name and equals and marker):
            raise BciError(f"--classes must look like left=769,right=770, but has {part!r}.")
        classes.setdefault(name, []).append(marker)
    return classes


def marker_counts(recordings: Sequence[Recording]) -> dict[str, dict[str, int]]:
    """For each file's name, how often each marker occurs."""
    files: dict[str, Counter[str]] = {}
    for recording in recordings:
        files.setdefault(recording.name, Counter()).update(recording.marker_counts())
    return dict(files)


def markers_found(files: Mapping[str, Mapping[str, int]]) -> str:
    counts = sum(map(Counter, files.values()), Counter[str]())
    return listing((f"{text[:60]} ({count})" for text, count in counts.most_common()), 40)


def guess_classes(files: Mapping[str, Mapping[str, int]]) -> dict[str, list[str]]:
    """Each class's markers, by well-known names and codes. files: as from `marker_counts`."""
    texts = {marker_key(text): text for counts in files.values() for text in counts}
    classes = {name: [texts[key] for key in keys if key in texts] for name, keys in _WELL_KNOWN.items()}
    classes = {name: markers for name, markers in classes.items() if markers}
    if len(classes) < 2 and {"t1", "t2"} <= texts.keys():
        kinds = {bool(_PHYSIONET_FISTS_FEET.search(name)) for name, counts in files.items() if len(counts) > 1}
        if len(kinds) > 1:
            raise BciError(
                "T1 and T2 mean different things in these runs.",
                Remedy("Use {}", "protocol", "calibration/physionet-4.toml"),
            )
        first, second = ("fists", "feet") if kinds == {True} else ("left", "right")
        return {first: [texts["t1"]], second: [texts["t2"]]}
    if len(classes) < 2:
        fitting = [f"{name}=*{name}*" for name in _WELL_KNOWN if any(name in key for key in texts)]
        example = f"'{','.join(fitting)}'" if len(fitting) > 1 else "left=MARKER,right=MARKER"
        raise BciError(
            f"The classes cannot be guessed from the markers: {markers_found(files)}.",
            Remedy("Name them", "classes", example=example),
        )
    return classes
