"""Sending EEG and markers at their true pace, as an amplifier would."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.clock import Chore, Clock
from bci_online.errors import BciError
from bci_online.intake.blanking import as_blanked
from bci_online.intake.description import Description, text_description
from bci_online.intake.markers import Marker, marker_key
from bci_online.intake.trials import END_OF, LEAST_DURATION_S
from bci_online.recordings.recording import Recording
from bci_online.simulation.faults import Fault
from bci_online.simulation.presets import PRESETS, Preset
from bci_online.streams.discovery import MARKER_SUFFIX
from bci_online.streams.network import Network, Outlet

_GRAZ_CODES = {"left": 769, "right": 770, "feet": 771, "tongue": 772}
_MARKER_WAIT_S = 6.0
_SAME_DURATION_S = 0.15
_BREAK_S = 0.5  # how long a gap in a recording lasts when it is replayed


class Chunk(NamedTuple):
    """Samples (n_samples, n_channels) to send at once. Markers count their samples from the chunk's first."""

    samples: FloatArray
    markers: Sequence[Marker] = ()
    after_gap: bool = False


def with_ends_sent(recording: Recording, blank: Sequence[str] = ()) -> Recording:
    """The recording with end markers where a listener needs them.

    A stream carries no durations. Where a marker's differ from trial to trial, or it is blanked,
    its ends become markers.
    """
    blanked = {marker for marker in recording.markers if marker.duration_s and as_blanked(marker, blank)}
    lasting = [own for own in recording.markers if (own.duration_s or 0) >= LEAST_DURATION_S or own in blanked]
    durations_s: dict[str, list[float]] = {}
    for marker in lasting:
        durations_s.setdefault(marker.text, []).append(marker.duration_s or 0)
    ends = [
        Marker(marker.sample + round((marker.duration_s or 0) * recording.sfreq), END_OF + marker.text)
        for marker in lasting
        if marker in blanked or np.ptp(durations_s[marker.text]) > _SAME_DURATION_S
    ]
    return replace(recording, markers=tuple(sorted((*ends, *recording.markers), key=lambda marker: marker.sample)))


def recording_chunks(recording: Recording, size: int, loop: bool) -> Iterator[Chunk]:
    """Cut a recording into chunks of up to `size` samples, none of which spans a break."""
    edges = sorted({*range(0, len(recording.samples), size), *recording.gaps, len(recording.samples)})
    places = np.array([marker.sample for marker in recording.markers], dtype=np.int64)
    for round_number in count() if loop else range(1):
        for start, stop in pairwise(edges):
            inside = np.flatnonzero((places >= start) & (places < stop))
            markers = [recording.markers[index]._replace(sample=int(places[index]) - start) for index in inside]
            after_gap = start in recording.gaps or (start == 0 and round_number > 0)
            yield Chunk(recording.samples[start:stop], markers, after_gap)


@dataclass(frozen=True)
class Sending:
    """How to send. The sender waits up to `wait_s` for a listener, so that the first sample is not missed."""

    name: str
    preset: Preset = PRESETS["plain"]
    speed: float = 1.0
    faults: Sequence[Fault] = ()
    wait_s: float = 0.0

    def __post_init__(self) -> None:
        if not 0.01 <= self.speed <= 1e4:
            raise BciError(f"--speed must be from 0.01 to 10000, but is {self.speed:g}.")
        if not self.name.strip():
            raise BciError("The stream needs a name. Give one with --name.")

    def chunk_size(self, sfreq: float) -> int:
        return max(1, round(self.preset.chunk_s * sfreq * max(1.0, self.speed)))


class Sender:
    """Publishes `NAME` and `NAME-markers`. `tell` is given notes for the user."""

    def __init__(
        self,
        how: Sending,
        sfreq: float,
        channels: Sequence[str],
        clock: Clock,
        network: Network,
        tell: Callable[[str], None] = lambda note: None,
    ) -> None:
        self._how, self._sfreq, self._tell = how, sfreq, tell
        self._clock, self._network = clock, network
        self.source_id = secrets.token_hex(8)
        preset, notes = how.preset, {} if how.speed == 1 else {"speed": repr(how.speed)}
        self._description = Description(
            how.name, preset.type, sfreq, preset.format, preset.columns(channels), self.source_id, notes=notes
        )
        self._codes: dict[str, int] = {}
        self._rng = np.random.default_rng(0)
        self._eeg: Outlet | None = None
        self._markers: Outlet | None = None
        self._open()

    def _open(self) -> None:
        style = self._how.preset.markers
        if style != "trigger":
            markers = replace(
                text_description(self._how.name + MARKER_SUFFIX), source_id=self.source_id + MARKER_SUFFIX
            )
            self._markers = self._network.open_outlet(
                replace(markers, format="int32") if style == "integer" else markers
            )
        self._eeg = self._network.open_outlet(self._description)

    def close(self) -> None:
        self._eeg = self._markers = None

    def _code(self, text: str) -> int:
        """The number that stands for a marker on a numeric stream."""
        key = marker_key(text)
        if key.isascii() and key.isdigit() and 0 < int(key) < 2**16:
            return int(key)
        if key not in self._codes:
            self._codes[key] = _GRAZ_CODES.get(key, 1001 + len(self._codes))
            self._tell(f"The marker {text!r} goes out as {self._codes[key]}.")
        return self._codes[key]

    def send(self, chunks: Iterator[Chunk]) -> Chore:
        """Send until the chunks end or a `kill` fault strikes. Then close the streams."""
        how = self._how
        try:
            for outlet, patience_s in ((self._eeg, how.wait_s), (self._markers, min(_MARKER_WAIT_S, how.wait_s))):
                deadline = self._clock.now() + patience_s
                while outlet and not outlet.have_consumers() and self._clock.now() < deadline:
                    yield 0.02
            del outlet  # or the stream would outlive `close`
            yield min(0.2, how.wait_s)  # a listener is counted a moment before its feed is ready
            yield from self._send_when_due(chunks)
        finally:
            self.close()

    def _send_when_due(self, chunks: Iterator[Chunk]) -> Chore:
        """Send each chunk with the faults that are active."""
        how, preset = self._how, self._how.preset
        began = origin = self._clock.now()
        shift = {"unix": -self._clock.unix_offset_s(), "since_start": -began}.get(preset.stamps, 0.0)
        n_sent, held, stuck = 0, [], 0.0
        for samples, markers, after_gap in chunks:
            origin += _BREAK_S * after_gap
            counts = n_sent + np.arange(len(samples), dtype=np.float64)
            moments, at_s = origin + counts / (self._sfreq * how.speed), n_sent / self._sfreq
            n_sent += len(samples)
            active = {fault.kind for fault in how.faults if fault.start_s <= at_s < fault.start_s + fault.duration_s}
            if any(fault.kind == "kill" and fault.start_s <= at_s for fault in how.faults):
                return
            if "restart" in active:
                self.close()
            elif self._eeg is None:
                self._open()
            past = [fault for fault in how.faults if fault.start_s <= at_s]
            back_s = sum(fault.duration_s * {"backward": 1, "ahead": -1}.get(fault.kind, 0) for fault in past)
            codes = np.zeros(len(samples))
            for marker in markers:
                if preset.markers == "trigger":
                    codes[marker.sample + int(np.argmax(codes[marker.sample :] == 0))] = self._code(marker.text)
                elif self._markers is not None:
                    own_clock = shift * (preset.stamps == "since_start") - back_s
                    self._markers.push_sample([self._marker_value(marker.text)], moments[marker.sample] + own_clock)
            yield max(0.0, moments[-1] - self._clock.now())

            samples = samples * np.nan if "nan" in active else samples.copy()
            if "noise" in active:
                samples += self._rng.normal(0, 150, samples.shape)
            if "flat" in active:
                samples[:, 0] = stuck
            stuck = samples[-1, 0]
            late_s = self._rng.uniform(0, 0.6 * preset.chunk_s) if preset.stamps == "bursty" else 0.0
            late_s = np.nan if "unstamped" in active else late_s
            if not active & {"gap", "restart"}:
                held.append((preset.values(samples, counts, codes), moments + shift + late_s - back_s))
            while held and "backlog" not in active and self._eeg is not None:
                values, stamps = held.pop(0)
                self._eeg.push_chunk(values, stamps.tolist())
        yield min(5.0, 1 + 0.05 * how.speed)  # what a listener has not yet pulled dies with the stream

    def _marker_value(self, text: str) -> str | int:
        if self._how.preset.markers == "integer":
            return self._code(text)
        return f"{text}.000000000000000" if self._how.preset.markers == "decimal" and text.isdigit() else text
