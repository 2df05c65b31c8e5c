"""What to tell the user between feedback runs."""

from collections.abc import Sequence

from pydantic import BaseModel

from bci_online.engine.metrics import most_by_guessing

_GOOD = 0.8
_LEAST_FOR_A_TREND = 20  # trials in each of the two stretches that are compared
_GAIN = 0.04


class RunScore(BaseModel):
    """Guessing gets no more than `by_guessing` of these trials right, 95 times in 100.

    `file` is the run's first. Trials that a break in the signal cut off are `not_counted`.
    """

    file: str
    run: int = 1
    not_counted: int = 0
    trials: int
    right: int
    by_guessing: int

    @classmethod
    def of(cls, file: str, trials: int, right: int, n_classes: int, run: int = 1, not_counted: int = 0) -> "RunScore":
        by_guessing = most_by_guessing(trials, 1 / n_classes)
        return cls(file=file, run=run, trials=trials, right=right, by_guessing=by_guessing, not_counted=not_counted)


def _accuracy(runs: Sequence[RunScore]) -> float:
    return sum(run.right for run in runs) / sum(run.trials for run in runs)


def has_levelled_off(runs: Sequence[RunScore]) -> bool:
    """Whether the last two runs were no better than the two before."""
    before, last = runs[-4:-2], runs[-2:]
    if min(sum(run.trials for run in group) for group in (before, last)) < _LEAST_FOR_A_TREND:
        return False
    return _accuracy(last) < _accuracy(before) + _GAIN


def what_next(runs: Sequence[RunScore]) -> str:
    """Runs that were cut short, and are under half as long as the longest, say too little to count."""
    runs = [run for run in runs if 2 * run.trials >= max(other.trials for other in runs)]
    if not runs:
        return ""
    last = runs[-1]
    if last.by_guessing >= last.trials:
        return "That is too few trials to tell from guessing, even if all are right. Do a longer run."
    is_above_chance, is_good = last.right > last.by_guessing, _accuracy([last]) >= _GOOD
    if has_levelled_off(runs):
        then = "Try free control." if is_good and is_above_chance else "Rest, and come back another day."
        return f"More calibration has stopped helping for today. {then}"
    if is_good and is_above_chance:
        return "That is good enough to try free control. Another run makes its threshold surer."
    if is_above_chance:
        return "That is better than guessing. Keep to the same movement, and let go fully between trials."
    if len(runs) == 1:
        return "A first run is often no better than guessing. Feel the movement from the inside, and do not picture it."
    return (
        "That could still be guessing. Try a movement that you know well, such as squeezing a ball or turning a key, "
        "keep it up through the whole trial, and relax your jaw and shoulders."
    )
