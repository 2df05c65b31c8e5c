"""Clients for the service's events, one blocking and one for asyncio. Both reconnect by themselves.

with Client() as client:
    for command in client.commands(on_stop=device.stop):
        device.do(command.label)
"""

import asyncio
import json
import math
import os
import ssl
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Iterator
from concurrent.futures import wait
from typing import Any, Literal, Self, TypeGuard, TypeVar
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
    LATE_AFTER_MS,
    LONGEST_WAIT_S,
    ON_REQUEST,
    Decision,
    Dropped,
    Event,
    Hello,
    Learnt,
    Metrics,
    Quality,
    Signal,
    Status,
    Window,
    stops_commands,
)

__all__ = [
    "AsyncClient", "Client", "ClientEvent", "Decision", "Dropped", "Hello", "Learnt", "Metrics", "Quality", "Signal",
    "Silence", "Status", "Window",
]  # fmt: skip

T = TypeVar("T")
_HELD_UP_S = 1.5
_BUSY_S = 0.02
_OVERTAKEN_S = 0.25  # a window this old gives way to a decision or status behind it
_CLOCK_SLEW = 1e-3  # how fast the service's clock may fall behind ours
_ALWAYS = frozenset({"hello", "status", "decision", "heartbeat"})
_MOST_QUEUED = 4096
_RETRY_S = 0.5


class Silence(BaseModel):
    """Made by the client, once, when the service cannot be reached or stops talking. `hello` says that it is back."""

    type: Literal["silence"] = "silence"
    reason: str


ClientEvent = Event | Silence
OnStop = Callable[[str], object]


class _Queue:
    """Events that wait for the app. Each is judged by its age on our own clock at the moment that it is handed over."""

    def __init__(self) -> None:
        self.waiting: deque[tuple[float, ClientEvent | BciError]] = deque(maxlen=_MOST_QUEUED)
        self._n_urgent = 0

    def put(self, sent: float, event: ClientEvent | BciError) -> None:
        """Queue an event. A pause makes the answers before it late, and a full queue keeps only what is urgent."""
        if isinstance(event, Hello | Status) and event.paused:
            withdrawn = [(at, queued.marked_late() if _is_answer(queued) else queued) for at, queued in self.waiting]
            self.waiting = deque(withdrawn, maxlen=_MOST_QUEUED)
        if len(self.waiting) == _MOST_QUEUED:
            kept = [entry for entry in self.waiting if _is_urgent(entry[1])]
            self.waiting = deque(kept[-_MOST_QUEUED // 2 :], maxlen=_MOST_QUEUED)
            self._n_urgent = len(self.waiting)
        self.waiting.append((sent, event))
        self._n_urgent += _is_urgent(event)

    def take(self) -> ClientEvent | None:
        """The next event that is still worth having, if there is one."""
        while self.waiting:
            sent, event = self.waiting[0]
            if isinstance(event, BciError):
                raise event
            self.waiting.popleft()
            self._n_urgent -= _is_urgent(event)
            age_s = time.monotonic() - sent
            if isinstance(event, Decision):
                late = age_s > LONGEST_WAIT_S or event.latency_ms + 1000 * age_s > LATE_AFTER_MS
                return event.marked_late() if late else event
            if _is_urgent(event) or age_s <= (_OVERTAKEN_S if self._n_urgent else LONGEST_WAIT_S):
                return event
        return None


def _is_answer(event: ClientEvent | BciError) -> TypeGuard[Decision]:
    return isinstance(event, Decision) and event.label is not None


def _is_urgent(event: ClientEvent | BciError) -> bool:
    return isinstance(event, BciError) or event.type not in EXPENDABLE


def _is_command(event: ClientEvent, on_stop: OnStop | None) -> TypeGuard[Decision]:
    """Whether the event may move a device now. Also tells `on_stop` of an event that should stop one."""
    if on_stop and isinstance(event, Silence):
        on_stop(event.reason)
    elif on_stop and isinstance(event, Hello | Status) and stops_commands(event):
        on_stop("Commands are paused." if event.paused else event.held or event.reason)
    return isinstance(event, Decision) and event.command and not event.late


class AsyncClient:
    """Receives a session's events in a program that uses asyncio.

    Use with `async with`, and iterate with `async for`.

    `types` chooses the events. With `catch_up`, decisions missed while disconnected arrive marked `late`. A decision
    that is over a second old when its turn comes, or that a pause has overtaken, is marked `late` too, and old
    windows are skipped.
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
        self._queue = _Queue()
        self._handed_over = 0.0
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
        return await self._next(self._types)

    async def commands(self, on_stop: OnStop | None = None) -> AsyncIterator[Decision]:
        """Only the decisions that may move a device now, whatever `types` is.

        `on_stop` is given the reason whenever a device should stop: on a pause, a signal that is lost, and silence.
        """
        while True:
            if _is_command(event := await self._next(_ALWAYS), on_stop):
                yield event

    async def _next(self, types: frozenset[str]) -> ClientEvent:
        if self._reader is None:
            raise BciError("Open the client first, with `with` or `async with`.")
        if self._queue.waiting and time.monotonic() - self._handed_over > _BUSY_S:
            await asyncio.sleep(0.002)  # an app that blocks its event loop has kept us from reading what has come
        while True:
            while (event := self._queue.take()) is None:
                self._ready.clear()
                await self._ready.wait()
            if event.type in types or event.type == "silence":
                self._handed_over = time.monotonic()
                return event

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

    def _put(self, event: ClientEvent | BciError, age_s: float = 0.0) -> None:
        self._queue.put(time.monotonic() - age_s, event)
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
        """Connect once, and queue events until the connection fails."""
        query = {
            "types": ",".join(sorted(self._types | _ALWAYS)),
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
            offset_s, heard, heard_on_wall = math.inf, time.monotonic(), time.time()
            while True:
                async with asyncio.timeout(self._silence_s):
                    values = json.loads(await socket.recv())
                now, now_on_wall = time.monotonic(), time.time()
                # Heartbeats never leave so long a wait, so this program was held up, or its computer was asleep.
                if max(now - heard, now_on_wall - heard_on_wall) > _HELD_UP_S:
                    raise TimeoutError("This program was held up, so the connection is renewed.")
                # Nothing arrives before it is sent, so the quickest arrival shows how the two clocks differ.
                delay_s = now - values.get("sent_s", now)
                offset_s = min(offset_s + _CLOCK_SLEW * (now - heard), delay_s)
                heard, heard_on_wall, self._silent = now, now_on_wall, False
                self._position |= {"since": values["seq"], **({"epoch": values["epoch"]} if "epoch" in values else {})}
                if values["type"] in self._types or values["type"] in _ALWAYS - {"heartbeat"}:
                    self._put(EVENT_ADAPTER.validate_python(values), delay_s - offset_s)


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

    def commands(self, on_stop: OnStop | None = None) -> Iterator[Decision]:
        """As `AsyncClient.commands`, to iterate with `for`."""
        while True:
            if _is_command(event := self._run(self._client._next(_ALWAYS)), on_stop):
                yield event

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
