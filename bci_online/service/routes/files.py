"""Models, recordings and protocols."""

import asyncio
from functools import lru_cache
from pathlib import Path

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse
from pydantic import BaseModel

from bci_online.errors import BciError
from bci_online.evaluation.evaluate import evaluate
from bci_online.model.summary import Summary
from bci_online.recordings.assembly import ReadOptions
from bci_online.service import slow_work
from bci_online.service.jobs import in_worker
from bci_online.service.opening import ModelOpener
from bci_online.service.routes.common import Request, Text, TheService
from bci_online.service.slow_work import RecordingInfo
from bci_online.study.file_kinds import is_run
from bci_online.study.history import OtherFile, StoredRun, others_among, stored_run
from bci_online.study.parts import version_of
from bci_online.study.results import Result, keep_score
from bci_online.study.timeline import Timeline
from bci_online.training.settings.protocol import Protocol

router = APIRouter(tags=["files"])


class FileInfo(BaseModel):
    name: str
    size_bytes: int
    modified: float

    @classmethod
    def of(cls, path: Path) -> "FileInfo":
        stat = path.stat()
        size = sum(part.stat().st_size for part in path.rglob("*") if part.is_file()) if path.is_dir() else stat.st_size
        return cls(name=path.name, size_bytes=size, modified=stat.st_mtime)


class ModelInfo(BaseModel):
    """A file that cannot be opened has an `error` and nothing else."""

    name: str
    error: str | None = None
    classes: list[str] = []
    channels: list[str] = []
    markers: list[list[str]] = []
    threshold: float | None = None
    summary: Summary | None = None


class Scored(BaseModel):
    result: Result | None
    warnings: list[str]


class ProtocolInfo(BaseModel):
    name: str
    error: str | None = None
    protocol: Protocol | None = None


@lru_cache(maxsize=256)
def _model_info(opener: ModelOpener, path: Path, modified_ns: int) -> ModelInfo:
    try:
        model = opener.open(path)
    except BciError as error:
        return ModelInfo(name=path.name, error=str(error))
    return ModelInfo(
        name=path.name,
        classes=list(model.classes),
        channels=list(model.channels),
        markers=[list(texts) for texts in model.cues.markers],
        threshold=model.sliding.rule.threshold if model.sliding else None,
        summary=model.summary,
    )


@router.get("/models")
def list_models(service: TheService) -> list[ModelInfo]:
    """Those that are nobody's. A participant's are in their history."""
    return [_model_info(service.opener, path, path.stat().st_mtime_ns) for path in service.models.loose.files()]


@router.get("/models/{name}")
def get_model(name: str, service: TheService) -> ModelInfo:
    path = service.models.existing(name)
    info = _model_info(service.opener, path, path.stat().st_mtime_ns)
    return info.model_copy(update={"name": service.study.name_of(path)})


@router.get("/models/{name}/report", response_class=HTMLResponse, responses={200: {"content": {"text/html": {}}}})
async def get_report(name: str, service: TheService) -> HTMLResponse:
    """The page that `bci-online report` writes. Another process draws it, so that no session waits meanwhile."""
    path = service.models.existing(name)
    return HTMLResponse(await in_worker(slow_work.report_html, path, version=path.stat().st_mtime_ns))


@router.get("/models/{name}/figures", response_class=Response, responses={200: {"content": {"application/zip": {}}}})
async def get_figures(name: str, service: TheService) -> Response:
    """The report's figures as SVG, with their numbers as CSV."""
    return Response(await in_worker(slow_work.figures_zip, service.models.existing(name)), media_type="application/zip")


@router.get("/recordings")
def list_recordings(service: TheService) -> list[FileInfo]:
    return [FileInfo.of(path) for path in service.recordings.loose.files() if is_run(path)]


@router.get("/other-files")
def list_other_files(service: TheService) -> list[OtherFile]:
    """Nobody's files among the recordings that are no runs. A participant's are in their history."""
    return others_among(service.study, service.recordings.loose.files())


@router.get("/recordings/{name}", response_model=RecordingInfo)
async def get_recording(
    name: str, service: TheService, marker_file: str | None = None, label_cue: str | None = None
) -> Response:
    """What `inspect` says about a recording. The options are those of a training."""
    path, table = service.recordings.existing(name), marker_file and service.recordings.marker_file(marker_file)
    version = None if table else await asyncio.to_thread(version_of, path)
    options = ReadOptions(marker_file=table, label_cue=label_cue)
    text = await in_worker(slow_work.inspection_json, path, options, version=version)
    return Response(text, media_type="application/json")


@router.get("/recordings/{name}/results")
def get_results(name: str, service: TheService) -> StoredRun:
    """What was answered while it was recorded, and how other models have done on it."""
    return stored_run(service.study, service.recordings.existing(name), service.sessions.growing_files())


class Scoring(Request):
    model: Text


@router.post("/recordings/{name}/results", status_code=201)
async def score_recording(name: str, request: Scoring, service: TheService) -> Scored:
    """Run a model over it, as `evaluate` does, and keep the result."""
    path, model = service.recordings.existing(name), service.models.existing(request.model)
    await asyncio.to_thread(service.blind.check_may_leave, path)
    evaluation = await in_worker(evaluate, model, path)
    return Scored(result=keep_score(path, service.study.name_of(model), evaluation), warnings=evaluation.warnings)


@router.get("/recordings/{name}/timeline", response_model=Timeline)
async def get_timeline(name: str, service: TheService, model: str | None = None) -> Response:
    """Its traces, markers and decisions, for drawing. With `model`, the decisions are those that this model gives."""
    paths = service.recordings.existing(name), service.models.existing(model) if model else None
    if model:
        await asyncio.to_thread(service.blind.check_may_leave, paths[0])
    return Response(await in_worker(slow_work.timeline_json, *paths), media_type="application/json")


@router.get("/protocols")
def list_protocols(service: TheService) -> list[ProtocolInfo]:
    found = []
    for path in sorted(service.protocols.files(), key=lambda file: file.name):
        try:
            found.append(ProtocolInfo(name=path.name, protocol=Protocol.from_file(path)))
        except BciError as error:
            found.append(ProtocolInfo(name=path.name, error=str(error)))
    return found
