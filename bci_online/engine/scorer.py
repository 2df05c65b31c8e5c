"""The Scorer: from samples to calibrated scores and faults for each window."""

import logging
import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bci_online.arrays import FloatArray, IntArray
from bci_online.dsp import quality
from bci_online.dsp.front_end import FrontEnd, Piece
from bci_online.dsp.presence import Absence
from bci_online.dsp.state import Checkpoints, State, Stateful
from bci_online.engine import reasons
from bci_online.engine.condition import Condition, condition_of
from bci_online.engine.input_channels import check_rate, columns_for, picked
from bci_online.engine.score_drift import ScoreDrift
from bci_online.engine.signal_history import SignalHistory
from bci_online.engine.window_scores import SlidingScores, WindowScore
from bci_online.errors import BciError
from bci_online.events import Quality
from bci_online.intake.blanking import Blanks, covered
from bci_online.intake.breaks import Span, overlaps
from bci_online.intake.markers import Marker
from bci_online.limits import LATEST_MARKER_S, MOST_WINDOW_S
from bci_online.model.model import IDLE_BAND, Core, Stage

logger = logging.getLogger(__name__)

_CHECKPOINT_S = 3.0  # longer than it takes to notice that the head has gone
_LONG_IDLE_S = 8.0
_LASTING_S = 8.0  # longer than a few blinks last, or than it takes to give up a failed electrode
_MOST_AHEAD = 2000  # working samples that pass the front end in one call


class Scorer(Stateful):
    """A `Scoring`. Samples wait until a window needs them, so that no score depends on how they were chunked.

    Where samples are at hand, it works a block ahead of its `end`: up to the next hop at which its state is looked at
    or stored, and never into a change of `Absence`. What it says is still as of the `end`.
    """

    stored_as = {
        "front": "_front",
        "conditioner": "_conditioner",
        "history": "_history",
        "past": "_drift",
        "steady_past": "_steady_drift",
        "first": "first_sample",
        "n_received": "_n_received",
        "n_consumed": "_n_consumed",
        "checkpoints": "_checkpoints",
        "absence": "_absence",
        "last_absence": "_last_absence",
        "idle_s": "_idle_s",
        "is_idle": "_is_long_idle",
        "failed_at": "_failed_at",
        "blanks": "blanks",
    }

    def __init__(self, model: Core, sfreq: float, channels: Sequence[str] | None, adapt: bool) -> None:
        check_rate(sfreq, model, "The source")
        self._model, self.sfreq, n_channels, baseline = model, sfreq, len(model.channels), model.baseline
        self._n_columns = n_channels if channels is None else len(channels)
        is_as_trained = channels is None or tuple(channels) == model.channels
        self._picks = None if is_as_trained else columns_for(model, channels or (), "The source")
        self._front = FrontEnd(
            sfreq,
            model.sfreq,
            n_channels,
            model.notch_hz,
            baseline.electrodes.most_failed,
            baseline.traits(model.sfreq),
        )
        self._conditioner = baseline.conditioner(model.sfreq, adapt, quality.faults_that_spoil(model.bands))
        self._longest_window = max(stage.length for stage in model.stages)
        before_cue = max(0, -model.cued.start) if model.cued else 0
        depth = self._longest_window + before_cue + round(LATEST_MARKER_S * model.sfreq)
        self._checkpoint_every = model.hop * math.ceil(_CHECKPOINT_S / model.hop_s)
        self._quality_every = model.hop * max(1, round(1 / model.hop_s))
        self._history = SignalHistory(model.bands, model.sfreq, n_channels, depth, self._quality_every + 16)
        self.end = 0
        self._findings = deque([(0, self._conditioner.monitor.findings)])  # each from its position on
        sliding = model.sliding_windows
        self._sliding = _StageScorer(sliding.stage, model, model.hop) if sliding else None
        self._cued = [_StageScorer(stage, model, None) for stage in model.cued.stages] if model.cued else []
        past = sliding.past if sliding and (adapt or model.centres_itself) else None
        self._drift = ScoreDrift(past, model.cues.commands, model.hop_s) if past else None
        self._steady_drift = ScoreDrift(past.for_axes, model.cues.commands, model.hop_s) if past else None
        self._n_scores = len(past.usual if past else model.classes)  # a classifier may score doing nothing too
        self._idle_power = sliding.idle_power if sliding else None
        self._checkpoints = Checkpoints([self._conditioner, *filter(None, [self._drift, self._steady_drift])])
        self._waiting: list[tuple[FloatArray, FloatArray]] = []  # samples and stamps that no window needs yet
        self._ahead: deque[tuple[Piece, FloatArray]] = deque()  # the same past the front end; empty between pushes
        self.first_sample = self._n_received = self._n_consumed = 0
        self._absence, self._last_absence = int(Absence.NONE), int(Absence.NOISE)
        self._idle_s, self._is_long_idle = 0.0, False
        self._failed_at = -1  # the end of the last window that the classifier failed on
        self._failures = deque[int](maxlen=2 * self._quality_every)  # and of those before, for as long as it is ahead
        self.is_failing = False  # whether it failed on the last one that it was given
        self._condition: tuple[object, Condition] = (None, Condition({}))
        self.lasting_fault: str | None = None  # what has spoilt every window for some time; it changes no event
        self._spoilt_s = 0.0
        self.blanks, self.blanked = Blanks(model.cues.blank, sfreq), list[Span]()

    @property
    def n_samples(self) -> int:
        return self.first_sample + self._n_received

    @property
    def oldest(self) -> int:
        return self._history.oldest(self.end)

    def position(self, sample: int) -> int:
        return self._front.resampler.n_out(sample - self.first_sample)

    def sample(self, position: int) -> int:
        return self.first_sample + self._front.resampler.n_in(position)

    def timestamp(self, stop: int) -> float:
        return self._history.timestamp(stop - 1)

    def add(self, samples: ArrayLike, timestamps: ArrayLike | None) -> None:
        """Queue samples (n_samples, n_channels) with their stamps (n_samples,), by default seconds since the first."""
        block = np.array(samples, dtype=np.float64)
        if not block.size:
            return
        if block.ndim != 2 or block.shape[1] != self._n_columns:
            raise BciError(f"samples must have shape (n_samples, {self._n_columns}), but have {block.shape}.")
        if timestamps is None:
            timestamps = np.arange(self._n_received, self._n_received + len(block)) / self.sfreq
        if (stamps := np.array(timestamps, dtype=np.float64)).shape != block.shape[:1]:
            raise BciError(f"timestamps must have shape {block.shape[:1]}, but have {stamps.shape}.")
        self._waiting.append((block if self._picks is None else picked(block, self._picks), stamps))
        self._n_received += len(block)

    def blank(self, marker: Marker) -> int | None:
        """Take any marker. If it begins a span late, undo what was learnt from that, and return its first position."""
        n_used, before = self.first_sample + self._n_consumed, self.blanks.spans.copy()
        late = self.blanks.follow(marker, n_used if self._n_consumed else 0)
        if self.blanks.spans != before:
            self.blanks.forget_before(n_used - round((MOST_WINDOW_S + 2 * LATEST_MARKER_S) * self.sfreq))
            self.blanked = self.blanks.at_positions(self.position)
        if late is None:
            return None
        self._go_back()
        self._front.interrupt()
        return self.position(late)

    def advance_to(self, position: int) -> bool:
        """Filter the waiting samples up to a position. Returns False, and does nothing, if too few have come."""
        resampler = self._front.resampler
        needed = resampler.n_in(position)
        if needed > self._n_received:
            return False
        if (stop := resampler.n_out(needed)) > self._history.end:
            self._work_until(position, stop)
        self.end = max(self.end, stop)
        while len(self._findings) > 1 and self._findings[1][0] <= self.end:
            self._findings.popleft()
        return True

    def sliding_scores(self, stop: int, most: int) -> SlidingScores:
        stage, hop = self._sliding, self._model.hop
        assert stage is not None
        last = self._findings[1][0] - 1 if len(self._findings) > 1 else self._history.end
        stops = range(stop, max(stop, last) + 1, hop)[:most]
        is_clean = not (self.blanked or np.count_nonzero(self._history.faults(stop - stage.length, stops[-1])))
        windows = [self._classified(stage, end) if is_clean else self._score(stage, end) for end in stops]
        faults, is_idle = [window.fault for window in windows], np.zeros(len(stops), dtype=bool)
        for row, (end, (of_window, fault)) in enumerate(zip(stops, windows, strict=True)):
            self._note_fault(fault)
            if of_window is not None:
                self._n_scores, is_idle[row] = len(of_window), self._is_idle(end - stage.length, end)
        scores = np.array([np.full(self._n_scores, np.nan) if own is None else own for own, _ in windows], np.float64)
        if self._drift and self._steady_drift:
            return SlidingScores(self._drift.process(scores)[0], self._steady_drift.process(scores)[0], faults, is_idle)
        return SlidingScores(scores, scores, faults, is_idle)

    def cued_score(self, stage: int, stop: int) -> WindowScore:
        return self._score(self._cued[stage], stop)

    def fault(self, start: int, stop: int, mask: int) -> str | None:
        has_failed = mask != quality.NO_HEAD and any(start < at <= stop for at in (self._failed_at, *self._failures))
        faults = self._history.faults(start, stop)
        faults = faults[~covered(self.blanked, max(start, stop - len(faults)), len(faults))] if self.blanked else faults
        found = reasons.reason_to_abstain(faults, mask, self._model.channels, self._last_absence)
        return found or (reasons.DECODER_FAILED if has_failed else None)

    def condition(self, trust_signal: bool) -> Condition:
        findings = self._findings[0][1]
        if (key := (findings, self._absence, self._is_long_idle, trust_signal)) != self._condition[0]:
            self._condition = key, condition_of(self._model, findings, Absence(self._absence), *key[2:])
        return self._condition[1]

    def finish_hop(self, stop: int) -> list[Quality]:
        """Do what falls due every few hops. Once a second, this gives the channels' quality."""
        if not self._sliding:
            first = self._cued[0]
            self._note_fault(self._signal_fault(max(self.oldest, stop - first.length), stop, first.spoiling))
        if stop % self._checkpoint_every == 0:
            self._checkpoints.take()
        if stop % self._quality_every or overlaps(stop - self._quality_every, stop, self.blanked):
            return []
        faults, power = self._history.faults(stop - self._quality_every, stop), self._conditioner.meter.level
        return [reasons.quality_event(faults, power, self._model.channels, self._conditioner.monitor.uses)]

    def interrupt(self) -> None:
        """Note that the next sample does not follow on from the last."""
        self._consume_all()
        self._front.interrupt()
        self._history.faults(self.end - 1, self.end)[:] |= quality.GAP

    def reset_adaptation(self) -> None:
        self._consume_all()
        self._conditioner.forget_drift()
        for drift in filter(None, (self._drift, self._steady_drift)):
            drift.reset()
        self._checkpoints.restore_state({})
        self._follow_monitor()

    def idle(self) -> None:
        """Do now the upkeep that would delay the next window."""
        self._front.catch_up()
        self._conditioner.catch_up()
        self._history.make_room()

    def forget_unneeded(self, starts: Sequence[int]) -> None:
        """Give up the signal that neither the next hop needs, nor any window that begins at one of `starts`."""
        self._history.forget_before(min([self.end - max(self._quality_every, self._longest_window), *starts]))

    def saved_state(self) -> State:
        nothing = (np.empty((0, len(self._model.channels))), np.empty(0))
        samples, stamps = map(np.concatenate, zip(nothing, *self._waiting, strict=True))
        return super().saved_state() | {"waiting": samples, "waiting_stamps": stamps}

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore_state(state)
        self._follow_monitor()
        self.blanked = self.blanks.at_positions(self.position)
        self._waiting = [(state["waiting"], state["waiting_stamps"])] if len(state["waiting"]) else []
        if self._n_consumed + len(state["waiting"]) != self._n_received:
            raise ValueError("the stored counts of samples disagree")

    def _work_until(self, position: int, stop: int) -> None:
        """Condition and filter the samples up to `stop`, and the rest of the block if they are at hand."""
        resampler, hop = self._front.resampler, self._model.hop
        last_hop = resampler.n_out(self._n_received) // hop * hop
        block_end = min(last_hop, position + min(-position % self._quality_every, -position % self._checkpoint_every))
        if resampler.n_in(max(position, block_end)) > self._n_consumed:
            self._read_ahead(resampler.n_in(max(position, min(last_hop, position + _MOST_AHEAD))))
        if block_end > position and self._is_unchanged_until(further := resampler.n_out(resampler.n_in(block_end))):
            stop = further
        absence = self._absence
        while self._history.end < stop:
            if len(absences := self._condition_next(stop - self._history.end)):
                absence = int(absences[-1])
        self._note_absence(absence)

    def _is_unchanged_until(self, stop: int) -> bool:
        """Whether the `Absence` stays what it is."""
        n_left = stop - self._history.end
        for piece, _ in self._ahead:
            if np.count_nonzero(piece.absences[: max(0, n_left)] != self._absence):
                return False
            n_left -= len(piece.absences)
        return True

    def _read_ahead(self, n_samples: int) -> None:
        """Send the waiting samples through the front end, until that many have passed in all."""
        samples, stamps = (
            self._waiting[0] if len(self._waiting) == 1 else map(np.concatenate, zip(*self._waiting, strict=True))
        )
        count, first = n_samples - self._n_consumed, self.first_sample + self._n_consumed
        self._n_consumed = n_samples
        self._waiting = [(samples[count:], stamps[count:])] if count < len(samples) else []
        self._ahead.extend(
            (piece, stamps) for piece in self._front.process(self.blanks.applied(samples[:count], first))
        )

    def _condition_next(self, most: int) -> IntArray:
        """Condition and filter the next piece, or its first samples. Returns the `Absence` at each."""
        piece, stamps = self._ahead.popleft()
        if len(piece.signal) > most:
            piece, rest = piece.split(most)
            self._ahead.appendleft((rest, stamps))
        if piece.fresh:
            self._conditioner.restart()
            self._history.restart()
        conditioned = self._conditioner.process(piece.signal, piece.faults, self._note_findings)
        self._history.append(conditioned, piece.faults, stamps.take(piece.rows))
        return piece.absences

    def _consume_all(self) -> None:
        if self._waiting:
            self._read_ahead(self._n_received)
            while self._ahead:
                self._condition_next(self._model.hop)
            self._follow_monitor()
            self._note_absence(self._front.absence)

    def _note_findings(self, n_new: int) -> None:
        self._findings.append((self._history.end + n_new, self._conditioner.monitor.findings))

    def _follow_monitor(self) -> None:
        """With nothing done ahead, take the state as it now is."""
        self.end = self._history.end
        self._findings = deque([(self.end, self._conditioner.monitor.findings)])

    def _go_back(self) -> None:
        self._checkpoints.go_back()
        self._follow_monitor()

    def _note_absence(self, absence: int) -> None:
        if absence and not self._absence:  # that took a moment to notice, so what was learnt meanwhile is undone
            self._go_back()
            self._conditioner.restart()
        self._absence, self._last_absence = absence, absence or self._last_absence

    def _note_fault(self, fault: str | None) -> None:
        """Take the fault of this hop's window. A lasting one keeps its first words, so that a status is steady."""
        self._spoilt_s = self._spoilt_s + self._model.hop_s if fault else 0.0
        patience_s = _LASTING_S + (MOST_WINDOW_S if self.blanked and self.blanked[-1][1] > self.oldest else 0.0)
        self.lasting_fault = (self.lasting_fault or fault) if self._spoilt_s >= patience_s else None

    def _score(self, stage: "_StageScorer", stop: int) -> WindowScore:
        if fault := self._signal_fault(stop - stage.length, stop, stage.spoiling):
            return WindowScore(None, fault)
        return self._classified(stage, stop)

    def _classified(self, stage: "_StageScorer", stop: int) -> WindowScore:
        try:
            scores = stage.scores(*self._history.buffer, stop)
            if stage.probe and scores.shape != stage.probe.scores.shape[1:]:
                raise BciError(f"It gave scores of shape {scores.shape}, but {stage.probe.scores.size} in training.")
            if math.isfinite(sum(scores.tolist())):
                self.is_failing = False
                return WindowScore(scores)
        except Exception as error:  # a lab's own decoder may raise anything, and the session must go on
            if self._failed_at < 0:
                logger.warning("The decoder failed with %s: %s", type(error).__name__, error)
        self._failed_at, self.is_failing = max(stop, self._failed_at), True
        self._failures.append(stop)
        return WindowScore(None, reasons.DECODER_FAILED)

    def _signal_fault(self, start: int, stop: int, mask: int) -> str | None:
        if self.blanked and overlaps(start, stop, self.blanked):
            return reasons.BLANKED
        faults = self._history.faults(start, stop)
        return reasons.reason_to_abstain(faults, mask, self._model.channels, self._last_absence)

    def _is_idle(self, start: int, stop: int) -> bool:
        """Whether a window's rhythms are too strong for imagery. Also notes when that has gone on for long."""
        if not self._idle_power:
            return False
        is_idle, hop_s = self._history.power(IDLE_BAND, start, stop) > self._idle_power, self._model.hop_s
        self._idle_s = min(self._idle_s + hop_s, _LONG_IDLE_S) if is_idle else max(self._idle_s - hop_s, 0.0)
        self._is_long_idle = self._idle_s > 0 if self._is_long_idle else self._idle_s == _LONG_IDLE_S
        return is_idle


class _StageScorer:
    """A stage's classifier, bound to the model's filter bank. With a `hop`, its windows end only on hops."""

    def __init__(self, stage: Stage, model: Core, hop: int | None) -> None:
        self.length, self.spoiling = stage.length, quality.faults_that_spoil(stage.classifier.bands)
        self.probe = stage.probe  # only a lab's own classifier has one
        self.scores = stage.classifier.window_scorer(
            model.bands, len(model.channels), stage.length, stage.sharpness, hop
        )
