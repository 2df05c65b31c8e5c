"""Running the application under uvicorn."""

import asyncio
import gc
import socket
import ssl
import sys
from collections.abc import Callable

import numpy as np
import uvicorn
from threadpoolctl import threadpool_limits

from bci_online.errors import BciError
from bci_online.intake.timing import judge_all
from bci_online.limits import MOST_MESSAGE_BYTES
from bci_online.live.setup import Setup
from bci_online.service.app import create_app
from bci_online.service.config import Config
from bci_online.service.sockets import ShortCutProtocol
from bci_online.service.state import ServiceState
from bci_online.streams.health import Monitor

# Small, so that a slow client's backlog builds up in its queue here, where stale windows can be dropped.
_SEND_BUFFER_BYTES = 32_768


def event_loop_for(platform: str) -> str:
    """Windows's usual loop closes its listener for good when a client resets while it is being accepted."""
    return "asyncio:SelectorEventLoop" if platform == "win32" else "auto"


def listen(config: Config) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
        listener = socket.create_server((config.host, config.port), family=family)
    except (OSError, OverflowError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise BciError(
            f"Cannot listen on {config.host} port {config.port}: {cause}. Choose another with --port."
        ) from None
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class Server(uvicorn.Server):
    """`serve_until_stopped` blocks until Ctrl-C, or until another thread sets `should_exit`."""

    def __init__(
        self,
        service: ServiceState,
        first: Setup | None = None,
        listener: socket.socket | None = None,
        paused: bool | None = None,
    ) -> None:
        wanted = service.config
        config = uvicorn.Config(
            create_app(service, first, paused),
            loop=event_loop_for(sys.platform),
            ws=ShortCutProtocol,
            ws_max_size=MOST_MESSAGE_BYTES,
            ws_per_message_deflate=False,
            ws_ping_timeout=None,  # a slow client is told what it lost, not thrown out
            log_level="warning",  # at "info", uvicorn would log WebSocket addresses, with their tokens
            access_log=False,
            proxy_headers=False,
            timeout_graceful_shutdown=2,
            ssl_certfile=wanted.tls_certificate,
            ssl_keyfile=wanted.tls_key,
        )
        try:
            config.load()
        except (ssl.SSLError, OSError) as error:
            raise BciError(f"The TLS certificate and key cannot be loaded: {error}. Both must be PEM files.") from None
        super().__init__(config)
        self.service, self._listener = service, listener or listen(wanted)
        self._on_ready: Callable[[], None] = lambda: None
        host = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(wanted.host) or (
            f"[{wanted.host}]" if ":" in wanted.host else wanted.host
        )
        self.url = f"{'https' if wanted.tls_key else 'http'}://{host}:{self._listener.getsockname()[1]}"

    def serve_until_stopped(self, on_ready: Callable[[], None] = lambda: None) -> None:
        self._on_ready = on_ready
        judge_all(np.arange(200) / 100, 100)  # these two load compiled loops that a model's warm-up does not
        Monitor(100, ["Cz"]).process(np.zeros((1, 1)))
        # The matrices are small, so more BLAS threads would only fight the sessions for cores.
        with threadpool_limits(1), self._listener:
            self.run([self._listener])

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started:
            gc.freeze()  # the libraries' objects would make each full collection pause a session for 100 ms
            self._on_ready()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # Sessions stop first, so that recordings are closed and clients hear `stopped` before their sockets close.
        await asyncio.to_thread(self.service.close)
        await asyncio.sleep(0.1)
        for connection in self.server_state.connections:
            if connection.transport.get_write_buffer_size():
                connection.transport.abort()  # a client that does not read would hold up the exit
        await super().shutdown(sockets)
