"""The `bridge` command: put a BrainFlow board on LSL."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output
from bci_online.errors import BciError

if TYPE_CHECKING:
    from bci_online.streams.boards import Board

BoardName = Annotated[str | None, typer.Option(metavar="NAME", help="A BrainFlow board, such as cyton or unicorn.")]
SerialPort = Annotated[
    str | None, typer.Option(metavar="PORT", help="The board's, such as COM3, /dev/ttyUSB0 or /dev/cu.usbserial.")
]
MacAddress = Annotated[str | None, typer.Option(metavar="MAC", help="Picks one of several Bluetooth boards.")]
BoardConfig = Annotated[
    list[str] | None, typer.Option(metavar="COMMAND", help="Send this to the board before it streams. Repeatable.")
]


def wiring(board: "Board", given: Sequence[str] | None) -> Sequence[str]:
    """The electrodes in order: as given, or else as the user answers."""
    usual = ",".join(board.channels)
    if given:
        return given
    if sys.stdin and sys.stdin.isatty():
        question = f"Which electrodes is {board.name} wired to, in order? - skips an input. Enter accepts"
        return str(typer.prompt(question, usual, err=True)).split(",")
    output.warn([f"The channels get their maker's names, {usual}. If your wiring differs, give --channels."])
    return board.channels


def bridge(
    board: BoardName = None,
    channels: o.Channels = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="The stream's. [default: the board's]")
    ] = None,
    serial_port: SerialPort = None,
    mac_address: MacAddress = None,
    serial_number: Annotated[str | None, typer.Option(metavar="TEXT", help="Picks one of several boards.")] = None,
    ip_address: Annotated[str | None, typer.Option(metavar="HOST", help="Of a board on the network.")] = None,
    ip_port: Annotated[int | None, typer.Option(metavar="PORT", help="Its port.")] = None,
    board_config: BoardConfig = None,
    other_info: Annotated[str | None, typer.Option(metavar="TEXT", help="BrainFlow's, such as fw:2.")] = None,
    file: Annotated[
        Path | None, typer.Option(metavar="CSV", exists=True, dir_okay=False, help="What the board playback plays.")
    ] = None,
    master_board: Annotated[str | None, typer.Option(metavar="NAME", help="The board that made that file.")] = None,
    wait: Annotated[float, typer.Option(min=0, metavar="S", help="How long a playback waits for a listener.")] = 15.0,
    show_all: Annotated[bool, typer.Option("--list", help="List the boards.")] = False,
) -> None:
    """Put a BrainFlow board, such as an OpenBCI, Unicorn or Muse, on LSL."""
    from bci_online.streams.boards import Address, Connection, eeg_boards
    from bci_online.streams.bridge import Bridge

    if show_all:
        for known in eeg_boards():
            output.say(f"{known.name}: {len(known.channels)} channels at {known.sfreq:g} Hz")
        return
    if not board:
        raise BciError("Name a board, as in --board cyton. --list gives all.")
    address = Address(
        serial_port, mac_address, serial_number, ip_address, ip_port, str(file) if file else None, other_info
    )
    connection = Connection(board, address, master_board, board_config or ())
    running = Bridge(connection, wiring(connection.board, o.names(channels)), name, output.note, wait)
    stop = output.stop_on_signal()
    running.start()
    while running.is_running and not stop.wait(0.2):
        pass
    running.stop()
