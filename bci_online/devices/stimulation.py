"""Following a session with a stimulator: pulses for its commands, off on any doubt, and each pulse reported."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any
from urllib.parse import quote

from bci_online.client import AsyncClient, ClientEvent, Silence
from bci_online.client.asynchronous import is_command
from bci_online.devices.signals import Signals
from bci_online.devices.stimulator import Dosing, Stimulator
from bci_online.errors import BciError, listing
from bci_online.events import STIMULATION, Decision, Hello, stops_commands

_LOOK_S, _LAST_WORDS_S = 0.02, 1.0
Tell = Callable[[str], None]


class Stimulation:
    """`note` and `warn` are given lines for the operator. Nothing that waits for the service delays an off."""

    def __init__(self, stimulator: Stimulator, dosing: Dosing, note: Tell, warn: Tell) -> None:
        self._stimulator, self._dosing, self._note, self._warn = stimulator, dosing, note, warn
        self._until, self._started = 0.0, 0.0  # the pulse's end on our clock, and its start on the service's
        self._participant: str | None = None
        self._model: str | None = None
        self._n_unread = 0  # greetings whose sitting is still being looked up
        self._requests: set[asyncio.Task[None]] = set()
        self._in_turn = asyncio.Lock()

    async def follow(self, connect: Callable[[], AsyncClient], signals: Signals) -> None:
        while signals.go_on():  # after a suspension, a new connection leaves behind all that was sent meanwhile
            async with connect() as client:
                try:
                    while not signals.asked_for:
                        await self._step(client, signals)
                finally:
                    self._cut_short(client)
                    if self._requests:
                        await asyncio.wait(self._requests, timeout=_LAST_WORDS_S)
            signals.suspend_if_asked()

    async def _step(self, client: AsyncClient, signals: Signals) -> None:
        event: ClientEvent | None = None
        with suppress(TimeoutError):
            left_s = self._until - time.monotonic() if self._stimulator.on else _LOOK_S
            async with asyncio.timeout(min(_LOOK_S, left_s)):
                event = await anext(client)
        if time.monotonic() >= self._until:
            self._stimulator.switch_off()
        if isinstance(event, Silence) or (event and stops_commands(event)):
            self._cut_short(client)
        if isinstance(event, Silence):
            self._note(f"Off, since the service does not answer: {event.reason}")
        elif isinstance(event, Hello):
            self._n_unread += 1
            self._ask(self._read_sitting(client, event))
        elif event and is_command(event, None) and event.label in self._stimulator.codes and not signals.asked_for:
            self._hear(client, event, str(event.label))
        self._stimulator.check()

    def _hear(self, client: AsyncClient, command: Decision, label: str) -> None:
        dosing, now = self._dosing, time.monotonic()
        if refusal := dosing.refusal(command, now) or (self._n_unread and "the sitting's dose is not yet known"):
            return self._note(f"No pulse for {label}, since {refusal}.")
        self._until, self._started = now + dosing.duration_s, command.timestamp + command.latency_ms / 1000
        self._stimulator.switch_on(label)
        dosing.count(command, now)
        self._ask(self._report(client, STIMULATION, self._started, dosing.duration_s))
        return self._note(f"Pulse {dosing.n_given} of at most {dosing.most}: {label}.")

    def _cut_short(self, client: AsyncClient) -> None:
        label, left_s = self._stimulator.on, self._until - time.monotonic()
        self._stimulator.switch_off()
        if label and left_s > 0 and self._stimulator.codes[label].off:
            ended = self._started + self._dosing.duration_s - left_s
            self._ask(self._report(client, f"end of {STIMULATION}", ended, None))

    def _ask(self, request: Coroutine[Any, Any, None]) -> None:
        self._requests.add(task := asyncio.create_task(request))
        task.add_done_callback(self._requests.discard)

    async def _report(self, client: AsyncClient, text: str, timestamp: float, duration_s: float | None) -> None:
        """A pulse that the service does not know of would be decoded as EEG, so it is ended."""
        try:
            async with self._in_turn:
                await client.request(
                    "POST", "markers", {"text": text, "timestamp": timestamp, "duration_s": duration_s}
                )
        except BciError as error:
            self._until = 0.0
            self._warn(f"The marker {text!r} is not in the recording. {error}")

    async def _read_sitting(self, client: AsyncClient, hello: Hello) -> None:
        """A participant's dose so far is the service's, so that starting this program again does not reset the cap."""
        while True:
            with suppress(BciError):
                async with self._in_turn:
                    session = await client.request("GET", "")
                break
            await asyncio.sleep(0.5)
        if session["stimulations"] is not None or session["participant"] != self._participant:
            self._dosing.n_given = session["stimulations"] or 0
        self._participant, self._n_unread = session["participant"], self._n_unread - 1
        self._note(f"Following the session {session['name']}, which has had {self._dosing.n_given} stimulations.")
        if hello.classes and (unknown := [name for name in self._stimulator.codes if name not in hello.classes]):
            self._warn(f"The model has no class {listing(unknown)}. It has {listing(hello.classes)}.")
        if hello.model and hello.model != self._model:
            self._model = hello.model
            with suppress(BciError):
                summary = (await client.request("GET", f"/models/{quote(hello.model, safe='')}"))["summary"]
                if (check := summary and summary["source_check"]) and check["flagged"]:
                    self._warn(
                        f"Stimulation should reward the motor cortex, but this model may not. {check['verdict']}"
                    )
