"""Commands as bytes on a serial port, within limits on when and how much."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import serial

from bci_online.errors import BciError
from bci_online.events import Decision
from bci_online.limits import MOST_WINDOW_S

_ON_ITS_WAY_S = 0.25  # by which the signal may lag, so that a command from an attempt's last moment still counts
_WRITE_S, _RETURN_S = 0.2, 5.0


class Codes(NamedTuple):
    """A class's bytes. Without `off`, the device ends its pulse by itself."""

    on: bytes
    off: bytes


def parse_codes(texts: Iterable[str]) -> dict[str, Codes]:
    """Each of `grasp=01:00`, or several with commas between them."""
    found: dict[str, Codes] = {}
    for text in (part for given in texts for part in given.split(",")):
        name, _, both = (part.strip() for part in text.rpartition("="))
        try:
            parts = [bytes.fromhex(part.lower().replace("0x", "")) for part in both.split(":")]
        except ValueError:
            parts = []
        if not (name and 1 <= len(parts) <= 2 and all(parts)) or name in found:
            raise BciError(
                f"Give each class once, with two hex digits for each byte, as in grasp=01:00, and not as {text!r}."
            )
        found[name] = Codes(parts[0], b"".join(parts[1:]))
    if clash := [name for name, own in found.items() if any(own.on == other.off for other in found.values())]:
        raise BciError(f"The bytes that switch {clash[0]} on are also given for switching off.")
    return found


@dataclass
class Dosing:
    """Decides which commands stimulate. `interval_s` lies between one pulse's end and the next one's start."""

    duration_s: float
    interval_s: float
    most: int
    only_cued: bool = True
    n_given: int = 0
    _free_from: float = -math.inf
    _last_attempt: int | None = None
    _last_attempt_until: float = 0.0

    def __post_init__(self) -> None:
        if not 0 < self.duration_s <= MOST_WINDOW_S:
            raise BciError(f"--duration must be above 0 and up to {MOST_WINDOW_S:g} s, but is {self.duration_s:g}.")
        if not 0 <= self.interval_s < math.inf:
            raise BciError(f"--interval must be 0 s or more, but is {self.interval_s:g}.")
        if self.most < 1:
            raise BciError(f"--most must be 1 or more, but is {self.most}.")

    def refusal(self, command: Decision, now: float) -> str | None:
        attempt = command.attempt
        if self.only_cued:
            if attempt is None:
                return "no attempt is cued"
            if attempt.cue != command.label:
                return f"the cue is {attempt.cue}"
            if command.latency_ms / 1000 > attempt.left_s + _ON_ITS_WAY_S:
                return "the attempt has ended"
            if attempt.sample == self._last_attempt and command.timestamp < self._last_attempt_until:
                return "this attempt has had its pulse"
        if self.n_given >= self.most:
            return f"the sitting has had its {self.most} stimulations"
        return "the last pulse is too recent" if now < self._free_from else None

    def count(self, command: Decision, now: float) -> None:
        self.n_given, self._free_from = self.n_given + 1, now + self.duration_s + self.interval_s
        if attempt := command.attempt:  # a new engine counts samples from 0 again, so a time is kept too
            self._last_attempt, self._last_attempt_until = attempt.sample, command.timestamp + MOST_WINDOW_S


class PortLostError(BciError):
    pass


class Stimulator:
    """The device behind a serial port. At most one class is on at a time."""

    def __init__(self, port: str, baud: int, codes: Mapping[str, Codes]) -> None:
        self.codes = codes
        self.on: str | None = None
        try:
            self._port = serial.Serial(port, baud, timeout=0, write_timeout=_WRITE_S, exclusive=True)
        except (OSError, ValueError, OverflowError) as error:
            from serial.tools.list_ports import comports

            ports = ", ".join(own.device for own in comports()) or "none"
            raise BciError(f"{port} cannot be opened: {error}. The serial ports here are: {ports}.") from None

    def switch_on(self, label: str) -> None:
        self.on = label
        self._using_port(lambda: self._port.write(self.codes[label].on))

    def switch_off(self) -> None:
        if label := self.on:
            self._using_port(lambda: self._port.write(self.codes[label].off))
            self.on = None

    def check(self) -> None:
        """Raise `PortLostError` if the device has gone. What it has sent is dropped."""
        self._using_port(lambda: self._port.read(self._port.in_waiting))

    def close(self) -> bool:
        """Send every class's off, and wait for a lost port to come back for that. Returns whether it worked."""
        offs, deadline = b"".join(dict.fromkeys(own.off for own in self.codes.values())), time.monotonic() + _RETURN_S
        while offs and time.monotonic() < deadline:
            with suppress(OSError):
                if not self._port.is_open:
                    self._port.open()
                self._port.write(offs)
                offs = b""
            with suppress(OSError):
                self._port.close()
            time.sleep(0.05 * bool(offs))
        self._port.close()
        return not offs

    def _using_port(self, use: Callable[[], object]) -> None:
        try:
            use()
        except OSError as error:
            raise PortLostError(f"The port {self._port.port} was lost: {error}.") from None
