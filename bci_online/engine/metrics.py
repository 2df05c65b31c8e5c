"""Accuracy, information transfer rate, and the score of self-paced commands."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, gammaincinv, ndtri  # scipy.stats takes a third of a second to import

from bci_online.arrays import IntArray
from bci_online.events import Metrics
from bci_online.model.summary import Interval, SelfPaced

GRACE_S = 0.5  # after the imagery ends, during which a command still counts as a hit


def bits_per_decision(accuracy: float, n_classes: int) -> float:
    """Wolpaw's formula, and zero at or below chance."""
    if accuracy <= 1 / n_classes:
        return 0.0
    wrong = (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1)) if accuracy < 1 else 0.0
    return max(0.0, math.log2(n_classes) + accuracy * math.log2(accuracy) + wrong)


def itr(accuracy: float, n_classes: int, seconds: float | None) -> float | None:
    """Bits a minute, at one decision every `seconds`."""
    return 60 * bits_per_decision(accuracy, n_classes) / seconds if seconds and seconds > 0 else None


def share_interval(share: float, count: int) -> Interval:
    """Wilson's 95% interval for a share of `count` trials."""
    n_right, z = round(share * count), float(ndtri(0.975))
    middle, reach = n_right + z**2 / 2, z * math.sqrt(n_right * (count - n_right) / count + z**2 / 4)
    low, high = ((middle + sign * reach) / (count + z**2) for sign in (-1, 1))
    return low if n_right else 0.0, high if n_right < count else 1.0


def most_by_guessing(n_trials: int, share: float, risk: float = 0.05) -> int:
    """The count that is exceeded no more often than `risk`, if each trial is right with the chance `share`."""
    return int(np.searchsorted(bdtr(np.arange(n_trials), n_trials, share), 1 - risk))


def chance_threshold(labels: IntArray, risk: float = 0.05, n_classes: int = 0) -> float:
    """The accuracy that always guessing the commonest class, or any other guessing, stays within but for `risk`."""
    share = max(np.bincount(labels).max() / len(labels), 1 / (n_classes or labels.max() + 1))
    return most_by_guessing(len(labels), share, risk) / len(labels)


def rate_interval(count: int, minutes: float) -> Interval:
    """The exact 95% interval for the rate of events that come at random."""
    lowest = float(gammaincinv(count, 0.025)) if count else 0.0
    return lowest / minutes, float(gammaincinv(count + 1, 0.975)) / minutes


class Scoreboard:
    """Running totals over cued trials, in constant memory."""

    def __init__(self, n_classes: int) -> None:
        self._counts = np.zeros((n_classes, n_classes + 1), dtype=np.int64)  # the last column is for abstentions
        self._decision_s = self._between_s = 0.0
        self._n_between = self._n_not_counted = 0
        self._last_cue_s: float | None = None

    def add(self, cue: int, answer: int | None, cue_s: float, decision_time_s: float) -> None:
        self._counts[cue, -1 if answer is None else answer] += 1
        self._decision_s += decision_time_s
        if self._last_cue_s is not None:
            self._between_s += cue_s - self._last_cue_s
            self._n_between += 1
        self._last_cue_s = cue_s

    def take_back(self, cue: int, answer: int | None, decision_time_s: float) -> None:
        """Leave out a trial that was added. The times between cues stay."""
        self._counts[cue, -1 if answer is None else answer] -= 1
        self._decision_s -= decision_time_s

    def add_cut_off(self) -> None:
        """A trial that is not counted, and nor is the time around it."""
        self._n_not_counted += 1
        self.new_run()

    def new_run(self) -> None:
        """The time until the next cue is a break, not part of a trial."""
        self._last_cue_s = None

    @property
    def trials(self) -> int:
        return int(self._counts.sum())

    @property
    def confusion(self) -> list[list[int]]:
        return [[int(count) for count in row[:-1]] for row in self._counts]

    @property
    def decision_time_s(self) -> float:
        return self._decision_s / max(1, self.trials)

    @property
    def kappa(self) -> float | None:
        """Cohen's kappa, with abstention as an answer that is never right."""
        luck = float(self._counts.sum(axis=1) @ self._counts.sum(axis=0)[:-1]) / self.trials**2
        return (self.metrics().accuracy - luck) / (1 - luck) if luck < 1 else None

    def metrics(self) -> Metrics:
        accuracy, n_classes = float(np.trace(self._counts)) / max(1, self.trials), len(self._counts)
        return Metrics(
            trials=self.trials,
            accuracy=accuracy,
            abstentions=int(self._counts[:, -1].sum()),
            not_counted=self._n_not_counted,
            itr_bits_per_min=itr(accuracy, n_classes, self.decision_time_s),
            itr_wall_bits_per_min=itr(accuracy, n_classes, self._between_s / max(1, self._n_between)),
        )


class Attempt(NamedTuple):
    """The imagery of one trial, in seconds."""

    start_s: float
    stop_s: float
    label: int


class CommandScore:
    """A hit is the right command between a cue and shortly after its imagery, once a trial. All others are false."""

    def __init__(self) -> None:
        self._delays_s: list[float] = []
        self._n_false = self.n_attempts = 0
        self.quiet_s = 0.0

    def add_run(
        self,
        commands: Iterable[tuple[float, int]],
        attempts: Sequence[Attempt],
        start_s: float,
        stop_s: float,
        ignored_s: Sequence[tuple[float, float]] = (),
    ) -> None:
        """commands: time and class of each. attempts: the trials that ask for a command, in order.

        In the spans `ignored_s`, nobody knows what the user did, so neither their time nor their commands count.
        """
        open_attempts = list(attempts)
        for moment, label in commands:
            for index, (first, last, wanted) in enumerate(open_attempts):
                if wanted == label and first <= moment <= last + GRACE_S:
                    del open_attempts[index]
                    self._delays_s.append(moment - first)
                    break
            else:
                self._n_false += not any(first <= moment <= last + GRACE_S for first, last in ignored_s)
        self.n_attempts += len(attempts)
        for first, last in sorted([*(attempt[:2] for attempt in attempts), *ignored_s]):
            self.quiet_s += max(0.0, min(first, stop_s) - start_s)
            start_s = max(start_s, last + GRACE_S)
        self.quiet_s += max(0.0, stop_s - start_s)

    @property
    def counts(self) -> tuple[int, int]:
        """Hits and false commands."""
        return len(self._delays_s), self._n_false

    @property
    def totals(self) -> tuple[int, int, int, float]:
        """Hits, false commands, attempts, and the seconds outside attempts."""
        return *self.counts, self.n_attempts, self.quiet_s

    def result(self) -> SelfPaced:
        n_hits, quiet_min = len(self._delays_s), self.quiet_s / 60
        return SelfPaced(
            quiet_min=quiet_min,
            hit_interval=share_interval(n_hits / self.n_attempts, self.n_attempts) if self.n_attempts else None,
            false_interval=rate_interval(self._n_false, quiet_min) if quiet_min else None,
            hit_rate=len(self._delays_s) / self.n_attempts if self.n_attempts else None,
            false_per_min=60 * self._n_false / self.quiet_s if self.quiet_s else None,
            median_delay_s=float(np.median(self._delays_s)) if self._delays_s else None,
            hits=len(self._delays_s),
            false_commands=self._n_false,
            command_trials=self.n_attempts,
        )
