"""Taking up where a participant left off, or where a restart of the service interrupted a session."""

from fastapi import APIRouter
from pydantic import Field

from bci_online.live.info import SessionInfo
from bci_online.service.routes.common import SESSION_PATTERN, Request, TheService
from bci_online.service.saved_sittings import Interrupted

router = APIRouter(tags=["study"])


class Return(Request):
    session: str = Field(default="default", pattern=SESSION_PATTERN)


@router.post("/participants/{code}/sitting")
def take_up(code: str, request: Return, service: TheService) -> SessionInfo:
    """Give a session this participant with their stream or board, channel names, last model and settings, paused.

    A model that does not fit the stream is left out, and the session's `warnings` say why.
    """
    return service.sittings.begin(request.session, code).info()


@router.get("/sittings")
async def list_interrupted(service: TheService) -> list[Interrupted]:
    """Those that were under way when the service last stopped, until they go on or another takes their place."""
    return service.saved_sittings.listed()


@router.post("/sittings/{name}")
def go_on(name: str, service: TheService) -> SessionInfo:
    """Set the session up as it was, with the model that it had last learnt, paused."""
    return service.sittings.go_on(name).info()


@router.delete("/sittings/{name}", status_code=204)
def let_go(name: str, service: TheService) -> None:
    service.sittings.let_go(name)
