"""What all routes share."""

from typing import Annotated, Any

from fastapi import Depends
from pydantic import BaseModel, ConfigDict, Field
from starlette.requests import HTTPConnection

from bci_online.service.state import ServiceState

PRINTABLE = r"^[^\x00-\x1f]+$"
SESSION_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$"
Text = Annotated[str, Field(min_length=1, max_length=200, pattern=PRINTABLE)]


class Problem(BaseModel):
    detail: str


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


async def _service(connection: HTTPConnection) -> ServiceState:
    service: ServiceState = connection.app.state.service
    return service


TheService = Annotated[ServiceState, Depends(_service)]
PROBLEMS: dict[int | str, dict[str, Any]] = {
    status: {"model": Problem} for status in (400, 401, 403, 404, 409, 413, 422)
}
