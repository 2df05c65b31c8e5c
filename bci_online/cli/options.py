"""Options that several commands share."""

import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bci_online.errors import BciError

if TYPE_CHECKING:
    from bci_online.simulation.sender import Sending
    from bci_online.training.settings.protocol import Protocol

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
File = Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")]
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings, one run each.")]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A .bci file.")]
NewModel = Annotated[Path, typer.Option("--output", "-o", metavar="MODEL", help="The .bci file to write.")]
Learn = Annotated[bool, typer.Option("--learn", help="Learn from each cued trial, after it has been scored.")]
Calibration = Annotated[
    list[Path] | None, typer.Option(metavar="FILE", help="One of the model's own runs, to learn from too. Repeatable.")
]
Sfreq = Annotated[float | None, typer.Option(metavar="HZ", help="The sampling rate, where the file lacks it.")]
Channels = Annotated[
    str | None, typer.Option(metavar="NAMES", help="Name the channels in order: C3,Cz,-,C4 skips the third.")
]
Columns = Annotated[
    str | None, typer.Option(metavar="LIST", help="A text file's EEG columns, counting from 1, as in 2-9.")
]
MarkerColumn = Annotated[int | None, typer.Option(metavar="N", help="A text file's column of markers.")]
FileStream = Annotated[
    str | None, typer.Option("--stream", metavar="NAME", help="The EEG stream, where an XDF file has several.")
]
FileMarkers = Annotated[
    str | None,
    typer.Option(
        "--markers",
        metavar="NAME",
        help="The one source of markers, as `inspect` lists them. With `path`, each file is one trial.",
    ),
]
MarkerFile = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="A table of events. {stem} stands for each recording's name, less its ending."),
]
LabelCue = Annotated[
    str | None, typer.Option(metavar="MARKER", help="The rows of a --marker-file without times go to these, in order.")
]
_READING_OPTIONS = {
    "sfreq": Sfreq,
    "channels": Channels,
    "columns": Columns,
    "marker_column": MarkerColumn,
    "stream": FileStream,
    "markers": FileMarkers,
    "marker_file": MarkerFile,
    "label_cue": LabelCue,
}
Reading = dict[str, Any] | None  # the values of those options, by name
Start = Annotated[
    str | None, typer.Option(metavar="MARKER", help="The imagery starts at this, after the class marker.")
]
End = Annotated[
    str | None, typer.Option(metavar="MARKER,...", help="The imagery ends at the first of these. [default: the usual]")
]
ProtocolFile = Annotated[
    Path | None, typer.Option("--protocol", metavar="TOML", help="Classes, timing and channels, as in calibration/.")
]
Classes = Annotated[
    str | None,
    typer.Option(metavar="NAME=MARKER,...", help="Guessed if left out. Markers may hold * and ?. rest is no command."),
]
Adapt = Annotated[
    bool | None, typer.Option("--adapt/--no-adapt", help="Whether to follow drift. By default, as the model says.")
]
Threshold = Annotated[
    float | None, typer.Option(help="The evidence at which a self-paced command fires, above 0 and up to 1.")
]
AllowOrigin = Annotated[list[str] | None, typer.Option(metavar="URL", help="Admit a web app of yours. Repeatable.")]
Floor = Annotated[
    float | None, typer.Option(help="The probability, from 0 to 1, below which an answer to a cue is no command.")
]
TrustSignal = Annotated[
    bool, typer.Option("--trust-signal", help="Give commands even if the set-up seems not to be the calibration's.")
]
Commands = Annotated[
    str | None, typer.Option(metavar="self-paced|cued", help="Which decisions are commands. [default: self-paced]")
]
Axes = Annotated[
    str | None,
    typer.Option(metavar="x=A:B,...", help="Give a control signal, as in x=left:right,y=feet:hands or x=grasp."),
]
Trim = Annotated[
    str | None, typer.Option(metavar="x.gain=G,...", help="Adjust an axis's zero, gain or dead_zone, as in x.gain=1.5.")
]
Blank = Annotated[
    list[str] | None,
    typer.Option(
        metavar="MARKER[:SECONDS]",
        help="Do not use the signal from this marker on, for its duration or the seconds given. Repeatable.",
    ),
]
LiveStream = Annotated[
    str | None, typer.Option(metavar="NAME", help="The EEG stream's name or source_id. By default, the only one.")
]
LiveMarkers = Annotated[
    str | None, typer.Option(metavar="NAME", help="The marker stream. By default, the only one that fits.")
]
Window = Annotated[
    tuple[float, float] | None, typer.Option(metavar="START END", help="Decide from these seconds after the cue.")
]
Stop = Annotated[str | None, typer.Option(metavar="fixed|early", help="Hear each trial out, or stop as early as pays.")]
ServiceUrl = Annotated[str, typer.Option("--url", metavar="URL", help="The service.")]
SessionName = Annotated[str, typer.Option(metavar="NAME", help="Whose commands to follow.")]
Subjects = Annotated[str | None, typer.Option(metavar="NAMES", help="Only these subjects.")]
Jobs = Annotated[int | None, typer.Option(min=1, metavar="N", help="Local processes. [default: one for each core]")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster instead.")]
AcceptTerms = Annotated[bool, typer.Option("--accept-terms", help="Accept a MOABB data set's terms of use.")]
Host = Annotated[str, typer.Option(metavar="H", help="Any address but loopback needs a token.")]
Token = Annotated[str | None, typer.Option(envvar="BCI_ONLINE_TOKEN", help="What every client must send.")]
Port = Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="0 takes any free port.")]
Duration = Annotated[float | None, typer.Option("--duration", min=0, metavar="S", help="Stop after this many seconds.")]
Preset = Annotated[
    str,
    typer.Option(
        metavar="SENDER",
        help=(
            "Imitate openbci-gui, unicorn, biosemi, brain-products, emotiv, muse or openvibe; or send volts or counts."
        ),
    ),
]
Faults = Annotated[
    list[str] | None,
    typer.Option(
        "--fault",
        metavar="KIND@S+S",
        help="As in gap@10+2. Kinds: gap, nan, flat, noise, backlog, backward, ahead, unstamped, restart, kill.",
    ),
]


def names(text: str | None) -> tuple[str, ...] | None:
    return tuple(name.strip() for name in text.split(",")) if text else None


def joined(texts: list[str] | None) -> str | None:
    """The values of a repeated option, as if they had been given with commas."""
    return ",".join(texts) if texts else None


def _numbers(text: str | None) -> list[int] | None:
    numbers: list[int] = []
    for part in names(text) or ():
        match = re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise BciError(f"--columns must be numbers or ranges, as in 2-9,12, but has {part!r}.")
        numbers += range(int(match[1]), int(match[2] or match[1]) + 1)
    return numbers or None


def expanded(files: list[Path]) -> list[Path]:
    """The files, with wildcards expanded. Windows shells pass wildcards on unexpanded."""
    from glob import glob

    found: list[Path] = []
    for path in files:
        matches = [] if path.exists() else sorted(map(Path, glob(str(path))))
        found += matches or [path]
    return found


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options that say how to read a file, in place of its `reading`, which gets their values."""

    @functools.wraps(command)
    def gathering(*arguments: Any, **options: Any) -> None:
        reading = {name: options.pop(name, None) for name in _READING_OPTIONS}
        command(*arguments, reading=reading, **options)

    parameters = []
    for own in inspect.signature(command).parameters.values():
        spelt_out = [own.replace(name=name, annotation=hint) for name, hint in _READING_OPTIONS.items()]
        parameters += spelt_out if own.name == "reading" else [own]
    vars(gathering)["__signature__"] = inspect.Signature(parameters)
    gathering.__annotations__ = {own.name: own.annotation for own in parameters}
    return gathering


def make_protocol(
    path: Path | None, reading: Reading, *, start: str | None = None, end: str | None = None, classes: str | None = None
) -> "Protocol":
    """The protocol file, if any, with the options that override it."""
    from bci_online.training.settings.protocol import Protocol, parse_classes

    given = dict(reading or {})
    given |= {"channels": names(given.get("channels")), "columns": _numbers(given.get("columns"))}
    return (Protocol.from_file(path) if path else Protocol()).changed(
        **given, start=start, end=names(end), classes=parse_classes(classes) if classes else None
    )


def make_sending(
    name: str, preset: str, faults: list[str] | None, speed: float = 1.0, wait_s: float = 0.0
) -> "Sending":
    from bci_online.simulation.faults import Fault
    from bci_online.simulation.presets import find_preset
    from bci_online.simulation.sender import Sending

    return Sending(name, find_preset(preset), speed, [Fault.parse(text) for text in faults or ()], wait_s)
