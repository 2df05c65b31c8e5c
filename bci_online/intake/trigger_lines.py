"""Markers on trigger lines, which hold a code for every sample. Files and live streams are read alike."""

from collections.abc import Hashable, Sequence
from typing import Generic, TypeVar

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.intake.markers import Marker

Code = TypeVar("Code", bound=Hashable)
Place = TypeVar("Place")
_CODE_BITS = 0xFFFF  # BioSemi keeps its own status in the bits above
_HIGH_BYTE = 0xFF00
_LEAST_IDLE_BYTE = 0xC000  # the codes of GDF and OpenViBE stay below this
_MOST_PASSING = 3  # codes in a row, beyond which the line is not settling but counting
_LARGEST_CODE = 2**24
_FEW_CHANGES = 20


class Settling(Generic[Code, Place]):
    """Tells a line's codes from those that it shows for one sample on the way to or from another.

    The bits of a port do not all switch within the same sample, so 3 may show as 1 first. A new code is therefore
    known only at the sample after it. `n_passing` counts those that were no markers.
    """

    def __init__(self, rest: Code, first: Code) -> None:
        self.n_passing = 0
        self._rest, self._held = rest, first
        self._brief: list[tuple[Code, Place]] = []

    def step(self, code: Code, place: Place) -> list[tuple[Code, Place]]:
        """Take a sample, and give the markers that are certain by now. Only a code's first two samples are needed."""
        if not self._brief and code == self._held:
            return []
        if self._brief and code == self._brief[-1][0]:
            latest = self._brief.pop()
            return [*self._settle(code), latest]
        if code == self._rest:
            return self._settle(code)
        self._brief.append((code, place))
        return [self._brief.pop(0)] if len(self._brief) > _MOST_PASSING else []

    def hold(self, code: Code) -> None:
        """Take the line to stand at this code."""
        self._held = code

    def finish(self) -> list[tuple[Code, Place]]:
        """The markers that were waiting for a sample that will not come."""
        brief, self._brief = self._brief, []
        return brief

    def _settle(self, code: Code) -> list[tuple[Code, Place]]:
        """Brief codes are pulses if the line comes back to where it was."""
        brief, is_back, self._held = self.finish(), code == self._held, code
        self.n_passing += 0 if is_back else len(brief)
        return brief if is_back else []


class TriggerChannel:
    """Turns each change of a channel to a code other than 0 into a marker, whatever the chunking."""

    def __init__(self) -> None:
        self._line: Settling[int, int] | None = None
        self._last, self._always_on = -1, _HIGH_BYTE

    @property
    def n_passing(self) -> int:
        return self._line.n_passing if self._line else 0

    def codes(self, values: FloatArray) -> IntArray:
        """The next values (n_samples,) as codes. A high byte that has been on all along is that of unwired pins."""
        codes = np.rint(np.where(np.abs(values) < 2**53, values, 0)).astype(np.int64) & _CODE_BITS
        if self._always_on < _LEAST_IDLE_BYTE:
            return codes
        always_on = np.bitwise_and.accumulate(codes & self._always_on)
        self._always_on = int(always_on[-1])
        return np.where(always_on >= _LEAST_IDLE_BYTE, codes & ~always_on, codes)

    def markers(self, values: FloatArray, first_sample: int) -> list[Marker]:
        """The markers that a chunk makes certain. One on its last sample comes with the next chunk.

        values: (n_samples,), the next stretch of the channel, which begins at `first_sample`.
        """
        if not len(values):
            return []
        codes = self.codes(values)
        if self._line is None:
            # A line that starts high is resting there, unless it drops straight back, as a marker column does.
            self._line = Settling(0, 0 if len(codes) > 1 and codes[1] == 0 else int(codes[0]))
        is_new = codes != np.r_[self._last, codes[:-1]]
        self._last = int(codes[-1])
        rows = np.flatnonzero(is_new | np.r_[True, is_new[:-1]]).tolist()
        found = [settled for row in rows for settled in self._line.step(int(codes[row]), first_sample + row)]
        return [Marker(sample, str(code)) for code, sample in found]

    def finish(self) -> list[Marker]:
        """The markers on the last samples of a file."""
        return [Marker(sample, str(code)) for code, sample in self._line.finish()] if self._line else []


def passing_remarks(n_passing: int, track: str) -> list[str]:
    """What to tell of the codes that `Settling` left out."""
    remark = f"{n_passing} codes of {track} last one sample on the way to or from another, and are no markers."
    return [remark] if n_passing else []


def opening_remarks(first_code: str, markers: Sequence[Marker], resting_share: float, track: str) -> list[str]:
    """What to tell of a line that begins on a code which it sends later too, though it rests at 0 for that share."""
    is_dropped = resting_share > 0.5 and any(marker.text == first_code for marker in markers) and markers[0].sample > 0
    return [f"1 marker is left out: {track} begins at {first_code}, so its onset is not known."] if is_dropped else []


def holds_codes(values: FloatArray) -> bool:
    """Whether a column (n_samples,) looks like a trigger line: whole numbers that seldom change, and rest at 0."""
    codes = np.nan_to_num(values)
    if np.mean(codes == 0) < 0.1 or (codes % 1).any() or np.abs(codes).max() >= _LARGEST_CODE:
        return False
    return bool(np.count_nonzero(np.diff(codes)) <= max(_FEW_CHANGES, len(codes) / 20) < len(codes))
