"""What the rounds so far say about which option is meant, and about whether anybody follows them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.dsp.state import Stateful
from bci_online.model.reliability import Reliability

_BIAS_VARIANCE = 0.25  # of a lean that lasts through a question, against a trial's own variance of 1
_FURTHEST = 2.5  # standard deviations beyond the outermost class, past which a trial counts no more
_STEADY = -2  # the first hypothesis after those of the options


class Form(NamedTuple):
    """How well a person may be doing, and how `likely` that is beforehand.

    The `distance` between the classes and the `scatter` of each are shares of the calibration's. `lapses` is the share
    of rounds in which another class comes out.
    """

    likely: float
    distance: float = 1.0
    scatter: float = 1.0
    lapses: float = 0.0


AS_CALIBRATED = (Form(1.0),)
# The last two are both 10 to 15 points less accurate: by fainter scores, and by some rounds that go quite wrong.
PERHAPS_WORSE = (Form(0.6), Form(0.2, distance=0.5, scatter=0.8), Form(0.2, lapses=0.15))


class Belief(Stateful):
    """Weighs hypotheses: one for each option, then that the person stays in one state, then that they answer at random.

    Each is weighed in each of the `forms`, and the arrays have a row for each pair, form after form.

    Errors come in runs, so each hypothesis allows for a lasting bias of its own, which a Kalman filter follows. Rounds
    that lean the same way therefore count for less and less, and only a change of class gives fresh evidence.
    """

    stored_as = {"log_likelihoods": "_log_likelihoods", "bias": "_bias", "bias_variance": "_bias_variance"}

    def __init__(self, prior: FloatArray, reliability: Reliability, forms: Sequence[Form], most_prior: float) -> None:
        self._log_most_prior = np.log(most_prior)
        self._reliability, self._log_prior = reliability, np.log(np.maximum(prior, 1e-300))
        means, n_hypotheses = reliability.means, len(prior) + 2
        likely, distance, scatter, _ = np.array(forms).T
        self._lapses = tuple(form.lapses for form in forms)
        is_steady = np.tile(np.arange(n_hypotheses) == len(prior), len(forms))
        self._log_likely = np.log(likely)[:, None]
        self._means = np.where(is_steady, 0, distance.repeat(n_hypotheses))[:, None, None] * means
        self._trial_variance = scatter.repeat(n_hypotheses)[:, None] ** 2
        of_a_state = np.maximum(np.mean(means**2, axis=0), _BIAS_VARIANCE)
        self._bias_variance = np.where(is_steady[:, None], of_a_state, _BIAS_VARIANCE)
        self._log_likelihoods, self._bias = np.zeros(len(is_steady)), np.zeros_like(self._bias_variance)
        self._reach = np.abs(means).max(axis=0) + _FURTHEST

    @property
    def probabilities(self) -> FloatArray:
        """Of each option (n_options,), if the person follows the rounds."""
        log_posterior = self._log_prior + self._over_forms[:_STEADY]
        return np.asarray(np.exp(log_posterior - np.logaddexp.reduce(log_posterior)))

    @property
    def odds_of_following(self) -> float:
        """How many times better the options explain the rounds than the better case of nobody following.

        A prior counts for `most_prior` at most here, since it says nothing about whether anybody is there.
        """
        return self._odds(self._over_forms, self._log_prior)

    @property
    def best_odds_of_following(self) -> float:
        """The same in whichever form fits best, with the prior or without.

        So nobody is taken for absent who does worse than in the calibration, or means an unlikely option.
        """
        all_alike = np.full_like(self._log_prior, -np.log(len(self._log_prior)))
        return max(self._odds(self._by_form, log_prior) for log_prior in (self._log_prior, all_alike))

    @property
    def _by_form(self) -> FloatArray:
        return self._log_likelihoods.reshape(len(self._log_likely), -1)

    @property
    def _over_forms(self) -> FloatArray:
        return np.asarray(np.logaddexp.reduce(self._log_likely + self._by_form))

    def _odds(self, log_likelihoods: FloatArray, log_prior: FloatArray) -> float:
        """For the best row of log_likelihoods (..., n_hypotheses)."""
        weighed = np.minimum(log_prior, self._log_most_prior) + log_likelihoods[..., :_STEADY]
        following = np.logaddexp.reduce(weighed, axis=-1).max()
        return float(np.exp(min(following - self._over_forms[_STEADY:].max(), 100.0)))

    def update(self, assignment: IntArray, probabilities: FloatArray) -> None:
        """Take in a round. assignment: (n_options,) classes; probabilities: (n_classes,) from its trial."""
        point = np.clip(self._reliability.points(probabilities), -self._reach, self._reach)
        errors = (point - self._bias)[:, None] - self._means  # (n_rows, n_classes, n_axes)
        variance = (self._trial_variance + self._bias_variance)[:, None]
        log_chances = _log_chances(tuple(assignment.tolist()), self._lapses, len(self._reliability.means))
        by_class = log_chances - 0.5 * (errors**2 / variance + np.log(variance)).sum(axis=2)
        log_likelihoods = np.logaddexp.reduce(by_class, axis=1)
        error = np.einsum("rc,rca->ra", np.exp(by_class - log_likelihoods[:, None]), errors)
        gain = self._bias_variance / variance[:, 0]
        self._log_likelihoods = self._log_likelihoods + log_likelihoods
        self._bias, self._bias_variance = self._bias + gain * error, gain * self._trial_variance


@lru_cache(maxsize=256)
def _log_chances(assignment: tuple[int, ...], lapses_by_form: tuple[float, ...], n_classes: int) -> FloatArray:
    """That each class comes out in a round, (n_rows, n_classes)."""
    lapses = np.array(lapses_by_form)[:, None, None]
    chances = np.full((len(lapses), len(assignment) + 2, n_classes), 1 / n_classes)
    is_asked_for = np.equal.outer(assignment, np.arange(n_classes))
    chances[:, :_STEADY] = np.where(is_asked_for, 1 - lapses, lapses / (n_classes - 1))
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(chances.reshape(-1, n_classes)))
