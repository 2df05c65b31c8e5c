"""The boards that BrainFlow knows, and a connection to one."""

import importlib.resources
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError, listing

PLAYBACK = "playback-file"
RELAYS = (PLAYBACK, "streaming")  # these pass on another board's data
_COMMON_BOARDS = ("cyton", "ganglion", "unicorn", "muse-2", "synthetic")


@cache
def _brainflow() -> Any:
    try:
        from brainflow import board_shim
    except ImportError:
        raise BciError('Boards need BrainFlow. In the bci-online folder, run: pip install ".[brainflow]"') from None
    # It asks for the files of a module, which Python 3.11 refuses, and then falls back on a package that is retired.
    board_shim.files = lambda module: importlib.resources.files("brainflow")
    board_shim.BoardShim.disable_board_logger()
    return board_shim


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
    markers: int | None

    @classmethod
    def named(cls, name: str) -> "Board":
        key = _known_name(name)
        about = {} if key in RELAYS else _brainflow().BoardShim.get_board_descr(_board_ids()[key])
        if not (eeg := about.get("eeg_channels")):
            raise BciError(f"The board {key} has no EEG channels.")
        names = about.get("eeg_names", "").split(",")
        names = names if len(names) == len(eeg) and all(names) else [f"Ch{row + 1}" for row in range(len(eeg))]
        rows = (about["timestamp_channel"], about.get("package_num_channel"), about.get("marker_channel"))
        return cls(key, about["sampling_rate"], names, eeg, *rows)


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


class BoardLostError(Exception):
    """The board cannot be opened, or has stopped sending."""


def _markers_in(file: str | None, board: Board) -> FloatArray | None:
    """The marker code of each sample of a playback file, (n_samples,).

    BrainFlow blanks a file's markers as it plays it, so they are read from the file here.
    """
    if file is None:
        raise BciError("The board playback needs --file.")
    if board.markers is None:
        return None
    try:
        return np.loadtxt(
            (line.replace(",", "\t") for line in Path(file).read_text().splitlines()), usecols=board.markers, ndmin=1
        )
    except ValueError:
        raise BciError(f"{file} is not what BrainFlow writes for {board.name}. Check --master-board.") from None


class Connection:
    """A BrainFlow session with one board. `master` is the board whose data a playback or streaming board passes on."""

    def __init__(self, name: str, address: Address, master: str | None = None) -> None:
        self.name = _known_name(name)
        if self.name in RELAYS and not master:
            raise BciError(f"The board {self.name} needs --master-board, which names the board that made the data.")
        self.board = Board.named(master if master and self.name in RELAYS else self.name)
        parameters = _brainflow().BrainFlowInputParams()
        vars(parameters).update({key: value for key, value in asdict(address).items() if value is not None})
        if self.name in RELAYS:
            parameters.master_board = _board_ids()[self.board.name]
        self._shim = _brainflow().BoardShim(_board_ids()[self.name], parameters)
        self._unplayed = _markers_in(address.file, self.board) if self.name == PLAYBACK else None

    def _call(self, method: str) -> Any:
        try:
            return getattr(self._shim, method)()
        except _brainflow().BrainFlowError as error:
            cause = str(error).partition(":")[0].removesuffix("_ERROR").replace("_", " ").lower()
            raise BoardLostError(cause) from None

    def open(self) -> None:
        self._call("prepare_session")
        self._call("start_stream")

    def read(self) -> FloatArray:
        """What has come since the last call, (n_rows, n_samples). EEG is in microvolts, and stamps in Unix time."""
        data: FloatArray = self._call("get_board_data")
        if self._unplayed is not None:
            now, self._unplayed = np.split(self._unplayed, [data.shape[1]])
            data[self.board.markers, : len(now)] = now
        return data

    def close(self) -> None:
        with suppress(BoardLostError):
            self._call("release_session")
