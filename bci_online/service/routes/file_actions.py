"""Uploading, downloading, renaming, assigning and removing recordings and models, and the bin."""

import asyncio
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from fastapi import Request as HttpRequest
from fastapi.responses import FileResponse
from pydantic import Field
from starlette.requests import ClientDisconnect

from bci_online.errors import BciError, ConflictError
from bci_online.files import scratch
from bci_online.recordings.formats.headers import TEXT_HEADERS, names_in_text_header
from bci_online.recordings.formats.readers import FOLDER_ENDINGS, READERS
from bci_online.service.archives import ZipResponse, files_under
from bci_online.service.file_store import FileStore
from bci_online.service.filing import Kinds
from bci_online.service.routes.common import Request, Text, TheService
from bci_online.service.state import ServiceState
from bci_online.study.file_kinds import ENDINGS, check_signature
from bci_online.study.history import StoredFile, stored
from bci_online.study.layout import CODE_PATTERN, DAY_PATTERN, split_name
from bci_online.study.moving import Binned
from bci_online.study.parts import parts_of

router = APIRouter(tags=["files"])
_BINARY = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_BYTES = {"requestBody": {"required": True, "content": _BINARY}}
_CHECKS = ThreadPoolExecutor(4, "upload check")  # of their own, since a lab's model may keep one waiting


class FileChange(Request):
    """Fields that are left out stay as they are."""

    file: Text | None = Field(default=None, description="A new name. Its ending stays.")
    participant: str | None = Field(default=None, pattern=CODE_PATTERN, description="Null makes it nobody's.")
    day: Annotated[str, Field(pattern=DAY_PATTERN)] | Literal["recorded"] | None = Field(
        default=None, description="`recorded` is the day that the file itself gives. That is the default for nobody's."
    )


async def _receive(
    request: HttpRequest, name: str, store: FileStore, service: ServiceState, check: Callable[[Path], object]
) -> StoredFile:
    """It takes its name, and its day's folder is made, only once it has all arrived."""
    place, cleanup = split_name(name)[0], ExitStack()
    file_name = service.filing.check_upload(store, name)
    try:
        folder = cleanup.enter_context(scratch(service.study.root if place else store.loose.path))
        folder.mkdir()
        with (arrived := folder / file_name).open("xb") as file:
            async for data in request.stream():
                await asyncio.to_thread(file.write, data)
            await asyncio.to_thread(file.flush)
            await asyncio.to_thread(os.fsync, file.fileno())
        await asyncio.wrap_future(_CHECKS.submit(check, arrived))
        return stored(service.study, await asyncio.to_thread(service.filing.take_upload, store, name, arrived))
    except ClientDisconnect:
        raise BciError("The upload was cut short.") from None
    except FileExistsError:
        raise ConflictError(f"{name} exists by now, and is never overwritten. Choose another name.") from None
    finally:
        await asyncio.to_thread(cleanup.close)  # removing a large file takes time


def _take_recording(path: Path, name: str, modified: float | None) -> None:
    if not path.stat().st_size:
        raise BciError(f"{name} is empty.")
    check_signature(path, name)
    if name.lower().endswith(TEXT_HEADERS) and any({"/", "\\"} & set(part) for part in names_in_text_header(path)):
        raise BciError(f"{name} names a file in another folder. Its parts must lie beside it.")
    if modified is not None:
        os.utime(path, (time.time(), min(modified, time.time())))


@router.put("/recordings/{name}", status_code=201, openapi_extra=_BYTES)
async def upload_recording(
    name: str,
    request: HttpRequest,
    service: TheService,
    modified: Annotated[
        float | None, Query(ge=0, description="When the original was last changed, in Unix time.")
    ] = None,
) -> StoredFile:
    """The body is the file itself. Upload the parts of a recording one by one, and an `.mff` folder as `.mff.zip`.

    As `CODE:recorded:FILE`, it is filed under the day that the recording gives, once all its parts have come.
    """
    if name.lower().endswith(FOLDER_ENDINGS):
        raise BciError(f"{name!r} is a folder. Copy it among the recordings, or upload an .mff as NAME.mff.zip.")
    if not name.lower().endswith(ENDINGS):
        raise BciError(f"{name!r} is not of a known kind. Recordings end in {', '.join(READERS)}.")
    file = split_name(name)[1]
    return await _receive(
        request, name, service.recordings, service, lambda path: _take_recording(path, file, modified)
    )


@router.put("/models/{name}", status_code=201, openapi_extra=_BYTES)
async def upload_model(name: str, request: HttpRequest, service: TheService) -> StoredFile:
    """The body is the file itself. One that does not open is refused."""
    return await _receive(request, name, service.models, service, lambda path: service.opener.open(path, name))


@router.get("/files/{kind}/{name}", response_class=FileResponse, responses={200: {"content": _BINARY}})
def download(kind: Kinds, name: str, service: TheService) -> Response:
    """A recording in several parts comes as a zip."""
    path = service.filing.store_of(kind).existing(name)
    if path in service.sessions.growing_files():
        raise ConflictError(f"{path.name} is still being recorded. Stop that first.")
    service.blind.check_may_leave(path)
    files = files_under(path, path.parent) if path.is_dir() else {path.name: path}
    files |= {name: part for name, part in parts_of(path).items() if not part.is_symlink()}
    if list(files.values()) == [path]:
        return FileResponse(path, media_type="application/octet-stream", filename=path.name)
    return ZipResponse(files, "parts.zip")


@router.patch("/files/{kind}/{name}")
def change_file(kind: Kinds, name: str, request: FileChange, service: TheService) -> StoredFile:
    """Rename a file, or give it to a participant and a day."""
    return stored(service.study, service.filing.move(kind, name, **request.model_dump(exclude_unset=True)))


@router.delete("/files/{kind}/{name}")
def remove_file(kind: Kinds, name: str, service: TheService) -> Binned:
    """To the bin."""
    return service.filing.remove(kind, name)


@router.post("/files/{kind}/{name}/erase", status_code=204)
def erase_file(kind: Kinds, name: str, service: TheService) -> None:
    """For good, without the bin. This needs no free space, so it is how to make room on a full disk."""
    service.filing.erase(kind, name)


@router.get("/bin")
def list_bin(service: TheService) -> list[Binned]:
    return service.bin.items()


@router.post("/bin/{item_id}/restore")
def restore(item_id: str, service: TheService) -> Binned:
    return service.filing.restore(item_id)


@router.delete("/bin/{item_id}", status_code=204)
def erase(item_id: str, service: TheService) -> None:
    """For good. With a participant go the files of theirs that were removed before them."""
    service.filing.erase_from_bin(item_id)
