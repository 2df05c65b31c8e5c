"""Putting a BrainFlow board on LSL. The stream outlives a lost connection, so sessions take it up again."""

import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.electrodes import name_key, tidy_name
from bci_online.errors import BciError, listing
from bci_online.intake.channels import Column
from bci_online.intake.description import Description, text_description
from bci_online.intake.markers import marker_text
from bci_online.streams.boards import PLAYBACK, Board, BoardLostError, Connection
from bci_online.streams.discovery import MARKER_SUFFIX
from bci_online.streams.lsl import local_clock, open_outlet

_POLL_S, _SILENT_S, _RETRY_S, _REPORT_S = 0.004, 3.0, 1.0, 5.0
_LEAST_STEPS, _LEAST_EVEN_SHARE = 20, 0.5
_MARKER_WAIT_S = 4.0  # for a listener to a marker stream that has only just appeared


class PacketCount:
    """Counts the packets that a board's counter skips. Its usual step and where it wraps are learnt from it."""

    def __init__(self) -> None:
        self.n_lost = 0
        self._steps: Counter[int] = Counter()
        self._last: int | None = None
        self._lowest, self._highest = np.inf, -np.inf

    def restart(self) -> None:
        self._last = None

    def add(self, numbers: FloatArray) -> None:
        for number in map(int, numbers[np.isfinite(numbers)]):
            self._lowest, self._highest = min(self._lowest, number), max(self._highest, number)
            if self._last is not None and number != self._last:
                self._note(number - self._last)
            self._last = number

    def _note(self, step: int) -> None:
        if self._steps.total() >= _LEAST_STEPS:
            usual, n_usual = self._steps.most_common(1)[0]
            skipped = step if step > 0 else step + int(self._highest - self._lowest) + usual
            if n_usual > _LEAST_EVEN_SHARE * self._steps.total():  # else it does not count packets
                self.n_lost += max(0, skipped // usual - 1)
        if step > 0:
            self._steps[step] += 1


class _MarkerOutlet:
    """The stream of a board's markers.

    Sessions prefer an amplifier's own marker stream to any other, so it appears only once there is a marker for it.
    That marker waits until a listener has found the stream.
    """

    def __init__(self, description: Description) -> None:
        self._description, self._opened = description, 0.0
        self._outlet: Any = None
        self._waiting: list[tuple[str, float]] = []

    def open(self) -> None:
        if self._outlet is None:
            self._outlet, self._opened = open_outlet(self._description), time.monotonic()

    def close(self) -> None:
        self._outlet, self._waiting = None, []

    def send(self, codes: FloatArray, stamps: FloatArray) -> None:
        """Send a marker for each code other than 0. codes and stamps: (n_samples,)."""
        self._waiting += [(marker_text(codes[index]), stamps[index]) for index in np.flatnonzero(codes)]
        if not self._waiting:
            return
        self.open()
        if self._outlet.have_consumers() or time.monotonic() - self._opened > _MARKER_WAIT_S:
            for text, stamp in self._waiting:
                self._outlet.push_sample([text], stamp)
            self._waiting = []


def _wired(board: Board, channels: Sequence[str]) -> dict[int, str]:
    """The name of each row that is in use."""
    if len(channels) != len(board.eeg):
        raise BciError(
            f"{board.name} has {len(board.eeg)} EEG channels, but {len(channels)} names were given. "
            "Name each in order, with - for one that is not wired."
        )
    wired = {
        row: tidy_name(name) for row, name in zip(board.eeg, channels, strict=True) if name.strip() not in ("", "-")
    }
    if not wired or len({name_key(name) for name in wired.values()}) < len(wired):
        raise BciError(f"Name one or more electrodes, and each only once, not {listing(channels)}.")
    return wired


class Bridge:
    """Sends a board's samples as an LSL stream, from a background thread.

    `tell` is given notes for the user. A file that is played back waits up to `wait_s` for a listener.
    """

    def __init__(
        self,
        connection: Connection,
        channels: Sequence[str],
        name: str | None = None,
        tell: Callable[[str], None] = lambda note: None,
        wait_s: float = 0.0,
    ) -> None:
        self.board, self.name = connection.board, name or connection.board.name
        self.state: Literal["connecting", "streaming", "lost", "stopped"] = "connecting"
        self.reason = f"Connecting to {connection.name}."
        self.packets = PacketCount()
        self.connection, self._tell, self._wait_s = connection, tell, wait_s
        self._wired, self._stop = _wired(self.board, channels), threading.Event()
        self._rows = [*self._wired, *([] if self.board.trigger is None else [self.board.trigger])]
        columns = [Column(name, "EEG", "microvolts") for name in self._wired.values()]
        columns += [] if self.board.trigger is None else [Column("Trigger", "trigger")]
        source_id = secrets.token_hex(8)
        self._description = Description(self.name, "EEG", self.board.sfreq, "double64", tuple(columns), source_id)
        markers = replace(text_description(self.name + MARKER_SUFFIX), source_id=source_id + MARKER_SUFFIX)
        self._markers = _MarkerOutlet(markers)
        self._outlet: Any = None
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        """Connect once, or say why that failed. Afterwards it reconnects by itself."""
        try:
            if self.connection.name == PLAYBACK:
                self._outlet = open_outlet(self._description)
                self._markers.open()
                self._wait_for_listeners()
            self.connection.open()
        except BoardLostError as error:
            self._close()
            raise BciError(
                f"{self.connection.name} cannot be opened: {error}. Check that it is switched on, that its port or "
                "address is right, and that no other program has it."
            ) from None
        if self._outlet is None:
            self._outlet = open_outlet(self._description)
        self._stop.clear()
        self.packets.restart()
        self._thread = threading.Thread(target=self._run, name="bridge", daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def stop(self) -> None:
        """End the stream and let the board go. `start` takes it up again."""
        self._stop.set()
        if self._thread:
            self._thread.join(10)

    def _close(self) -> None:
        self.connection.close()
        self._markers.close()
        self._outlet = None

    def _wait_for_listeners(self) -> None:
        deadline = time.monotonic() + self._wait_s
        while not self._outlet.have_consumers() and time.monotonic() < deadline:
            time.sleep(0.02)
        time.sleep(min(2.0, self._wait_s))  # in which the listener finds the markers too

    def _say(self, state: Literal["streaming", "lost", "stopped"], reason: str) -> None:
        if state != self.state:
            self._tell(reason)
        self.state, self.reason = state, reason

    def _run(self) -> None:
        try:
            while not self._stop.is_set():
                try:
                    self._pass_on()
                except BoardLostError as error:
                    if self.connection.name == PLAYBACK:
                        break
                    self._say("lost", f"{self.board.name} was lost ({error}). Reconnecting.")
                    self._reconnect()
        finally:
            self._close()
            self._say("stopped", f"The stream {self.name!r} has ended; {self.packets.n_lost} packets were lost.")

    def _reconnect(self) -> None:
        self.packets.restart()
        while True:
            self.connection.close()
            if self._stop.wait(_RETRY_S):
                return None
            try:
                return self.connection.open()
            except BoardLostError:
                continue

    def _pass_on(self) -> None:
        """Send the board's samples until it is stopped or falls silent."""
        heard = reported = time.monotonic()
        n_reported = self.packets.n_lost
        while not self._stop.wait(_POLL_S):
            data, now = self.connection.read(), time.monotonic()
            if data.shape[1]:
                heard = now
                self._send(data)
            elif now - heard > _SILENT_S:
                raise BoardLostError(f"nothing came for {_SILENT_S:g} s")
            if self.packets.n_lost > n_reported and now - reported > _REPORT_S:
                self._tell(f"{self.packets.n_lost} packets are lost so far. Move the receiver nearer to the board.")
                reported, n_reported = now, self.packets.n_lost

    def _send(self, data: FloatArray) -> None:
        board = self.board
        stamps = data[board.stamps] + (local_clock() - time.time())
        self._markers.send(data[board.markers], stamps)
        self._outlet.push_chunk(np.ascontiguousarray(data[self._rows].T), stamps.tolist())
        self.packets.add(board.packet_numbers(data))
        self._say(
            "streaming", f"Sending {len(self._wired)} channels at {board.sfreq:g} Hz as the stream {self.name!r}."
        )
