"""Decoders by name: the built-in estimators, those of plug-ins, and the two that wrap a lab's own."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from bci_online.decoders.base import Decoder
from bci_online.decoders.estimators import FGSFT, WRAPPERS, class_named
from bci_online.decoders.estimators import decoder_classes as decoder_classes
from bci_online.decoders.outside.plugins import distribution_of
from bci_online.errors import BciError, listing

DEFAULT_DECODER = FGSFT.name


def is_outside(decoder: Decoder) -> bool:
    """Whether it runs code that is not this package's."""
    return decoder.name in WRAPPERS or distribution_of(type(decoder)) is not None


def settings_of(decoder: Decoder) -> dict[str, Any]:
    return {
        field.name: getattr(decoder, field.name) for field in fields(decoder) if field.name not in decoder.from_data
    }


def make_decoder(name: str, settings: Mapping[str, Any] | None = None) -> Decoder:
    """Build a decoder from a recipe's settings, checking their names and types. No name makes it import a module."""
    kind = class_named(name)
    allowed, types, checked = settings_of(kind()), get_type_hints(kind), {}
    for key, value in (settings or {}).items():
        if key not in allowed:
            typed = (setting for setting in allowed if setting not in kind.attached)
            raise BciError(f"{kind.name} has no setting {key!r}. Its settings are {listing(typed, 30)}.")
        try:
            checked[key] = TypeAdapter(types[key], config=ConfigDict(allow_inf_nan=False)).validate_python(value)
        except ValidationError as error:
            raise BciError(f"{key} = {value!r:.80} does not suit {kind.name}: {error.errors()[0]['msg']}.") from None
    return kind(**checked)
