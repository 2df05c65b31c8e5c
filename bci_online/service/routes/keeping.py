"""Uploading, downloading, renaming, assigning and removing recordings and models, and the bin."""

import asyncio
import io
import os
import secrets
import zipfile
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Literal

from fastapi import APIRouter, Response
from fastapi import Request as HttpRequest
from fastapi.responses import FileResponse
from pydantic import Field
from starlette.requests import ClientDisconnect

from bci_online.errors import BciError, ConflictError
from bci_online.model.storage import model_from_bytes
from bci_online.recordings.formats import COMPANIONS, FOLDER_ENDINGS, READERS
from bci_online.service.lab import Lab
from bci_online.service.routes.common import Request, Text, TheLab
from bci_online.service.shelves import Shelf
from bci_online.study.history import StoredFile, stored
from bci_online.study.layout import CODE_PATTERN, DAY_PATTERN, Place, split_name
from bci_online.study.moving import Binned, move, parts_of

router = APIRouter(tags=["files"])
Kinds = Literal["recordings", "models"]
_BINARY = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_BYTES = {"requestBody": {"required": True, "content": _BINARY}}


class FileChange(Request):
    """Fields that are left out stay as they are."""

    file: Text | None = Field(default=None, description="A new name. Its ending stays.")
    participant: str | None = Field(default=None, pattern=CODE_PATTERN, description="Null makes it nobody's.")
    day: str | None = Field(default=None, pattern=DAY_PATTERN, description="By default, that of its last change.")


def _shelf(lab: Lab, kind: str) -> Shelf:
    return lab.models if kind.startswith("model") else lab.recordings


async def _receive(
    request: HttpRequest, name: str, shelf: Shelf, lab: Lab, check: Callable[[Path], object]
) -> StoredFile:
    """It takes its name, and its day's folder is made, only once it has all arrived."""
    is_loose = split_name(name)[0] is None
    shelf.new(name)
    partial = (shelf.loose.path if is_loose else lab.study.root) / f".{secrets.token_hex(8)}.part"
    try:
        partial.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("xb") as file:
            async for data in request.stream():
                await asyncio.to_thread(file.write, data)
            await asyncio.to_thread(os.fsync, file.fileno())
        await asyncio.to_thread(check, partial)
        path = shelf.new(name)
        path.parent.mkdir(exist_ok=True)
        partial.rename(path)
    except ClientDisconnect:
        raise BciError("The upload was cut short.") from None
    except OSError as error:
        raise BciError(f"{name} cannot be stored: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            partial.unlink()
    return stored(lab.study, path)


def _check_recording(path: Path, name: str) -> None:
    if not path.stat().st_size:
        raise BciError(f"{name} is empty.")
    if name.lower().endswith((".vhdr", ".ahdr", ".lay")):  # headers that say where the rest is
        lines = path.read_bytes()[:1_000_000].lower().splitlines()
        named = (
            line.partition(b"=")[2] for line in lines if line.strip().startswith((b"datafile", b"markerfile", b"file="))
        )
        if any(sign in own for own in named for sign in (b"/", b"\\")):
            raise BciError(f"{name} names a file in another folder. Its parts must lie beside it.")


@router.put("/recordings/{name}", status_code=201, openapi_extra=_BYTES)
async def upload_recording(name: str, request: HttpRequest, lab: TheLab) -> StoredFile:
    """The body is the file itself. Upload the parts of a recording one by one, and an `.mff` folder as `.mff.zip`."""
    if name.lower().endswith(FOLDER_ENDINGS):
        raise BciError(f"{name!r} is a folder. Copy it among the recordings, or upload an .mff as NAME.mff.zip.")
    if not name.lower().endswith((*READERS, *COMPANIONS)):
        raise BciError(f"{name!r} is not of a known kind. Recordings end in {', '.join(READERS)}.")
    return await _receive(request, name, lab.recordings, lab, lambda path: _check_recording(path, name))


@router.put("/models/{name}", status_code=201, openapi_extra=_BYTES)
async def upload_model(name: str, request: HttpRequest, lab: TheLab) -> StoredFile:
    """The body is the file itself. One that does not open is refused."""
    return await _receive(request, name, lab.models, lab, lambda path: model_from_bytes(path.read_bytes(), name))


@router.get("/files/{kind}/{name}", response_class=FileResponse, responses={200: {"content": _BINARY}})
def download(kind: Kinds, name: str, lab: TheLab) -> Response:
    """A recording in several parts comes as a zip."""
    path = _shelf(lab, kind).existing(name)
    parts = [
        own for own in (path.rglob("*") if path.is_dir() else parts_of(path)) if own.is_file() and not own.is_symlink()
    ]
    if path in lab.growing_files():
        raise ConflictError(f"{path.name} is still being recorded. Stop that first.")
    if parts == [path]:
        return FileResponse(path, media_type="application/octet-stream", filename=path.name)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", strict_timestamps=False) as archive:
        for part in parts:
            archive.write(part, part.relative_to(path.parent))
    headers = {"content-disposition": 'attachment; filename="parts.zip"'}
    return Response(packed.getvalue(), media_type="application/octet-stream", headers=headers)


def _free_to_move(lab: Lab, kind: str, name: str) -> Path:
    shelf = _shelf(lab, kind)
    path = shelf.existing(name)
    if path in lab.config.named_models:
        raise ConflictError(f"{path.name} was named when the service started, and lies outside its folders.")
    if path in lab.files_in_use():
        raise ConflictError(
            f"{path.name} is in use by a session or a training. Stop that, or choose another there first."
        )
    return path


@router.patch("/files/{kind}/{name}")
def change_file(kind: Kinds, name: str, request: FileChange, lab: TheLab) -> StoredFile:
    """Rename a file, or give it to a participant and a day."""
    with lab.files_lock:
        path = _free_to_move(lab, kind, name)
        place, ending = (
            lab.study.place_of(path),
            max((own for own in (*READERS, ".bci", path.suffix) if path.name.lower().endswith(own.lower())), key=len),
        )
        code = request.participant if "participant" in request.model_fields_set else place and place.code
        day = request.day or (place.day if place else date.fromtimestamp(path.stat().st_mtime).isoformat())
        file = request.file or path.name
        if ":" in file:
            raise BciError("A file's name cannot hold a colon.")
        file = file if file.lower().endswith(ending.lower()) else file + ending
        new_name = Place(code, day).name_of(file) if code else file
        if new_name == lab.study.name_of(path):
            return stored(lab.study, path)
        move(path, target := _shelf(lab, kind).new(new_name))
        if place and lab.study.participant(place.code).model == place.name_of(path.name):
            lab.study.change(place.code, model=new_name if code == place.code else None)
    return stored(lab.study, target)


@router.delete("/files/{kind}/{name}")
def remove_file(kind: Kinds, name: str, lab: TheLab) -> Binned:
    """To the bin."""
    with lab.files_lock:
        path = _free_to_move(lab, kind, name)
        what: Literal["model", "recording"] = "model" if kind == "models" else "recording"
        return lab.bin.put(path, what, lab.study.name_of(path), _shelf(lab, kind).owner(path))


@router.get("/bin")
def list_bin(lab: TheLab) -> list[Binned]:
    return lab.bin.items()


@router.post("/bin/{item_id}/restore")
def restore(item_id: str, lab: TheLab) -> Binned:
    with lab.files_lock:
        item = lab.bin.item(item_id)
        if item.kind == "participant":
            if item.name.casefold() in map(str.casefold, lab.study.codes()):
                raise ConflictError(f"The code {item.name} is in use again. Move that participant to the bin first.")
        elif item.participant and item.participant not in lab.study.codes():
            raise ConflictError(f"This belongs to {item.participant}. Restore or add that participant first.")
        target = lab.study.root / item.name if item.kind == "participant" else _shelf(lab, item.kind).new(item.name)
        lab.bin.restore(item, target)
    return item


@router.delete("/bin/{item_id}", status_code=204)
def erase(item_id: str, lab: TheLab) -> None:
    """For good."""
    with lab.files_lock:
        lab.bin.erase(lab.bin.item(item_id))
