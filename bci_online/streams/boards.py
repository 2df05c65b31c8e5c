"""The boards that BrainFlow knows, and a connection to one."""

import importlib.resources
import re
import socket
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache
from ipaddress import IPv4Address
from itertools import chain, cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError, listing

PLAYBACK, _STREAMING = "playback-file", "streaming"
RELAYS = (PLAYBACK, _STREAMING)  # these pass on another board's data
_COMMON_BOARDS = ("cyton", "ganglion", "unicorn", "muse-2", "synthetic")
_BLUETOOTH_GANGLIONS = ("ganglion", "ganglion-native")
_ANT = "ant-neuro"  # these send volts
_WITH_TRIGGER = (_ANT, "crown", "notion")  # these send their trigger line as the first of their other rows
_SEEK = re.compile(r"set_index_percentage:\s*\+?(\d*\.?\d+(?:[eE][+-]?\d)?)")
_ANT_RATE = re.compile(r"sampling_rate:(\d+)")
_NO_COUNTER = ("muse-s-athena",)  # its packets' numbers are shared with its other sensors
_LOG_ENTRY = re.compile(r"\[(?:error|critical)\] (.+)")
_LOG_ERRORS = 4  # BrainFlow's level


class _Log:
    """BrainFlow's errors. It tells why a call failed only in its log, which would otherwise fill the terminal."""

    def __init__(self, shim: Any) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="bci-online-", ignore_cleanup_errors=True)
        self._path = Path(self._folder.name, "brainflow.log")
        shim.set_log_file(str(self._path))
        shim.set_log_level(_LOG_ERRORS)

    def size(self) -> int:
        with suppress(OSError):
            return self._path.stat().st_size
        return 0

    def errors_since(self, size: int) -> list[str]:
        with suppress(OSError), self._path.open("rb") as file:
            file.seek(size)
            entries = _LOG_ENTRY.findall(file.read(2**14).decode(errors="replace"))
            return list(dict.fromkeys(entry.strip().rstrip(".") for entry in entries))
        return []


@cache
def _brainflow() -> Any:
    try:
        from brainflow import board_shim
    except ImportError:
        raise BciError('Boards need BrainFlow. In the bci-online folder, run: pip install ".[brainflow]"') from None
    # It asks for the files of a module, which Python 3.11 refuses, and then falls back on a package that is retired.
    board_shim.files = lambda module: importlib.resources.files("brainflow")
    return board_shim


@cache
def _log() -> _Log:
    return _Log(_brainflow().BoardShim)


def _new_shim(board_id: int, parameters: Any) -> Any:
    """A BoardShim that releases nothing when it is deleted, since a session with its parameters may be another's."""
    lasting = type("BoardShim", (_brainflow().BoardShim,), {"__del__": lambda self: None})
    return lasting(board_id, parameters)


def _board_ids() -> dict[str, int]:
    names = {board.name.replace("_BOARD", "").lower().replace("_", "-"): int(board) for board in _brainflow().BoardIds}
    return {name: number for name, number in names.items() if name != "no"}


def _known_name(name: str) -> str:
    key = name.strip().lower().replace("_", "-").replace("-board", "")
    key = PLAYBACK if key == "playback" else key
    if key not in _board_ids():
        near = [known for known in _board_ids() if key[:3] in known] or _COMMON_BOARDS
        raise BciError(f"BrainFlow has no board {name!r}. Names like it: {listing(near)}. `bridge --list` gives all.")
    return key


class Board(NamedTuple):
    """A kind of board, and where its data lie.

    `channels` are its maker's names. The rest are rows of BrainFlow's data.
    """

    name: str
    sfreq: float
    channels: list[str]
    eeg: list[int]
    stamps: int
    counter: int | None
    markers: int
    trigger: int | None
    n_rows: int
    microvolts_per_unit: float

    @classmethod
    def named(cls, name: str) -> "Board":
        key = _known_name(name)
        about = {} if key in RELAYS else _brainflow().BoardShim.get_board_descr(_board_ids()[key])
        if not (eeg := about.get("eeg_channels")):
            raise BciError(f"The board {key} has no EEG channels.")
        names = about.get("eeg_names", "").split(",")
        names = names if len(names) == len(eeg) and all(names) else [f"Ch{row + 1}" for row in range(len(eeg))]
        return cls(
            key,
            about["sampling_rate"],
            names,
            eeg,
            stamps=about["timestamp_channel"],
            counter=None if key in _NO_COUNTER else about.get("package_num_channel"),
            markers=about["marker_channel"],
            trigger=about["other_channels"][0] if key.startswith(_WITH_TRIGGER) else None,
            n_rows=about["num_rows"],
            microvolts_per_unit=1e6 if key.startswith(_ANT) else 1.0,
        )

    def packet_numbers(self, data: FloatArray) -> FloatArray:
        """The counter of data (n_rows, n_samples), as numbers that rise evenly until they wrap.

        A Ganglion adds 100 while its accelerometer is off, but with firmware 2 not to packet 0. Numbers over 200
        are those of impedances.
        """
        numbers = np.empty(0) if self.counter is None else data[self.counter]
        if self.name not in _BLUETOOTH_GANGLIONS:
            return numbers
        return np.where(numbers > 100, numbers - 100, numbers)[numbers <= 200]


def eeg_boards() -> list[Board]:
    found = []
    for name in _board_ids():
        with suppress(BciError):
            found.append(Board.named(name))
    return found


@dataclass(frozen=True)
class Address:
    """Where a board is, in the fields of BrainFlow's input parameters."""

    serial_port: str | None = None
    mac_address: str | None = None
    serial_number: str | None = None
    ip_address: str | None = None
    ip_port: int | None = None
    file: str | None = None
    other_info: str | None = None


class BoardLostError(Exception):
    """The board cannot be opened, or has stopped sending."""


class _Playlist(NamedTuple):
    """Marker codes: those of the samples that are played `first`, and those that then come `again` and again."""

    first: list[float]
    again: list[float]


def _played_markers(file: str | None, board: Board, commands: Sequence[str]) -> _Playlist:
    """The marker code of each sample that BrainFlow plays from a file, after these commands.

    BrainFlow blanks a file's markers as it plays it, so they are read from the file here.
    """
    if file is None:
        raise BciError("The board playback needs --file.")
    try:
        rows = [line.split() for line in Path(file).read_text().replace(",", "\t").splitlines()]
        widths = [len(row) for row in rows if row]
        if (found := set(widths[:-1] or widths)) == {board.n_rows}:  # the last may be cut short
            return _in_playing_order(rows, board, commands)
        cause = f"it has {listing(sorted(found), 3)} columns, not {board.n_rows}"
        if fitting := [known.name for known in eeg_boards() if found == {known.n_rows}]:
            cause += f", as {listing(fitting, 6)} would give"
    except ValueError:
        cause = "it holds more than numbers"
    raise BciError(f"{file} is not what BrainFlow writes for {board.name}: {cause}. Check --master-board.")


def _in_playing_order(rows: list[list[str]], board: Board, commands: Sequence[str]) -> _Playlist:
    """BrainFlow seeks to a share of one more than the file's lines, and skips any line of another width."""
    first, loops = 0, False
    for command in commands:
        loops = {"loopback_true": True, "loopback_false": False}.get(command, loops)
        if seek := _SEEK.match(command):
            first = int(float(seek[1]) * ((len(rows) + 1) / 100))
    codes = {line: float(row[board.markers]) for line, row in enumerate(rows) if len(row) == board.n_rows}
    return _Playlist([code for line, code in codes.items() if line >= first], list(codes.values()) if loops else [0])


class _Relay:
    """Receives what another program's BrainFlow streams: datagrams of doubles, a sample after another.

    BrainFlow's own streaming board does the same, but blanks the markers.
    """

    def __init__(self, address: Address, n_rows: int) -> None:
        self._n_rows, self._socket = n_rows, socket.socket(type=socket.SOCK_DGRAM)
        try:
            if not (address.ip_address and address.ip_port):
                raise ValueError("it needs --ip-address and --ip-port")
            group = IPv4Address(address.ip_address)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.bind(("" if group.is_multicast else str(group), address.ip_port))
            if group.is_multicast:
                self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group.packed + bytes(4))
            self._socket.setblocking(False)
        except (OSError, ValueError, OverflowError) as error:
            self.close()
            raise BoardLostError(str(error)) from None

    def read(self) -> FloatArray:
        """What has come, (n_rows, n_samples). A datagram of another board's size is dropped."""
        received = bytearray()
        with suppress(OSError):  # as when nothing more is waiting
            while len(received) < 2**24:
                datagram = self._socket.recv(2**16)
                received += b"" if len(datagram) % (8 * self._n_rows) else datagram
        return np.frombuffer(received).reshape(-1, self._n_rows).T

    def close(self) -> None:
        self._socket.close()


class Connection:
    """A BrainFlow session with one board. `master` is the board whose data a playback or streaming board passes on.

    `commands` are sent to the board each time that it is opened, before it streams.
    """

    def __init__(self, name: str, address: Address, master: str | None = None, commands: Sequence[str] = ()) -> None:
        self.name, self.address, self._commands = _known_name(name), address, commands
        if self.name in RELAYS and not master:
            raise BciError(f"The board {self.name} needs --master-board, which names the board that made the data.")
        self.board = Board.named(master if master and self.name in RELAYS else self.name)
        for rate in filter(None, map(_ANT_RATE.fullmatch, commands)) if self.name.startswith(_ANT) else ():
            self.board = self.board._replace(sfreq=int(rate[1]))
        parameters = _brainflow().BrainFlowInputParams()
        if self.name in _BLUETOOTH_GANGLIONS:
            parameters.other_info = "fw:auto"  # else firmware 3 is assumed, whose packets are coded otherwise
        vars(parameters).update({key: value for key, value in asdict(address).items() if value is not None})
        if self.name in RELAYS:
            parameters.master_board = _board_ids()[self.board.name]
        self._shim, self._is_prepared = _new_shim(_board_ids()[self.name], parameters), False
        self._relay: _Relay | None = None
        self._playlist = _played_markers(address.file, self.board, commands) if self.name == PLAYBACK else None
        self._unplayed: Iterator[float] | None = None

    def may_share_device(self, other: "Connection") -> bool:
        """Whether the two could be after the same board or port, so that only one can be open."""
        mine, theirs = ({own.address.serial_port, own.address.mac_address} - {None} for own in (self, other))
        return self.name == other.name or bool(mine & theirs)

    def _call(self, method: str, *arguments: str) -> Any:
        logged = _log().size()
        try:
            return getattr(self._shim, method)(*arguments)
        except _brainflow().BrainFlowError as error:
            cause = str(error).partition(":")[0].removesuffix("_ERROR").replace("_", " ").lower()
            if arguments:
                cause += f" on the command {arguments[0]!r}"
            if errors := _log().errors_since(logged):
                cause += f"; BrainFlow says: {'; '.join(errors[:3]):.400}"
            raise BoardLostError(cause) from None

    def open(self) -> None:
        if self.name == _STREAMING:
            if self._commands:
                raise BoardLostError("it takes no commands, since the board is another program's")
            self._relay = _Relay(self.address, self.board.n_rows)
            return
        self._call("prepare_session")
        self._is_prepared = True
        if self._playlist:
            self._unplayed = chain(self._playlist.first, cycle(self._playlist.again))
        for command in self._commands:
            self._call("config_board", command)
        self._call("start_stream")

    def read(self) -> FloatArray:
        """What has come since the last call, (n_rows, n_samples). EEG is in microvolts, and stamps in Unix time."""
        data: FloatArray = self._relay.read() if self._relay else self._call("get_board_data")
        data[self.board.eeg] *= self.board.microvolts_per_unit
        if self._unplayed is not None:
            data[self.board.markers] = np.fromiter(self._unplayed, float, data.shape[1])
        return data

    def close(self) -> None:
        if self._relay:
            self._relay.close()
        was_prepared, self._is_prepared = self._is_prepared, False
        if was_prepared:
            with suppress(BoardLostError):
                self._call("release_session")
