"""A session's results for programs that do not speak WebSocket: LSL streams and OSC."""

import socket
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from pythonosc.udp_client import SimpleUDPClient

from bci_online.errors import BciError
from bci_online.events import Decision, Event, Status, Window
from bci_online.intake.channels import Column
from bci_online.intake.description import DECISIONS_TYPE, PROBABILITIES_TYPE, Description, text_description
from bci_online.streams.lsl import OWN_SOURCE, open_outlet


def _own(description: Description) -> Description:
    return replace(description, source_id=OWN_SOURCE + description.name)


def _is_command(event: Decision) -> bool:
    return event.label is not None and not event.late


class CueOutlet:
    """The markers that clients send, for LabRecorder."""

    def __init__(self, session: str) -> None:
        self._outlet = open_outlet(_own(text_description(f"bci-online-{session}-cues")))

    def send(self, text: str, timestamp: float) -> None:
        self._outlet.push_sample([text], timestamp)


class LslOutput:
    """Each window's probabilities, NaN in an abstention; and the label and kind of each decision to act on."""

    def __init__(self, session: str, classes: Sequence[str], hop_s: float) -> None:
        name, columns = f"bci-online-{session}", tuple(Column(name, "probability") for name in classes)
        self._probabilities = open_outlet(
            _own(Description(f"{name}-probabilities", PROBABILITIES_TYPE, 1 / hop_s, "float32", columns))
        )
        self._decisions = open_outlet(
            _own(Description(f"{name}-decisions", DECISIONS_TYPE, 0.0, "string", (Column("label"), Column("kind"))))
        )

    def send(self, event: Event) -> None:
        if isinstance(event, Window):
            values = [value if event.label else float("nan") for value in event.probabilities.values()]
            self._probabilities.push_sample(values, event.timestamp)
        elif isinstance(event, Decision) and _is_command(event):
            self._decisions.push_sample([event.label, event.kind], event.timestamp)


class OscOutput:
    """UDP messages under /bci/SESSION/. `target` is HOST:PORT."""

    def __init__(self, target: str) -> None:
        host, _, port = target.rpartition(":")
        try:
            if not 0 < int(port) < 2**16:
                raise ValueError(port)
            # Looked up once, here, so that sending never waits for a name server.
            self._client = SimpleUDPClient(socket.gethostbyname(host or "127.0.0.1"), int(port))
        except (ValueError, OSError):
            raise BciError(
                f"--osc must be HOST:PORT, as in 127.0.0.1:9000, with a known host, but is {target!r}."
            ) from None

    def close(self) -> None:
        self._client.close()

    def send(self, session: str, event: Event) -> None:
        with suppress(OSError):  # nobody listening, or a full buffer, must not stop the session
            if isinstance(event, Window) and event.label:
                self._client.send_message(f"/bci/{session}/probabilities", list(event.probabilities.values()))
            elif isinstance(event, Decision) and _is_command(event):
                self._client.send_message(f"/bci/{session}/decision", [str(event.label), event.kind])
            elif isinstance(event, Status):
                self._client.send_message(f"/bci/{session}/status", [event.state, event.reason])
