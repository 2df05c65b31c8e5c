"""Streams that stay within this process, for a stepped clock. Nothing here waits."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Any
from weakref import WeakSet, WeakValueDictionary, ref

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.clock import Clock
from bci_online.intake.description import Description
from bci_online.streams.network import Found, StreamLostError

_NUMPY_NAMES = {"double64": "float64", "string": "object"}  # LSL's other formats have NumPy's names


class LocalOutlet:
    def __init__(self, found: Found, clock: Clock) -> None:
        self.found, self._clock = found, clock
        self.inlets: WeakSet[LocalInlet] = WeakSet()

    def push_sample(self, values: Sequence[Any], timestamp: float = 0.0) -> None:
        self.push_chunk([values], [timestamp or self._clock.now()])

    def push_chunk(self, values: Any, timestamps: Sequence[float]) -> None:
        kind = self.found.description.format
        for inlet in list(self.inlets):
            inlet.chunks.append((np.array(values, _NUMPY_NAMES.get(kind, kind)), np.array(timestamps, float)))

    def have_consumers(self) -> bool:
        return bool(self.inlets)


class LocalInlet:
    def __init__(self, outlet: LocalOutlet) -> None:
        self.found, self.description, self.offset_s = outlet.found, outlet.found.description, 0.0
        self.chunks: deque[tuple[Any, FloatArray]] = deque()
        self._outlet = ref(outlet)
        outlet.inlets.add(self)

    def pull(self, timeout_s: float) -> tuple[Any, FloatArray]:
        if self._outlet() is None:
            raise StreamLostError
        if not self.chunks:
            return (), np.empty(0)
        values, stamps = zip(*(self.chunks.popleft() for _ in range(len(self.chunks))), strict=True)
        return np.concatenate(values), np.concatenate(stamps)


class LocalNetwork:
    def __init__(self, clock: Clock) -> None:
        self._clock, self._numbers = clock, count()
        self._outlets: WeakValueDictionary[str, LocalOutlet] = WeakValueDictionary()

    def streams(self) -> list[Found]:
        outlets = (reference() for reference in self._outlets.valuerefs())
        return sorted((outlet.found for outlet in outlets if outlet), key=lambda found: found.description.name)

    settled = streams

    def beside(self, found: Found) -> list[Found]:
        return [other for other in self.streams() if other.uid != found.uid and found.uid in self._outlets]

    def forget(self, found: Found) -> None:
        """It has gone from the list already."""

    def connect(self, found: Found, *, subscribe_first: bool = False) -> LocalInlet:
        if (outlet := self._outlets.get(found.uid)) is None:
            raise StreamLostError
        return LocalInlet(outlet)

    def clock_offset(self, found: Found) -> float:
        return 0.0

    def open_outlet(self, description: Description) -> LocalOutlet:
        uid = f"local-{next(self._numbers)}"
        named = replace(description, source_id=description.source_id or uid, host=description.host or "localhost")
        outlet = self._outlets[uid] = LocalOutlet(Found(uid, named, self._clock.now()), self._clock)
        return outlet
