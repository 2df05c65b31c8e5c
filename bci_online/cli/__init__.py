"""The command line. Each command imports what it needs when it runs, so that `--help` answers at once."""

import gc
import os
import sys
from typing import Annotated

import typer

from bci_online import __version__
from bci_online.allocator import reuse_freed_memory
from bci_online.cli import (
    benchmark,
    bridge,
    cohort,
    demo,
    doctor,
    evaluate,
    export,
    inspect,
    keys,
    record,
    replay,
    report,
    serve,
    simulate,
    starter,
    stimulate,
    streams,
    train,
)
from bci_online.errors import BciError

_BATCH_COMMANDS = ("train", "evaluate", "benchmark", "cohort")
_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # imports make many objects, and nearly no garbage
_OWN_PROCESS = object()

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    demo.demo,
    serve.serve,
    bridge.bridge,
    keys.keys,
    stimulate.stimulate,
    streams.streams,
    doctor.doctor,
    record.record,
    inspect.inspect,
    starter.starter,
    cohort.cohort,
    train.train,
    evaluate.evaluate,
    report.report,
    export.export,
    benchmark.benchmark,
    replay.replay,
    simulate.simulate,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A real-time motor-imagery brain-computer interface. Start with `bci-online demo`."""
    if context.obj is _OWN_PROCESS and context.invoked_subcommand in _BATCH_COMMANDS:
        reuse_freed_memory()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def main() -> None:
    # Set before NumPy loads: idle BLAS threads spin, and take a core from the session or the next fold.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        # Typer would expand wildcards on Windows even in quotes, and so pour one option's files into the arguments.
        app(prog_name="bci-online", windows_expand_args=False, obj=_OWN_PROCESS)
    except BciError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(f"Error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}.")
    finally:
        gc.freeze()  # or Python searches the libraries' objects for garbage as it exits
