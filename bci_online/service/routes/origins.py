"""Which web pages may use the service, and which have been refused."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from bci_online.service.access import allowed_origins
from bci_online.service.routes.common import TheService

router = APIRouter(tags=["service"])


class Origins(BaseModel):
    allowed: list[str] = Field(description="Those that `--allow-origin` names.")
    refused: list[str] = Field(description="The last few, in order. A page that was opened as a file is `null`.")


@router.get("/origins")
async def list_origins(service: TheService) -> Origins:
    return Origins(allowed=allowed_origins(service.config), refused=list(service.refused_origins))
