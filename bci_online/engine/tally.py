"""Scoring a Decider's events against what the person was asked to do. `evaluate` and the estimate both use this."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bci_online.axes import parse_axes
from bci_online.engine import reasons
from bci_online.engine.axis_tally import AxisTally
from bci_online.engine.metrics import Attempt, CommandScore, Scoreboard, share_interval
from bci_online.events import Control, Decision, Event, Metrics, Verdict, Window
from bci_online.intake.trials import CUE_RESPONSE_S, Trial
from bci_online.model.model import Core
from bci_online.model.summary import AxisFigures


class Truth(NamedTuple):
    """What a run asked of the person, in samples at `sfreq`, between the samples `start` and `stop`.

    Answers to cues at the samples `left_out` do not count, and nor do commands in the spans `ignored`.
    With `was_live`, such answers are still passed on, since a session has sent them. The trials that
    are `broken` are counted apart, as are those that a session's pause cut off.
    """

    sfreq: float
    start: int
    stop: int
    trials: Sequence[Trial]
    ignored: Sequence[tuple[int, int]] = ()
    left_out: Sequence[int] = ()
    was_live: bool = False
    broken: Sequence[Trial] = ()

    def cuts_off(self, reason: str | None) -> bool:
        """Whether a trial that ends for this reason is not counted. In a file, a break is known from `broken`."""
        return reason == reasons.BLANKED or (self.was_live and reason in reasons.CUT_OFF)

    def add_commands(self, issued: Iterable[tuple[float, int]], commands: Sequence[int], total: CommandScore) -> None:
        """Score commands, each a time in seconds and a class. `commands` are the classes that ask for one."""
        sfreq = self.sfreq
        attempts = [
            Attempt(trial.start / sfreq, trial.stop / sfreq, trial.label)
            for trial in self.trials
            if trial.label in commands
        ]
        ignored_s = [(start / sfreq, stop / sfreq) for start, stop in self.ignored]
        total.add_run(issued, attempts, self.start / sfreq, self.stop / sfreq, ignored_s)


class Tally:
    """Totals over one run after another: answers to cues, self-paced commands, and windows of imagery."""

    def __init__(self, model: Core, axes: str | None = None) -> None:
        self._model = model
        self._axes = {axis.name: AxisTally(axis, model.cues) for axis in parse_axes(axes)}
        self.board, self.commands = Scoreboard(len(model.classes)), CommandScore()
        self._n_windows = self._n_right_windows = 0

    @property
    def window_accuracy(self) -> float | None:
        return self._n_right_windows / self._n_windows if self._n_windows else None

    def axis_figures(self) -> list[AxisFigures]:
        return [tally.result() for tally in self._axes.values()]

    def cued_figures(self) -> dict[str, Any]:
        """The fields that an estimate and an evaluation share. There must have been a trial."""
        metrics = self.board.metrics()
        return metrics.model_dump(exclude={"seq", "sent_s", "type", "not_counted"}) | {
            "confusion": self.board.confusion,
            "decision_time_s": self.board.decision_time_s,
            "accuracy_interval": share_interval(metrics.accuracy, metrics.trials),
        }

    def follow(self, events: Iterable[Event], truth: Truth, first_sample: int = 0) -> Iterator[Event]:
        """Pass on a run's events, with `metrics` over all runs so far. The events count from `first_sample`."""
        model, sfreq, issued = self._model, truth.sfreq, []
        window_s = model.sliding.stage.length / model.sfreq if model.sliding else 0.0
        first_stops_s = np.array([trial.start / sfreq + CUE_RESPONSE_S + window_s for trial in truth.trials])
        controls: list[Control] = []
        self.board.new_run()
        for event in events:
            now_s = (event.sample - first_sample) / sfreq if isinstance(event, Verdict) else 0.0
            if isinstance(event, Window):
                n_begun = int(first_stops_s.searchsorted(now_s + 1e-9))
                if n_begun and now_s <= (trial := truth.trials[n_begun - 1]).stop / sfreq + 1e-9:
                    self._n_windows += 1
                    self._n_right_windows += event.label == model.classes[trial.label]
                yield event
            elif isinstance(event, Control):
                controls.append(event)
                yield event
            elif isinstance(event, Decision) and event.cue is not None:
                yield from self._score_answer(event, event.cue, now_s - event.decision_time_s, truth)
            elif not isinstance(event, Metrics):
                if isinstance(event, Decision) and event.label is not None:
                    issued.append((now_s, model.classes.index(event.label)))
                yield event
        truth.add_commands(issued, model.cues.commands, self.commands)
        samples = np.array([control.sample - first_sample for control in controls], dtype=np.float64)
        unknown = [*truth.ignored, *((trial.start, trial.stop) for trial in truth.broken)]
        for name, tally in self._axes.items() if controls else ():
            values = np.array([control.values.get(name, 0.0) for control in controls])
            tally.add_run(samples, values, truth.trials, unknown, sfreq)

    def _score_answer(self, decision: Decision, cue: str, cue_s: float, truth: Truth) -> list[Event]:
        cue_sample = round(cue_s * truth.sfreq)
        was_before = truth.was_live and cue_sample < 0  # the session was running when the recording began
        if was_before or cue_sample in truth.left_out or decision.reason == reasons.DURING_QUESTION:
            self.board.new_run()
            return [decision] if truth.was_live else []
        is_broken = any(trial.start == cue_sample for trial in truth.broken)
        if is_broken or truth.cuts_off(decision.reason):
            self.board.add_cut_off()
            return [decision, self.board.metrics()]
        classes = self._model.classes
        answer = None if decision.label is None else classes.index(decision.label)
        self.board.add(classes.index(cue), answer, cue_s, decision.decision_time_s)
        return [decision, self.board.metrics()]
