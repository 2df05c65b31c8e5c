"""Uploading, downloading, renaming, assigning and removing recordings and models, and the bin."""

import asyncio
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from typing import Literal

from fastapi import APIRouter, Response
from fastapi import Request as HttpRequest
from fastapi.responses import FileResponse
from pydantic import Field
from starlette.requests import ClientDisconnect

from bci_online.errors import BciError, ConflictError
from bci_online.files import give_new_name, scratch
from bci_online.model.storage import load_model
from bci_online.recordings.formats.headers import TEXT_HEADERS, names_in_text_header
from bci_online.recordings.formats.readers import COMPANIONS, FOLDER_ENDINGS, READERS
from bci_online.service.archives import ZipResponse, files_under
from bci_online.service.file_store import Shelf
from bci_online.service.routes.common import Request, Text, TheLab
from bci_online.service.state import Lab
from bci_online.study.history import StoredFile, stored
from bci_online.study.layout import CODE_PATTERN, DAY_PATTERN, Place, split_name
from bci_online.study.moving import Binned, move
from bci_online.study.parts import check_stays_whole, erase_with_parts, parts_of

router = APIRouter(tags=["files"])
Kinds = Literal["recordings", "models"]
_BINARY = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_BYTES = {"requestBody": {"required": True, "content": _BINARY}}
_CHECKS = ThreadPoolExecutor(1, "upload check")  # each busy thread makes the event loop, and so a pause, wait its turn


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
    cleanup = ExitStack()
    try:
        partial = cleanup.enter_context(scratch(shelf.loose.path if is_loose else lab.study.root))
        with partial.open("xb") as file:
            async for data in request.stream():
                await asyncio.to_thread(file.write, data)
            await asyncio.to_thread(file.flush)
            await asyncio.to_thread(os.fsync, file.fileno())
        await asyncio.wrap_future(_CHECKS.submit(check, partial))
        path = shelf.new(name)
        path.parent.mkdir(exist_ok=True)
        give_new_name(partial, path)
    except ClientDisconnect:
        raise BciError("The upload was cut short.") from None
    except FileExistsError:
        raise ConflictError(f"{name} exists by now, and is never overwritten. Choose another name.") from None
    finally:
        await asyncio.to_thread(cleanup.close)  # removing a large file takes time
    return stored(lab.study, path)


def _check_recording(path: Path, name: str) -> None:
    if not path.stat().st_size:
        raise BciError(f"{name} is empty.")
    if name.lower().endswith(TEXT_HEADERS) and any({"/", "\\"} & set(part) for part in names_in_text_header(path)):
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
    return await _receive(request, name, lab.models, lab, lambda path: load_model(path, name=name))


@router.get("/files/{kind}/{name}", response_class=FileResponse, responses={200: {"content": _BINARY}})
def download(kind: Kinds, name: str, lab: TheLab) -> Response:
    """A recording in several parts comes as a zip."""
    path = _shelf(lab, kind).existing(name)
    if path in lab.growing_files():
        raise ConflictError(f"{path.name} is still being recorded. Stop that first.")
    files = files_under(path, path.parent) if path.is_dir() else {path.name: path}
    files |= {name: part for name, part in parts_of(path).items() if not part.is_symlink()}
    if list(files.values()) == [path]:
        return FileResponse(path, media_type="application/octet-stream", filename=path.name)
    return ZipResponse(files, "parts.zip")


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
        check_stays_whole(path, target := _shelf(lab, kind).new(new_name))
        move(path, target)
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


@router.post("/files/{kind}/{name}/erase", status_code=204)
def erase_file(kind: Kinds, name: str, lab: TheLab) -> None:
    """For good, without the bin. This needs no free space, so it is how to make room on a full disk."""
    with lab.files_lock:
        path = _free_to_move(lab, kind, name)
        erase_with_parts(path)
        lab.bin.clear_leftovers(lab.study.name_of(path))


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
        elif item.participant in lab.study.codes() and lab.bin.owner(item):
            raise ConflictError(f"This belongs to another {item.participant}, who is in the bin. Restore them first.")
        elif item.participant and item.participant not in lab.study.codes():
            raise ConflictError(f"This belongs to {item.participant}. Restore or add that participant first.")
        target = lab.study.root / item.name if item.kind == "participant" else _shelf(lab, item.kind).new(item.name)
        lab.bin.restore(item, target)
    return item


@router.delete("/bin/{item_id}", status_code=204)
def erase(item_id: str, lab: TheLab) -> None:
    """For good. With a participant go the files of theirs that were removed before them."""
    with lab.files_lock:
        lab.bin.erase(item := lab.bin.item(item_id))
    if item.kind == "participant" and item.name not in lab.study.codes():
        lab.calibrations.forget(item.name)
