"""The `.bci` file: a zip of one JSON manifest and plain arrays. Opening one never runs code."""

import io
import json
import math
import os
import re
import types
import typing
import zipfile
from contextlib import suppress
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bci_online.decoders import kinds
from bci_online.decoders.outside.plugins import plugins
from bci_online.dsp.filterbank import Band
from bci_online.errors import BciError
from bci_online.files import write_whole
from bci_online.limits import (
    MOST_MANIFEST_BYTES,
    MOST_MANIFEST_VALUES,
    MOST_MODEL_ARRAYS,
    MOST_MODEL_BYTES,
    MOST_WINDOW_VALUES,
    most_unpacked_bytes,
)
from bci_online.model.model import Model
from bci_online.model.probe import UnusableDecoderError
from bci_online.model.summary import Summary
from bci_online.model.upgrade import upgrade
from bci_online.stored import Stored

FORMAT = "bci-online-model"
FORMAT_VERSION = 3
_MANIFEST = "manifest.json"
_DIRECTORY_ENTRY = b"PK\x01\x02"  # how each member's line in a zip's directory begins
_field_types = cache(typing.get_type_hints)


class _RefusedError(Exception):
    """The file is sound, but cannot be opened here. The message follows its name."""


def _encode(value: Any, arrays: list[np.ndarray[Any, Any]]) -> Any:
    if isinstance(value, np.ndarray | bytes):
        arrays.append(np.frombuffer(value, np.uint8) if isinstance(value, bytes) else value)
        return {"array": f"arrays/{len(arrays) - 1}.npy"}
    if isinstance(value, Stored | Band):
        parts = {field.name: _encode(getattr(value, field.name), arrays) for field in fields(typing.cast(Any, value))}
        return {"kind": value.kind, **parts} if isinstance(value, Stored) else parts
    if isinstance(value, Summary):
        return value.model_dump(mode="json")
    if isinstance(value, tuple):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _members(model: Model) -> dict[str, bytes]:
    arrays: list[np.ndarray[Any, Any]] = []
    manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, **_encode(model, arrays)}
    members = {_MANIFEST: json.dumps(manifest, indent=1, allow_nan=False).encode()}
    for index, array in enumerate(arrays):
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        members[f"arrays/{index}.npy"] = buffer.getvalue()
    return members


def same_model(one: Model, other: Model) -> bool:
    """Whether they would be saved as the same file."""
    return one is other or (one.fingerprint == other.fingerprint and _members(one) == _members(other))


def model_bytes(model: Model) -> bytes:
    """The same model always gives the same bytes."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in _members(model).items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write the file whole or not at all."""
    write_whole(Path(path), model_bytes(model))


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as member:
        if np.lib.format.read_magic(member) != (1, 0):
            raise ValueError(f"{name} is of another version")
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if member.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size:
            raise ValueError(f"{name} has the wrong size")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


def _with_arrays(value: Any, archive: zipfile.ZipFile, unread: set[str]) -> Any:
    """Put each array in the place of its reference. It is read only once, or a small file could unpack without end."""
    if isinstance(value, list):
        return [_with_arrays(item, archive, unread) for item in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"array"}:
        unread.remove(value["array"])
        return _read_array(archive, value["array"])
    return {key: item if key == "summary" else _with_arrays(item, archive, unread) for key, item in value.items()}


def _array_kinds(hint: Any) -> str:
    """The kinds of NumPy type that a field so annotated may hold."""
    if hint is bytes:
        return "u"
    if not any(word in str(hint) for word in ("ndarray", "NDArray")):
        return ""
    return "i" if "integer" in str(hint) else "f" if "floating" in str(hint) else "biuf"


def _class_of(kind: str) -> type[Stored]:
    problems = [] if kind in Stored.kinds else [plugin.problem for plugin in plugins() if plugin.problem]
    if kind not in Stored.kinds:
        advice = " ".join(problems) or "Upgrade to open it, or install the plug-in that it was trained with."
        raise _RefusedError(f"holds a part, {kind!r}, that this bci-online does not know. {advice}")
    return Stored.kinds[kind]


def _decode(value: Any, hint: Any) -> Any:
    """Rebuild objects as their type annotations say, so that a manifest can only ever make those types."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return None if value is None else _decode(value, arguments[0])
    if origin is tuple and isinstance(value, list):
        hints = arguments[:1] * len(value) if arguments[-1] is ... else arguments
        return tuple(_decode(item, item_hint) for item, item_hint in zip(value, hints, strict=True))
    if hint is float and type(value) in (int, float) and math.isfinite(value):
        return float(value)
    if hint in (int, str, bool) and type(value) is hint:
        return value
    if hint is Summary:
        return Summary.model_validate(value)
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in _array_kinds(hint):
            raise TypeError("an array has the wrong type")
        return value.tobytes() if hint is bytes else value
    kind: Any = Band if hint is Band else _class_of(value["kind"])
    if not issubclass(kind, hint):
        raise TypeError(f"a {kind.__name__} is out of place")
    names = [field.name for field in fields(kind) if field.name in value]
    return kind(**{name: _decode(value[name], _field_types(kind)[name]) for name in names})


def _limit(amount: float, most: int, excess: str) -> None:
    if amount > most:
        raise _RefusedError(f"{excess.format(f'{most:,}')}, which no real model does. Copy it again, or train anew.")


def _open_within_limits(file: BinaryIO) -> zipfile.ZipFile:
    """The members are counted first, since `zipfile` makes an object for each."""
    size = file.seek(0, os.SEEK_END)
    _limit(size, MOST_MODEL_BYTES, "unpacks to more than {} bytes")
    file.seek(0)
    n_members = sum(block.count(_DIRECTORY_ENTRY) for block in iter(lambda: file.read(2**20), b""))
    _limit(n_members, MOST_MODEL_ARRAYS, "holds more than {} arrays")
    archive = zipfile.ZipFile(file)
    unpacked = sum(member.file_size for member in archive.infolist())
    _limit(unpacked, min(MOST_MODEL_BYTES, most_unpacked_bytes(size)), "unpacks to more than {} bytes")
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in archive.infolist()):
        raise ValueError("it is compressed in another way")  # which `zipfile` would unpack without a limit
    return archive


def _read_manifest(archive: zipfile.ZipFile) -> Any:
    """It is measured first, since no other thread runs while JSON is parsed."""
    with archive.open(_MANIFEST) as member:
        text = member.read(MOST_MANIFEST_BYTES + 1)
    _limit(len(text), MOST_MANIFEST_BYTES, "has a manifest of more than {} bytes")
    _limit(sum(map(text.count, (b",", b"[", b"{"))), MOST_MANIFEST_VALUES, "has a manifest of more than {} values")
    return json.loads(text)


def runs_outside_code(path: Path) -> bool:
    """Whether opening the file would run a network, a pipeline or a plug-in. Only its manifest is read."""
    with suppress(Exception), path.open("rb") as file, _open_within_limits(file) as archive:  # `load_model` says why
        return not all(map(kinds.is_built_in, re.findall(r'"kind": "([^"]*)"', json.dumps(_read_manifest(archive)))))
    return False


def load_model(path: str | os.PathLike[str], *, name: str | None = None) -> Model:
    """Open a `.bci` file. Errors call it `name`, if that is given."""
    path = Path(path)
    if not path.is_file():
        raise BciError(f"There is no model file {path}. Make one with `bci-online train`.")
    return _load(path, name or path.name)


def cohort_members(path: Path) -> list[str]:
    """The codes of the people in a model's cohort. Only the manifest is read, so no lab's own decoder runs."""
    with suppress(Exception), path.open("rb") as file, _open_within_limits(file) as archive:
        return [str(member["code"]) for member in _read_manifest(archive)["summary"]["cohort"]["members"]]
    return []


def model_from_bytes(data: bytes, name: str) -> Model:
    return _load(io.BytesIO(data), name)


def _load(file: Path | io.BytesIO, name: str) -> Model:
    try:
        with file.open("rb") if isinstance(file, Path) else file as opened, _open_within_limits(opened) as archive:
            manifest = _read_manifest(archive)
            if manifest["format"] != FORMAT:
                raise ValueError("it is another program's file")
            if manifest["format_version"] > FORMAT_VERSION:
                raise _RefusedError(
                    f"has format version {manifest['format_version']}, which is newer than this bci-online reads "
                    f"({FORMAT_VERSION}). Upgrade to open it."
                )
            manifest = _with_arrays(manifest, archive, set(archive.namelist()))
            upgrade(manifest)
            model: Model = _decode(manifest, Model)
        for stage in model.stages:
            n_values = len(stage.classifier.bands) * len(model.channels) * stage.length
            _limit(n_values, MOST_WINDOW_VALUES, "needs windows of more than {} values")
        with np.errstate(all="ignore"):
            model.check()
    except _RefusedError as error:
        raise BciError(f"{name} {error}") from None
    except UnusableDecoderError as error:
        raise BciError(f"{name} cannot be used. {error}") from None
    except OSError as error:
        raise BciError(f"{name} cannot be read, or is damaged: {error.strerror or error}.") from None
    except Exception as error:  # a damaged file can break any step above, in any way
        cause = str(error).partition("\n")[0][:120]
        raise BciError(f"{name} is damaged or is no model file ({cause}). Copy it again, or train anew.") from None
    return model
