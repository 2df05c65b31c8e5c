"""Writing XDF, one whole chunk at a time, so that a file cut off at any moment still opens."""

import os
import struct
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.intake.description import Description

SAMPLE_TYPES = {"float32": "<f4", "double64": "<f8", "int8": "i1", "int16": "<i2", "int32": "<i4", "int64": "<i8"}
_FILE_HEADER, _STREAM_HEADER, SAMPLES, _CLOCK_OFFSET, _STREAM_FOOTER = 1, 2, 3, 4, 6


def _count(value: int) -> bytes:
    return struct.pack("<BI", 4, value)


class XdfWriter:
    """Writes a new XDF file. Raises FileExistsError rather than overwrite one."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb", buffering=0)
        self._size = 0
        self._formats: list[str] = []
        self._counts: list[int] = []
        self._spans: list[list[float]] = []
        now = datetime.now().astimezone().strftime("%Y-%m-%dT%H:%M:%S%z")  # +0000, as LabRecorder spells a zone
        header = f'<?xml version="1.0"?><info><version>1.0</version><datetime>{now}</datetime></info>'
        try:
            self._chunk(_FILE_HEADER, header.encode(), prefix=b"XDF:")
        except OSError:
            self._file.close()
            raise

    def add_stream(self, description: Description) -> int:
        """Write a stream's header. Returns its number, which the other methods take as `stream`."""
        self._formats.append(description.format)
        self._counts.append(0)
        self._spans.append([])
        self._chunk(_STREAM_HEADER, struct.pack("<I", len(self._formats)) + description.to_xml())
        return len(self._formats)

    def write_samples(self, stream: int, stamps: FloatArray, values: FloatArray) -> None:
        """Append samples to a numeric stream. stamps: (n_samples,); values: (n_samples, n_channels)."""
        kind = SAMPLE_TYPES[self._formats[stream - 1]]
        rows = np.empty(len(stamps), dtype=[("size", "u1"), ("stamp", "<f8"), ("values", kind, values.shape[1:])])
        rows["size"], rows["stamp"], rows["values"] = 8, stamps, values
        self._samples(stream, stamps.tolist(), rows.tobytes())

    def write_texts(self, stream: int, stamps: Sequence[float], texts: Sequence[str]) -> None:
        encoded = [text.encode(errors="replace") for text in texts]
        rows = (
            struct.pack("<Bd", 8, stamp) + _count(len(text)) + text for stamp, text in zip(stamps, encoded, strict=True)
        )
        self._samples(stream, stamps, b"".join(rows))

    def write_clock_offset(self, stream: int, remote_time: float, offset_s: float) -> None:
        """Note how a stream's clock differs from ours.

        Adding `offset_s` to the stream's stamps near `remote_time` gives the recording machine's clock.
        """
        self._chunk(_CLOCK_OFFSET, struct.pack("<Idd", stream, remote_time, offset_s))

    def is_at(self, path: Path) -> bool:
        """Whether that path still leads to all that was written."""
        try:
            found = path.stat()
        except OSError:
            return False
        written = os.fstat(self._file.fileno())
        return os.path.samestat(found, written) and written.st_size == self._size

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        with self._file:
            for stream, (count, span) in enumerate(zip(self._counts, self._spans, strict=True), 1):
                first, last = span or (0.0, 0.0)
                footer = (
                    f'<?xml version="1.0"?><info><first_timestamp>{first}</first_timestamp>'
                    f"<last_timestamp>{last}</last_timestamp><sample_count>{count}</sample_count></info>"
                )
                self._chunk(_STREAM_FOOTER, struct.pack("<I", stream) + footer.encode())

    def _samples(self, stream: int, stamps: Sequence[float], rows: bytes) -> None:
        if stamps:
            self._chunk(SAMPLES, struct.pack("<I", stream) + _count(len(stamps)) + rows)
            self._counts[stream - 1] += len(stamps)
            self._spans[stream - 1] = [(self._spans[stream - 1] or stamps)[0], stamps[-1]]

    def _chunk(self, tag: int, content: bytes, prefix: bytes = b"") -> None:
        data = prefix + _count(len(content) + 2) + struct.pack("<H", tag) + content
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            self._file.truncate(self._size)  # a full disk must not leave half a chunk
            self._file.seek(self._size)
            raise
        self._size += len(data)
