"""The trials and decisions of a session recording, found without loading its samples. It may still be growing."""

import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from bci_online.events import Decision
from bci_online.intake.breaks import Span, is_whole, overlaps, session_breaks
from bci_online.intake.markers import Marker
from bci_online.recordings.markers.tracks import bad_spans
from bci_online.recordings.session import journal
from bci_online.recordings.session.xdf_writer import SAMPLES

_EEG_STREAM, _JOURNAL_STREAM, _DECISIONS_STREAM = 1, 2, 4  # in the order in which the recorder adds them
_CHUNK = struct.Struct("<BIH")  # as our writer spells them: the length and the tag,
_SAMPLES = struct.Struct("<IBI")  # the stream and the count,
_TEXT = struct.Struct("<BdBI")  # and a text's stamp and length
_MOST_TEXT_BYTES = 256_000


@dataclass
class Outline:
    n_samples: int = 0
    decisions: list[Decision] = field(default_factory=list)
    entries: list[journal.Entry] = field(default_factory=list)

    @property
    def start(self) -> journal.Start | None:
        return next((entry for entry in self.entries if isinstance(entry, journal.Start)), None)

    @property
    def model_name(self) -> str | None:
        return self.start.model_name if self.start else None

    @property
    def first_sample(self) -> int:
        """The session's count of samples where the file begins."""
        return self.start.first_sample if self.start else 0

    @property
    def was_practice(self) -> bool:
        return any(isinstance(entry, journal.Controlled) and entry.controls.practising for entry in self.entries)

    @cached_property
    def markers(self) -> list[Marker]:
        return [entry.marker for entry in self.entries if isinstance(entry, journal.Placed) and not entry.echo]

    def is_whole(self, marker: Marker, usual_s: float) -> bool:
        """Whether the imagery after this cue is on disk without a break. `usual_s` is for one without a duration."""
        sfreq = self.start.sfreq if self.start else None
        if sfreq is None:  # the first version's journal cannot tell
            return True
        stop = marker.sample + round((marker.duration_s or usual_s) * sfreq)
        return is_whole(marker.sample, stop, self._breaks, sfreq)

    def is_bad(self, start: int, stop: int) -> bool:
        """Whether these samples overlap a span that is marked as bad."""
        return overlaps(start, stop, self._bad_spans)

    @cached_property
    def _bad_spans(self) -> list[Span]:
        return bad_spans(self.markers, self.start.sfreq) if self.start and self.start.sfreq else []

    def cue_of(self, answer: Decision) -> Marker | None:
        """The marker that began a cued decision's trial, unless that was before the recording."""
        if not (self.start and self.start.sfreq):
            return Marker(0, "")
        sample = answer.sample - self.first_sample - round(answer.decision_time_s * self.start.sfreq)
        there = (marker for marker in self.markers if marker.sample == sample)
        return max(there, key=lambda marker: marker.duration_s or 0, default=None)

    @cached_property
    def _breaks(self) -> list[Span]:
        gaps = [entry.at for entry in self.entries if isinstance(entry, journal.Gap)]
        missing = [
            (entry.at, entry.at + entry.count) for entry in self.entries if isinstance(entry, journal.Distrusted)
        ]
        return session_breaks(gaps, missing, self.n_samples)


def _texts(file: BinaryIO, count: int) -> Iterator[bytes]:
    """Long ones are skipped. They hold models and states, and no other thread runs while one is parsed."""
    for _ in range(count):
        length = _TEXT.unpack(file.read(_TEXT.size))[-1]
        if length > _MOST_TEXT_BYTES:
            file.seek(length, os.SEEK_CUR)
        else:
            yield file.read(length)


def outline_of(path: Path) -> Outline:
    outline, lines = Outline(), list[bytes]()
    with suppress(OSError, ValueError, struct.error), path.open("rb") as file:  # what comes before damage counts
        size, end = os.fstat(file.fileno()).st_size, len(b"XDF:")
        while end < size:
            file.seek(end)
            width, length, tag = _CHUNK.unpack(file.read(_CHUNK.size))
            if width != 4:  # another program's file
                return Outline()
            end += _CHUNK.size - 2 + length
            if tag == SAMPLES and end <= size:
                stream, _, count = _SAMPLES.unpack(file.read(_SAMPLES.size))
                if stream == _EEG_STREAM:
                    outline.n_samples += count
                elif stream == _JOURNAL_STREAM:
                    lines += _texts(file, count)
                elif stream == _DECISIONS_STREAM:
                    outline.decisions += map(Decision.model_validate_json, _texts(file, count))
    with suppress(ValueError, KeyError, TypeError):
        outline.entries += journal.read_entries(lines)
    return outline
