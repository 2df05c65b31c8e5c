"""OpenViBE's own `.ov` files: EBML nodes that hold the chunks of several streams, each chunk itself in EBML.

Times are seconds in 32.32 fixed point. The identifiers are those of OpenViBE's stream specification.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci_online.errors import BciError, Remedy, listing
from bci_online.intake.channels import Column
from bci_online.intake.marker_streams import Event
from bci_online.intake.markers import MarkerTrack, marker_text
from bci_online.intake.sample_clock import SampleClock
from bci_online.recordings.assembly import Contents, ReadOptions

_TICKS_PER_S = 2**32
_LONGEST_NUMBER = 10  # bytes, which hold 64 bits and the mark of their length
_SIGNAL_STREAM, _STIMULATION_STREAM = 0x5BA36127195FEAE1, 0x6F752DD0082A321E


class _Id(IntEnum):
    FILE_HEADER = 0xF59505AB3684C8D8
    COMPRESSION = 0x40358769166380D1
    STREAM_TYPE = 0x732EC1D1FE904087
    CHUNK = 0x2E60AD1887A29BDF
    STREAM_INDEX = 0x30A56D8AB9C12238
    START_TIME = 0x093E6A0AC5A9467B
    CONTENT = 0x8D4B0BE87051265C
    HEADER = 0x002B395F108ADFAE
    SIGNAL = 0x007855DE3748D375
    RATE = 0x00141C430C37006B
    MATRIX_HEADER = 0x0072F5607ED2CBED
    DIMENSION = 0x0000E3C03A7D5141
    SIZE = 0x001302F736D8438A
    LABEL = 0x00153E40190227E0
    BUFFER = 0x00CF210102375310
    MATRIX = 0x0012066308FBC165
    VALUES = 0x00B18C10427D098C
    STIMULATIONS = 0x006DEABE7FC05A20
    STIMULATION = 0x0016EAC629FBCAA1
    CODE = 0x006FA5DB4BAC31E9
    DATE = 0x00B866D814DA5374
    DURATION = 0x14EE055F87FBCC9C


class _Chunk(NamedTuple):
    start_s: float
    content: memoryview


def _coded_number(data: memoryview, position: int) -> tuple[int, int]:
    """The number at a position, and the position after it. Its leading zero bits count its further bytes."""
    length = 17 - int.from_bytes(bytes(data[position : position + 2]).ljust(2, b"\0")).bit_length()
    if length > _LONGEST_NUMBER or position + length > len(data):
        raise EOFError
    return int.from_bytes(data[position : position + length]) - (1 << 7 * length), position + length


def _nodes(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    """The identifier and the contents of each node. Raises EOFError at one that is not whole."""
    position = 0
    while position < len(data):
        identifier, position = _coded_number(data, position)
        size, start = _coded_number(data, position)
        if (position := start + size) > len(data):
            raise EOFError
        yield identifier, data[start:position]


def _find(data: memoryview, *path: _Id) -> list[memoryview]:
    """The contents of all nodes at the end of a path of identifiers."""
    found = [data]
    for wanted in path:
        found = [inner for outer in found for identifier, inner in _nodes(outer) if identifier == wanted]
    return found


def _integer(data: memoryview, *path: _Id) -> int:
    """The number in a node. 0 is written as an empty one."""
    return int.from_bytes(next(iter(_find(data, *path)), b""))


def _streams(path: Path) -> tuple[list[tuple[int, list[_Chunk]]], bool]:
    """Each stream's type and chunks. Also returns whether the file is whole."""
    types, chunks, is_whole = list[int](), defaultdict[int, list[_Chunk]](list), False
    with suppress(EOFError):
        for identifier, node in _nodes(memoryview(path.read_bytes())):
            if identifier == _Id.FILE_HEADER:
                if _integer(node, _Id.COMPRESSION):
                    raise BciError(f"{path.name} is compressed. Write it again in OpenViBE, without compression.")
                types = [int.from_bytes(kind) for kind in _find(node, _Id.STREAM_TYPE)]
            elif identifier == _Id.CHUNK:
                start_s = _integer(node, _Id.START_TIME) / _TICKS_PER_S
                chunks[_integer(node, _Id.STREAM_INDEX)] += [_Chunk(start_s, part) for part in _find(node, _Id.CONTENT)]
        is_whole = True
    if not types:
        raise BciError(f"{path.name} is not a file of OpenViBE's Generic stream writer, or its start is damaged.")
    return [(kind, chunks[index]) for index, kind in enumerate(types)], is_whole


def _signal(chunks: list[_Chunk], sfreq: float | None) -> tuple[Contents, SampleClock]:
    """A signal stream's samples, and their clock. Each buffer is (n_channels, n_times)."""
    header = next(node for chunk in chunks for node in _find(chunk.content, _Id.HEADER))
    channels, times = _find(header, _Id.MATRIX_HEADER, _Id.DIMENSION)
    shape, stated = (_integer(channels, _Id.SIZE), _integer(times, _Id.SIZE)), _integer(header, _Id.SIGNAL, _Id.RATE)
    starts_s, buffers = [], []
    for chunk in chunks:
        for values in _find(chunk.content, _Id.BUFFER, _Id.MATRIX, _Id.VALUES):
            starts_s.append(chunk.start_s)
            buffers.append(np.frombuffer(values, "<f8").reshape(shape))
    samples, rate = np.hstack(buffers).T, float(sfreq or stated)
    labels = [marker_text(bytes(label).rstrip(b"\0")) for label in _find(channels, _Id.LABEL)]
    columns = [Column(label) for label in labels] if len(labels) == shape[0] else [Column()] * shape[0]
    stamps = np.add.outer(starts_s, np.arange(shape[1]) * (1 / (stated or rate))).ravel()
    return Contents(samples, rate, columns), SampleClock.from_stamps(stamps, rate)


def _stimulations(chunks: list[_Chunk]) -> list[Event]:
    return [
        Event(
            _integer(node, _Id.DATE) / _TICKS_PER_S,
            str(_integer(node, _Id.CODE)),
            _integer(node, _Id.DURATION) / _TICKS_PER_S or None,
        )
        for chunk in chunks
        for node in _find(chunk.content, _Id.BUFFER, _Id.STIMULATIONS, _Id.STIMULATION)
    ]


def read_openvibe(path: Path, options: ReadOptions) -> Contents:
    """Read a signal stream, and the stimulations of all streams. --stream counts the writer's inputs from 1."""
    streams, is_whole = _streams(path)
    signals = {
        str(number): chunks for number, (kind, chunks) in enumerate(streams, 1) if kind == _SIGNAL_STREAM and chunks
    }
    if not signals:
        raise BciError(f"{path.name} holds no signal. Connect one to the Generic stream writer, and record again.")
    chosen = options.stream if len(signals) > 1 and options.stream else next(iter(signals))
    if chosen not in signals:
        raise BciError(
            f"{path.name} has signals on the inputs {listing(signals)}.", Remedy("Give one's number", "stream")
        )
    try:
        contents, clock = _signal(signals[chosen], options.sfreq)
        sent = [_stimulations(chunks) for kind, chunks in streams if kind == _STIMULATION_STREAM]
    except (EOFError, ValueError, StopIteration, ZeroDivisionError, OverflowError):
        raise BciError(f"{path.name} could not be read: it is damaged, or its signal has no samples.") from None
    contents.follow(clock)
    if len(signals) > 1 and not options.stream:
        contents.warnings.append(f"Of the signals on the inputs {listing(signals)}, the first is read. --stream picks.")
    if not is_whole:
        contents.warnings.append("The file is cut short or damaged. What could be read is used.")
    for events in filter(None, sent):
        markers, remarks = clock.place(events, "stimulations")
        contents.tracks.append(MarkerTrack("stimulations", tuple(markers)))
        contents.warnings += remarks
    return contents
