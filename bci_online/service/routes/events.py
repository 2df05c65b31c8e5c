"""The WebSocket of events, their schema, and the service's clock."""

import asyncio
import json
from contextlib import suppress
from typing import Any

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from pydantic import BaseModel

from bci_online.errors import listing
from bci_online.events import EVENT_TYPES, ON_REQUEST, event_schema
from bci_online.limits import MOST_CLIENTS
from bci_online.service.hub import Subscriber
from bci_online.service.routes.common import TheService
from bci_online.service.sockets import short_cut

router = APIRouter(tags=["events"])
_MOST_PAUSE_LETTERS = 200  # a longer message is not parsed, so that a flood of them costs little


class Clock(BaseModel):
    timestamp: float


@router.get("/clock")
async def get_clock(service: TheService) -> Clock:
    """The LSL clock that all time stamps are in."""
    return Clock(timestamp=service.clock.now())


@router.get("/events/schema")
def get_event_schema() -> dict[str, Any]:
    """The JSON Schema of the events on /api/v1/sessions/{name}/events."""
    return event_schema()


async def _send_all(socket: WebSocket, subscriber: Subscriber) -> None:
    with suppress(WebSocketDisconnect, RuntimeError):  # the client has gone
        while (text := await subscriber.next()) is not None:
            await socket.send_text(text)
        await socket.close(*subscriber.closing or ())


def _asks_for_pause(text: str | None) -> bool:
    """The one thing that a client can say here. A browser may keep an HTTP request waiting behind six others."""
    try:
        return text is not None and len(text) <= _MOST_PAUSE_LETTERS and json.loads(text) == {"type": "pause"}
    except (ValueError, RecursionError):
        return False


@router.websocket("/sessions/{name}/events")
async def session_events(
    socket: WebSocket,
    name: str,
    service: TheService,
    types: str = "",
    since: int | None = None,
    epoch: str | None = None,
) -> None:
    await socket.accept()
    wanted = frozenset(filter(None, map(str.strip, types.split(",")))) or EVENT_TYPES - ON_REQUEST
    host = service.sessions.find(name)
    if host is None:
        return await socket.close(4404, "There is no such session.")
    if not wanted <= EVENT_TYPES:
        return await socket.close(4400, f"types are {listing(sorted(EVENT_TYPES))}.")
    if sum(len(other.hub.subscribers) for other in service.sessions) >= MOST_CLIENTS:
        return await socket.close(1013, f"There are {MOST_CLIENTS} clients, which is the limit.")
    subscriber = host.hub.subscribe(wanted, host.session.hello(), since, epoch)
    subscriber.short_cut = short_cut(socket.scope)
    sender = asyncio.create_task(_send_all(socket, subscriber))
    try:
        while (message := await socket.receive())["type"] != "websocket.disconnect":
            if _asks_for_pause(message.get("text")):
                host.pause()
    finally:
        host.hub.unsubscribe(subscriber)
        sender.cancel()
    return None
