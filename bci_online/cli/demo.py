import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output
from bci_online.cli.precompile import compile_in_background
from bci_online.errors import BciError

if TYPE_CHECKING:
    from bci_online.events import Event

_USUAL_PORT = 8000
# A smaller search than the default, so that the first decision comes within half a minute even on a first start.
_QUICK = {"band_widths_hz": (8,)}


def _pause_file(port: int) -> Path:
    """All else of the demo is temporary, but an app that was paused must get no command after a restart."""
    from platformdirs import user_state_path

    return user_state_path("bci-online") / f"demo-{port}.paused"


def _keep_pause(file: Path, event: "Event") -> None:
    with suppress(OSError):
        if event.type == "status" and event.paused:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.touch()
        elif event.type == "status":
            file.unlink(missing_ok=True)


def demo(
    duration_s: Annotated[
        float | None, typer.Option("--duration", min=0, metavar="S", help="Stop after serving this long.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="N", help="[default: 8000, or any free one]")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the console.")] = True,
    host: o.Host = "127.0.0.1",
    token: o.Token = None,
    allow_origin: o.AllowOrigin = None,
) -> None:
    """Simulate a subject, train on it, and decode it live over LSL on this machine."""
    output.note("Simulating a calibration and training FGSFT on it. Every figure below is simulated.")
    compile_in_background()
    import webbrowser
    from dataclasses import replace

    from bci_online.live.setup import Setup
    from bci_online.model.storage import save_model
    from bci_online.service.config import Config
    from bci_online.service.server import Server, listen
    from bci_online.service.state import ServiceState
    from bci_online.simulation.simulator import Subject, simulate
    from bci_online.streams.lsl import keep_on_loopback
    from bci_online.training.settings.recipe import Recipe
    from bci_online.training.train import train

    keep_on_loopback()
    config = Config(host, _USUAL_PORT if port is None else port, token, tuple(allow_origin or ()))
    try:
        listener = listen(config)
    except BciError:
        if port is not None:
            raise
        listener = listen(replace(config, port=0))
    subject = Subject()
    with listener, tempfile.TemporaryDirectory(prefix="bci-online-demo-") as folder:
        with output.progress_bar() as progress:
            runs = [simulate(subject, seed, 24) for seed in (1, 2)]
            model = train(
                runs,
                {name: name for name in subject.classes},
                recipe=Recipe(sliding_settings=_QUICK),
                progress=progress,
            )
        estimate = model.summary.estimate
        assert estimate is not None
        output.say(f"Held-out estimate: {estimate.accuracy:.0%}; guessing reaches {estimate.chance_threshold:.0%}.")
        config = replace(config, models=Path(folder, "models"), recordings=Path(folder, "recordings"), command="demo")
        save_model(model, config.models / "simulated.bci")
        service = ServiceState(config)
        live = service.streams.start_subject(subject, seed=3, wait_s=10)
        live.autopilot = True
        setup = Setup(stream=live.source_id, model=model, model_name="simulated.bci")
        pause = _pause_file(listener.getsockname()[1])
        if pause.exists():
            output.note("Commands are paused, as they were when the demo last ran. Resume them in the console.")
        server = Server(service, setup, listener, paused=pause.exists())
        service.listeners.append(lambda session, event: _keep_pause(pause, event) if session == "default" else None)
        show = output.EventPrinter(output.say, ["decision", "metrics", "choice"])
        # The trial that stopping cuts short is no news.
        service.listeners.append(lambda session, event: None if server.should_exit else show(session, event))

        def ready() -> None:
            output.say(f"Console: {server.url}/   Ctrl-C stops the demo.")
            if browser:
                threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
            if duration_s is not None:
                service.loop.call_later(duration_s, setattr, server, "should_exit", True)

        output.stop_on_signal()
        with suppress(KeyboardInterrupt):
            server.serve_until_stopped(ready)
