"""Clients for the service's events, one blocking and one for asyncio. Both reconnect by themselves.

with Client() as client:
    for event in client:
        if event.type == "silence":
            device.stop()
        elif event.type == "decision" and event.label and not event.late:
            device.do(event.label)
"""

import asyncio
import json
import os
import ssl
import threading
import time
from collections import deque
from collections.abc import Coroutine, Iterable
from concurrent.futures import wait
from typing import Any, Literal, Self, TypeVar
from urllib.error import HTTPError
from urllib.parse import quote, urlencode, urlsplit
from urllib.request import HTTPSHandler, ProxyHandler, Request, build_opener

from pydantic import BaseModel
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus, WebSocketException

from bci_online.errors import BciError, listing
from bci_online.events import (
    EVENT_ADAPTER,
    EVENT_TYPES,
    EXPENDABLE,
    ON_REQUEST,
    Decision,
    Dropped,
    Event,
    Hello,
    Metrics,
    Quality,
    Signal,
    Status,
    Window,
)

__all__ = [
    "AsyncClient", "Client", "ClientEvent", "Decision", "Dropped", "Hello", "Metrics", "Quality", "Signal", "Silence",
    "Status", "Window",
]  # fmt: skip

T = TypeVar("T")
_LATE_S = 1.0
_MOST_QUEUED = 4096
_RETRY_S = 0.5


class Silence(BaseModel):
    """Made by the client, once, when the service cannot be reached or stops talking. `hello` says that it is back."""

    type: Literal["silence"] = "silence"
    reason: str


ClientEvent = Event | Silence


class AsyncClient:
    """Use with `async with`, and iterate with `async for`.

    `types` chooses the events. With `catch_up`, decisions missed while disconnected arrive marked `late`. A decision
    that waits over a second for its turn is marked `late` too, and a `window` that old is skipped.
    `token` defaults to the variable BCI_ONLINE_TOKEN.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        session: str = "default",
        *,
        token: str | None = None,
        types: Iterable[str] | None = None,
        catch_up: bool = False,
        silence_s: float = 2.0,
        ssl_context: ssl.SSLContext | None = None,
    ) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https", "ws", "wss") or not parts.netloc:
            raise BciError(f"url must look like http://127.0.0.1:8000, but is {url!r}.")
        self._types = EVENT_TYPES - ON_REQUEST if types is None else frozenset(types)
        if not self._types <= EVENT_TYPES:
            raise BciError(f"types must be among {listing(sorted(EVENT_TYPES))}, but are {listing(self._types)}.")
        secure = parts.scheme in ("https", "wss")
        self._address = f"{'s' * secure}://{parts.netloc}/api/v1/sessions/{quote(session, safe='')}"
        self._ssl = (ssl_context or ssl.create_default_context()) if secure else None
        token = token or os.environ.get("BCI_ONLINE_TOKEN")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._catch_up, self._silence_s = catch_up, silence_s
        self._position: dict[str, int | str] = {}
        self._events: deque[tuple[float, ClientEvent | BciError]] = deque(maxlen=_MOST_QUEUED)
        self._ready = asyncio.Event()
        self._silent = False
        self._reader: asyncio.Task[None] | None = None

    async def __aenter__(self) -> Self:
        self._reader = asyncio.create_task(self._keep_connected())
        return self

    async def __aexit__(self, *error: object) -> None:
        if self._reader:
            self._reader.cancel()
            await asyncio.wait([self._reader])

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> ClientEvent:
        if self._reader is None:
            raise BciError("Open the client first, with `with` or `async with`.")
        while True:
            while not self._events:
                self._ready.clear()
                await self._ready.wait()
            arrived, event = self._events.popleft()
            if isinstance(event, BciError):
                self._put(event)
                raise event
            if time.monotonic() - arrived <= _LATE_S:
                return event
            if event.type not in EXPENDABLE:
                return event.model_copy(update={"late": True}) if isinstance(event, Decision) else event

    async def cue(self, text: str, duration_s: float | None = None) -> None:
        """Start a cued trial now. `text` is a class's name or marker. A `decision` and `metrics` follow."""
        await asyncio.to_thread(self._post, "markers", {"text": text, "duration_s": duration_s})

    def _post(self, path: str, body: dict[str, Any]) -> None:
        headers = self._headers | {"Content-Type": "application/json"}
        request = Request(f"http{self._address}/{path}", json.dumps(body).encode(), headers)
        try:
            build_opener(ProxyHandler({}), HTTPSHandler(context=self._ssl)).open(request, timeout=5).close()
        except HTTPError as error:
            with error:
                raise BciError(f"The service refused: {error.read().decode(errors='replace')}") from None
        except OSError as error:
            raise BciError(f"The service cannot be reached: {error}") from None

    def _put(self, event: ClientEvent | BciError) -> None:
        self._events.append((time.monotonic(), event))
        self._ready.set()

    async def _keep_connected(self) -> None:
        while True:
            try:
                await self._listen()
            except (OSError, WebSocketException) as error:  # a timeout is an OSError too
                if isinstance(error, InvalidStatus) and error.response.status_code in (401, 403):
                    self._put(BciError(f"The service refused: {error.response.body.decode(errors='replace')}"))
                    return
                if not self._silent:
                    self._put(Silence(reason=str(error) or f"Nothing came for {self._silence_s:g} s."))
                self._silent = True
            await asyncio.sleep(_RETRY_S)

    async def _listen(self) -> None:
        query = {
            "types": ",".join(sorted(self._types | {"hello", "heartbeat"})),
            **(self._position if self._catch_up else {}),
        }
        options: dict[str, Any] = {
            "open_timeout": self._silence_s,
            "close_timeout": 0.2,
            "ping_interval": None,
            "proxy": None,
        }
        url = f"ws{self._address}/events?{urlencode(query)}"
        async with connect(url, additional_headers=self._headers, ssl=self._ssl, max_size=None, **options) as socket:
            while True:
                waiting_since = time.monotonic()
                async with asyncio.timeout(self._silence_s):
                    values = json.loads(await socket.recv())
                # Heartbeats never leave so long a wait, so this program itself was held up, and what is queued is old.
                if time.monotonic() - waiting_since > 1.5 * _LATE_S:
                    raise TimeoutError("This program was held up, so the connection is renewed.")
                self._silent = False
                self._position |= {"since": values["seq"], **({"epoch": values["epoch"]} if "epoch" in values else {})}
                if values["type"] in self._types:
                    self._put(EVENT_ADAPTER.validate_python(values))


class Client:
    """`AsyncClient` for programs without asyncio, with the same arguments. Use with `with`, and iterate with `for`."""

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        session: str = "default",
        *,
        token: str | None = None,
        types: Iterable[str] | None = None,
        catch_up: bool = False,
        silence_s: float = 2.0,
        ssl_context: ssl.SSLContext | None = None,
    ) -> None:
        self._client = AsyncClient(
            url, session, token=token, types=types, catch_up=catch_up, silence_s=silence_s, ssl_context=ssl_context
        )
        self._loop: asyncio.AbstractEventLoop | None = None

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="bci-online client", daemon=True)
        self._thread.start()
        self._run(self._client.__aenter__())
        return self

    def __exit__(self, *error: object) -> None:
        self._run(self._client.__aexit__())
        loop, self._loop = self._loop, None
        if loop:
            loop.call_soon_threadsafe(loop.stop)
            self._thread.join()
            loop.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> ClientEvent:
        return self.receive()

    def receive(self, timeout_s: float | None = None) -> ClientEvent:
        """The next event. Raises TimeoutError if none comes in time."""
        return self._run(asyncio.wait_for(anext(self._client), timeout_s))

    def cue(self, text: str, duration_s: float | None = None) -> None:
        """As `AsyncClient.cue`."""
        self._run(self._client.cue(text, duration_s))

    def _run(self, work: Coroutine[Any, Any, T]) -> T:
        if self._loop is None:
            work.close()
            raise BciError("Open the client first, with `with` or `async with`.")
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            while not wait([future], 0.25).done:  # in short waits, so that Ctrl-C works on Windows
                pass
            return future.result()
        finally:
            future.cancel()
