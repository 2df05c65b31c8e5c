"""Where streams come from and go to. That is LSL, or for a stepped clock, `simulation/local_network.py`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from bci_online.arrays import FloatArray
from bci_online.intake.description import Description


class StreamLostError(Exception):
    """The sender has gone, or did not answer in time."""


@dataclass(frozen=True)
class Found:
    """A stream that answered, and when it was `created`, on its sender's clock. Only an inlet gets its labels."""

    uid: str
    description: Description
    created: float = 0.0
    info: Any = None  # the network's own handle

    def __str__(self) -> str:
        stream = self.description
        sender = f"source_id {stream.source_id!r} on {stream.host}"
        return f"{stream.name!r} ({stream.type}, {len(stream.columns)} channels, {sender})"


class Inlet(Protocol):
    """One connection. Adding `offset_s` to a stamp gives our clock, if the sender stamps with its own LSL clock."""

    found: Found
    description: Description
    offset_s: float

    def pull(self, timeout_s: float) -> tuple[Any, FloatArray]:
        """Wait for the first sample, then take all that are queued. Returns (n_samples, n_columns) and raw stamps."""


class Outlet(Protocol):
    """As pylsl's. The stream ends when the last reference to this goes."""

    def push_sample(self, values: Sequence[Any], timestamp: float = 0.0, /) -> None: ...

    def push_chunk(self, values: Any, timestamps: Sequence[float], /) -> None: ...

    def have_consumers(self) -> bool: ...


class Network(Protocol):
    def streams(self) -> list[Found]:
        """The streams that have answered lately. It never waits, so after an idle spell it is empty for a moment."""

    def settled(self) -> list[Found]:
        """As `streams`, once everything has had time to answer."""

    def beside(self, found: Found) -> list[Found]:
        """The streams that were certainly there at the same time as this one."""

    def forget(self, found: Found) -> None:
        """Hide a stream that has just died, so that it cannot be confused with its successor."""

    def connect(self, found: Found, *, subscribe_first: bool = False) -> Inlet:
        """With `subscribe_first`, nothing sent while the clocks are compared is missed; otherwise none piles up."""

    def clock_offset(self, found: Found) -> float:
        """What to add to a sender's LSL clock to get ours, without subscribing to it."""

    def open_outlet(self, description: Description) -> Outlet: ...
