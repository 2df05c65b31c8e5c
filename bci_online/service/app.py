"""The FastAPI application."""

import asyncio
import mimetypes
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles

from bci_online import __version__
from bci_online.controls import Controls
from bci_online.errors import BciError, ConflictError, NotFoundError, disk_problem
from bci_online.live.settings import SessionSettings
from bci_online.service.access import Guard, allowed_origins
from bci_online.service.refusals import faults_in_words
from bci_online.service.routes import (
    boards,
    calibrations,
    events,
    file_actions,
    files,
    origins,
    participants,
    questions,
    sessions,
    sittings,
    streams,
    trainings,
)
from bci_online.service.routes.common import PROBLEMS
from bci_online.service.state import ServiceState

_CONSOLE = Path(__file__).with_name("console")
_JS_CLIENT = Path(__file__).with_name("js_client") / "client.js"


def _problem(status: int, detail: str) -> Response:
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, status)


async def _refuse(request: Request, error: Exception) -> Response:
    return _problem(
        404 if isinstance(error, NotFoundError) else 409 if isinstance(error, ConflictError) else 400, str(error)
    )


async def _blame_disk(request: Request, error: Exception) -> Response:
    assert isinstance(error, OSError)
    return _problem(400, disk_problem(error))


async def _explain(request: Request, error: Exception) -> Response:
    assert isinstance(error, RequestValidationError)
    return _problem(422, faults_in_words(error.errors()))


async def _beat(service: ServiceState) -> None:
    while True:
        await asyncio.sleep(0.5)
        for host in service.hosts.values():
            host.hub.beat()


async def _tend(service: ServiceState) -> None:
    while True:
        await asyncio.sleep(0.5)
        is_cueing = any(calibration.key for calibration in service.calibrations.by_session.values())
        if is_cueing or any(host.needs_tending for host in service.hosts.values()):
            await asyncio.to_thread(service.tend)


def create_app(
    service: ServiceState, first_sessions: Mapping[str, SessionSettings], controls: Controls, paused: bool | None
) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        service.loop = asyncio.get_running_loop()
        service.bin.clear_leftovers()
        chores = [asyncio.create_task(chore(service)) for chore in (_beat, _tend)]
        try:
            for name, settings in first_sessions.items():
                service.start(name, settings, controls, paused)
            yield
        finally:
            for chore in chores:
                chore.cancel()
            await asyncio.to_thread(service.close)

    # FastAPI's documentation pages load their scripts from the internet, so only the schema is served.
    app = FastAPI(title="bci-online", version=__version__, lifespan=lifespan, openapi_url=None)
    app.state.service = service
    app.add_exception_handler(BciError, _refuse)
    app.add_exception_handler(OSError, _blame_disk)
    app.add_exception_handler(RequestValidationError, _explain)
    live, stored = (streams, boards, sessions, questions, calibrations, events), (files, file_actions, participants)
    for module in (*live, *stored, sittings, trainings, origins):
        app.include_router(module.router, prefix="/api/v1", responses=PROBLEMS)

    @app.get("/openapi.json", include_in_schema=False)
    def schema() -> Response:
        """FastAPI's own route would work it out on the event loop, ahead of any pause."""
        return JSONResponse(app.openapi())

    @app.get("/healthz", tags=["service"])
    async def health() -> dict[str, str]:
        return {"status": "ok", "version": __version__}

    @app.get("/metrics", tags=["service"], response_class=PlainTextResponse)
    def metrics() -> Response:
        return PlainTextResponse(service.instruments.text(), media_type="text/plain; version=0.0.4")

    @app.get("/", include_in_schema=False)
    async def console() -> Response:
        return FileResponse(_CONSOLE / "index.html")

    @app.get("/client.js", include_in_schema=False)
    async def javascript_client() -> Response:
        return FileResponse(_JS_CLIENT)

    # Some Windows registries call scripts plain text, which browsers refuse as modules.
    mimetypes.add_type("text/javascript", ".js")
    app.mount("/console", StaticFiles(directory=_CONSOLE))
    app.mount("/client", StaticFiles(directory=_JS_CLIENT.with_suffix("")))
    app.add_middleware(Guard, config=service.config, refused_origins=service.refused_origins)
    if allowed := allowed_origins(service.config):
        app.add_middleware(CORSMiddleware, allow_origins=allowed, allow_methods=["*"], allow_headers=["*"])
    return app
