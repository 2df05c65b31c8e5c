"""BCI2000's `.dat`, with its states as markers. MNE's reader drops the channels' names and all states but one."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.errors import BciError
from bci_online.intake.channels import Column
from bci_online.intake.markers import Marker, MarkerTrack
from bci_online.recordings.assembly import Contents, ReadOptions
from bci_online.recordings.formats.signatures import signed_ending

_SAMPLE_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_STATE = re.compile(r"^(\S+) +(\d+) +\d+ +(\d+) +(\d+)\s*$", re.MULTILINE)  # name, bits, value, byte, bit
_PARAMETER = re.compile(r"^\S+ +\S+ +(\S+)= (.*)$", re.MULTILINE)
_QUANTITY = re.compile(r"([+-]?[\d.]+(?:[eE][+-]?\d+)?)(\D*)")
_UNITS = {"v": 1e6, "mv": 1e3, "nv": 1e-3, "khz": 1e3}  # in microvolts or hertz, as is a bare number
_CUE_STATES = ("StimulusCode", "TargetCode")
_BOOKKEEPING = re.compile(r"^(SourceTime|StimulusTime|Running|Recording|__pad\d*)$")
_MOST_VALUES = 256  # a state with more is a measurement, such as the cursor's place
_LEAST_IMAGERY_S = 1.0


def _quantity(text: str) -> float:
    match = _QUANTITY.fullmatch(text)
    if match is None:
        raise ValueError(f"{text!r} is no number")
    return float(match[1]) * _UNITS.get(match[2].lower(), 1.0)


def _listed(parameter: str) -> list[str]:
    """The entries of a list parameter.

    A list begins with its length, or with its entries' labels in braces, and is followed by defaults.
    """
    if labelled := re.match(r"\s*[{\[](.*?)[}\]](.*)", parameter):
        count, values = len(labelled[1].split()), labelled[2].split()
    else:
        first, *values = parameter.split() or ["0"]
        count = int(first)
    return [unquote(value, "latin-1") if value != "%" else "" for value in values[:count]]


def _per_channel(parameter: str, n_channels: int) -> FloatArray | None:
    values = _listed(parameter)[:n_channels]
    if len(values) < n_channels or not all(map(_QUANTITY.fullmatch, values)):
        return None  # as when it is left at `auto`
    return np.array([_quantity(value) for value in values])


def _state_values(vectors: IntArray, n_bits: int, byte: int, bit: int) -> IntArray:
    """One state's value at each sample.

    vectors: (n_samples, n_bytes), in which a state's lowest bit comes first. Returns (n_samples,).
    """
    byte, bit = byte + bit // 8, bit % 8
    values = np.zeros(len(vectors), dtype=np.int64)
    for place in range((bit + n_bits + 7) // 8):
        values |= vectors[:, byte + place].astype(np.int64) << (8 * place)
    return (values >> bit) & ((1 << n_bits) - 1)


def _state_markers(name: str, values: IntArray, is_main: bool, sfreq: float) -> MarkerTrack:
    """A state's changes as markers.

    The main state's codes are as written, and last while it holds them. Another's changes are `State:N`.
    """
    starts = np.flatnonzero(values != np.r_[0, values[:-1]]).tolist()
    markers = []
    for start, end in zip(starts, [*starts[1:], len(values)], strict=True):
        held_s = (end - start) / sfreq
        if not is_main:
            markers.append(Marker(start, f"{name}:{values[start]}"))
        elif values[start]:
            markers.append(Marker(start, str(values[start]), held_s if held_s >= _LEAST_IMAGERY_S else None))
    return MarkerTrack(name, tuple(markers))


def _add_states(contents: Contents, definitions: str, vectors: IntArray, wanted: str | None) -> None:
    """Make a track of markers of each state that may hold cues."""
    states = {}
    for name, n_bits, byte, bit in _STATE.findall(definitions):
        if not _BOOKKEEPING.match(name) and int(n_bits) <= 32:
            values = _state_values(vectors, int(n_bits), int(byte), int(bit))
            if values.any() and len(np.unique(values)) <= _MOST_VALUES:
                states[name] = values
    named = [name for name in states if name.casefold() == (wanted or "").casefold()]
    main = next((name for name in (*named, *_CUE_STATES) if name in states), None)
    contents.tracks = [_state_markers(name, values, name == main, contents.sfreq) for name, values in states.items()]
    if main and not named and len(states) > 1:
        contents.warnings.append(f"Bare codes are the state {main}. Other states' markers are spelt State:N.")


def _read(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        fields = {key.lower(): value for key, value in re.findall(r"(\w+)= *(\S+)", file.readline(500).decode())}
        header_bytes, n_channels = int(fields["headerlen"]), int(fields["sourcech"])
        n_state_bytes = int(fields.get("statevectorlen") or fields["statevectorlength"])
        file.seek(0)
        header = file.read(min(header_bytes, path.stat().st_size)).decode("latin-1")
        kind = _SAMPLE_TYPES[fields.get("dataformat", "int16")]
        rows = np.fromfile(file, [("values", kind, (n_channels,)), ("states", "u1", (n_state_bytes,))])
    definitions, _, rest = header.partition("[ Parameter Definition ]")
    parameters = dict(_PARAMETER.findall(rest))
    names = (_listed(parameters.get("ChannelNames", "")) + [""] * n_channels)[:n_channels]
    gains = _per_channel(parameters.get("SourceChGain", ""), n_channels)
    offsets = _per_channel(parameters.get("SourceChOffset", ""), n_channels)
    values = rows["values"] if gains is None else (rows["values"] - (0 if offsets is None else offsets)) * gains
    sfreq = options.sfreq or _quantity(parameters["SamplingRate"].split()[0])
    if not 1 <= sfreq <= 1e6:
        raise ValueError(f"a rate of {sfreq:g} Hz")
    contents = Contents(values, sfreq, [Column(name, "", "" if gains is None else "uV") for name in names])
    if (path.stat().st_size - header_bytes) % rows.itemsize:
        contents.warnings.append("The file is cut short. What could be read is used.")
    _add_states(contents, definitions, rows["states"], options.markers)
    return contents


def read_bci2000(path: Path, options: ReadOptions) -> Contents:
    if signed_ending(path) != ".dat":
        raise BciError(
            f"{path.name} is not from BCI2000. If it is from BrainVision, Curry or Persyst, put its .vhdr, .dap or "
            ".lay beside it."
        )
    try:
        return _read(path, options)
    except (ValueError, KeyError, IndexError, OverflowError) as error:
        raise BciError(f"{path.name} could not be read as BCI2000: its header is damaged ({error}).") from None
