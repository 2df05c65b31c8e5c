"""What the rounds so far say about which option is meant, and about whether anybody follows them."""

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.dsp.state import Stateful
from bci_online.model.reliability import Reliability

_BIAS_VARIANCE = 0.25  # of a lean that lasts through a question, against a trial's own variance of 1
_FURTHEST = 2.5  # standard deviations beyond the outermost class, past which a trial counts no more
_MOST_PRIOR = 0.25
_STEADY, _RANDOM = -2, -1


class Belief(Stateful):
    """Weighs hypotheses: one for each option, then that the person stays in one state, then that they answer at random.

    Errors come in runs, so each hypothesis allows for a lasting bias of its own, which a Kalman filter follows. Rounds
    that lean the same way therefore count for less and less, and only a change of class gives fresh evidence.
    """

    stored_as = {"log_likelihoods": "_log_likelihoods", "bias": "_bias", "bias_variance": "_bias_variance"}

    def __init__(self, prior: FloatArray, reliability: Reliability) -> None:
        self._reliability, self._log_prior = reliability, np.log(np.maximum(prior, 1e-300))
        shape = (len(prior) + 2, len(reliability.axes))
        self._log_likelihoods, self._bias = np.zeros(shape[0]), np.zeros(shape)
        self._bias_variance = np.full(shape, _BIAS_VARIANCE)
        self._bias_variance[_STEADY] = np.maximum(np.mean(reliability.means**2, axis=0), _BIAS_VARIANCE)
        self._reach = np.abs(reliability.means).max(axis=0) + _FURTHEST

    @property
    def probabilities(self) -> FloatArray:
        """Of each option (n_options,), if the person follows the rounds."""
        log_posterior = self._log_prior + self._log_likelihoods[:_STEADY]
        return np.asarray(np.exp(log_posterior - np.logaddexp.reduce(log_posterior)))

    @property
    def odds_of_following(self) -> float:
        """How many times better the options explain the rounds than the better case of nobody following.

        A strong prior is capped here, since it says nothing about whether anybody is there.
        """
        return self._odds_under(np.minimum(self._log_prior, np.log(_MOST_PRIOR)))

    @property
    def odds_without_prior(self) -> float:
        """The same with all options alike, so that someone who means an unlikely one is not taken for absent."""
        return self._odds_under(np.full_like(self._log_prior, np.log(min(_MOST_PRIOR, 1 / len(self._log_prior)))))

    def _odds_under(self, log_weights: FloatArray) -> float:
        following = np.logaddexp.reduce(log_weights + self._log_likelihoods[:_STEADY])
        return float(np.exp(min(following - self._log_likelihoods[_STEADY:].max(), 100.0)))

    def update(self, assignment: IntArray, probabilities: FloatArray) -> None:
        """Take in a round. assignment: (n_options,) classes; probabilities: (n_classes,) from its trial."""
        means, variance = self._reliability.means, 1 + self._bias_variance
        point = np.clip(self._reliability.points(probabilities), -self._reach, self._reach)
        errors = point - self._bias
        errors[:_STEADY] -= means[assignment]
        log_likelihoods = _log_density(errors, variance)

        errors_by_class = errors[_RANDOM] - means
        by_class = _log_density(errors_by_class, variance[_RANDOM])
        any_class = np.logaddexp.reduce(by_class)
        log_likelihoods[_RANDOM] = any_class - np.log(len(means))
        errors[_RANDOM] = np.exp(by_class - any_class) @ errors_by_class

        self._log_likelihoods = self._log_likelihoods + log_likelihoods
        self._bias = self._bias + self._bias_variance / variance * errors
        self._bias_variance = self._bias_variance / variance


def _log_density(errors: FloatArray, variance: FloatArray) -> FloatArray:
    """Of a normal distribution, but for a constant. errors: (n, n_axes); returns (n,)."""
    return np.asarray(-0.5 * (errors**2 / variance + np.log(variance)).sum(axis=1))
