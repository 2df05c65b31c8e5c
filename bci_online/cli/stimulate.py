"""The `stimulate` command: turn a service's commands into bytes on a serial port."""

from typing import Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output
from bci_online.errors import BciError


def stimulate(
    codes: Annotated[
        list[str], typer.Argument(metavar="CLASS=HEX[:OFF_HEX]...", help="The bytes for on and off, as in grasp=01:00.")
    ],
    port: Annotated[str, typer.Option("--port", metavar="PORT", help="As in /dev/ttyUSB0 or COM3.")],
    baud: Annotated[int, typer.Option(min=1, metavar="N", help="The port's speed.")] = 115200,
    duration: Annotated[float, typer.Option(metavar="S", help="How long a pulse lasts at most.")] = 2.0,
    interval: Annotated[float, typer.Option(metavar="S", help="The least time from a pulse's end to the next.")] = 1.0,
    most: Annotated[int, typer.Option(metavar="N", help="The most pulses in a sitting.")] = 100,
    cued: Annotated[
        bool, typer.Option("--cued/--uncued", help="Fire only within a cued attempt of the same class, and once.")
    ] = True,
    url: o.ServiceUrl = "http://127.0.0.1:8000",
    session: o.SessionName = "default",
    token: o.Token = None,
) -> None:
    """Drive a stimulator from a running service. This is no medical device: the hardware must limit its own output."""
    import asyncio
    from functools import partial

    from bci_online.client import AsyncClient
    from bci_online.devices.signals import Signals
    from bci_online.devices.stimulation import Stimulation
    from bci_online.devices.stimulator import Dosing, PortLostError, Stimulator, parse_codes

    wanted, dosing = parse_codes(codes), Dosing(duration, interval, most, cued)
    connect = partial(AsyncClient, url, session, token=token, types=["hello", "status", "decision"], silence_s=1.5)
    connect()  # which refuses a wrong address before the port is touched
    signals, stimulator, loss = Signals(), Stimulator(port, baud, wanted), ""
    try:
        stimulation = Stimulation(stimulator, dosing, output.note, lambda text: output.warn([text]))
        asyncio.run(stimulation.follow(connect, signals))
    except PortLostError as error:
        loss = f"{error} "
    finally:
        is_off = stimulator.close()
        signals.has_let_go.set()
    if not is_off:
        raise BciError(f"{loss}Off could not be sent, so SWITCH THE DEVICE OFF BY HAND. Then check its cable.")
    if loss:
        raise BciError(f"{loss}Check the device and its cable, and start again.")
