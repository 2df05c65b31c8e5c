"""A short cut to a WebSocket. Waking a task for each client and framing each copy would cost more than the sending."""

from collections.abc import Callable
from typing import Any

from starlette.types import Scope
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import Frame, Opcode

WriteAtOnce = Callable[[bytes], bool]  # sends a frame if the socket is free, and says whether it did
_EXTENSION = "bci_online.write_at_once"


def text_frame(text: str) -> bytes:
    """The same for every client, since a server does not mask, and compression is off."""
    return Frame(Opcode.TEXT, text.encode()).serialize(mask=False)


def short_cut(scope: Scope) -> WriteAtOnce | None:
    """For a WebSocket that has been accepted. None under another server."""
    write: WriteAtOnce | None = scope.get("extensions", {}).get(_EXTENSION, {}).get("write")
    return write


class ShortCutProtocol(WebSocketsSansIOProtocol):
    async def run_asgi(self) -> None:
        extensions: dict[str, Any] = self.scope["extensions"]
        extensions[_EXTENSION] = {"write": self._write_at_once}
        await super().run_asgi()

    def _write_at_once(self, frame: bytes) -> bool:
        if self.transport.is_closing() or self.transport.get_write_buffer_size():
            return False
        self.transport.write(frame)
        return True
