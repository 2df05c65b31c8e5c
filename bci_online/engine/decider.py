"""The Decider: from scores, cues, questions and controls to events. It knows nothing of signals."""

import sys
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.controls import Controls
from bci_online.decoders.classifier import softmax_of_one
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
from bci_online.engine.window_scores import Scoring, WindowScore
from bci_online.engine.yoke import Yoke
from bci_online.errors import BciError, ConflictError, Remedy
from bci_online.events import Choice, CommandKind, Control, Decision, Event, Window
from bci_online.intake.markers import Marker
from bci_online.intake.trials import Began, Ended, Trial, TrialFinder
from bci_online.limits import LATEST_MARKER_S
from bci_online.model.model import Core, Sliding
from bci_online.question import Question

_REACTION_S = 0.5  # after the first whole window since a pause, by when imagery that began earlier has shown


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
        self._snapshots = deque[tuple[int, NDArray[np.void]]](maxlen=round(LATEST_MARKER_S / model.hop_s))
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
        spoilt = [snapshot for stop, snapshot in self._snapshots if stop > position]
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
            return self._steer(WindowScore(None, reasons.FILLING), False, stop)
        window = self._scorer.sliding_score(stop)
        is_idle = window.is_idle and not self.controls.trust_signal
        self.trials.hear(stop, None if self.controls.abstains else window.scores, is_idle)
        if self._rounds:
            self._rounds.trials.hear(stop, window.scores)
        events = self._accumulate(self._accumulator, sliding, window, stop) if self._accumulator else []
        return events + self._steer(window, is_idle, stop)

    def _steer(self, window: WindowScore, is_idle: bool, stop: int) -> list[Event]:
        """The `control` event, if there are axes. They are 0 whenever no command could pass."""
        controls, scorer = self.controls, self._scorer
        if controls.axes is None:
            return []
        condition = scorer.condition(controls.trust_signal)
        causes = (
            controls.paused and reasons.PAUSED,
            self._no_axes and f"held: {self._no_axes}",
            condition.held or raised_out_of_reach(self._model, controls, condition),
            window.fault,
            controls.practising and reasons.PRACTISING,
            self._rounds and reasons.ASKING,
        )
        reason = next((cause for cause in causes if cause), None)
        scores = window.scores if window.steady is None else window.steady
        values = (
            self._steering.stop(controls)
            if reason or scores is None
            else self._steering.hear(scores, is_idle, controls)
        )
        return [Control(sample=scorer.sample(stop), timestamp=scorer.timestamp(stop), values=values, reason=reason)]

    def _look_at_round(self, rounds: Rounds, trial: OpenTrial) -> list[Event]:
        for _, stop, probabilities, fault, _ in rounds.trials.look_at(trial, self.paused_until):
            event = rounds.hear(stop, probabilities, fault)
            return self._closed(event) if isinstance(event, Choice) else [event]
        return []

    def _closed(self, choice: Choice) -> list[Event]:
        self._rounds, self._asked_until = None, choice.sample
        return [choice]

    def _accumulate(self, accumulator: Accumulator, sliding: Sliding, window: WindowScore, stop: int) -> list[Event]:
        """Add a window to the evidence. Returns its event, and a decision if a command fires.

        Evidence is followed through a pause or a question, so that imagery which outlasts it is known to be old.
        """
        controls, scorer = self.controls, self._scorer
        condition = scorer.condition(controls.trust_signal)
        if window.scores is None or condition.held:
            support = np.full((1, len(self._command_names)), np.nan)
        else:
            support = command_probabilities(window.scores[None], sliding.rule.contrast, self._command_labels)
        commands_from = max(self.paused_until, self._asked_until)
        if is_old := scorer.sample(stop - sliding.stage.length) - _REACTION_S * scorer.sfreq < commands_from:
            accumulator.disarm_all()
        is_idle = np.array([window.is_idle and not controls.trust_signal])
        self._snapshots.append((stop, accumulator.snapshot()))
        command = int(accumulator.process(support, controls.threshold, condition.threshold_raise, is_idle)[0])

        # Filling a channel in makes the filters ring, which would pass for an artefact on it.
        is_explained = condition.held and condition.without and (window.fault or "").startswith("artefact:")
        reason = (None if is_explained else window.fault) or (reasons.PAUSED if controls.abstains else condition.held)
        probabilities = None if window.scores is None or reason else softmax_of_one(window.scores, 1.0)
        evidence = accumulator.evidence
        fired = (self._command_names[command], accumulator.rising_s(command)) if command >= 0 else None
        if self.yoke:
            shown, threshold = (
                self.yoke.hop(scorer.sample(stop)),
                threshold_in_force(self._model, controls, condition) or 1,
            )
            probabilities = None if probabilities is None else shown.probabilities
            evidence = np.minimum(1, threshold * shown.shares[self._command_labels]).tolist()
            fired = shown.command[1:] if shown.command and threshold < 1 and not (reason or is_old) else None
        verdict = self._verdict(stop, probabilities, reason)
        evidence = [0.0] * len(evidence) if reason else evidence
        event = Window(**verdict, evidence=dict(zip(self._command_names, evidence, strict=True)))
        if not fired or controls.practising or self._rounds:
            return [event]
        verdict["label"], rising_s = fired
        return [event, self._decision(verdict, None, rising_s)]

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
            verdict = self._verdict(stop, probabilities, reason)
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

    def _verdict(self, stop: int, probabilities: FloatArray | None, reason: str | None) -> dict[str, Any]:
        """The fields that windows and decisions share. A score for doing nothing is left out."""
        classes = self._model.classes
        values = [1.0] * len(classes) if probabilities is None else probabilities[: len(classes)].tolist()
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
