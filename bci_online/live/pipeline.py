"""One stream set-up joined to one model: blocks in, events out, and a journal of it all for the recording."""

import base64
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.controls import Controls
from bci_online.dsp.state import State
from bci_online.engine.engine import Engine
from bci_online.engine.past_trials import feedback_of
from bci_online.engine.yoke import Blinding, Yoke
from bci_online.errors import ConflictError
from bci_online.events import Decision, Event, PowerChange, Window
from bci_online.intake.blanking import Blank, Blanks, blank_rules, stand_in
from bci_online.intake.breaks import overlaps
from bci_online.intake.markers import Echoes, Marker
from bci_online.intake.trigger_lines import TriggerChannel
from bci_online.intake.units import to_microvolts
from bci_online.learning.loop import LearningLoop, Successor
from bci_online.learning.signal_log import Chunk
from bci_online.limits import MOST_WINDOW_S
from bci_online.live.recorder import Recorder
from bci_online.live.trial_meter import TrialMeter
from bci_online.model.model import Model
from bci_online.model.storage import model_bytes
from bci_online.question import Question
from bci_online.recordings.session import journal
from bci_online.streams.cleaning import Block, StreamLayout
from bci_online.streams.health import Monitor
from bci_online.streams.marker_feed import TimedMarker
from bci_online.streams.placement import MarkerPlacer

_WINDOWS_AN_ENTRY = 64


class _Heard(NamedTuple):
    marker: Marker
    track: str
    is_echo: bool


class _Decided(NamedTuple):
    block: Block
    chunk: Chunk
    heard: list[_Heard]
    events: list[Event]


def _missing_spans(samples: FloatArray) -> list[list[int]]:
    """The start and the stop of each stretch in which no channel has a value."""
    if not np.count_nonzero(missing := np.isnan(samples)):
        return []
    return list(np.flatnonzero(np.diff(missing.all(axis=1), prepend=False, append=False)).reshape(-1, 2).tolist())


class Pipeline:
    """Without a model it only monitors and records. A recording may begin and end while the engine runs on.

    With `plain_quality`, `quality` events judge every channel by fixed limits, as they do without a model.
    `blank` are the session's own markers to blank.
    """

    def __init__(self, layout: StreamLayout, model: Model | None, adapt: bool | None) -> None:
        self.layout, self.n_samples, self.plain_quality = layout, 0, False
        self._sfreq = layout.description.sfreq
        self.engine = Engine(model, self._sfreq, layout.channels, adapt=adapt) if model else None
        self.blank: Blank = None
        self._blanks = Blanks(model.cues.blank if model else (), self._sfreq)
        self._meter = TrialMeter(model, layout.channels, self._sfreq, self._blanks) if model else None
        self.model_name: str | None = None
        self.loop: LearningLoop | None = None
        self.is_stray: Callable[[str], bool] = lambda text: False  # of a trigger, which is then ignored
        self._placer = MarkerPlacer(self._sfreq)
        self.timestamp = 0.0  # of the newest sample
        self._columns, self._scale = np.array(layout.columns), np.array(layout.scale)
        self._triggers = {column: TriggerChannel() for column in layout.triggers}
        self._echoes = Echoes(self._sfreq)
        self._monitor: Monitor | None = None
        self._interrupted = True
        self._decided: _Decided
        self._blinding: Blinding | None = None
        self._shown: dict[int, list[list[float]]] = {}  # the feedback that the journal has yet to get, by its sample
        self._recorder: Recorder | None = None
        self._recorded_from: int | None = None  # None until the journal has begun

    def record(self, recorder: Recorder | None, *, goes_on: bool = True) -> None:
        """Finish the recording, if there is one, and go on with this one from the next block."""
        if self._recorder:
            self._note_shown()
            if goes_on:
                self._note(journal.Left(at=self._at))
            self._recorder.finish()
        self._recorder, self._recorded_from = recorder, None

    def decide(self, block: Block, timed: Sequence[TimedMarker]) -> list[Event]:
        """The engine's events. `timed` are the markers that the block has reached. `follow_up` must come next."""
        events = self.interrupt() if block.after_gap else []
        after_gap = self._interrupted
        if self._recorder and self._recorded_from is None:
            self._begin_journal(float(block.timestamps[0]))
        samples = to_microvolts(block.values.take(self._columns, axis=1), self._scale)
        if block.distrust:
            samples[:] = np.nan
        self.timestamp, self._interrupted = float(block.timestamps[-1]), False
        heard = self._markers(block, timed)
        markers = [marker for marker, _, is_echo in heard if not is_echo]
        decided = self.engine.push(samples, markers, block.timestamps) if self.engine else []
        self._decided = _Decided(block, Chunk(self.n_samples, samples, block.timestamps, after_gap), heard, decided)
        return events + [event for event in decided if not (self.plain_quality and event.type == "quality")]

    def follow_up(self, offset_s: float, traces: bool) -> list[Event]:
        """Do all with the last block that no decision waits for. `traces` asks for `signal` events."""
        block, chunk, heard, decided = self._decided
        markers, events = [marker for marker, _, is_echo in heard if not is_echo], list[Event]()
        for start, stop in _missing_spans(chunk.samples):
            self._note(journal.Distrusted(at=self._at + start, count=stop - start))
            events += self._broken(self.n_samples + start, self.n_samples + stop)
        if self._recorder:
            self._recorder.offset_s = offset_s
            self._write(self._recorder, block, heard)
            self._keep_shown(decided)
        if self.loop:
            self.loop.log.add(chunk, markers)
            self.loop.score(decided)
        self.n_samples = chunk.stop
        if self.engine:
            self.engine.idle()
        for marker in markers:
            self._blanks.follow(marker)
            self._blanks.forget_before(self.n_samples - round(2 * MOST_WINDOW_S * self._sfreq))
        for erd in self._meter.push(chunk.samples, markers) if self._meter else ():
            change, since = PowerChange(**vars(erd)), self.n_samples - erd.sample
            self._note(journal.Measured(at=self._at, cue=erd.cue, change=change, sample=self._at - since))
            events.append(erd)
        return events + self._monitored(chunk.samples, traces)

    def n_dropped(self, block: Block) -> int:
        """How many samples were lost just before the next block, or are in it and cannot be trusted."""
        n_lost = round((block.timestamps[0] - self.timestamp) * self._sfreq) - 1 if block.after_gap else 0
        return int(max(0, n_lost) * (self.n_samples > 0) + len(block.stamps) * bool(block.distrust))

    def interrupt(self) -> list[Event]:
        if self._interrupted:
            return []
        self._interrupted = True
        self._note(journal.Gap(at=self._at))
        if self._monitor:
            self._monitor.interrupt()
        if self._meter:
            self._meter.interrupt()
        return self._broken(self.n_samples, self.n_samples) + self.engine.interrupt() if self.engine else []

    def set_controls(self, controls: Controls) -> None:
        if self.engine and controls != self.engine.controls:
            self.engine.controls = controls
            self._note(journal.Controlled(at=self._at, controls=controls))

    def set_blinding(self, blinding: Blinding | None) -> None:
        if blinding is not self._blinding and (engine := self.engine):
            is_sham = blinding is not None and blinding.trials is not None
            engine.decider.yoke = Yoke(blinding, engine.model, self._sfreq) if blinding and is_sham else None
        self._blinding = blinding

    def reset_adaptation(self) -> None:
        if self.engine:
            self.engine.reset_adaptation()
            self._note(journal.Reset(at=self._at))

    def ask(self, question: Question | None) -> list[Event]:
        """Open a question, or with None, cancel the open one. Returns a choice, if that has ended one."""
        assert self.engine is not None
        if question is None:
            self.engine.cancel()
        elif self._interrupted:
            raise ConflictError("A question needs a signal, and none is flowing. Check the stream.")
        else:
            self.engine.decider.ask(question, self.engine.n_samples)
        self._note(journal.Asked(at=self._at, question=question))
        return self.engine.push(())

    def swap(self, successor: Successor, name: str, file: bytes) -> None:
        """Let a model that was learnt take over. The recording holds it, and so still repeats the decisions."""
        assert self.engine is not None
        self.engine = successor.take_over(self.engine)
        if self._recorder and self._recorded_from is not None:
            self._note(journal.Swapped(at=self._at, name=name, file=base64.b64encode(file).decode()))
            self._note(self.engine.saved_state())

    def keep(self, decision: Decision) -> None:
        """Record a decision as it was sent."""
        if self._recorder and self._recorded_from is not None and decision.sample >= self._recorded_from:
            self._recorder.add_text(decision.timestamp, decision.model_copy())

    def _broken(self, start: int, stop: int) -> list[Event]:
        """The score, if this break takes out a trial that has been answered."""
        return [*self.engine.decider.scoreboard.note_break(start, stop)] if self.engine else []

    @property
    def _at(self) -> int:
        return self.n_samples - (self._recorded_from or 0)

    def _markers(self, block: Block, timed: Sequence[TimedMarker]) -> list[_Heard]:
        self._placer.add_samples(block.timestamps)
        found = self._placer.place(timed)
        for column, trigger in self._triggers.items():
            name = self.layout.description.columns[column].label or f"column {column + 1}"
            triggers = trigger.markers(block.values[:, column], self.n_samples)
            found += [(marker, name) for marker in triggers if not self.is_stray(self._spelt(marker, name).text)]
        found = [(self._spelt(marker, track), track) for marker, track in found]
        found.sort(key=lambda placed: placed[0].sample)
        heard = []
        for marker, track in found:
            heard.append(_Heard(marker, track, self._echoes.is_echo(marker)))
            if not heard[-1].is_echo and (blanked := stand_in(marker, blank_rules(self.blank))):
                heard.append(_Heard(blanked, track, False))
        return heard

    def _spelt(self, marker: Marker, track: str) -> Marker:
        """The marker with its track's name, if the model's classes name it so."""
        return (
            marker._replace(text=self.engine.model.cues.rules.spelt_for(marker.text, track)) if self.engine else marker
        )

    def _monitored(self, samples: FloatArray, traces: bool) -> list[Event]:
        plain_quality = self.plain_quality or not self.engine
        if not (traces or plain_quality):
            self._monitor = None
            return []
        self._monitor = self._monitor or Monitor(self._sfreq, self.layout.channels)
        seen = self._monitor.process(self._blanks.applied(samples, self.n_samples - len(samples)))
        is_blanked = overlaps(
            self.n_samples - len(samples) - round(1.5 * self._sfreq), self.n_samples, self._blanks.spans
        )
        return [event for event in seen if (plain_quality and not is_blanked) or event.type == "signal"]

    def _begin_journal(self, timestamp: float) -> None:
        layout, engine, self.timestamp, self._recorded_from = self.layout, self.engine, timestamp, self.n_samples
        start = journal.Start(
            columns=list(layout.columns), channels=list(layout.channels), scale=list(layout.scale), sfreq=self._sfreq
        )
        if engine:
            start.model, start.adapt = engine.model.fingerprint, engine.adapt
            start.model_name, start.first_sample = self.model_name, self.n_samples
            start.seal = self._blinding.seal if self._blinding else None
        self._note(start)
        if engine and self._blinding and isinstance(engine.model, Model):
            self._note(journal.Carried(file=base64.b64encode(model_bytes(engine.model)).decode()))
        if engine:
            if engine.n_samples or engine.decider.disarmed or engine.decider.paused_until >= 0:
                self._note(engine.saved_state())
            self._note(journal.Controlled(at=self._at, controls=engine.controls))

    def _write(self, recorder: Recorder, block: Block, heard: Sequence[_Heard]) -> None:
        at = self._at
        for (sample, text, duration_s), track, echo in heard:
            ahead = sample - self.n_samples
            self._note(
                journal.Placed(at=at, sample=at + ahead, text=text, duration_s=duration_s, source=track, echo=echo)
            )
            if not echo:
                recorder.add_text(float(block.timestamps[0]) + ahead / self._sfreq, text)
        recorder.add_block(block)

    def _keep_shown(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, Window) and event.label and self.engine:
                self._shown[event.sample] = feedback_of(event, self.engine.threshold_in_force or 1.0)
        if len(self._shown) >= _WINDOWS_AN_ENTRY:
            self._note_shown()

    def _note_shown(self) -> None:
        shown, self._shown = self._shown, {}
        if shown:
            samples = [sample - (self._recorded_from or 0) for sample in shown]
            self._note(journal.Shown.of(self._at, samples, np.array(list(shown.values()))))

    def _note(self, entry: journal.Entry | State) -> None:
        if self._recorder and self._recorded_from is not None:
            self._recorder.add_text(self.timestamp, entry)
