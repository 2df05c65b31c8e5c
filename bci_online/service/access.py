"""Who may use the service. EEG is personal data, and commands move devices."""

import asyncio
import re
import secrets
from collections import deque
from urllib.parse import urlsplit

from pydantic import BaseModel, Field
from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bci_online.limits import MOST_MESSAGE_BYTES, MOST_UPLOAD_BYTES
from bci_online.service.config import Config, is_loopback

_PUBLIC = ("/", "/healthz", "/client.js")
_PLAIN_ORIGIN = re.compile(r"null|file://|https?://[A-Za-z0-9][A-Za-z0-9.-]{0,99}(:[0-9]{1,5})?")
_HEADERS = {
    "content-security-policy": (
        "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-store",
}


class Origins(BaseModel):
    allowed: list[str] = Field(description="Those that `--allow-origin` names.")
    refused: list[str] = Field(description="The last few, in order. A page that was opened as a file is `null`.")


def allowed_origins(config: Config) -> list[str]:
    """As clients send them, which is without a closing slash, but for `file://`."""
    return [re.sub(r"(?<![:/])/+$", "", origin).lower() for origin in config.allow_origins]


class Guard:
    """ASGI middleware that checks the host, the origin, the token and the size of every request and WebSocket.

    It adds the origins that it refuses to `refused_origins`, if they are plain enough to be shown in a command.
    """

    def __init__(self, app: ASGIApp, config: Config, refused_origins: deque[str]) -> None:
        self._app, self._config, self._origins = app, config, allowed_origins(config)
        self._refused = refused_origins

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        most = (
            MOST_UPLOAD_BYTES
            if scope.get("method") == "PUT" and scope["path"].startswith(("/api/v1/recordings/", "/api/v1/models/"))
            else MOST_MESSAGE_BYTES
        )
        if refusal := self._refusal(scope, Headers(scope=scope), most):
            status, detail = refusal
            headers = {"www-authenticate": "Bearer"} if status == 401 else None
            return await JSONResponse({"detail": detail}, status, headers)(scope, receive, send)
        if scope["type"] == "websocket":
            return await self._app(scope, receive, send)
        size, has_answered = 0, False

        async def counted() -> Message:
            nonlocal size
            message = await receive()
            size += len(message.get("body", b""))
            if size > most:
                raise HTTPException(413, _too_large(most))
            return message

        async def guarded(message: Message) -> None:
            nonlocal has_answered
            if message["type"] == "http.response.start":
                has_answered = True
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        try:
            await self._app(scope, counted, guarded)
        except asyncio.CancelledError:  # by uvicorn as it shuts down, which would log a traceback
            if not has_answered:
                await JSONResponse({"detail": "The service was stopped."}, 503)(scope, receive, guarded)

    def _refusal(self, scope: Scope, headers: Headers, most_bytes: int) -> tuple[int, str] | None:
        token, host, origin = self._config.token, headers.get("host", "").lower(), headers.get("origin")
        # A page on another domain can point that domain at 127.0.0.1, but cannot hide it from the Host header.
        if is_loopback(self._config.host) and not is_loopback(_host_name(host)):
            return 403, "The Host header must name this machine's loopback address, such as 127.0.0.1 or localhost."
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}", *self._origins):
            if _PLAIN_ORIGIN.fullmatch(origin) and origin not in self._refused:
                self._refused.append(origin)
            return 403, "Pages from this origin may not use the service. Admit your own app with --allow-origin."
        if token and not (scope["path"] in _PUBLIC or scope["path"].startswith(("/console/", "/client/"))):
            scheme, _, given = headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer":
                # Browsers cannot set headers on a WebSocket.
                given = QueryParams(scope["query_string"]).get("token", "") if scope["type"] == "websocket" else ""
            if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
                return (
                    401,
                    "This service needs its token: send `Authorization: Bearer TOKEN`, or "
                    "`?token=TOKEN` on a WebSocket.",
                )
        length = headers.get("content-length", "0")
        return (413, _too_large(most_bytes)) if length.isdecimal() and int(length) > most_bytes else None


def _too_large(most_bytes: int) -> str:
    return f"The request is larger than the limit of {most_bytes:,} bytes."


def _host_name(host: str) -> str:
    try:
        return "" if "@" in host else urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
