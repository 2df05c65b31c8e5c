"""The rules of a question: what each round asks for, and when to stop. Training plays held-out trials through them."""

import math
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.dsp.state import Stateful
from bci_online.engine import reasons
from bci_online.engine.questions.belief import AS_CALIBRATED, PERHAPS_WORSE, Belief
from bci_online.model.reliability import Reliability
from bci_online.question import Question

_MOST_PRIOR = 0.25
_ODDS_OF_NOBODY = 0.03
_ODDS_OF_NOBODY_AT_THE_END = 0.2  # one look needs less margin than a look after every round
_MOST_REPEATS = 4  # spoilt rounds in a row


class Ending(NamedTuple):
    """The `option` that was chosen, or None and the `reason`."""

    option: str | None
    reason: str | None = None


def next_assignment(probabilities: FloatArray, last: IntArray | None, n_classes: int) -> IntArray:
    """Give each option a class (n_options,), such that the classes are about equally likely, which teaches the most.

    The leading option changes its class, or else somebody who does one thing throughout would confirm it.
    """
    order = np.argsort(-probabilities, kind="stable").tolist()
    assignment, shares = np.zeros(len(order), dtype=np.int64), [0.0] * n_classes
    for option in order:
        assignment[option] = emptiest = shares.index(min(shares))
        shares[emptiest] += probabilities[option]
    return assignment if last is None else (assignment + last[order[0]] + 1) % n_classes


class Inquiry(Stateful):
    """One question's course. `assignment` (n_options,) holds the class of each option in the coming round."""

    stored_as = {"belief": "belief", "assignment": "assignment", "n_heard": "_n_heard", "n_repeats": "_n_repeats"}

    def __init__(self, question: Question, reliability: Reliability) -> None:
        self._question, self._n_classes = question, len(reliability.means)
        prior = np.array(question.prior)
        if question.allows_for_worse:
            most_prior = max(_MOST_PRIOR, 1 / (len(prior) + 1))
            self.belief = Belief(prior, reliability, PERHAPS_WORSE, most_prior)
            counted = min(1.0, len(prior) * most_prior)  # the cap must not make anybody look absent
            self._odds_of_nobody = (counted * _ODDS_OF_NOBODY, counted * _ODDS_OF_NOBODY_AT_THE_END)
        else:
            self.belief = Belief(prior, reliability, AS_CALIBRATED, _MOST_PRIOR)
            self._odds_of_nobody = (_ODDS_OF_NOBODY, _ODDS_OF_NOBODY)
        self.assignment = next_assignment(self.belief.probabilities, None, self._n_classes)
        self._most_rounds = round(16 + 6 * math.log2(len(question.options)))
        self._n_heard = self._n_repeats = 0
        self._odds_to_answer = reliability.odds_to_answer

    def hear(self, probabilities: FloatArray | None) -> Ending | None:
        """Take a round's trial (n_classes,), or None if it was spoilt. Returns the ending, if the question is over."""
        if probabilities is None:
            self._n_repeats += 1
            return Ending(None, reasons.TOO_MANY_REPEATS) if self._n_repeats >= _MOST_REPEATS else None
        self._n_heard, self._n_repeats = self._n_heard + 1, 0
        self.belief.update(self.assignment, probabilities)
        by_option, odds = self.belief.probabilities, self.belief.odds_of_following
        if by_option.max() >= self._question.confidence and odds >= self._odds_to_answer:
            return Ending(self._question.options[int(by_option.argmax())])
        is_last = self._n_heard >= self._most_rounds
        least_odds = self._odds_of_nobody[is_last]
        if odds < least_odds and self.belief.best_odds_of_following < least_odds:  # the best are never the lower
            return Ending(None, reasons.NOBODY_ANSWERS)
        if is_last:
            return Ending(None, reasons.TOO_WEAK)
        self.assignment = next_assignment(by_option, self.assignment, self._n_classes)
        return None
