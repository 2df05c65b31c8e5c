from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output
from bci_online.cli.bridge import BoardConfig, BoardName, MacAddress, SerialPort, wiring
from bci_online.cli.precompile import compile_in_background
from bci_online.errors import BciError


def serve(
    model_path: Annotated[
        Path | None, typer.Argument(metavar="[MODEL]", help="Starts the session `default` with this model.")
    ] = None,
    stream: o.LiveStream = None,
    markers: o.LiveMarkers = None,
    channels: o.Channels = None,
    board: BoardName = None,
    serial_port: SerialPort = None,
    mac_address: MacAddress = None,
    board_config: BoardConfig = None,
    host: o.Host = "127.0.0.1",
    port: o.Port = 8000,
    adapt: o.Adapt = None,
    threshold: o.Threshold = None,
    floor: o.Floor = None,
    commands: o.Commands = None,
    trust_signal: o.TrustSignal = False,
    axes: o.Axes = None,
    trim: o.Trim = None,
    blank: o.Blank = None,
    learn: o.Learn = False,
    calibration: o.Calibration = None,
    paused: Annotated[
        bool | None, typer.Option("--paused/--no-paused", help="Start so. By default, as the session last was.")
    ] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE.xdf", help="Record the session to this new file.")
    ] = None,
    token: o.Token = None,
    allow_origin: o.AllowOrigin = None,
    tls_cert: Annotated[Path | None, typer.Option(metavar="PEM", help="Serve HTTPS with this certificate.")] = None,
    tls_key: Annotated[Path | None, typer.Option(metavar="PEM", help="The certificate's key.")] = None,
    models: Annotated[Path, typer.Option(metavar="DIR", help="The folder of models.")] = Path("models"),
    recordings: Annotated[Path, typer.Option(metavar="DIR", help="The folder of recordings.")] = Path("recordings"),
    protocols: Annotated[Path, typer.Option(metavar="DIR", help="The folder of protocols.")] = Path("calibration"),
    study: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder of participants. [default: study, among the recordings]"),
    ] = None,
    allocation: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A blinded trial's table: code, arm and optionally yoked_to.")
    ] = None,
    lsl_output: Annotated[bool, typer.Option(help="Also send commands, status and the rest as LSL streams.")] = True,
    osc: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Also send them as OSC.")] = None,
) -> None:
    """Run the service and its browser console. It may start before the amplifier."""
    from bci_online.service.config import Config

    compile_in_background()
    named = (model_path,) if model_path else ()
    config = Config(
        host,
        port,
        token,
        tuple(allow_origin or ()),
        tls_cert,
        tls_key,
        models,
        recordings,
        protocols,
        named,
        lsl_output,
        osc,
        study,
        board or stream,
        allocation,
    )

    from bci_online.events import command_kind
    from bci_online.live.recorder import check_new
    from bci_online.live.setup import Setup
    from bci_online.model.storage import load_model
    from bci_online.service.server import Server
    from bci_online.service.state import ServiceState
    from bci_online.streams.boards import Address, Connection
    from bci_online.streams.bridge import Bridge

    if record:
        check_new(record)
    own_runs = o.expanded(calibration or [])
    if own_runs and not learn:
        raise BciError("--calibration is for learning. Add --learn.")
    if absent := [path for path in own_runs if not path.exists()]:
        raise BciError(f"There is no file {absent[0]}.")
    model = load_model(model_path) if model_path else None
    bridge = None
    if board and stream:
        raise BciError("Give --board or --stream, but not both.")
    if board:
        connection = Connection(board, Address(serial_port, mac_address), commands=board_config or ())
        bridge = Bridge(connection, wiring(connection.board, o.names(channels)), tell=output.note)
        stream, channels = bridge.name, None
    elif serial_port or mac_address or board_config:
        raise BciError("A port, address or --board-config belongs to a board. Name that with --board.")
    setup = Setup(
        stream=stream,
        markers=markers,
        channels=o.names(channels),
        model=model,
        model_name=model_path.name if model_path else None,
        adapt=adapt,
        record=record,
        learn=learn,
        learn_from=tuple(own_runs),
        threshold=threshold,
        floor=floor,
        commands=command_kind(commands or "self-paced"),
        trust_signal=trust_signal,
        axes=axes,
        trim=trim,
        blank=o.joined(blank),
    ).checked()
    first = setup if model or stream or record else None
    if not first and setup != Setup():
        raise BciError("These options are about a session. Start one by giving a MODEL or --stream.")
    service = ServiceState(config)
    service.listeners.append(output.EventPrinter(output.note, ["status", "learnt"]))
    still_paused = paused is None and service.restart_store.is_paused("default")
    server = Server(service, first, paused=paused)
    if bridge:
        bridge.start()
        service.streams.bridge = bridge
    if paused is not None and not first:
        service.restart_store.keep_pause("default", paused)  # for the session that the console will start

    def ready() -> None:
        output.note(
            f"Console: {server.url}/\nEvents:  "
            f"ws{server.url[4:]}/api/v1/sessions/default/events\nCtrl-C stops the service."
        )
        if still_paused:
            output.note("Commands are paused, as they last were. Resume in the console, or start with --no-paused.")
        elif paused:
            output.note("Commands are paused. Resume in the console.")

    output.stop_on_signal()  # uvicorn hands the signal back once it has shut down
    with suppress(KeyboardInterrupt):
        server.serve_until_stopped(ready)
