"""Imagining one hand quietens the other side of the head. Where it is the same side, something is swapped."""

from collections.abc import Sequence

from scipy.stats import ttest_ind

from bci_online.decoders.methods.motor_strip import hands_of, opposite_sides
from bci_online.intake.trials import CUE_RESPONSE_S
from bci_online.training.data.runs import Part
from bci_online.training.data.windows import Montage, at_cues, usual_imagery

_RISK = 0.002


def wrong_sides_warning(parts: Sequence[Part], montage: Montage) -> list[str]:
    sfreq, hands = parts[0].run.sfreq, hands_of(montage.classes)
    start = round(CUE_RESPONSE_S * sfreq)
    length = usual_imagery(parts) - start
    rule = opposite_sides(montage.channels, montage.classes, length) if length > start else None
    if hands is None or rule is None:
        return []
    trials = montage.trials([at_cues(part, start, length) for part in parts], length)
    left, right = (
        (rule.score_trials(trials)[trials.labels == label, hands[1]] for label in hands) if len(trials) else ([], [])
    )
    if min(len(left), len(right)) < 4 or not ttest_ind(left, right, alternative="greater").pvalue < _RISK:
        return []
    return [
        "Each hand's imagery quietens its own side of the head, which is the wrong way round. "
        "Check for swapped cables at C3 and C4, a mirrored cap, or swapped markers."
    ]
