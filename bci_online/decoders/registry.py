"""Decoders by name. Every decoder that `bci_online.decoders` exports is found here."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from bci_online import decoders
from bci_online.decoders.base import Decoder
from bci_online.errors import BciError, listing

DEFAULT_DECODER = decoders.FGSFT.name
_FROM_DATA = ("sfreq", "ch_names")


def decoder_classes() -> dict[str, type[Decoder]]:
    return {kind.name: kind for kind in vars(decoders).values() if isinstance(kind, type) and issubclass(kind, Decoder)}


def settings_of(decoder: Decoder) -> dict[str, Any]:
    return {field.name: getattr(decoder, field.name) for field in fields(decoder) if field.name not in _FROM_DATA}


def make_decoder(name: str, settings: Mapping[str, Any] | None = None) -> Decoder:
    """Build a decoder from a recipe's settings, checking their names and types."""
    known = decoder_classes()
    kind = known.get(name.strip().lower())
    if kind is None:
        raise BciError(f"There is no decoder named {name!r}. Choose from {listing(sorted(known))}.")
    allowed, types, checked = settings_of(kind()), get_type_hints(kind), {}
    for key, value in (settings or {}).items():
        if key not in allowed:
            raise BciError(f"{kind.name} has no setting {key!r}. Its settings are {listing(allowed, 30)}.")
        try:
            checked[key] = TypeAdapter(types[key], config=ConfigDict(allow_inf_nan=False)).validate_python(value)
        except ValidationError as error:
            raise BciError(f"{key} = {value!r} does not suit {kind.name}: {error.errors()[0]['msg']}.") from None
    return kind(**checked)
