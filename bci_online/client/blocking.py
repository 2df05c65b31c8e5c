"""The client for programs without asyncio."""

import asyncio
import ssl
import threading
from collections.abc import Coroutine, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import wait
from typing import Any, Self, TypeVar

from bci_online.client.asynchronous import ALWAYS, AsyncClient, OnRound, OnStop, is_command
from bci_online.client.backlog import ClientEvent
from bci_online.errors import BciError
from bci_online.events import (
    Choice,
    Decision,
    Round,
)

T = TypeVar("T")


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

    @property
    def axes(self) -> dict[str, float]:
        """As `AsyncClient.axes`."""
        return self._client.axes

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
        """The next event. Raises TimeoutError if none comes in time, or with 0, if none is waiting."""
        return self._run(self._client._next(self._client._types, timeout_s))

    def commands(self, on_stop: OnStop | None = None) -> Iterator[Decision]:
        """As `AsyncClient.commands`, to iterate with `for`."""
        while True:
            if is_command(event := self._run(self._client._next(ALWAYS)), on_stop):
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
            if self._loop:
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
