"""The Decider: from scores, cues, questions and controls to events. It knows nothing of signals."""

import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.controls import Controls
from bci_online.dsp.state import Stateful, part_of
from bci_online.engine import reasons
from bci_online.engine.accumulator import Accumulator, command_probabilities
from bci_online.engine.attempts import Attempts
from bci_online.engine.condition import raised_out_of_reach, threshold_in_force
from bci_online.engine.cued_trials import CuedAnswer, CuedTrials, OpenTrial
from bci_online.engine.questions.inquiry import Ending
from bci_online.engine.questions.rounds import Rounds
from bci_online.engine.running_score import RunningScore
from bci_online.engine.steering import Steering
from bci_online.engine.window_scores import Scoring, SlidingScores
from bci_online.engine.yoke import Yoke
from bci_online.errors import BciError, ConflictError, Remedy
from bci_online.events import Choice, CommandKind, Control, Decision, Event, Window
from bci_online.intake.markers import Marker
from bci_online.intake.trials import Began, Ended, Trial, TrialFinder
from bci_online.limits import LATEST_MARKER_S
from bci_online.model.model import Core, Sliding
from bci_online.question import Question

_REACTION_S = 0.5  # after the first whole window since a pause, by when imagery that began earlier has shown
_Hop = tuple[FloatArray | None, bool, list[Event]]  # its window's scores, whether that is idle, and its events


class Decider(Stateful):
    """Whoever drives it brings the `scorer` up to the position that is `due`, and calls `step`.

    With a `yoke`, what it would say of the person is replaced. Faults, holds and pauses act all the same.
    """

    stored_as = {
        "accumulator": "_accumulator",
        "steering": "_steering",
        "finder": "_finder",
        "attempts": "attempts",
        "next_hop": "next_hop",
        "resumed_at": "_resumed_at",
        "asked_until": "_asked_until",
        "question": "_rounds",
        "": "trials",
    }

    def __init__(self, model: Core, scorer: Scoring) -> None:
        self._model, self._scorer, self.controls = model, scorer, Controls()
        self._command_labels = np.array(model.cues.commands, dtype=np.int64)
        self._command_names = [model.classes[label] for label in model.cues.commands]
        self._accumulator = (
            Accumulator(model.sliding.rule, len(self._command_names), model.hop_s) if model.sliding else None
        )
        self._finder, self.trials = TrialFinder(model.cues.rules, scorer.sfreq), CuedTrials(model, scorer)
        self._steering = Steering(model)
        self.yoke: Yoke | None = None
        self._no_axes: str | None = None  # why the model cannot give those that are set
        self.attempts, self.scoreboard = Attempts(model.cues, scorer.sfreq), RunningScore(model.cues, scorer.sfreq)
        self._labels, self._ahead = np.arange(len(model.classes)), deque[_Hop]()  # it is empty between pushes
        self._traces = deque[tuple[range, NDArray[np.void]]](maxlen=round(LATEST_MARKER_S / model.hop_s))
        self.next_hop, self._resumed_at = model.hop, -sys.maxsize
        self._rounds: Rounds | None = None
        self._asked_until = (
            -sys.maxsize
        )  # the sample at which the last question ended; infinitely far while one is open
        self._choices: list[Event] = []  # of questions that were ended from outside, between two steps

    @property
    def due(self) -> int:
        """The position of the next step: a hop, or before it the moment to look at a trial."""
        trial = self.trials.first_due(self.next_hop)
        due = trial.due if trial else self.next_hop
        round_ = self._rounds.trials.first_due(due) if self._rounds else None
        return round_.due if round_ else due

    @property
    def question(self) -> Question | None:
        """The one that is open."""
        return self._rounds.question if self._rounds else None

    @property
    def open_trials(self) -> list[OpenTrial]:
        """Those of cues, and of a question's round."""
        return self.trials.open + (self._rounds.trials.open if self._rounds else [])

    @property
    def paused_until(self) -> int:
        """The sample at which the last pause ended, or one infinitely far ahead during a pause."""
        return sys.maxsize if self.controls.abstains else self._resumed_at

    @property
    def disarmed(self) -> list[str]:
        """The self-paced commands that cannot fire until the user has let go of them."""
        return [self._command_names[index] for index in self._accumulator.disarmed] if self._accumulator else []

    def disarm(self, names: Iterable[str]) -> None:
        """Go on as if these commands had just fired."""
        for name in names:
            if self._accumulator and name in self._command_names:
                self._accumulator.take_as_fired(self._command_names.index(name))

    def set_controls(self, controls: Controls, sample: int) -> None:
        """A pause voids every cue that waits or is under way, and imagery that began before it ends is no command."""
        if controls.abstains:
            self.trials.void_all()
        elif self.controls.abstains:
            self._resumed_at = sample
        if controls.axes != self.controls.axes:
            self._steering.stop(controls)
            self._no_axes = self._model.why_no_axes(controls.axes)
        self.controls = controls
        if controls.paused:
            self.end_question(reasons.PAUSED)

    def ask(self, question: Question, sample: int) -> None:
        """Open a question after that many samples. Its first round is announced at the next hop."""
        if not self._model.answers_cues:
            raise BciError("Questions need a model that answers cues.", Remedy("Train it", "mode", "both"))
        if self._rounds:
            raise ConflictError(f"The question {self._rounds.question.id} is open. Wait for its choice, or cancel it.")
        self._rounds, self._asked_until = Rounds(question, self._model, self._scorer, sample), sys.maxsize
        if self.controls.paused:
            self.end_question(reasons.PAUSED)

    def end_question(self, reason: str) -> None:
        """End the open question, if there is one, without an option. `take_choices` then gives its event."""
        if self._rounds:
            self._choices += self._closed(self._rounds.choice(self._scorer.end, Ending(None, reason)))

    def take_choices(self) -> list[Event]:
        choices, self._choices = self._choices, []
        return choices

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._rounds = None
        super().restore_state(state)
        if of_question := part_of(state, "question"):
            self._rounds = Rounds.restored(of_question, self._model, self._scorer)

    def take_over(self, old: "Decider") -> None:
        """Go on from a Decider for the same classes, which is between trials."""
        self.controls, self.scoreboard, self._resumed_at = old.controls, old.scoreboard, old._resumed_at
        self._asked_until, self._choices, self.yoke = old._asked_until, old._choices, old.yoke
        self._finder.restore_state(old._finder.saved_state())
        self.attempts.restore_state(old.attempts.saved_state())
        self._steering.restore_state(old._steering.saved_state())
        self._no_axes = self._model.why_no_axes(self.controls.axes)
        self.disarm(old.disarmed)

    def mark(self, marker: Marker) -> None:
        self.scoreboard.mark(marker)
        for boundary in self._finder.follow(marker):
            self.plan(boundary)

    def plan(self, boundary: Began | Ended) -> None:
        self.attempts.note(boundary)
        self.trials.plan(boundary)
        if self.yoke and isinstance(boundary, Began):
            answer = self.yoke.begin(boundary.sample, self._model.classes[boundary.label], self.controls.practising)
            self.trials.fix_end(boundary.sample, answer.after_s)

    def take_back(self, position: int) -> None:
        """The signal from here on has turned out to be blanked, so the evidence forgets it."""
        earliest = max(position + 1, self.next_hop - self._model.hop * (self._traces.maxlen or 0))
        spoilt = [trace[row] for stops, trace in self._traces for row, stop in enumerate(stops) if stop >= earliest]
        if self._accumulator and spoilt:
            self._accumulator.go_back(spoilt[0])

    def step(self) -> list[Event]:
        trial, rounds = self.trials.first_due(self.next_hop), self._rounds
        if rounds and (round_ := rounds.trials.first_due(trial.due if trial else self.next_hop)):
            return self._look_at_round(rounds, round_)
        if trial:
            return self._announce(self.trials.look_at(trial, self.paused_until))
        stop = self.next_hop
        self.next_hop += self._model.hop
        events = self._hop(stop)
        if rounds and (held := self._scorer.condition(self.controls.trust_signal).held):
            return events + self._closed(rounds.choice(stop, Ending(None, held)))
        return [*events, rounds.announce(stop)] if rounds and not rounds.n_rounds else events

    def interrupt(self, sample: int) -> list[Event]:
        """End the trials that have begun and any question, since the signal breaks off before this sample."""
        self.end_question(reasons.SIGNAL_LOST)
        return self.take_choices() + self._announce(self.trials.interrupt(sample, self.paused_until))

    def shed(self) -> list[Event]:
        """Give up the newest trials beyond the limit."""
        return self._announce(self.trials.shed())

    def _hop(self, stop: int) -> list[Event]:
        sliding = self._model.sliding_windows
        if sliding is None or stop < sliding.stage.length:
            return self._steer(None, range(stop, stop + 1))[0]
        if not self._ahead:
            self._ahead += self._hear_block(sliding, stop)
        scores, is_idle, events = self._ahead.popleft()
        self.trials.hear(stop, None if self.controls.abstains else scores, is_idle)
        if self._rounds:
            self._rounds.trials.hear(stop, scores)
        return events

    def _hear_block(self, sliding: Sliding, stop: int) -> Iterator[_Hop]:
        """The hops from this one on that the scorer has at hand. Just one, while answers can change what follows."""
        scorer, hop, commands_from = self._scorer, self._model.hop, max(self.paused_until, self._asked_until)
        is_old = scorer.sample(stop - sliding.stage.length) - _REACTION_S * scorer.sfreq < commands_from
        windows = scorer.sliding_scores(stop, 1 if is_old or self.yoke else sys.maxsize)
        if self.controls.trust_signal:
            windows.is_idle[:] = False
        stops = range(stop, stop + hop * len(windows.faults), hop)
        events = self._steer(windows, stops)
        if self._accumulator:
            for of_hop, first in zip(events, self._accumulate(self._accumulator, windows, stops, is_old), strict=True):
                of_hop[:0] = first
        scores = (None if fault else row for row, fault in zip(windows.scores, windows.faults, strict=True))
        return zip(scores, windows.is_idle.tolist(), events, strict=True)

    def _steer(self, windows: SlidingScores | None, stops: range) -> list[list[Event]]:
        """Each hop's `control` event, if there are axes. They are 0 whenever no command could pass."""
        controls, scorer = self.controls, self._scorer
        if controls.axes is None:
            return [[] for _ in stops]
        condition = scorer.condition(controls.trust_signal)
        held = condition.held or raised_out_of_reach(self._model, controls, condition)
        before_faults = reasons.PAUSED if controls.paused else f"held: {self._no_axes}" if self._no_axes else held
        after_faults = reasons.PRACTISING if controls.practising else reasons.ASKING if self._rounds else None
        if windows is None or before_faults or after_faults:
            values = [self._steering.stop(controls) for _ in stops]
        else:
            values = self._steering.hear(windows, controls)
        faults = windows.faults if windows else [reasons.FILLING]
        causes = (before_faults or fault or after_faults for fault in faults)
        return [
            [Control(sample=scorer.sample(stop), timestamp=scorer.timestamp(stop), values=own, reason=reason)]
            for stop, own, reason in zip(stops, values, causes, strict=True)
        ]

    def _look_at_round(self, rounds: Rounds, trial: OpenTrial) -> list[Event]:
        for _, stop, probabilities, fault, _ in rounds.trials.look_at(trial, self.paused_until):
            event = rounds.hear(stop, probabilities, fault)
            return self._closed(event) if isinstance(event, Choice) else [event]
        return []

    def _closed(self, choice: Choice) -> list[Event]:
        self._rounds, self._asked_until = None, choice.sample
        return [choice]

    def _accumulate(
        self, accumulator: Accumulator, windows: SlidingScores, stops: range, is_old: bool
    ) -> Iterator[list[Event]]:
        """Add windows to the evidence. Gives each one's event, and a decision if a command fires.

        Evidence is followed through a pause or a question, so that imagery which outlasts it is known to be old.
        """
        controls, scorer, names = self.controls, self._scorer, self._command_names
        condition = scorer.condition(controls.trust_signal)
        support = command_probabilities(windows.scores, accumulator.contrast, self._command_labels)
        if condition.held:
            support[:] = np.nan
        if is_old:
            accumulator.disarm_all()
        trace = accumulator.new_trace(len(stops))
        commands = accumulator.process(support, controls.threshold, condition.threshold_raise, windows.is_idle, trace)
        self._traces.append((stops, trace))
        rows = command_probabilities(windows.scores, 1.0, self._labels).tolist()
        hops = zip(stops, windows.faults, rows, trace["evidence"][1:].tolist(), commands.tolist(), strict=True)
        for number, (stop, fault, row, evidence, command) in enumerate(hops, 1):
            # Filling a channel in makes the filters ring, which would pass for an artefact on it.
            is_explained = fault and condition.held and condition.without and fault.startswith("artefact:")
            reason = (None if is_explained else fault) or (reasons.PAUSED if controls.abstains else condition.held)
            rising_s = float(trace["hops_rising"][number, command]) * self._model.hop_s if command >= 0 else 0.0
            fired = (names[command], rising_s) if command >= 0 else None
            if self.yoke:
                shown = self.yoke.hop(scorer.sample(stop))
                threshold, row = threshold_in_force(self._model, controls, condition) or 1, shown.probabilities.tolist()
                evidence = np.minimum(1, threshold * shown.shares[self._command_labels]).tolist()
                fired = shown.command[1:] if shown.command and threshold < 1 and not (reason or is_old) else None
            verdict = self._verdict(stop, None if reason else row, reason)
            event = Window(
                **verdict, evidence=dict(zip(names, [0.0] * len(names) if reason else evidence, strict=True))
            )
            if fired and not (controls.practising or self._rounds):
                yield [event, self._decision(verdict | {"label": fired[0]}, None, fired[1])]
            else:
                yield [event]

    def _announce(self, answers: Iterable[CuedAnswer]) -> list[Event]:
        events: list[Event] = []
        for trial, stop, probabilities, reason, is_at_rest in answers:
            if trial.cue_sample < self._asked_until:  # the person was following the rounds, and not this cue
                probabilities, reason = None, reasons.DURING_QUESTION
            floor, doubt = self._model.floor_under(self.controls), None
            if self.yoke and probabilities is not None:
                probabilities, doubt = self.yoke.answer(trial.cue_sample)
                reason = reasons.SPOILT if probabilities is None else None
            elif self.yoke and reason in reasons.CUT_OFF:
                self.yoke.give_back(trial.cue_sample)
            verdict = self._verdict(stop, None if probabilities is None else probabilities.tolist(), reason)
            seconds = (verdict["sample"] - trial.cue_sample) / self._scorer.sfreq
            if floor >= 1 or (not self.yoke and max(verdict["probabilities"].values()) < floor):
                doubt = reasons.BELOW_FLOOR
            elif floor and is_at_rest and not self.yoke:
                doubt = reasons.LOOKS_IDLE
            events.append(self._decision(verdict, trial, seconds, doubt))
            if reason == reasons.DURING_QUESTION:
                continue
            if reason in reasons.CUT_OFF:
                self.scoreboard.add_cut_off()
            else:
                cued = self.attempts.latest(trial.cue_sample)
                label = None if probabilities is None else int(probabilities.argmax())
                self.scoreboard.count(Trial(trial.cue_sample, cued.stop if cued else stop, trial.label), label, seconds)
            events.append(self.scoreboard.metrics())
        return events

    def _verdict(self, stop: int, probabilities: list[float] | None, reason: str | None) -> dict[str, Any]:
        """The fields that windows and decisions share. A score for doing nothing is left out."""
        classes = self._model.classes
        values = [1.0] * len(classes) if probabilities is None else probabilities[: len(classes)]
        total = sum(values) or 1.0
        return {
            "sample": self._scorer.sample(stop),
            "timestamp": self._scorer.timestamp(stop),
            "label": None if probabilities is None else classes[values.index(max(values))],
            "probabilities": {name: value / total for name, value in zip(classes, values, strict=True)},
            "reason": reason,
        }

    def _decision(
        self, verdict: dict[str, Any], trial: OpenTrial | None, seconds: float, doubt: str | None = None
    ) -> Decision:
        """An answer to a `trial`, or without one, a self-paced command. `doubt` says why it is not sure enough."""
        controls, label = self.controls, verdict["label"]
        kind: CommandKind = "cued" if trial else "self_paced"
        causes = (
            label not in self._command_names and reasons.REST,
            kind != controls.commands and reasons.OTHER_KIND,
            controls.practising and reasons.PRACTISING,
            self._scorer.condition(controls.trust_signal).held,
            doubt,
        )
        withheld = next((cause for cause in causes if cause), None)
        return Decision(
            **verdict,
            kind=kind,
            cue=self._model.classes[trial.label] if trial else None,
            decision_time_s=seconds,
            command=withheld is None,
            withheld=label and withheld,
            attempt=self.attempts.around(verdict["sample"], trial.cue_sample if trial else None),
        )
