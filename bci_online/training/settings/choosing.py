"""From a training's options to the one recipe that says all of it."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bci_online.decoders.outside.naming import name_and_settings, names_module
from bci_online.decoders.registry import DEFAULT_DECODER, make_decoder
from bci_online.errors import BciError
from bci_online.limits import MOST_MODEL_BYTES
from bci_online.training.settings.options import overriding
from bci_online.training.settings.recipe import Recipe

_TABLES = {"decoder": "settings", "sliding_decoder": "sliding_settings"}
_OVERRULED_WARNING = 'The recipe has a window_s, so cues are answered from that window, and not "gathered".'


def _read(path: Path) -> bytes:
    if not path.is_file():
        raise BciError(f"There is no file {path}, which the recipe names. Its path is taken from the recipe's folder.")
    if path.stat().st_size > MOST_MODEL_BYTES // 4:
        raise BciError(f"{path.name} is over the limit of {MOST_MODEL_BYTES // 4_000_000} MB. Is it the right file?")
    return path.read_bytes()


def _name_decoders(keys: dict[str, Any], options: dict[str, Any], may_import: bool) -> None:
    """Put each decoder's name and settings into the recipe's `keys`. One in the `options` replaces the recipe's."""
    for key, table in _TABLES.items():
        given, written = options.pop(key, None), keys.get(key)
        if (decoder := written if given is None else given) is None:
            continue
        if names_module(decoder) and not may_import:
            raise BciError(
                f"{decoder} names a module, and the service imports none. Train with `bci-online train`, or install "
                "the decoder as a plug-in."
            )
        name, settings = name_and_settings(decoder)
        if key == "decoder" and given is not None and _is_for_another(keys, name):
            keys["settings"] = {}
            keys.pop("cued", None)
        keys |= {key: name, table: keys.get(table, {}) | settings}


def _is_for_another(keys: Mapping[str, Any], name: str) -> bool:
    """Whether the recipe's settings are meant for another decoder than this. Without a name, they are the default's."""
    if "decoder" not in keys:
        return name != DEFAULT_DECODER and make_decoder(name).locks_to_cue
    return name != ("pipeline" if names_module(keys["decoder"]) else keys["decoder"])


def _with_attachments(recipe: Recipe, find: Callable[[str], Path]) -> Recipe:
    tables = {}
    for key, table in _TABLES.items():
        if (name := getattr(recipe, key)) not in (None, "same"):
            settings = getattr(recipe, table)
            tables[table] = settings | make_decoder(name, settings).read_attachments(lambda file: _read(find(file)))
    return recipe.changed(**tables)


def choose_recipe(options: Mapping[str, Any], warnings: list[str], find: Callable[[str], Path] | None = None) -> Recipe:
    """The recipe with the other options applied, its decoders imported and its files read.

    With `find`, which gives the path of each file that is named, the options are a request's and import nothing.
    A `Recipe` is taken as chosen already, so that the one in a model file never names a module or a file.
    """
    changes = overriding("recipe", options)
    given, window = changes.pop("recipe", None), changes.pop("window", None)
    if given is None or isinstance(given, Recipe):
        written, folder = given or Recipe(), None
    elif isinstance(given, Mapping):
        written, folder = Recipe.checked(dict(given), "The recipe"), Path()
    else:
        path = find(given) if find else Path(given)
        written, folder = Recipe.from_file(path), path.parent
    keys = {key: getattr(written, key) for key in written.model_fields_set}
    _name_decoders(keys, changes, may_import=find is None and (folder is not None or not names_module(written.decoder)))
    recipe = Recipe.checked(keys | changes | ({"window_s": window} if window else {}), "The options")

    method = recipe.cued_method()
    if not written.names_a_method:
        usual = Recipe.unnamed(recipe.decoder, recipe.window_s, recipe.sliding_decoder)
        is_named_twice = "decoder" in keys and recipe.slides_another
        cued = "locked" if is_named_twice else usual.cued
        recipe = recipe.changed(cued=keys.get("cued", cued), reference=written.reference)
    elif "cued" not in keys and not (method.locks_to_cue or recipe.window_s or recipe.slides_another):
        recipe = recipe.changed(cued="gathered")
    if recipe.window_s and recipe.cued == "gathered":
        warnings += [] if window else [_OVERRULED_WARNING]
        recipe = recipe.changed(cued="locked")
    if folder is not None:
        recipe = _with_attachments(recipe, find or folder.joinpath)
    for needed in (recipe.cued_method(), recipe.sliding_method()):
        needed.check()
    return recipe
