"""Models, recordings and protocols."""

import asyncio
import secrets
import tempfile
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse
from pydantic import BaseModel, Field
from starlette.requests import ClientDisconnect

from bci_online.errors import BciError
from bci_online.model.storage import load_model
from bci_online.model.summary import Summary
from bci_online.recordings.formats import COMPANIONS, FOLDER_ENDINGS, READERS, is_part
from bci_online.recordings.inspection import Inspection
from bci_online.service.jobs import in_turn, run_command
from bci_online.service.routes.common import TheLab
from bci_online.training.protocol import Protocol, guess_classes

router = APIRouter(tags=["files"])


class FileInfo(BaseModel):
    name: str
    size_bytes: int
    modified: float

    @classmethod
    def of(cls, path: Path) -> "FileInfo":
        stat = path.stat()
        size = sum(own.stat().st_size for own in path.rglob("*") if own.is_file()) if path.is_dir() else stat.st_size
        return cls(name=path.name, size_bytes=size, modified=stat.st_mtime)


class ModelInfo(BaseModel):
    """A file that cannot be opened has an `error` and nothing else."""

    name: str
    error: str | None = None
    classes: list[str] = []
    channels: list[str] = []
    summary: Summary | None = None


class RecordingInfo(Inspection):
    guessed_classes: dict[str, list[str]] = Field(default_factory=dict)


class ProtocolInfo(BaseModel):
    name: str
    error: str | None = None
    protocol: Protocol | None = None


@lru_cache(maxsize=256)
def _model_info(path: Path, modified_ns: int) -> ModelInfo:
    try:
        model = load_model(path)
    except BciError as error:
        return ModelInfo(name=path.name, error=str(error))
    return ModelInfo(name=path.name, classes=list(model.classes), channels=list(model.channels), summary=model.summary)


@router.get("/models")
def list_models(lab: TheLab) -> list[ModelInfo]:
    return [_model_info(path, path.stat().st_mtime_ns) for path in lab.models.files()]


@router.get("/models/{name}")
def get_model(name: str, lab: TheLab) -> ModelInfo:
    path = lab.models.existing(name)
    return _model_info(path, path.stat().st_mtime_ns)


@router.get("/models/{name}/report", response_class=HTMLResponse, responses={200: {"content": {"text/html": {}}}})
async def get_report(name: str, lab: TheLab) -> HTMLResponse:
    """The page that `bci-online report` writes. Another process draws it, so that no session waits meanwhile."""
    path = lab.models.existing(name)
    return HTMLResponse(await in_turn(_report, path, path.stat().st_mtime_ns))


@lru_cache(maxsize=8)
def _report(path: Path, modified_ns: int) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.html")
        run_command("report", str(path.resolve()), "-o", str(page))
        return page.read_bytes()


@router.get("/recordings")
def list_recordings(lab: TheLab) -> list[FileInfo]:
    return [FileInfo.of(path) for path in lab.recordings.files() if not is_part(path)]


@router.get("/recordings/{name}")
async def get_recording(name: str, lab: TheLab) -> RecordingInfo:
    """What `inspect` says about a recording."""
    path = lab.recordings.existing(name)
    changes_ns = path.stat().st_mtime_ns, path.parent.stat().st_mtime_ns  # a companion may have come since
    info = RecordingInfo.model_validate_json(await in_turn(_inspection, path, changes_ns))
    with suppress(BciError):
        info.guessed_classes = guess_classes({name: info.markers})
    return info


@lru_cache(maxsize=256)
def _inspection(path: Path, changes_ns: tuple[int, int]) -> str:
    return run_command("inspect", str(path.resolve()), "--json")


_BYTES = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


@router.put("/recordings/{name}", status_code=201, openapi_extra=_BYTES)
async def upload_recording(name: str, request: Request, lab: TheLab) -> FileInfo:
    """The body is the file itself. Upload the parts of a recording one by one, and an `.mff` folder as `.mff.zip`."""
    if name.lower().endswith(FOLDER_ENDINGS):
        raise BciError(f"{name!r} is a folder. Copy it among the recordings, or upload an .mff as NAME.mff.zip.")
    if not name.lower().endswith((*READERS, *COMPANIONS)):
        raise BciError(f"{name!r} is not of a known kind. Recordings end in {', '.join(READERS)}.")
    path = lab.recordings.new(name)
    partial = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("xb") as file:
            async for data in request.stream():
                await asyncio.to_thread(file.write, data)
        partial.rename(lab.recordings.new(name))
    except ClientDisconnect:
        raise BciError("The upload was cut short.") from None
    except OSError as error:
        raise BciError(f"{name} cannot be stored: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            partial.unlink()
    return FileInfo.of(path)


@router.get("/protocols")
def list_protocols(lab: TheLab) -> list[ProtocolInfo]:
    found = []
    for path in sorted(lab.protocols.files()):
        try:
            found.append(ProtocolInfo(name=path.name, protocol=Protocol.from_file(path)))
        except BciError as error:
            found.append(ProtocolInfo(name=path.name, error=str(error)))
    return found
