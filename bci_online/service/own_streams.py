"""The streams that the service itself sends: the simulated subject's, and a board's."""

import re
import secrets
import threading
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from bci_online.clock import Clock, Task
from bci_online.errors import BciError, ConflictError
from bci_online.limits import MOST_CHANNELS
from bci_online.live.setup import Text
from bci_online.service.stepping import SteppedWorld
from bci_online.simulation.live_subject import SIMULATED_STREAM, LiveSubject
from bci_online.simulation.sender import Sending
from bci_online.simulation.simulator import Subject
from bci_online.streams.boards import Address, Board, Connection
from bci_online.streams.bridge import Bridge
from bci_online.streams.network import Found, Network

_SERIAL_PORT = r"COM\d+|/dev/(tty[A-Z.]|cu\.|rfcomm|serial/by-id/)[\w.:-]*"


class SimulatorInfo(BaseModel):
    stream: str | None
    autopilot: bool
    stepped: bool


class BridgeRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    board: Text
    channels: list[Text] = Field(max_length=MOST_CHANNELS, description="As wired, with - for an unused input.")
    serial_port: str | None = Field(default=None, max_length=200)
    mac_address: str | None = Field(default=None, pattern=r"^[0-9A-Fa-f:-]{12,36}$")
    config: list[Annotated[str, Field(pattern=r"^[ -~]{1,200}$")]] = Field(
        default=[], max_length=64, description="Commands for the board, which are sent before it streams."
    )


class BridgeInfo(BaseModel):
    board: str
    stream: str
    state: Literal["connecting", "streaming", "lost", "stopped"]
    reason: str
    lost_packets: int


def is_local(board: Board) -> bool:
    """The others are looked for on the network, which only the command line may ask for."""
    return not any(sign in board.name for sign in ("wifi", "galea", "notion", "crown", "biolistener"))


class OwnStreams:
    """`board_request` is what made the `bridge`, if a request did."""

    def __init__(self, clock: Clock, network: Network) -> None:
        self.subject: LiveSubject | None = None
        self.stepped: SteppedWorld | None = None  # where the subject lives, if it advances only on request
        self.bridge: Bridge | None = None
        self.board_request: dict[str, Any] | None = None
        self._clock, self._network = clock, network
        self._subjects_task: Task | None = None
        self._subject_lock, self._bridge_lock = threading.RLock(), threading.RLock()

    def simulator_info(self) -> SimulatorInfo:
        name, autopilot = (subject.name, subject.autopilot) if (subject := self.subject) else (None, False)
        return SimulatorInfo(stream=name, autopilot=autopilot, stepped=self.stepped is not None)

    def listed(self, found: list[Found]) -> list[Found]:
        """The streams that were found, and a stepped subject's."""
        return found + (world.network.streams() if (world := self.stepped) else [])

    def world_of(self, stream: str | None) -> tuple[Clock, Network]:
        """The clock and the network for a session on the stream of this name or source_id, or on the only one."""
        world, subject = self.stepped, self.subject
        if world and subject and stream in (None, subject.name, subject.source_id):
            return world.clock, world.network
        return self._clock, self._network

    def start_subject(
        self, subject: Subject, seed: int | None = None, wait_s: float = 0.0, *, stepped: bool = False
    ) -> LiveSubject:
        """One that runs in real time goes on, and is returned, unless a stepped one is asked for.

        A new one waits up to `wait_s` for a listener.
        """
        with self._subject_lock:
            if stepped or self.stepped:
                self.stop_subject()
            if self.subject is None:
                how, seed = Sending(SIMULATED_STREAM, wait_s=wait_s), secrets.randbits(32) if seed is None else seed
                self.stepped = world = SteppedWorld() if stepped else None
                clock, network = (world.clock, world.network) if world else (self._clock, self._network)
                self.subject = LiveSubject(subject, how, seed, False, clock, network)
                self._subjects_task = clock.start("sender", self.subject.send())
            return self.subject

    def stop_subject(self) -> None:
        with self._subject_lock:
            if self._subjects_task:
                self._subjects_task.stop(wait_s=5)
            self.subject = self.stepped = self._subjects_task = None

    def bridge_info(self) -> BridgeInfo | None:
        if (bridge := self.bridge) is None:
            return None
        news = {"state": bridge.state, "reason": bridge.reason, "lost_packets": bridge.packets.n_lost}
        return BridgeInfo.model_validate({"board": bridge.board.name, "stream": bridge.name, **news})

    def start_bridge(self, request: BridgeRequest) -> None:
        """The running one goes on if this fails, though it must first give way if it has the same device."""
        if not is_local(Board.named(request.board)):
            raise ConflictError("A board on the network is connected with `bci-online bridge`.")
        if request.serial_port is not None and not re.fullmatch(_SERIAL_PORT, request.serial_port):
            raise BciError(
                f"{request.serial_port!r} is no serial port. They look like COM3, /dev/ttyUSB0 or /dev/cu.usbserial."
            )
        address = Address(request.serial_port, request.mac_address)
        bridge = Bridge(Connection(request.board, address, commands=request.config), request.channels)
        with self._bridge_lock:
            running = self.bridge
            gives_way = running if running and running.connection.may_share_device(bridge.connection) else None
            if gives_way:
                gives_way.stop()
            try:
                bridge.start()
            except BciError:
                if gives_way:
                    with suppress(BciError):
                        gives_way.start()
                raise
            self.stop_bridge()
            self.bridge, self.board_request = bridge, request.model_dump(exclude_defaults=True)

    def stop_bridge(self) -> None:
        with self._bridge_lock:
            if self.bridge:
                self.bridge.stop()
            self.bridge, self.board_request = None, None
