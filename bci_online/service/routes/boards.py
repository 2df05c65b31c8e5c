"""Putting a BrainFlow board on LSL from the service. Files and network addresses are for the command line alone."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from bci_online.service.own_streams import BridgeInfo, BridgeRequest, is_local
from bci_online.service.routes.common import TheService
from bci_online.service.state import ServiceState
from bci_online.streams.boards import eeg_boards

router = APIRouter(tags=["streams"])


class BoardInfo(BaseModel):
    name: str
    sfreq: float
    channels: list[str] = Field(description="Its maker's names, which the wiring may not match.")


def _check_not_calibrating(service: ServiceState) -> None:
    if bridge := service.streams.bridge:
        service.sessions.check_not_calibrating_on(bridge.name)


@router.get("/boards")
def list_boards() -> list[BoardInfo]:
    return [BoardInfo.model_validate(board, from_attributes=True) for board in eeg_boards() if is_local(board)]


@router.get("/bridge")
async def get_bridge(service: TheService) -> BridgeInfo | None:
    return service.streams.bridge_info()


@router.put("/bridge", response_model=BridgeInfo)
def start_bridge(request: BridgeRequest, service: TheService) -> BridgeInfo | None:
    """Connect a board, in place of any other. Give a session its `stream` next."""
    _check_not_calibrating(service)
    service.streams.start_bridge(request)
    return service.streams.bridge_info()


@router.delete("/bridge", status_code=204)
def stop_bridge(service: TheService) -> None:
    _check_not_calibrating(service)
    service.streams.stop_bridge()
