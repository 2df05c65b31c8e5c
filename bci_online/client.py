"""Clients for the service's events, one blocking and one for asyncio. Both reconnect by themselves.

with Client() as client:
    for command in client.commands(on_stop=device.stop):
        device.do(command.label)
"""

import asyncio
import inspect
import json
import math
import os
import ssl
import threading
import time
import warnings
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Coroutine, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import wait
from contextlib import aclosing, suppress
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
    Choice,
    Decision,
    Dropped,
    Event,
    Hello,
    Learnt,
    Metrics,
    Outcome,
    Quality,
    Round,
    Signal,
    Status,
    Window,
    stops_commands,
)

__all__ = [
    "AsyncClient", "Choice", "Client", "ClientEvent", "Decision", "Dropped", "Hello", "Learnt", "Metrics", "Quality",
    "Round", "Signal", "Silence", "Status", "Window",
]  # fmt: skip

T = TypeVar("T")
_HELD_UP_S = 1.5
_BUSY_S = 0.02
_OVERTAKEN_S = 0.25  # a window this old gives way to a decision or status behind it
_CLOCK_SLEW = 1e-3  # how fast the service's clock may fall behind ours
_ALWAYS = frozenset({"hello", "status", "decision", "round", "choice", "heartbeat"})
_MOST_QUEUED = 4096
_RETRY_S = 0.5
_RETURN_WITHIN_S = 30.0  # for which a question waits for a service that has gone silent
_LOST = "lost: the service went away, or was restarted, during the question"


class Silence(BaseModel):
    """Made by the client, once, when the service cannot be reached or stops talking. `hello` says that it is back."""

    type: Literal["silence"] = "silence"
    reason: str


ClientEvent = Event | Silence
OnStop = Callable[[str], object]
OnRound = Callable[[Round], object]


class _NotFoundError(BciError):
    """The service answered 404."""


class _Queue:
    """Events that wait for the app. Each is judged by its age on our own clock at the moment that it is handed over."""

    def __init__(self) -> None:
        self.waiting: deque[tuple[float, ClientEvent | BciError]] = deque(maxlen=_MOST_QUEUED)
        self._n_urgent, self._ready = 0, asyncio.Event()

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
        self._ready.set()

    async def next(self) -> ClientEvent:
        while (event := self.take()) is None:
            self._ready.clear()
            await self._ready.wait()
        return event

    def take(self) -> ClientEvent | None:
        """The next event that is still worth having, if there is one."""
        while self.waiting:
            sent, event = self.waiting[0]
            if isinstance(event, BciError):
                raise event
            self.waiting.popleft()
            self._n_urgent -= _is_urgent(event)
            age_s = time.monotonic() - sent
            if isinstance(event, Outcome):
                late = age_s > LONGEST_WAIT_S or event.latency_ms + 1000 * age_s > LATE_AFTER_MS
                return event.marked_late() if late else event
            if _is_urgent(event) or age_s <= (_OVERTAKEN_S if self._n_urgent else LONGEST_WAIT_S):
                return event
        return None


def _is_answer(event: ClientEvent | BciError) -> TypeGuard[Outcome]:
    return isinstance(event, Outcome) and event.is_answer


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
        self._askers: list[_Queue] = []  # each `ask` has a queue of its own, and takes nothing from the app's
        self._handed_over = 0.0
        self._connected = asyncio.Event()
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
            event = await self._queue.next()
            if event.type in types or event.type == "silence":
                self._handed_over = time.monotonic()
                return event

    async def cue(self, text: str, duration_s: float | None = None) -> None:
        """Start a cued trial now. `text` is a class's name or marker. A `decision` and `metrics` follow.

        A marker that means nothing to the model is only recorded, and gives a `UserWarning`.
        """
        receipt = await self._request("POST", "markers", {"text": text, "duration_s": duration_s})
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
        queue, open_id = _Queue(), None
        self._askers.append(queue)
        try:
            asked = await self._request("POST", "questions", {k: v for k, v in body.items() if v is not None})
            open_id = asked["id"]
            while isinstance(event := await self._next_of(open_id, queue), Round):
                yield event
            open_id = None
            yield event
        finally:
            self._askers.remove(queue)
            if open_id:
                with suppress(BciError):
                    await self._request("DELETE", f"questions/{open_id}")

    async def _next_of(self, question_id: str, queue: _Queue) -> Round | Choice:
        """After each reconnection, this asks the service whether the question has ended meanwhile."""
        patience_s = None
        with suppress(TimeoutError, _NotFoundError):
            while True:
                event = await asyncio.wait_for(queue.next(), patience_s)
                patience_s = _RETURN_WITHIN_S if isinstance(event, Silence) else None
                if isinstance(event, Round | Choice) and event.question == question_id:
                    return event
                known = await self._request("GET", f"questions/{question_id}") if isinstance(event, Hello) else {}
                if known.get("choice"):
                    return Choice.model_validate(known["choice"])
        return Choice(question=question_id, option=None, reason=_LOST, rounds=0, seconds=0, confidence=0, late=True)

    async def _request(self, method: str, path: str, body: dict[str, Any] | None = None) -> Any:
        headers = self._headers | {"Content-Type": "application/json"}
        data = body and json.dumps(body, default=list).encode()
        request = Request(f"http{self._address}/{path}", data or None, headers, method=method)
        return await asyncio.to_thread(self._send, request)

    def _send(self, request: Request) -> Any:
        try:
            with build_opener(ProxyHandler({}), HTTPSHandler(context=self._ssl)).open(request, timeout=5) as response:
                return json.loads(response.read() or "null")
        except HTTPError as error:
            with error:
                refusal = _NotFoundError if error.code == 404 else BciError
                raise refusal(f"The service refused: {error.read().decode(errors='replace')}") from None
        except OSError as error:
            raise BciError(f"The service cannot be reached: {error}") from None

    def _put(self, event: ClientEvent | BciError, age_s: float = 0.0) -> None:
        for queue in (self._queue, *self._askers):
            queue.put(time.monotonic() - age_s, event)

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
                self._connected.set()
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

    def ask(
        self,
        options: Sequence[str],
        prior: Mapping[str, float] | Sequence[float] | None = None,
        confidence: float | None = None,
        *,
        on_round: OnRound | None = None,
        lead_s: float | None = None,
    ) -> Choice:
        """As `AsyncClient.ask`. `on_round` is called in the caller's thread."""
        course = self._client._course(options, prior, confidence, lead_s)

        async def next_event() -> Round | Choice:
            return await anext(course)

        async def close() -> None:
            while course.ag_running:  # type: ignore[attr-defined]  # after Ctrl-C, it is still cancelling
                await asyncio.sleep(0.01)
            await course.aclose()

        try:
            while isinstance(event := self._run(next_event()), Round):
                if on_round:
                    on_round(event)
            return event
        finally:
            self._run(close())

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
