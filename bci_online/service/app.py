"""The FastAPI application."""

import asyncio
import mimetypes
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles

from bci_online import __version__
from bci_online.errors import BciError, ConflictError, NotFoundError
from bci_online.live.setup import Setup
from bci_online.service.access import Guard, allowed_origins
from bci_online.service.refusals import problem_of, problem_of_fields
from bci_online.service.routes import API
from bci_online.service.state import ServiceState

_CONSOLE = Path(__file__).with_name("console")
_JS_CLIENT = Path(__file__).with_name("js_client") / "client.js"
_INCLUDED = APIRouter()  # once for all applications in a process, since including takes half a second
_INCLUDED.include_router(API)


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        status, problem = 422, problem_of_fields(error.errors())
    else:
        assert isinstance(error, BciError | OSError)
        status = 404 if isinstance(error, NotFoundError) else 409 if isinstance(error, ConflictError) else 400
        problem = problem_of(error)
    return JSONResponse(problem.model_dump(exclude_none=True), status)


def create_app(service: ServiceState, first: Setup | None, paused: bool | None) -> FastAPI:
    """`first` is the set-up of the session `default`, if that is to start at once."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        service.loop = asyncio.get_running_loop()
        service.start()
        try:
            if first:
                service.sessions.start("default", first, paused)
            yield
        finally:
            await asyncio.to_thread(service.close)

    # FastAPI's documentation pages load their scripts from the internet, so only the schema is served.
    app = FastAPI(title="bci-online", version=__version__, lifespan=lifespan, openapi_url=None)
    app.state.service = service
    for kind in (BciError, OSError, RequestValidationError):
        app.add_exception_handler(kind, _refuse)
    app.router.routes += _INCLUDED.routes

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
