"""What all routes share."""

from typing import Annotated, Any

from fastapi import Depends
from starlette.requests import HTTPConnection

from bci_online.live.setup import Text
from bci_online.service.refusals import Problem
from bci_online.service.requests import Request
from bci_online.service.state import ServiceState

__all__ = ["PROBLEMS", "SESSION_PATTERN", "Request", "Text", "TheService"]

SESSION_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$"


async def _service(connection: HTTPConnection) -> ServiceState:
    service: ServiceState = connection.app.state.service
    return service


TheService = Annotated[ServiceState, Depends(_service)]
PROBLEMS: dict[int | str, dict[str, Any]] = {
    status: {"model": Problem} for status in (400, 401, 403, 404, 409, 413, 422)
}
