"""The one path from samples to decisions, live and offline alike: a Scorer that feeds a Decider."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike, NDArray

from bci_online.controls import Controls
from bci_online.dsp.state import State
from bci_online.engine import reasons
from bci_online.engine.condition import Condition, raised_out_of_reach, switched_off, threshold_in_force
from bci_online.engine.decider import Decider
from bci_online.engine.running_score import RunningScore
from bci_online.engine.scorer import Scorer
from bci_online.events import CommandKind, Event, command_kind
from bci_online.intake.blanking import Blank, blank_rules
from bci_online.intake.markers import Marker, marker_text
from bci_online.model.model import Core
from bci_online.model.storage import load_model
from bci_online.question import DEFAULT_CONFIDENCE, DEFAULT_LEAD_S, Prior, checked_question


def _control(name: str) -> Any:
    """One field of the engine's `controls`, as an attribute that can be read and set."""

    def change(engine: "Engine", value: Any) -> None:
        engine.controls = replace(engine.controls, **{name: value})

    return property(lambda engine: getattr(engine.controls, name), change)


class Engine:
    """Samples and markers in, events out. The events do not depend on how the samples were chunked.

    `model` may be the path of its file. `sfreq` and `channels` describe the source, and default to the calibration's.
    `adapt` overrides the model's choice of whether to follow drift. `paused`, `threshold`, `commands`, `floor`,
    `practising`, `trim` and `trusts_signal` can be set at any time, and mean what they do in `Controls`.
    `blank`, as in `stim:2`, names markers from which the signal is not used, besides the model's and `stimulation`.
    """

    paused, commands, practising, trim = map(_control, ("paused", "commands", "practising", "trim"))
    trusts_signal = _control("trust_signal")

    def __init__(
        self,
        model: Core | str | os.PathLike[str],
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        *,
        adapt: bool | None = None,
        commands: CommandKind = "self_paced",
        axes: str | None = None,
        blank: Blank = None,
    ) -> None:
        self.model = load_model(model) if isinstance(model, str | os.PathLike) else model
        self.sfreq = self.model.source_sfreq if sfreq is None else sfreq
        self.adapt = self.model.adapt if adapt is None else adapt
        self.scorer = Scorer(self.model, self.sfreq, channels, self.adapt)
        self.scorer.blanks.rules += blank_rules(blank)
        self.decider = Decider(self.model, self.scorer)
        self.controls, self._seq, self._n_asked = Controls(commands=command_kind(commands)), 0, 0
        self.axes = axes
        self.each_second: Callable[[Condition], None] = lambda condition: None  # called with each `quality` event

    @property
    def n_samples(self) -> int:
        """How many source samples have been pushed."""
        return self.scorer.n_samples

    @property
    def controls(self) -> Controls:
        return self.decider.controls

    @controls.setter
    def controls(self, controls: Controls) -> None:
        self.decider.set_controls(controls, self.n_samples)

    @property
    def threshold(self) -> float | None:
        """The evidence at which a self-paced command fires. It can be set; 1 means never."""
        return self.model.threshold_under(self.controls)

    @threshold.setter
    def threshold(self, value: float) -> None:
        self.model.check_has_threshold()
        self.controls = replace(self.controls, threshold=value)

    @property
    def axes(self) -> str | None:
        """As in `x=left:right,y=grasp`. While they are set, every hop gives a `control` event."""
        return self.controls.axes

    @axes.setter
    def axes(self, text: str | None) -> None:
        self.model.check_axes(text)
        self.controls = replace(self.controls, axes=text)

    @property
    def floor(self) -> float:
        """The probability below which an answer to a cue is no command. It can be set."""
        return self.model.floor_under(self.controls)

    @floor.setter
    def floor(self, value: float) -> None:
        self.controls = replace(self.controls, floor=value)

    @property
    def condition(self) -> Condition:
        """Which channels are being done without, and whether the electrodes and the set-up allow commands."""
        found = self.scorer.condition(self.controls.trust_signal)
        spoilt = (fault := self.scorer.lasting_fault) and f"held: no window can be used ({fault})"
        return found._replace(held=found.held or raised_out_of_reach(self.model, self.controls, found) or spoilt)

    @property
    def threshold_in_force(self) -> float | None:
        """`threshold`, with the raise for any electrodes that have failed."""
        return threshold_in_force(self.model, self.controls, self.condition)

    @property
    def held(self) -> str | None:
        """Why no command is possible now, or None.

        A cause that needs mending comes first, and starts with `held:`. The others start with `paused:`,
        `practising:` or `question:`.
        """
        controls = self.controls
        causes = (
            self.condition.held,
            switched_off(self.model, controls),
            controls.paused and reasons.PAUSED,
            controls.practising and reasons.PRACTISING,
            self.decider.question and reasons.ASKING,
        )
        return next((cause for cause in causes if cause), None)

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
        scorer, decider = self.scorer, self.decider
        scorer.add(samples, timestamps)
        events = decider.take_choices()
        for given in markers:
            marker = Marker(int(given[0]), marker_text(given[1]), *given[2:3])
            if (spoilt_from := scorer.blank(marker)) is not None:
                decider.take_back(spoilt_from)
            decider.mark(marker)
        while scorer.advance_to(due := decider.due):
            is_hop = due == decider.next_hop
            events += decider.step()
            if is_hop and (quality := scorer.finish_hop(due)):
                events += quality
                self.each_second(self.condition)
        return self._numbered(events + decider.shed())

    def ask(
        self,
        options: Sequence[str],
        prior: Prior | None = None,
        confidence: float = DEFAULT_CONFIDENCE,
        *,
        lead_s: float = DEFAULT_LEAD_S,
    ) -> str:
        """Open a question, and return its id. `push` then gives its `round` events, and exactly one `choice`.

        `prior` weighs the options, by name or in order. `lead_s` is the person's time to read each round.
        """
        question = checked_question(f"q{self._n_asked + 1}", options, prior, confidence, lead_s)
        self.decider.ask(question, self.n_samples)
        self._n_asked += 1
        return question.id

    def cancel(self) -> None:
        """End the open question, if there is one. The next `push` gives its `choice`."""
        self.decider.end_question(reasons.CANCELLED)

    def interrupt(self) -> list[Event]:
        """Say that samples were lost here, or that the stream has ended. Cues and questions end unanswered."""
        self.scorer.interrupt()
        return self._numbered(self.decider.interrupt(self.n_samples))

    def reset_adaptation(self) -> None:
        """Forget the drift learnt so far, as after the cap was moved."""
        self.scorer.reset_adaptation()

    def reset_metrics(self) -> None:
        """Count accuracy and ITR from the next trial on."""
        self.decider.scoreboard = RunningScore(self.model.cues, self.sfreq)

    def idle(self) -> None:
        """Do now the upkeep that would delay the next event. Calling this never changes an event."""
        self.scorer.idle()

    def take_over(self, old: "Engine") -> None:
        """Go on from an engine for the same classes, which is between trials and has had the same samples."""
        self.decider.take_over(old.decider)
        self._seq, self._n_asked = old._seq, old._n_asked

    def saved_state(self) -> State:
        """All that a new engine needs to carry on from here, apart from its controls and running scores.

        To keep that small, both give up the signal that only a cue which has yet to arrive could ask for.
        """
        self.scorer.forget_unneeded([trial.start for trial in self.decider.open_trials])
        return self.scorer.saved_state() | self.decider.saved_state()

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.scorer.restore_state(state)
        self.decider.restore_state(state)
        if not 0 <= self.decider.next_hop - self.scorer.end <= self.model.hop:
            raise ValueError("the stored counts of samples disagree")

    def _numbered(self, events: list[Event]) -> list[Event]:
        for event in events:
            self._seq += 1
            event.seq = self._seq
        return events
