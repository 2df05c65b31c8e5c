"""Today's signal and markers, kept for learning from and for warming a new engine up."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.intake.markers import Marker, marker_key
from bci_online.intake.trials import Trial, find_trials
from bci_online.model.cues import Cues
from bci_online.recordings.recording import Recording

BASELINE = "baseline"  # a marker that says that the user does nothing from here until the first cue
_MOST_S, _MOST_VALUES = 2400.0, 60_000_000
_LONGEST_PAUSE_S, _BEFORE_S, _AFTER_S, _LONGEST_BASELINE_S = 20.0, 3.0, 3.0, 180.0


class Chunk(NamedTuple):
    """samples: (n_samples, n_channels), from the sample `first` on."""

    first: int
    samples: FloatArray
    timestamps: FloatArray
    after_gap: bool

    @property
    def stop(self) -> int:
        return self.first + len(self.samples)


class SignalLog:
    """One stream's last 40 minutes, as far as memory allows. Samples are counted as the engine counts them."""

    def __init__(self, name: str, sfreq: float, channels: Sequence[str]) -> None:
        self.name, self.sfreq, self.channels = name, sfreq, tuple(channels)
        self.markers: list[Marker] = []
        self.answers: dict[int, bool | None] = {}  # by each trial's first sample; None for an abstention
        self._chunks: deque[Chunk] = deque()
        self._most = min(_MOST_S * sfreq, _MOST_VALUES / len(channels))

    @property
    def stop(self) -> int:
        return self._chunks[-1].stop if self._chunks else 0

    def add(self, chunk: Chunk, markers: Iterable[Marker] = ()) -> None:
        self._chunks.append(chunk)
        self.markers += markers
        while chunk.stop - self._chunks[0].stop > self._most:
            self._chunks.popleft()

    def chunks_from(self, first: int) -> list[Chunk]:
        """Safe to call from another thread."""
        chunks = [chunk for chunk in self._chunks.copy() if chunk.first + len(chunk.samples) > first]
        if chunks and (cut := first - chunks[0].first) > 0:
            chunks[0] = Chunk(first, chunks[0].samples[cut:], chunks[0].timestamps[cut:], False)
        return chunks

    def trials(self, cues: Cues) -> list[Trial]:
        oldest = self._chunks[0].first if self._chunks else 0
        return [trial for trial in find_trials(cues.rules, self.markers, self.sfreq) if trial.start >= oldest]

    def runs(self, cues: Cues) -> list[Recording]:
        """The stretches with cued trials. Outside them the user may be in free control, which is not rest."""
        chunks, everything = list(self._chunks), self.trials(cues)
        trials = [trial for trial in everything if trial.stop <= self.stop and trial.start in self.answers]
        stop = min([self.stop, *(trial.start for trial in everything if trials and trial.start > trials[-1].start)])
        stretches = self._stretches(trials, chunks[0].first if chunks else 0, stop)
        return [self._run(chunks, span, everything, f"{self.name}, part {n}") for n, span in enumerate(stretches, 1)]

    def _stretches(self, trials: Sequence[Trial], oldest: int, newest: int) -> Iterator[range]:
        sfreq = self.sfreq
        breaks = [n for n in range(1, len(trials)) if trials[n].start - trials[n - 1].stop > _LONGEST_PAUSE_S * sfreq]
        for first, stop in pairwise([0, *breaks, len(trials)]) if trials else ():
            begins = trials[first].start
            earliest = max(begins - _LONGEST_BASELINE_S * sfreq, trials[first - 1].stop if first else -1)
            rests = [m.sample for m in self.markers if marker_key(m.text) == BASELINE and earliest <= m.sample < begins]
            start = rests[-1] if rests else begins - round(_BEFORE_S * sfreq)
            yield range(max(start, oldest), min(newest, trials[stop - 1].stop + round(_AFTER_S * sfreq)))

    def _run(self, chunks: Sequence[Chunk], span: range, trials: Sequence[Trial], name: str) -> Recording:
        inside = [chunk for chunk in chunks if chunk.stop > span.start and chunk.first < span.stop]
        samples = np.concatenate([chunk.samples for chunk in inside])[span.start - inside[0].first :][: len(span)]
        spoilt = [
            Marker(trial.start, "BAD_artefact", (trial.stop - trial.start) / self.sfreq)
            for trial in trials
            if self.answers.get(trial.start) is None
        ]
        lead = round(_LONGEST_PAUSE_S * self.sfreq)  # a class marker may come long before its start
        markers = (m for m in (*self.markers, *spoilt) if span.start - lead <= m.sample < span.stop)
        return Recording(
            samples,
            self.sfreq,
            self.channels,
            tuple(sorted((m._replace(sample=m.sample - span.start) for m in markers), key=lambda m: m.sample)),
            tuple(chunk.first - span.start for chunk in inside if chunk.after_gap and chunk.first > span.start),
            name,
        )
