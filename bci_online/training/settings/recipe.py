"""A recipe: which decoder to train, and how."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from bci_online.decoders.base import Decoder
from bci_online.decoders.registry import DEFAULT_DECODER, make_decoder
from bci_online.errors import BciError
from bci_online.limits import MOST_WINDOW_S
from bci_online.model.model import Model
from bci_online.training.settings.toml_files import Settings, bundled_files, tidy_keys

_LOWER_CASE = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
_DECODER = BeforeValidator(
    lambda value: value.strip().lower() if isinstance(value, str) and ":" not in value else value
)
Table = Annotated[dict[str, Any], BeforeValidator(tidy_keys)]
_AS_IN_THE_PAPERS = {"cued": "locked", "reference": "as_recorded"}


class Recipe(Settings):
    """None means the decoder's own choice. docs/formats.md explains each key.

    The defaults give the default model. A recipe that names a decoder or a window starts from `_AS_IN_THE_PAPERS`.
    """

    decoder: Annotated[str, _DECODER] = DEFAULT_DECODER
    settings: Table = Field(default_factory=dict)
    window_s: tuple[float, float] | None = None
    mode: Annotated[Literal["cued", "sliding", "both"], _LOWER_CASE] = "both"
    cued: Annotated[Literal["locked", "gathered"], _LOWER_CASE] = "gathered"
    stop: Annotated[Literal["fixed", "early"] | None, _LOWER_CASE] = None
    sliding_decoder: Annotated[str | None, _DECODER] = None
    sliding_settings: Table = Field(default_factory=dict)
    blend: bool = True
    recent_past: bool = True
    sliding_window_s: float = Field(default=1.0, ge=0.25, le=10)
    hop_s: float = Field(default=0.0625, gt=0, le=2)
    false_per_min: float = Field(default=1.0, ge=0, le=60)
    adapt: bool = True
    reference: Annotated[Literal["as_recorded", "average"], _LOWER_CASE] = "average"
    sources: Annotated[Literal["all", "motor"], _LOWER_CASE] = "all"
    lowest_sfreq: float = Field(default=125.0, ge=100, le=1000)
    notch_hz: tuple[Annotated[float, Field(gt=8)], ...] = (50.0, 60.0)
    most_folds: int = Field(default=6, ge=2, le=20)
    diagnostics: bool = True

    def model_post_init(self, context: Any, /) -> None:
        if self.names_a_method:
            for key in _AS_IN_THE_PAPERS.keys() - self.model_fields_set:
                object.__setattr__(self, key, _AS_IN_THE_PAPERS[key])

    @field_validator("window_s")
    @classmethod
    def _in_order(cls, window_s: tuple[float, float] | None) -> Any:
        if window_s and not (
            0.2 - 1e-9 <= window_s[1] - window_s[0] <= MOST_WINDOW_S and abs(window_s[0]) < MOST_WINDOW_S
        ):
            raise ValueError(f"the window needs a start and then an end, 0.2 to {MOST_WINDOW_S:g} seconds apart")
        return window_s

    @classmethod
    def unnamed(
        cls, decoder: str | None = None, window_s: tuple[float, float] | None = None, sliding_decoder: str | None = None
    ) -> "Recipe":
        """From options alone. A decoder that slides also answers cues so, unless a window is named."""
        method = make_decoder(decoder or DEFAULT_DECODER)
        slides = method.name == DEFAULT_DECODER or not method.locks_to_cue or sliding_decoder in ("same", method.name)
        cued = "gathered" if slides and not window_s else "locked"
        return cls().changed(decoder=method.name, window_s=window_s, sliding_decoder=sliding_decoder, cued=cued)

    @classmethod
    def of_model(cls, model: Model) -> "Recipe":
        """The recipe that trains a model of the same kind. A starter has none, and gives the default."""
        stored = {key: value for key, value in model.summary.settings.items() if key in cls.model_fields}
        if not stored:
            return cls(hop_s=model.hop_s)
        if model.cued is None:  # the window that is stored then only describes the imagery
            stored["window_s"] = None
            if stored["sliding_decoder"] not in ("same", stored["decoder"]):  # the decoder itself was never trained
                stored["decoder"] = stored["sliding_decoder"]
                stored["settings"] = stored["sliding_settings"] if make_decoder(stored["decoder"]).attached else {}
        stored["settings"] = stored["settings"] | model.stages[-1].classifier.attachments
        if sliding := model.sliding_windows:
            stored["sliding_settings"] = stored["sliding_settings"] | sliding.stage.classifier.attachments
        return cls.checked(stored, "The model's recipe")

    @property
    def names_a_method(self) -> bool:
        """Whether a decoder or a window was written, even if it is the default one."""
        return bool("decoder" in self.model_fields_set or self.sliding_decoder or self.window_s)

    @property
    def slides_another(self) -> bool:
        return self.sliding_decoder not in (None, "same", self.decoder)

    def cued_method(self) -> Decoder:
        return make_decoder(self.decoder, self.settings)

    def sliding_method(self) -> Decoder:
        """The decoder of the sliding windows. Where no cue-locked classifier is trained, `decoder` names this one."""
        is_the_only_one = self.cued == "gathered" or self.mode == "sliding"
        slides_itself = is_the_only_one or not make_decoder(self.decoder).locks_to_cue
        named = self.sliding_decoder or ("same" if slides_itself else DEFAULT_DECODER)
        name = self.decoder if named == "same" else named
        if is_the_only_one and name != self.decoder and (self.decoder != DEFAULT_DECODER or self.settings):
            raise BciError(
                f"Only a sliding classifier is trained here, but the decoder is {self.decoder} and the sliding decoder "
                f'is {name}. Name just one, or give {self.decoder} a window of its own with cued = "locked".'
            )
        inherited = self.settings if name == self.decoder else {}
        return make_decoder(name, {**inherited, **self.sliding_settings}).for_sliding()


def bundled_recipes() -> list[Path]:
    """The papers' recipes."""
    return bundled_files("recipes", "models")


def builtin_recipe(decoder: str) -> Recipe:
    return Recipe.from_file(next(path for path in bundled_recipes() if path.stem == decoder))
