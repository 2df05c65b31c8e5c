"""A question under way: its rounds in time, and its events."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from bci_online.arrays import FloatArray
from bci_online.dsp.state import State, Stateful
from bci_online.engine import reasons
from bci_online.engine.cued_trials import CuedTrials
from bci_online.engine.questions.inquiry import Ending, Inquiry
from bci_online.engine.window_scores import Scoring
from bci_online.events import Choice, Round
from bci_online.intake.trials import Began
from bci_online.model.model import Core
from bci_online.question import Question

_QUESTION = TypeAdapter(Question)


class Rounds(Stateful):
    """Runs a question's rounds. Each is a fixed-length trial, kept apart from cued ones so that it is never scored."""

    stored_as = {"inquiry": "_inquiry", "rounds": "trials", "n_rounds": "n_rounds", "asked_at": "_asked_at"}

    def __init__(self, question: Question, model: Core, scorer: Scoring, sample: int) -> None:
        self.question, self._model, self._scorer = question, model, scorer
        cued = model.cued and replace(model.cued, confidence=1.0)
        length = round(model.round_s * model.sfreq)
        gathering = model.gathering and replace(model.gathering, confidence=1.0, longest=length)
        self.trials = CuedTrials(replace(model, cued=cued, gathering=gathering), scorer)
        self._inquiry = Inquiry(question, model.round_reliability)
        self.n_rounds, self._asked_at = 0, sample

    @classmethod
    def restored(cls, state: Mapping[str, NDArray[Any]], model: Core, scorer: Scoring) -> "Rounds":
        rounds = cls(_QUESTION.validate_json(state["asked"].tobytes()), model, scorer, 0)
        rounds.restore_state(state)
        return rounds

    def saved_state(self) -> State:
        return super().saved_state() | {"asked": np.frombuffer(_QUESTION.dump_json(self.question), np.uint8)}

    def announce(self, stop: int) -> Round:
        """Plan the next round at the position `stop`."""
        scorer, options = self._scorer, self.question.options
        now, lead = scorer.sample(stop), math.ceil(self.question.lead_s * scorer.sfreq)
        self.trials.plan(Began(now + lead, 0, None))
        self.n_rounds += 1
        classes = [self._model.classes[label] for label in self._inquiry.assignment.tolist()]
        return Round(
            question=self.question.id,
            number=self.n_rounds,
            start_sample=now + lead,
            timestamp=scorer.timestamp(stop) + (lead + 1) / scorer.sfreq,
            starts_in_s=lead / scorer.sfreq,
            duration_s=self._model.round_s,
            assignment=dict(zip(options, classes, strict=True)),
            probabilities=dict(zip(options, self._inquiry.belief.probabilities.tolist(), strict=True)),
        )

    def hear(self, stop: int, probabilities: FloatArray | None, fault: str | None) -> Round | Choice:
        """Take the round that ends at `stop`: its probabilities (n_classes,), or the fault that spoilt it."""
        ending = self._inquiry.hear(probabilities)
        if ending and fault:
            ending = Ending(None, fault if fault.startswith(reasons.NO_SIGNAL) else ending.reason)
        return self.choice(stop, ending) if ending else self.announce(stop)

    def choice(self, stop: int, ending: Ending) -> Choice:
        sample = self._scorer.sample(stop)
        return Choice(
            question=self.question.id,
            option=ending.option,
            reason=ending.reason,
            rounds=self.n_rounds,
            seconds=max(0, sample - self._asked_at) / self._scorer.sfreq,
            confidence=min(1.0, float(self._inquiry.belief.probabilities.max())),
            sample=sample,
            timestamp=self._scorer.timestamp(stop),
        )
