"""What to expect of questions: held-out trials answer them, under the rules that the Decider follows."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.engine.questions.inquiry import Inquiry
from bci_online.model.model import Core
from bci_online.model.summary import QuestionOutlook
from bci_online.question import DEFAULT_LEAD_S, Question
from bci_online.training.thresholds.stopping import Beliefs

_N_QUESTIONS = 60
_SIZES = (2, 4)


def question_outlooks(model: Core, trials: Sequence[Beliefs]) -> list[QuestionOutlook]:
    """For a yes or no, and for one of four. Without a held-out trial of each class, there are none."""
    by_class = [
        [trial.until(model.round_s).final for trial in trials if trial.label == label]
        for label in range(len(model.classes))
    ]
    return [_outlook(model, by_class, n_options) for n_options in _SIZES] if all(by_class) else []


def _outlook(model: Core, by_class: Sequence[list[FloatArray | None]], n_options: int) -> QuestionOutlook:
    """Each question takes the trials in their recorded order from some point on, so that runs of errors stay runs."""
    options, rng = tuple(map(str, range(n_options))), np.random.default_rng(0)
    question = Question("", options, (1 / n_options,) * n_options, allows_for_worse=True)
    n_right = n_wrong = n_rounds = 0
    for number in range(_N_QUESTIONS):
        starts = [int(rng.integers(len(trials))) for trials in by_class]
        supplies = [cycle(trials[start:] + trials[:start]) for trials, start in zip(by_class, starts, strict=True)]
        inquiry, meant, ending = Inquiry(question, model.round_reliability), number % n_options, None
        while ending is None:
            ending = inquiry.hear(next(supplies[inquiry.assignment[meant]]))
            n_rounds += 1
        n_right += ending.option == options[meant]
        n_wrong += ending.option not in (options[meant], None)
    return QuestionOutlook(
        options=n_options,
        right=n_right / _N_QUESTIONS,
        wrong=n_wrong / _N_QUESTIONS,
        unanswered=(_N_QUESTIONS - n_right - n_wrong) / _N_QUESTIONS,
        seconds=n_rounds * (DEFAULT_LEAD_S + model.round_s) / _N_QUESTIONS,
    )
