"""A session's results for programs that do not speak WebSocket: LSL streams and OSC."""

import socket
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pythonosc.udp_client import SimpleUDPClient

from bci_online.axes import parse_axes
from bci_online.errors import BciError
from bci_online.events import Choice, Control, Decision, Event, Hello, Outcome, Status, Window
from bci_online.intake.channels import Column
from bci_online.intake.description import (
    CHOICES_TYPE,
    COMMANDS_TYPE,
    CONTROL_TYPE,
    DECISIONS_TYPE,
    PROBABILITIES_TYPE,
    STATUS_TYPE,
    Description,
    text_description,
)
from bci_online.streams.discovery import OWN_SOURCE
from bci_online.streams.network import Network, Outlet


def _is_timely_answer(event: Outcome) -> bool:
    return event.is_answer and not event.late


def _status_row(status: Status) -> tuple[str, str]:
    """One word that is `running` only while commands can come, and why."""
    if status.paused and status.state != "stopped":
        return "paused", "Commands are paused."
    return ("held", status.held) if status.held and status.state == "running" else (status.state, status.reason)


class LslOutput:
    """A session's streams. Those of probabilities and decisions exist while it has a model.

    An inlet that loses its stream reconnects by source_id, so that holds the `service_id`.
    """

    def __init__(self, session: str, service_id: str, network: Network) -> None:
        self._name, self._service_id, self._network = f"bci-online-{session}", service_id, network
        self._cues = self._open(text_description(f"{self._name}-cues"))
        self._commands = self._open_texts("commands", COMMANDS_TYPE, "label")
        self._choices = self._open_texts("choices", CHOICES_TYPE, "option", "question")
        self._status = self._open_texts("status", STATUS_TYPE, "state", "reason")
        self._probabilities: Any = None
        self._decisions: Any = None
        self._control: Any = None
        self._control_shape: tuple[list[str], float | None] = ([], None)
        self._shape: tuple[list[str], float | None] = ([], None)

    def prepare(self, hello: Hello) -> None:
        """Listeners keep their streams through a swap of models that have the same classes and hop."""
        names = [axis.name for axis in parse_axes(hello.axes)]
        if (names, hello.hop_s) != self._control_shape:
            self._control_shape, self._control = (names, hello.hop_s), None
            if names and hello.hop_s:
                self._control = self._open_numbers("control", CONTROL_TYPE, hello.hop_s, map(Column, names))
        if (hello.classes, hello.hop_s) == self._shape:
            return
        self._shape = (hello.classes, hello.hop_s)
        self._probabilities = self._decisions = None  # gone before their successors take the names
        if hello.hop_s:
            columns = (Column(name, "probability") for name in hello.classes)
            self._probabilities = self._open_numbers("probabilities", PROBABILITIES_TYPE, hello.hop_s, columns)
            self._decisions = self._open_texts("decisions", DECISIONS_TYPE, "label", "kind")

    def send_cue(self, text: str, timestamp: float) -> None:
        self._cues.push_sample([text], timestamp)

    def send(self, event: Event) -> None:
        if isinstance(event, Window):
            values = [value if event.label else float("nan") for value in event.probabilities.values()]
            self._probabilities.push_sample(values, event.timestamp)
        elif isinstance(event, Control) and list(event.values) == self._control_shape[0] and self._control:
            self._control.push_sample(list(event.values.values()), event.timestamp)
        elif isinstance(event, Decision):
            if event.command:
                self._commands.push_sample([event.label], event.timestamp)
            if _is_timely_answer(event):
                self._decisions.push_sample([event.label, event.kind], event.timestamp)
        elif isinstance(event, Choice) and _is_timely_answer(event):
            self._choices.push_sample([event.option, event.question], event.timestamp)
        elif isinstance(event, Status):
            self.beat(event)

    def beat(self, status: Status) -> None:
        self._status.push_sample(list(_status_row(status)))

    def _open(self, description: Description) -> Outlet:
        return self._network.open_outlet(
            replace(description, source_id=f"{OWN_SOURCE}{description.name}@{self._service_id}")
        )

    def _open_numbers(self, ending: str, kind: str, hop_s: float, columns: Iterable[Column]) -> Outlet:
        description = Description(f"{self._name}-{ending}", kind, 1 / hop_s, "float32", tuple(columns))
        return self._open(replace(description, can_drop_samples=True))  # none come in a break

    def _open_texts(self, ending: str, kind: str, *labels: str) -> Outlet:
        return self._open(Description(f"{self._name}-{ending}", kind, 0.0, "string", tuple(map(Column, labels))))


class OscOutput:
    """UDP messages under /bci/SESSION/. `target` is HOST:PORT."""

    def __init__(self, target: str) -> None:
        host, _, port = target.rpartition(":")
        try:
            if not 0 < int(port) < 2**16:
                raise ValueError(port)
            # Looked up once, here, so that sending never waits for a name server.
            self._client = SimpleUDPClient(socket.gethostbyname(host or "127.0.0.1"), int(port), allow_broadcast=True)
        except (ValueError, OSError):
            raise BciError(
                f"--osc must be HOST:PORT, as in 127.0.0.1:9000, with a known host, but is {target!r}."
            ) from None

    def close(self) -> None:
        self._client.close()

    def send(self, session: str, event: Event) -> None:
        if isinstance(event, Window) and event.label:
            self._send(f"/bci/{session}/probabilities", list(event.probabilities.values()))
        elif isinstance(event, Control):
            self._send(f"/bci/{session}/control", list(event.values.values()))
            for axis, value in event.values.items():
                self._send(f"/bci/{session}/control/{axis}", [value])
        elif isinstance(event, Decision):
            if event.command:
                self._send(f"/bci/{session}/command", [str(event.label)])
            if _is_timely_answer(event):
                self._send(f"/bci/{session}/decision", [str(event.label), event.kind])
        elif isinstance(event, Choice) and _is_timely_answer(event):
            self._send(f"/bci/{session}/choice", [str(event.option), event.question])
        elif isinstance(event, Status):
            self.beat(session, event)
            self._send(f"/bci/{session}/status", [event.state, event.reason + " Commands are paused." * event.paused])

    def beat(self, session: str, status: Status) -> None:
        self._send(f"/bci/{session}/heartbeat", list(_status_row(status)))

    def _send(self, address: str, values: list[Any]) -> None:
        with suppress(OSError):  # nobody listening, or a full buffer, must not stop the session
            self._client.send_message(address, values)
