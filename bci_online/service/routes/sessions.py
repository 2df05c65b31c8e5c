"""Starting, inspecting, changing and stopping sessions."""

import asyncio

from fastapi import APIRouter
from pydantic import BaseModel, Field

from bci_online.events import STIMULATION
from bci_online.live.info import SessionInfo
from bci_online.service.requests import SessionChange
from bci_online.service.routes.common import SESSION_PATTERN, Request, Text, TheService

router = APIRouter(prefix="/sessions", tags=["sessions"])


class NewSession(SessionChange):
    name: str = Field(default="default", pattern=SESSION_PATTERN)


class Reset(Request):
    adaptation: bool = True
    metrics: bool = False


class NewMarker(Request):
    text: Text = Field(description="A marker, or the name of a class.")
    timestamp: float | None = Field(default=None, description="On the service's clock. By default, when it arrives.")
    duration_s: float | None = Field(default=None, gt=0, le=60, description="Of the imagery, or of a span not to use.")
    label: Text | None = Field(default=None, description="The class meant by a code, for the simulated subject.")


class MarkerReceipt(BaseModel):
    text: str
    timestamp: float
    warning: str | None = Field(default=None, description="Says so if the marker means nothing to the model.")


@router.get("")
async def list_sessions(service: TheService) -> list[SessionInfo]:
    return [host.info() for host in service.sessions]


@router.post("", status_code=201)
def start_session(request: NewSession, service: TheService) -> SessionInfo:
    return service.sessions.start_as_asked(
        request.name, request.model_dump(exclude_unset=True, exclude={"name"})
    ).info()


@router.get("/{name}")
async def get_session(name: str, service: TheService) -> SessionInfo:
    return service.sessions[name].info()


@router.patch("/{name}")
async def change_session(name: str, request: SessionChange, service: TheService) -> SessionInfo:
    """Clients stay connected. A pause takes effect first, even if the rest is refused, and a resumption last.

    Another participant, model or stream starts the engine afresh, and resets the settings that belonged to the last.
    """
    host, fields = service.sessions[name], request.model_dump(exclude_unset=True)
    n_pauses = service.sessions.pause_for(name, fields)
    if fields.keys() - {"paused"}:
        await asyncio.to_thread(service.sessions.change, name, fields)
    if fields.get("paused") is False:
        host.resume(n_pauses)
    return host.info()


@router.delete("/{name}", status_code=204)
def stop_session(name: str, service: TheService) -> None:
    service.sessions.stop(name, for_good=True)


@router.post("/{name}/reset", status_code=204)
def reset_session(name: str, service: TheService, request: Reset | None = None) -> None:
    """Forget the drift learnt so far, or the running accuracy and ITR."""
    request = request or Reset()
    service.sessions[name].session.reset(request.adaptation, request.metrics)


@router.post("/{name}/markers", status_code=201)
async def send_marker(name: str, request: NewMarker, service: TheService) -> MarkerReceipt:
    """Cue a trial, or note anything else. The marker is recorded, and published on LSL."""
    host = service.sessions[name]
    marker = host.mark(request.text, request.timestamp, request.duration_s, request.label)
    if marker.text == STIMULATION:
        await asyncio.to_thread(host.count_stimulation)
    warning = host.warning_about(marker.text, marker.duration_s)
    return MarkerReceipt(text=marker.text, timestamp=marker.timestamp, warning=warning)
