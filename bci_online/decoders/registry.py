"""Decoders by name: the built-in estimators, those of plug-ins, and the two that wrap a lab's own."""

from collections.abc import Mapping
from dataclasses import fields
from inspect import isabstract
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from bci_online.decoders import estimators
from bci_online.decoders.base import Decoder
from bci_online.decoders.outside.network import OnnxNetwork
from bci_online.decoders.outside.pipeline import Pipeline
from bci_online.decoders.outside.plugins import distribution_of, plugins
from bci_online.errors import BciError, listing

DEFAULT_DECODER = estimators.FGSFT.name
_WRAPPERS: dict[str, type[Decoder]] = {kind.name: kind for kind in (Pipeline, OnnxNetwork)}


def _by_name(candidates: list[Any]) -> dict[str, type[Decoder]]:
    kinds = [kind for kind in candidates if isinstance(kind, type) and issubclass(kind, Decoder)]
    return {kind.name.lower(): kind for kind in kinds if hasattr(kind, "name") and not isabstract(kind)}


_BUILT_IN = _by_name(list(vars(estimators).values()))


def decoder_classes() -> dict[str, type[Decoder]]:
    """Those that a name alone is enough for. A plug-in cannot take a built-in name."""
    offered = _by_name([plugin.offer for plugin in plugins()])
    return _BUILT_IN | {name: kind for name, kind in offered.items() if name not in _BUILT_IN | _WRAPPERS}


def is_outside(decoder: Decoder) -> bool:
    """Whether it runs code that is not this package's."""
    return decoder.name in _WRAPPERS or distribution_of(type(decoder)) is not None


def settings_of(decoder: Decoder) -> dict[str, Any]:
    return {
        field.name: getattr(decoder, field.name) for field in fields(decoder) if field.name not in decoder.from_data
    }


def _class_named(name: str) -> type[Decoder]:
    key = name.strip().lower()
    if kind := (_BUILT_IN | _WRAPPERS).get(key) or decoder_classes().get(key):
        return kind
    problems = "".join(f" {plugin.problem}" for plugin in plugins() if plugin.problem)
    raise BciError(
        f"There is no decoder named {name!r}. Choose from {listing(sorted(decoder_classes()), 30)}.{problems}"
    )


def make_decoder(name: str, settings: Mapping[str, Any] | None = None) -> Decoder:
    """Build a decoder from a recipe's settings, checking their names and types. No name makes it import a module."""
    kind = _class_named(name)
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
