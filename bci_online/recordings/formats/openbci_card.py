"""What an OpenBCI Cyton writes to its SD card: rows of hexadecimal counts, some with the accelerometer's too."""

import re
from pathlib import Path

import numpy as np

from bci_online.errors import BciError
from bci_online.intake.channels import Column
from bci_online.recordings.assembly import Contents, ReadOptions

_ROW = re.compile(rb"^([0-9A-F]{2})((?:(?:,[0-9A-F]{6}){8}){1,2})(?:,[0-9A-F]{4}){0,3},? *$", re.M | re.I)
_USUAL_SFREQ, _USUAL_GAIN = 250.0, 24
_UV_PER_COUNT = 4.5e6 / _USUAL_GAIN / (2**23 - 1)
_COUNTER_WRAP = 256


def _with_line_feeds(data: bytes) -> bytes:
    return re.sub(rb"\r+\n?", b"\n", data)


def is_card_file(path: Path) -> bool:
    with path.open("rb") as file:
        head = _with_line_feeds(file.read(2000))
    return 2 * len(_ROW.findall(head)) > max(2, head.count(b"\n"))


def read_card_file(path: Path, options: ReadOptions) -> Contents:
    """Read the rows of samples, among the board's own notes. The counter shows where rows are missing."""
    rows = _ROW.findall(_with_line_feeds(path.read_bytes()))
    if len({len(cells) for _, cells in rows}) > 1:
        raise BciError(f"{path.name}, from an OpenBCI's SD card, mixes rows of 8 and 16 channels. Copy it again.")
    digits = b"".join(cells for _, cells in rows).replace(b",", b"00").decode()
    unsigned = np.frombuffer(bytes.fromhex(digits), ">i4").reshape(len(rows), -1)
    counts = (unsigned + 2**23) % 2**24 - 2**23
    steps = np.diff([int(counter, 16) for counter, _ in rows]) % _COUNTER_WRAP
    sfreq = options.sfreq or _USUAL_SFREQ
    remark = (
        f"This is OpenBCI's hexadecimal SD-card format, which states no gain or rate. It is read with a gain of "
        f"{_USUAL_GAIN}, at {sfreq:g} Hz."
    ) + ("" if options.sfreq else " --sfreq sets the rate.")
    gaps = (np.flatnonzero(steps > 1) + 1).tolist()
    return Contents(counts * _UV_PER_COUNT, sfreq, [Column(unit="uV")] * counts.shape[1], gaps=gaps, warnings=[remark])
