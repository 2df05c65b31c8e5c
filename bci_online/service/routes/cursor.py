"""The cursor task."""

from fastapi import APIRouter
from pydantic import Field

from bci_online.service.cursor_runs import CursorRunInfo
from bci_online.service.routes.common import Request, TheService

router = APIRouter(prefix="/sessions/{name}/cursor", tags=["sessions"])


class NewCursorRun(Request):
    trials_per_target: int = Field(default=5, ge=1, le=100)
    learn: bool = Field(default=True, description="Whether the session learns from its trials.")


@router.post("", status_code=201)
def begin_cursor_run(name: str, request: NewCursorRun, service: TheService) -> CursorRunInfo | None:
    """Its trials are recorded as cued ones. Show the `cursor` events, since no trial begins while nobody gets them."""
    service.cursor_runs.begin(name, request.trials_per_target, learn=request.learn)
    return service.cursor_runs.info(name)


@router.get("")
async def get_cursor_run(name: str, service: TheService) -> CursorRunInfo | None:
    """The present participant's latest. It has its `score` once it has ended."""
    return service.cursor_runs.info(name)


@router.delete("")
def end_cursor_run(name: str, service: TheService) -> CursorRunInfo | None:
    service.cursor_runs.end(name)
    return service.cursor_runs.info(name)
