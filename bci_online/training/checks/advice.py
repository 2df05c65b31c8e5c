"""What an estimate means, in words that agree with its figures."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr

from bci_online.model.summary import Cohort, CueDependence, Estimate, SourceCheck

_USABLE = 0.7
_ENOUGH_TO_KNOW = 5.0  # false commands that the budget allows in the rest that was seen
_SWAP_RISK = 0.005
_ENOUGH_HITS = 0.5
_CLEARLY_REVERSED = -0.1  # as the weight of a cohort
_WELL_OVER_BUDGET = 1.5


def looks_swapped(confusion: ArrayLike) -> bool:
    """Whether some two classes are taken for each other clearly more often than guessing would.

    confusion: (n_classes, n_classes), a row for each class cued and a column for each class answered.
    """
    counts = np.asarray(confusion)
    first, second = np.triu_indices(len(counts), 1)
    n_right, n_crossed = counts[first, first] + counts[second, second], counts[first, second] + counts[second, first]
    return bool(bdtr(n_right, n_right + n_crossed, 0.5).min() * len(first) <= _SWAP_RISK)


def swapped_labels_warning(confusion: Sequence[Sequence[int]]) -> list[str]:
    if not looks_swapped(confusion):
        return []
    n_answered, n_right = int(np.sum(confusion)), int(np.trace(confusion))
    return [
        f"Only {n_right} of {n_answered} answers are right, and two classes are far below chance. "
        "The labels are probably swapped in some files: check which marker stands for which class."
    ]


def reversed_cohort_warning(cohort: Cohort | None) -> list[str]:
    if not cohort or cohort.weight > _CLEARLY_REVERSED:
        return []
    return [
        "These trials show the opposite of the cohort's, so its classes have been exchanged. Some people differ so, "
        "but check which marker stands for which class, and that the cap is not mirrored."
    ]


def _has_too_few_trials(estimate: Estimate) -> bool:
    """Whether even a user who is 20 points above guessing would fail to show it about half the time."""
    return estimate.chance_threshold + 1 / estimate.trials > 1 / len(estimate.confusion) + 0.2


def advise_on_cohort(estimate: Estimate, cohort: Cohort) -> str:
    if not estimate.beats_chance:
        return (
            "For a person who is left out this is no better than guessing, so do not control anything with it. "
            "Check that each marker means the same in everyone, or add more people."
        )
    return (
        f"It centres itself on a new person in about {cohort.centring_s:.0f} s, so begin with that much rest. People "
        "differ, so confirm it with a cued test run before you connect a device. To add their own trials, give it to "
        "`train --prior` or `serve --learn`."
    )


def advise(estimate: Estimate, check: CueDependence | None, commands_on: bool, false_per_min: float) -> str:
    """Say what to do next. Where `check` shows that the cue helps the model, go by the accuracy without that help."""
    chance, cued = estimate.chance_threshold, estimate.accuracy
    # The check's control is a weaker decoder, so where it finds nothing wrong, the cued figure stands.
    unaided = check.rhythm_accuracy if check and (check.flagged or cued <= chance) else cued
    if cued <= chance < unaided:
        return (
            f"This window does no better than guessing, but the whole imagery gives {unaided:.0%}. "
            "Train again with the default decoder and no window, which follows the whole imagery."
        )
    if cued <= chance and _has_too_few_trials(estimate):
        return (
            f"These are too few trials to show that it beats chance: on {estimate.trials}, guessing can reach "
            f"{chance:.0%}. Record more, and do not control anything with it yet."
        )
    if unaided <= chance:
        lead = "This is" if cued <= chance else f"Without the cue's help this gives {unaided:.0%}, which is"
        return (
            f"{lead} no better than guessing, so do not control anything with it. Check the electrodes over the motor "
            "strip, imagine how the movement feels rather than how it looks, and record again."
        )
    aided = f" Without the cue's help, expect {unaided:.0%}." if unaided != cued else ""
    if unaided < _USABLE:
        return f"Better than guessing, but too weak for control.{aided} Record two more runs and train on all of them."
    paced = estimate.self_paced
    if paced and not commands_on:
        return f"Good enough for cued trials.{aided} Free control is off: record more runs, with pauses between trials."
    if paced and (paced.false_per_min or 0) > _WELL_OVER_BUDGET * false_per_min:
        return (
            f"Good enough for cued trials.{aided} Free control gave more false commands than the {false_per_min:g} a "
            "minute allowed: record more runs and some minutes of rest before you connect a device."
        )
    if paced and (paced.hit_rate or 0) < _ENOUGH_HITS:
        return (
            f"Good enough for cued trials.{aided} Free control will miss most attempts: record more "
            "runs, or allow more false commands."
        )
    return f"Good enough to try.{aided} Confirm it with a cued test run before you connect a device."


def with_source_caution(advice: str, check: SourceCheck | None) -> str:
    """Replace the advice by a caution if the model leans on another source than the motor cortex."""
    if not check or check.relies_on in (None, "motor") or "do not control" in advice:
        return advice
    return (
        "Do not take this figure for motor imagery, since the model leans on another source. Follow the source check's "
        "advice and record again, or train with --sources motor."
    )


def too_little_rest_warning(estimate: Estimate, false_per_min: float) -> list[str]:
    paced = estimate.self_paced
    if not (paced and paced.false_interval) or (paced.quiet_min or 0) * false_per_min >= _ENOUGH_TO_KNOW:
        return []
    return [
        f"Only {paced.quiet_min:.1f} min of doing nothing were seen, which is too little to know that false commands "
        f"stay under {false_per_min:g} a minute: they could reach {paced.false_interval[1]:.1f}. "
        "Add a run, or a recording of some minutes of rest."
    ]
