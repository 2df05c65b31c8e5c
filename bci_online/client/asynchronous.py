"""The client for asyncio: its connection, and its requests."""

import asyncio
import inspect
import json
import math
import os
import ssl
import time
import warnings
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterable, Mapping, Sequence
from contextlib import aclosing, suppress
from typing import Any, Self, TypeGuard
from urllib.error import HTTPError
from urllib.parse import quote, urlencode, urlsplit
from urllib.request import HTTPSHandler, ProxyHandler, Request, build_opener

from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus, WebSocketException

from bci_online.client.asking import follow_question
from bci_online.client.backlog import Backlog, ClientEvent, Silence
from bci_online.client.latest_axes import LatestAxes
from bci_online.errors import BciError, NotFoundError, listing
from bci_online.events import (
    EVENT_ADAPTER,
    EVENT_TYPES,
    ON_REQUEST,
    Choice,
    Decision,
    Hello,
    Round,
    Status,
    stops_commands,
)

ALWAYS = frozenset({"hello", "status", "decision", "control", "round", "choice", "heartbeat"})
_HELD_UP_S = 1.5
_BUSY_S = 0.02
_CLOCK_SLEW = 1e-3  # how fast the service's clock may fall behind ours
_RETRY_S = 0.5

OnStop = Callable[[str], object]
OnRound = Callable[[Round], object]


def _as_json(value: Any) -> Any:
    """For NumPy's arrays and numbers, and other mappings and sequences."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else list(value)


def is_command(event: ClientEvent, on_stop: OnStop | None) -> TypeGuard[Decision]:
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
        self._queue = Backlog()
        self._askers: list[Backlog] = []  # each `ask` has a queue of its own, and takes nothing from the app's
        self._axes = LatestAxes(self._put)
        self._handed_over = 0.0
        self._connected = asyncio.Event()
        self._silent = False
        self._reader: asyncio.Task[None] | None = None

    @property
    def axes(self) -> dict[str, float]:
        """Each axis as it is now, for a game loop. All are 0 once no fresh value has come for half a second."""
        return self._axes.values

    async def __aenter__(self) -> Self:
        self._reader = asyncio.create_task(self._keep_connected())
        return self

    async def __aexit__(self, *error: object) -> None:
        if self._reader:
            self._reader.cancel()
            await asyncio.wait([self._reader])
        for events in self._askers:
            events.put(time.monotonic(), BciError("The client was closed during the question."))
        with suppress(TimeoutError):
            async with asyncio.timeout(self._silence_s):
                while self._askers:  # each takes its question back
                    await asyncio.sleep(_BUSY_S)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> ClientEvent:
        return await self._next(self._types)

    async def commands(self, on_stop: OnStop | None = None) -> AsyncIterator[Decision]:
        """Only the decisions that may move a device now, whatever `types` is.

        `on_stop` is given the reason whenever a device should stop: on a pause, a signal that is lost, and silence.
        """
        while True:
            if is_command(event := await self._next(ALWAYS), on_stop):
                yield event

    async def _next(self, types: frozenset[str], timeout_s: float | None = None) -> ClientEvent:
        """The next event of these types. One that is waiting is given even with a timeout of 0."""
        if self._reader is None:
            raise BciError("Open the client first, with `with` or `async with`.")
        if self._queue.waiting and time.monotonic() - self._handed_over > _BUSY_S:
            await asyncio.sleep(0.002)  # an app that blocks its event loop has kept us from reading what has come
        async with asyncio.timeout(timeout_s):
            while True:
                event = await self._queue.next()
                if event.type in types or event.type == "silence":
                    self._handed_over = time.monotonic()
                    return event

    async def cue(self, text: str, duration_s: float | None = None) -> None:
        """Start a cued trial now. `text` is a class's name or marker. A `decision` and `metrics` follow.

        A marker that means nothing to the model is only recorded, and gives a `UserWarning`.
        """
        receipt = await self.request("POST", "markers", {"text": text, "duration_s": duration_s})
        if receipt.get("warning"):
            warnings.warn(receipt["warning"], stacklevel=2)

    async def ask(
        self,
        options: Sequence[str],
        prior: Mapping[str, float] | Sequence[float] | None = None,
        confidence: float | None = None,
        *,
        on_round: OnRound | None = None,
        lead_s: float | None = None,
    ) -> Choice:
        """Ask a question, hand each round to `on_round`, and return the choice. Leaving early cancels the question.

        Act on the choice only if it has an `option` and is not `late`, as one is that came while disconnected.
        If two rounds reach `on_round` after they have begun, the question is cancelled.
        """
        async with aclosing(self._course(options, prior, confidence, lead_s)) as course:
            while isinstance(event := await anext(course), Round):
                if on_round and inspect.isawaitable(result := on_round(event)):
                    await result
            return event

    async def _course(
        self, options: Sequence[str], prior: object, confidence: float | None, lead_s: float | None
    ) -> AsyncGenerator[Round | Choice, None]:
        """Ask, and give the question's rounds and then its choice."""
        if self._reader is None:
            raise BciError("Open the client first, with `with` or `async with`.")
        with suppress(TimeoutError):  # then the request says what is wrong
            await asyncio.wait_for(self._connected.wait(), self._silence_s)
        body = {"options": options, "prior": prior, "confidence": confidence, "lead_s": lead_s}
        asking = self.request("POST", "questions", {name: value for name, value in body.items() if value is not None})
        self._askers.append(events := Backlog())
        try:
            async with aclosing(follow_question(asking, events, self.request)) as course:
                async for event in course:
                    yield event
        finally:
            self._askers.remove(events)

    async def request(self, method: str, path: str, body: dict[str, Any] | None = None) -> Any:
        """For this package: one of the session's routes, or with a leading slash, of the service's."""
        base = self._address.rpartition("/sessions/")[0] if path.startswith("/") else self._address
        headers = self._headers | {"Content-Type": "application/json"}
        data = body and json.dumps(body, default=_as_json).encode()
        request = Request(f"http{base}/{path.lstrip('/')}".rstrip("/"), data or None, headers, method=method)
        return await asyncio.to_thread(self._send, request)

    def _send(self, request: Request) -> Any:
        try:
            with build_opener(ProxyHandler({}), HTTPSHandler(context=self._ssl)).open(request, timeout=5) as response:
                return json.loads(response.read() or "null")
        except HTTPError as error:
            with error:
                refusal = NotFoundError if error.code == 404 else BciError
                raise refusal(f"The service refused: {error.read().decode(errors='replace')}") from None
        except OSError as error:
            raise BciError(f"The service cannot be reached: {error}") from None

    def _put(self, event: ClientEvent | BciError, age_s: float = 0.0) -> None:
        sent = time.monotonic() - age_s
        if not isinstance(event, BciError):
            self._axes.hear(event, sent)
        for queue in (self._queue, *self._askers):
            queue.put(sent, event)

    async def _keep_connected(self) -> None:
        while True:
            try:
                await self._listen()
            except (OSError, ValueError, WebSocketException) as error:  # a timeout, or what is no event
                self._connected.clear()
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
            "types": ",".join(sorted(self._types | ALWAYS)),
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
                self._connected.set()
                self._position |= {"since": values["seq"], **({"epoch": values["epoch"]} if "epoch" in values else {})}
                if values["type"] in self._types or values["type"] in ALWAYS - {"heartbeat"}:
                    self._put(EVENT_ADAPTER.validate_python(values), delay_s - offset_s)
