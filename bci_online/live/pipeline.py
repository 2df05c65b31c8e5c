"""One stream set-up joined to one model: blocks in, events out, and a journal of it all for the recording."""

from collections import deque

import numpy as np

from bci_online.engine.engine import Engine
from bci_online.events import Decision, Event
from bci_online.intake.markers import Marker, TriggerChannel, marker_key
from bci_online.intake.units import to_microvolts
from bci_online.live.recorder import Recorder
from bci_online.model.model import Model
from bci_online.recordings import journal
from bci_online.recordings.recording import Control
from bci_online.streams.cleaning import Block, Source
from bci_online.streams.health import Monitor
from bci_online.streams.marker_feed import TimedMarker
from bci_online.streams.placement import MarkerPlacer

_ECHO_S = 0.2  # the same marker again within this time came by a second route, such as a trigger channel


class Pipeline:
    """Without a model it only monitors and records."""

    def __init__(self, source: Source, model: Model | None, adapt: bool | None, recorder: Recorder | None) -> None:
        self.source, self.recorder, self.n_samples = source, recorder, 0
        self._sfreq = source.description.sfreq
        self.engine = Engine(model, self._sfreq, source.channels, adapt=adapt) if model else None
        self._columns, self._scale = np.array(source.columns), np.array(source.scale)
        self._placer = MarkerPlacer(self._sfreq)
        self._triggers = {column: TriggerChannel() for column in source.triggers}
        self._recent: deque[Marker] = deque(maxlen=16)
        self._monitor: Monitor | None = None
        self.timestamp = 0.0  # of the newest sample
        self._interrupted = True

    def process(self, block: Block, timed: deque[TimedMarker], traces: bool) -> list[Event]:
        """`timed` holds the markers that have arrived, and is emptied. `traces` asks for `signal` events."""
        if not self.n_samples:
            self._begin_journal(float(block.timestamps[0]))
        events = self.interrupt() if block.after_gap else []
        samples = to_microvolts(block.values[:, self._columns], self._scale)
        if block.distrust:
            samples[:] = np.nan
            self._note(journal.Distrusted(at=self.n_samples, count=len(samples)))
        first, self.timestamp, self._interrupted = self.n_samples, float(block.timestamps[-1]), False
        self._placer.add_samples(block.timestamps)
        markers = self._placer.place(timed)
        for column, trigger in self._triggers.items():
            markers += trigger.markers(block.values[:, column], first)
        markers = [marker for marker in markers if not self._is_echo(marker)]
        for marker in markers:
            self._note(journal.Placed(at=first, sample=marker.sample, text=marker.text, duration_s=marker.duration_s))
            if self.recorder:
                self.recorder.add_text(float(block.timestamps[0]) + (marker.sample - first) / self._sfreq, marker.text)
        self.n_samples += len(samples)
        if self.recorder:
            self.recorder.add_block(block)
        if self.engine:
            decided = self.engine.push(samples, markers, block.timestamps)
            events += self._recorded(decided)
            if not decided:
                self.engine.idle()
        if traces or not self.engine:
            self._monitor = self._monitor or Monitor(self._sfreq, self.source.channels)
            events += [event for event in self._monitor.process(samples) if event.type == "signal" or not self.engine]
        else:
            self._monitor = None
        return events

    def n_dropped(self, block: Block) -> int:
        """How many samples were lost just before the next block, or are in it and cannot be trusted."""
        n_lost = round((block.timestamps[0] - self.timestamp) * self._sfreq) - 1 if block.after_gap else 0
        return int(max(0, n_lost) * (self.n_samples > 0) + len(block.stamps) * bool(block.distrust))

    def interrupt(self) -> list[Event]:
        if self._interrupted:
            return []
        self._interrupted = True
        self._note(journal.Gap(at=self.n_samples))
        if self._monitor:
            self._monitor.interrupt()
        return self._recorded(self.engine.interrupt()) if self.engine else []

    def apply(self, control: Control, value: float = 0.0) -> None:
        if self.engine:
            self.engine.apply(control, value)
            if (
                self.timestamp
            ):  # before the first block, the journal has not begun, and `process` will note the settings
                self._note(journal.Controlled(at=self.n_samples, control=control, value=value))

    def _begin_journal(self, timestamp: float) -> None:
        own, engine, self.timestamp = self.source, self.engine, timestamp
        start = journal.Start(columns=list(own.columns), channels=list(own.channels), scale=list(own.scale))
        if engine:
            start.model, start.adapt = engine.model.fingerprint, engine.adapt
        self._note(start)
        if engine:
            self.apply("paused", engine.paused)
            if engine.threshold is not None:
                self.apply("threshold", engine.threshold)

    def _is_echo(self, marker: Marker) -> bool:
        near = (other for other in self._recent if abs(other.sample - marker.sample) < _ECHO_S * self._sfreq)
        if any(marker_key(other.text) == marker_key(marker.text) for other in near):
            return True
        self._recent.append(marker)
        return False

    def _note(self, entry: journal.Entry) -> None:
        if self.recorder:
            self.recorder.add_text(self.timestamp, entry)

    def _recorded(self, events: list[Event]) -> list[Event]:
        for event in events if self.recorder else ():
            if self.recorder and isinstance(event, Decision):
                self.recorder.add_text(event.timestamp, event)
        return events
