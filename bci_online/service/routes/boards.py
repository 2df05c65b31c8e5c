"""Putting a BrainFlow board on LSL from the service. Files and network addresses are for the command line alone."""

import re
from contextlib import suppress
from typing import Annotated, Literal

from fastapi import APIRouter
from pydantic import BaseModel, Field

from bci_online.errors import BciError, ConflictError
from bci_online.limits import MOST_CHANNELS
from bci_online.service.routes.common import Request, Text, TheService
from bci_online.service.state import ServiceState
from bci_online.streams.boards import Address, Board, Connection, eeg_boards
from bci_online.streams.bridge import Bridge

router = APIRouter(tags=["streams"])
_SERIAL_PORT = r"COM\d+|/dev/(tty[A-Z.]|cu\.|rfcomm|serial/by-id/)[\w.:-]*"


class BoardInfo(BaseModel):
    name: str
    sfreq: float
    channels: list[str] = Field(description="Its maker's names, which the wiring may not match.")


class BridgeRequest(Request):
    board: Text
    channels: list[Text] = Field(max_length=MOST_CHANNELS, description="As wired, with - for an unused input.")
    serial_port: str | None = Field(default=None, max_length=200)
    mac_address: str | None = Field(default=None, pattern=r"^[0-9A-Fa-f:-]{12,36}$")
    config: list[Annotated[str, Field(pattern=r"^[ -~]{1,200}$")]] = Field(
        default=[], max_length=64, description="Commands for the board, which are sent before it streams."
    )


class BridgeInfo(BaseModel):
    board: str
    stream: str
    state: Literal["connecting", "streaming", "lost", "stopped"]
    reason: str
    lost_packets: int


def _describe(bridge: Bridge) -> BridgeInfo:
    return BridgeInfo(
        board=bridge.board.name,
        stream=bridge.name,
        state=bridge.state,
        reason=bridge.reason,
        lost_packets=bridge.packets.n_lost,
    )


def _is_local(board: Board) -> bool:
    """The others are looked for on the network."""
    return not any(sign in board.name for sign in ("wifi", "galea", "notion", "crown", "biolistener"))


def _check_idle(service: ServiceState) -> None:
    """Refuse to touch a board that a calibration is recording."""
    if service.bridge:
        for host in service.hosts.values():
            if host.session.state.feed.name == service.bridge.name:
                service.calibrations.leave_alone(host.name)


def _start_in_place_of(running: Bridge | None, bridge: Bridge) -> None:
    """Start a bridge. The running one goes on if that fails, though it must first give way if it has the device."""
    gives_way = running if running and running.connection.may_share_device(bridge.connection) else None
    if gives_way:
        gives_way.stop()
    try:
        bridge.start()
    except BciError:
        if gives_way:
            with suppress(BciError):
                gives_way.start()
        raise


@router.get("/boards")
def list_boards() -> list[BoardInfo]:
    return [
        BoardInfo(name=board.name, sfreq=board.sfreq, channels=board.channels)
        for board in eeg_boards()
        if _is_local(board)
    ]


@router.get("/bridge")
async def get_bridge(service: TheService) -> BridgeInfo | None:
    return _describe(service.bridge) if service.bridge else None


@router.put("/bridge")
def start_bridge(request: BridgeRequest, service: TheService) -> BridgeInfo:
    """Connect a board, in place of any other. Give a session its `stream` next."""
    if not _is_local(Board.named(request.board)):
        raise ConflictError("A board on the network is connected with `bci-online bridge`.")
    if request.serial_port is not None and not re.fullmatch(_SERIAL_PORT, request.serial_port):
        raise BciError(
            f"{request.serial_port!r} is no serial port. They look like COM3, /dev/ttyUSB0 or /dev/cu.usbserial."
        )
    address = Address(request.serial_port, request.mac_address)
    bridge = Bridge(Connection(request.board, address, commands=request.config), request.channels)
    with service.bridge_lock:
        _check_idle(service)
        _start_in_place_of(service.bridge, bridge)
        service.stop_bridge()
        service.bridge, service.board_request = bridge, request.model_dump(exclude_defaults=True)
    return _describe(bridge)


@router.delete("/bridge", status_code=204)
def stop_bridge(service: TheService) -> None:
    with service.bridge_lock:
        _check_idle(service)
        service.stop_bridge()
