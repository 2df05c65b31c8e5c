"""The one path from samples to decisions, live and offline alike."""

import math
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bci_online.arrays import FloatArray
from bci_online.decoders.classifier import softmax_of_one
from bci_online.dsp import quality
from bci_online.dsp.front_end import FrontEnd
from bci_online.dsp.presence import Absence
from bci_online.dsp.state import Checkpoints, State, Stateful
from bci_online.engine import reasons
from bci_online.engine.accumulator import Accumulator
from bci_online.engine.condition import Condition, condition_of
from bci_online.engine.cued_trials import LATEST_MARKER_S, Answer, CuedTrials, Signal
from bci_online.engine.metrics import Scoreboard
from bci_online.engine.running_blend import RunningBlend
from bci_online.engine.score_drift import ScoreDrift
from bci_online.engine.signal_history import SignalHistory
from bci_online.engine.source_channels import check_rate, columns_for, picked
from bci_online.engine.stopping import WindowLog
from bci_online.errors import BciError
from bci_online.events import CommandKind, Decision, Event, Window, command_kind
from bci_online.intake.markers import Marker, marker_text
from bci_online.intake.trials import TrialFinder
from bci_online.limits import MOST_WINDOW_S
from bci_online.model.model import IDLE_BAND, Core, Sliding, Stage
from bci_online.model.storage import load_model
from bci_online.recordings.recording import Control

_CHECKPOINT_S = 3.0  # longer than it takes to notice that the head has gone
_LONG_IDLE_S = 8.0
_REACTION_S = 0.5  # after the first whole window since a pause, by when imagery that began earlier has shown


class Engine(Stateful):
    """Samples and markers in, events out. The events do not depend on how the samples were chunked.

    `model` may be the path of its file.
    `sfreq` and `channels` describe the source, and default to the calibration's. `adapt` overrides the model's
    choice of whether to follow drift. While `paused` is true, every window and cue is an abstention.
    `commands` is the kind of decision that is marked as a `command`. With `trusts_signal`, commands go on even if the
    set-up does not look like the calibration's. While `practising`, it gives feedback and answers cues, but no command.
    """

    remembers = (
        "_front",
        "_conditioner",
        "_history",
        "_accumulator",
        "_past",
        "_log",
        "_finder",
        "_first",
        "_n_received",
        "_n_consumed",
        "_next_hop",
        "_checkpoints",
        "_absence",
        "_last_absence",
        "_resumed_at",
        "_idle_s",
        "_is_idle",
    )

    def __init__(
        self,
        model: Core | str | os.PathLike[str],
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        *,
        adapt: bool | None = None,
        commands: CommandKind = "self_paced",
    ) -> None:
        model = load_model(model) if isinstance(model, str | os.PathLike) else model
        self.model, self._paused, self.commands = model, False, command_kind(commands)
        self.sfreq = model.source_sfreq if sfreq is None else sfreq
        self.adapt = model.adapt if adapt is None else adapt
        check_rate(self.sfreq, model, "The source")
        self._n_columns = len(model.channels if channels is None else channels)
        self._picks = None if channels is None else columns_for(model, channels, "The source")
        self._front = FrontEnd(
            self.sfreq,
            model.sfreq,
            len(model.channels),
            model.notch_hz,
            model.baseline.most_failed,
            model.baseline.traits(model.sfreq),
        )
        self._clock = self._front.resampler
        self._conditioner = model.baseline.conditioner(model.sfreq, self.adapt, quality.faults_that_spoil(model.bands))
        self.trusts_signal = False
        self._condition: tuple[object, Condition] = (None, Condition({}, 0.0, None, None))
        self._absence, self._last_absence = int(Absence.NONE), int(Absence.NOISE)
        self._resumed_at = -sys.maxsize
        self._idle_s, self._is_idle = 0.0, False
        depth = max(stage.length for stage in model.stages) + round(LATEST_MARKER_S * model.sfreq)
        depth += max(0, -model.cued.start) if model.cued else 0
        self._history = SignalHistory(model.bands, model.sfreq, len(model.channels), depth, model.hop + 16)
        self._views = {
            id(stage): (
                self._history.selector(stage.classifier.bands),
                quality.faults_that_spoil(stage.classifier.bands),
            )
            for stage in model.stages
        }
        self._running = (
            RunningBlend.of(model.sliding_windows.stage, self._history, model.hop) if model.sliding_windows else None
        )
        self._commands = list(model.cues.commands)
        self._command_labels = np.array(self._commands, dtype=np.int64)
        self._command_names = [model.classes[label] for label in self._commands]
        self._accumulator = Accumulator(model.sliding.rule, len(self._commands), model.hop_s) if model.sliding else None
        past = model.sliding_windows.past if model.sliding_windows else None
        self._past = ScoreDrift(past, self._commands, model.hop_s) if past and self.adapt else None
        n_logged = round((MOST_WINDOW_S + 2 * LATEST_MARKER_S) / model.hop_s) + 2
        self._log = WindowLog(len(model.classes), model.hop, n_logged) if model.gathering else None
        self._scoreboard = Scoreboard(len(model.classes))
        self._finder = TrialFinder(model.cues.rules, self.sfreq)
        self._trials = CuedTrials(
            model, Signal(self._history, self._log, self._position, self._sample, self._scores, self._fault)
        )
        self._checkpoints = Checkpoints([self._conditioner, *filter(None, [self._past])])
        self._checkpoint_every = model.hop * math.ceil(_CHECKPOINT_S / model.hop_s)
        self._waiting: list[tuple[FloatArray, FloatArray]] = []  # samples and stamps that no event needs yet
        self.practising = False
        self._first = self._n_received = self._n_consumed = self._seq = 0
        self._next_hop = model.hop
        self._quality_every = model.hop * max(1, round(1 / model.hop_s))

    @property
    def n_samples(self) -> int:
        """How many source samples have been pushed."""
        return self._first + self._n_received

    def count_from(self, first: int) -> None:
        """Before the first push: number its first sample so, as another engine on the same source does."""
        self._first = first

    def hop_from(self, sample: int) -> int:
        """The first hop at or after a sample. An engine that begins there keeps this one's beat."""
        position = self._position(max(sample, self._first))
        return self._sample(position + -position % self.model.hop)

    def take_over(self, old: "Engine") -> None:
        """Go on from an engine for the same classes, which is between trials and has had the same samples."""
        self.paused, self.commands, self.practising = old.paused, old.commands, old.practising
        self._resumed_at = old._resumed_at
        self.trusts_signal, self._scoreboard, self._seq = old.trusts_signal, old._scoreboard, old._seq
        self._finder.restore_state(old._finder.saved_state())
        self.spend(old.spent)

    @property
    def condition(self) -> Condition:
        """Which channels are being done without, and why commands are held if they are."""
        watch = self._conditioner.watch
        key = (watch and watch.signature, self._absence, self._is_idle, self.trusts_signal)
        if key != self._condition[0]:
            uses, misfit = (watch.uses.tolist(), watch.misfit) if watch else ([0] * len(self.model.channels), None)
            condition = condition_of(self.model, uses, misfit, Absence(self._absence), self.trusts_signal)
            self._condition = (key, condition._replace(is_idle=self._is_idle))
        return self._condition[1]

    @property
    def paused(self) -> bool:
        """A pause voids every cue that is waiting or under way. Imagery that began before it ended is no command."""
        return self._paused

    @paused.setter
    def paused(self, paused: bool) -> None:
        if paused:
            self._trials.void_all()
        elif self._paused:
            self._resumed_at = self.n_samples
        self._paused = paused

    @property
    def paused_until(self) -> int:
        """The sample at which the last pause ended, or infinitely far ahead during one."""
        return sys.maxsize if self._paused else self._resumed_at

    @property
    def n_open_trials(self) -> int:
        return len(self._trials.open)

    @property
    def spent(self) -> list[str]:
        """The self-paced commands that have fired, and that the user has not yet let go of."""
        return [self._command_names[index] for index in self._accumulator.spent] if self._accumulator else []

    def spend(self, names: Iterable[str]) -> None:
        """Take over from another engine: these commands do not fire until the user has let go of them."""
        for name in names:
            if self._accumulator and name in self._command_names:
                self._accumulator.spend(self._command_names.index(name))

    @property
    def threshold(self) -> float | None:
        """The evidence at which a self-paced command fires. It can be set; 1 means never."""
        return self._accumulator.threshold if self._accumulator else None

    @threshold.setter
    def threshold(self, value: float) -> None:
        if self._accumulator is None:
            raise BciError("This model has no sliding classifier, and so no threshold. Train it with --mode both.")
        if not 0 < value <= 1:
            raise BciError(f"The threshold must be above 0 and at most 1, but is {value}.")
        self._accumulator.threshold = value

    def push(
        self,
        samples: ArrayLike,
        markers: Iterable[tuple[int, str] | Marker] = (),
        timestamps: ArrayLike | None = None,
    ) -> list[Event]:
        """Take the next samples (n_samples, n_channels), in microvolts, and return the events that they complete.

        Each marker is a sample index, counted from the first sample ever pushed, and a text. It may come before or
        after its samples. `timestamps` default to seconds since the first sample.
        """
        block = np.array(samples, dtype=np.float64)
        if block.size and (block.ndim != 2 or block.shape[1] != self._n_columns):
            raise BciError(f"samples must have shape (n_samples, {self._n_columns}), but have {block.shape}.")
        if block.size:
            counts = np.arange(self._n_received, self._n_received + len(block))
            stamps = counts / self.sfreq if timestamps is None else np.array(timestamps, dtype=np.float64)
            if stamps.shape != counts.shape:
                raise BciError(f"timestamps must have shape {counts.shape}, but have {stamps.shape}.")
            self._waiting.append((block if self._picks is None else picked(block, self._picks), stamps))
            self._n_received += len(block)
        for marker in markers:
            for news in self._finder.follow(Marker(int(marker[0]), marker_text(marker[1]), *marker[2:3])):
                self._trials.plan(news)
        events: list[Event] = []
        while True:
            trial = self._trials.first_due(self._next_hop)
            needed = self._clock.n_in(trial.due if trial else self._next_hop)
            if needed > self._n_received:
                break
            self._consume(needed)
            events += self._announce(self._trials.look_at(trial, self.paused_until)) if trial else self._hop()
        return self._numbered(events + self._announce(self._trials.shed()))

    def interrupt(self) -> list[Event]:
        """Say that samples were lost here, or that the stream has ended. Cues under way end as abstentions."""
        self._consume(self._n_received)
        self._front.interrupt()
        end = self._history.end
        self._history.faults(end - 1, end)[:] |= quality.GAP
        return self._numbered(self._announce(self._trials.interrupt(self.n_samples, self.paused_until)))

    def reset_adaptation(self) -> None:
        """Forget the drift learnt so far, as after the cap was moved."""
        self._consume(self._n_received)
        self._conditioner.forget_drift()
        if self._past:
            self._past.reset()
        self._checkpoints.restore_state({})

    def reset_metrics(self) -> None:
        """Count accuracy and ITR from the next trial on."""
        self._scoreboard = Scoreboard(len(self.model.classes))

    def apply(self, control: Control, value: float = 0.0) -> None:
        """Change a setting, or reset the adaptation, by name."""
        if control == "reset":
            self.reset_adaptation()
        elif control == "paused":
            self.paused = bool(value)
        elif control == "practising":
            self.practising = bool(value)
        elif control == "trusted":
            self.trusts_signal = bool(value)
        elif control == "cued_commands":
            self.commands = "cued" if value else "self_paced"
        elif self._accumulator:
            self.threshold = value

    def saved_state(self) -> State:
        """All that a new engine needs to carry on from here, apart from its settings and running scores.

        To keep that small, both give up the signal that only a cue which has yet to arrive could ask for.
        """
        longest = max(self._quality_every, *(stage.length for stage in self.model.stages))
        self._history.forget_before(min([self._history.end - longest, *(trial.start for trial in self._trials.open)]))
        nothing = (np.empty((0, len(self.model.channels))), np.empty(0))
        samples, stamps = map(np.concatenate, zip(nothing, *self._waiting, strict=True))
        return super().saved_state() | self._trials.saved_state() | {"waiting": samples, "waiting_stamps": stamps}

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore_state(state)
        self._waiting = [(state["waiting"], state["waiting_stamps"])] if len(state["waiting"]) else []
        self._trials.restore_state(state)
        counted = self._n_consumed + len(state["waiting"]) == self._n_received
        if not (counted and 0 <= self._next_hop - self._history.end <= self.model.hop):
            raise ValueError("the stored counts of samples disagree")

    def idle(self) -> None:
        """Do now the upkeep that would delay the next event. Calling this never changes an event."""
        if self._front.presence:
            self._front.presence.catch_up()
        self._conditioner.catch_up()
        self._history.make_room()

    def _position(self, sample: int) -> int:
        return self._clock.n_out(sample - self._first)

    def _sample(self, position: int) -> int:
        return self._first + self._clock.n_in(position)

    def _numbered(self, events: list[Event]) -> list[Event]:
        for event in events:
            self._seq += 1
            event.seq = self._seq
        return events

    def _consume(self, n_samples: int) -> None:
        count = n_samples - self._n_consumed
        if count <= 0:
            return
        samples, stamps = (
            self._waiting[0] if len(self._waiting) == 1 else map(np.concatenate, zip(*self._waiting, strict=True))
        )
        self._waiting = [(samples[count:], stamps[count:])] if count < len(samples) else []
        self._n_consumed = n_samples
        for signal, faults, rows, fresh in self._front.process(samples[:count]):
            if fresh:
                self._conditioner.restart()
                self._history.restart()
            self._history.append(self._conditioner.process(signal, faults), faults, stamps[rows])
        self._follow_presence()

    def _follow_presence(self) -> None:
        """It takes a moment to notice that the head has gone, so what was learnt in that moment is undone."""
        assert self._front.presence is not None
        absence = int(self._front.presence.absence)
        if absence and not self._absence:
            self._checkpoints.go_back()
            self._conditioner.restart()
        self._absence, self._last_absence = absence, absence or self._last_absence

    def _fault(self, start: int, stop: int, mask: int) -> str | None:
        faults = self._history.faults(start, stop)
        return reasons.reason_to_abstain(faults, mask, self.model.channels, Absence(self._last_absence))

    def _scores(
        self, stage: Stage, stop: int, running: RunningBlend | None = None
    ) -> tuple[FloatArray | None, str | None]:
        """The calibrated scores of the window that ends at `stop`, or the reason why there are none."""
        selector, mask = self._views[id(stage)]
        start = stop - stage.length
        if reason := self._fault(start, stop, mask):
            return None, reason
        if running:
            return running.scores(stop), None
        return stage.sharpness * stage.classifier.scores(self._history.window(selector, start, stop))[0], None

    def _verdict(self, stop: int, probabilities: FloatArray | None, reason: str | None) -> dict[str, Any]:
        classes = self.model.classes
        values = [1.0] * len(classes) if probabilities is None else probabilities[: len(classes)].tolist()
        total = sum(values) or 1.0
        return {
            "sample": self._sample(stop),
            "timestamp": self._history.timestamp(stop - 1),
            "label": None if probabilities is None else classes[values.index(max(values))],
            "probabilities": {name: value / total for name, value in zip(classes, values, strict=True)},
            "reason": reason,
        }

    def _slide(self, sliding: Sliding, stop: int) -> list[Event]:
        scores, reason = self._scores(sliding.stage, stop, self._running)
        if self._past and scores is not None:
            scores = self._past.process(scores[None])[0][0]
        if self._log:
            self._log.add(stop, None if self.paused else scores)
        accumulator = self._accumulator
        if accumulator is None:
            return []
        condition = self.condition
        reason = reason or (reasons.PAUSED if self.paused else condition.held)
        probabilities = None if scores is None or reason else softmax_of_one(scores, 1.0)
        # Evidence is followed through a pause, unseen, so that imagery which outlasts it is known to be old.
        if scores is None or condition.held:
            wanted = np.full(len(self._commands), np.nan)
        elif self._shows_idling(sliding, stop):
            wanted = np.zeros(len(self._commands))
        else:
            wanted = softmax_of_one(scores, sliding.rule.contrast)[self._command_labels]
        if self._sample(stop - sliding.stage.length) - _REACTION_S * self.sfreq < self.paused_until:
            accumulator.disarm()
        command = int(accumulator.process(wanted[None], condition.threshold_raise)[0])
        verdict = self._verdict(stop, probabilities, reason)
        evidence = [0.0] * len(self._commands) if reason else accumulator.evidence
        window = Window(**verdict, evidence=dict(zip(self._command_names, evidence, strict=True)))
        if command < 0 or self.practising:
            return [window]
        verdict["label"] = self._command_names[command]
        return [window, self._decision(verdict, "self_paced", None, accumulator.rising_s(command))]

    def _shows_idling(self, sliding: Sliding, stop: int) -> bool:
        """Whether this window's rhythms are too strong for imagery. Also notes when that has gone on for long."""
        if not sliding.idle_power:
            return False
        power = self._history.power(IDLE_BAND, stop - sliding.stage.length, stop)
        is_idle = power > sliding.idle_power and not self.trusts_signal
        self._idle_s = min(max(self._idle_s + (self.model.hop_s if is_idle else -self.model.hop_s), 0.0), _LONG_IDLE_S)
        self._is_idle = self._idle_s > 0 if self._is_idle else self._idle_s == _LONG_IDLE_S
        return is_idle

    def _hop(self) -> list[Event]:
        model, stop, sliding_windows = self.model, self._next_hop, self.model.sliding_windows
        self._next_hop += model.hop
        events = self._slide(sliding_windows, stop) if sliding_windows and stop >= sliding_windows.stage.length else []
        if stop % self._checkpoint_every == 0:
            self._checkpoints.take()
        if stop % self._quality_every == 0:
            faults = self._history.faults(stop - self._quality_every, stop)
            events.append(
                reasons.quality_event(faults, self._conditioner.meter.level, model.channels, self.condition.without)
            )
        return events

    def _announce(self, answers: Iterable[Answer]) -> list[Event]:
        events: list[Event] = []
        for trial, stop, probabilities, reason in answers:
            verdict = self._verdict(stop, probabilities, reason)
            seconds = (verdict["sample"] - trial.cue_sample) / self.sfreq
            label = None if probabilities is None else int(probabilities.argmax())
            self._scoreboard.add(trial.label, label, trial.cue_sample / self.sfreq, seconds)
            events.append(self._decision(verdict, "cued", self.model.classes[trial.label], seconds))
            events.append(self._scoreboard.metrics())
        return events

    def _decision(self, verdict: dict[str, Any], kind: CommandKind, cue: str | None, seconds: float) -> Decision:
        command = (
            kind == self.commands
            and verdict["label"] in self._command_names
            and not (self.condition.held or self.practising)
        )
        return Decision(**verdict, kind=kind, cue=cue, decision_time_s=seconds, command=command)
