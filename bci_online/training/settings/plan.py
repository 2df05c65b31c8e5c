"""From a recipe and the runs to a plan in samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoders.base import Decoder
from bci_online.decoders.prior import CohortPrior
from bci_online.errors import BciError, Remedy
from bci_online.intake.trials import CUE_RESPONSE_S
from bci_online.limits import MOST_WINDOW_S
from bci_online.model.cues import Cues
from bci_online.training.settings.recipe import Recipe

_MANY_LENGTHS = (0.27, 1 / 3, 0.4, 0.47, 0.54, 2 / 3, 0.8, 1)
_FEW_LENGTHS = (1 / 3, 2 / 3, 1)
_SHORTEST_S = 0.2
_BESIDE_WINDOW_S = CUE_RESPONSE_S + 0.3  # of the imagery, so that a sliding window has a few places in it
_SAME_LENGTH_S = 0.15
_FEW_CHANNELS = 4  # the average takes one dimension of them, which costs cue-locked CSP about 1.5 points


@dataclass(frozen=True)
class Plan:
    """What to train. Times are in working samples, at `sfreq`.

    `cued` is the cue-locked decoder. Its windows begin `start` after the cue, and their `lengths` rise to the full one.
    With `gathers`, cues are answered from the sliding windows instead, which begin there too, for `longest` at most.
    `keep` are channels to use even if they look bad. Each classifier is joined by the `prior`, if there is one.
    A model `for_new_people` is a cohort's own.
    """

    recipe: Recipe
    cues: Cues
    channels: tuple[str, ...]
    keep: tuple[str, ...]
    source_sfreq: float
    sfreq: float
    cued: Decoder | None
    start: int
    lengths: tuple[int, ...]
    sliding: Decoder | None
    sliding_length: int
    hop: int
    gathers: bool
    longest: int
    average: bool
    prior: CohortPrior | None = None
    for_new_people: bool = False

    @property
    def n_classes(self) -> int:
        return len(self.cues.classes)

    @property
    def self_paced(self) -> bool:
        return self.sliding is not None and self.recipe.mode != "cued"

    @property
    def hop_s(self) -> float:
        return self.hop / self.sfreq


def _cue_locked(recipe: Recipe, lengths_s: FloatArray, sfreq: float, warnings: list[str]) -> tuple[int, list[int]]:
    """Where the window starts, and the lengths to train for."""
    method, imagery_s = recipe.cued_method(), float(np.median(lengths_s))
    if fixed_s := method.fixed_window_s:
        start_s = float(np.clip(imagery_s - fixed_s, 0, CUE_RESPONSE_S))
        start_s, stop_s = recipe.window_s or (start_s, start_s + fixed_s)
        return round(start_s * sfreq), [round((stop_s - start_s) * sfreq)]
    start_s, stop_s = recipe.window_s or method.default_window_s
    if recipe.window_s is None and stop_s > imagery_s + 0.1:
        start_s, stop_s = min(start_s, imagery_s / 4), max(imagery_s, 2 * _SHORTEST_S)
    elif stop_s > imagery_s + 0.6:
        warnings.append(f"The window ends at {stop_s:g} s, but the imagery lasts only {imagery_s:.1f} s.")
    elif n_short := int(np.sum(lengths_s < stop_s - 0.25)):
        warnings.append(f"{n_short} trials end before the window does, at {stop_s:g} s. Shorten it with --window.")
    whole = round((stop_s - start_s) * sfreq)
    many = recipe.stop == "early" or (recipe.diagnostics and method.shares_lengths)
    fractions = _MANY_LENGTHS if many else _FEW_LENGTHS if recipe.diagnostics else (1,)
    lengths = {round(whole * fraction) for fraction in fractions}
    long_enough = {length for length in lengths if min(length / sfreq, start_s + length / sfreq) >= _SHORTEST_S}
    return round(start_s * sfreq), sorted(long_enough | {whole})


def make_plan(
    recipe: Recipe,
    cues: Cues,
    channels: tuple[str, ...],
    keep: tuple[str, ...],
    rates: Sequence[float],
    lengths_s: FloatArray,
    warnings: list[str],
) -> Plan:
    """rates: the input's and the working one. lengths_s: (n_trials,), how long each imagery lasts."""
    source_sfreq, sfreq = rates
    imagery_s = float(np.median(lengths_s))
    gathers = recipe.cued == "gathered" and recipe.mode != "sliding"
    sliding = recipe.sliding_method() if gathers or recipe.mode != "cued" else None
    fixed_s, room_s = sliding and sliding.fixed_window_s, imagery_s - _BESIDE_WINDOW_S
    sliding_s = fixed_s or min(recipe.sliding_window_s, room_s)
    if sliding and room_s < (least_s := fixed_s or _SHORTEST_S):
        needed_s = least_s + _BESIDE_WINDOW_S
        problem = f"Imagery of {imagery_s:.1f} s is too short for a sliding classifier, which needs {needed_s:.2g} s."
        if recipe.mode == "sliding":
            raise BciError(problem, Remedy("Use {}, or set imagery_s in a protocol", "mode", "cued"))
        warnings.append(f"{problem} The model answers cues only, from a window that is locked to them.")
        sliding, gathers = None, False
    is_locked = not gathers and recipe.mode != "sliding"
    start, lengths = (
        _cue_locked(recipe, lengths_s, sfreq, warnings) if is_locked else (round(CUE_RESPONSE_S * sfreq), [])
    )
    longest_s = imagery_s if lengths_s.max() < imagery_s + _SAME_LENGTH_S else float(lengths_s.max())
    return Plan(
        recipe,
        cues,
        channels,
        keep,
        source_sfreq,
        sfreq,
        cued=recipe.cued_method() if is_locked else None,
        start=start,
        lengths=tuple(lengths),
        sliding=sliding,
        sliding_length=round(sliding_s * sfreq),
        hop=max(1, round(recipe.hop_s * sfreq)),
        gathers=gathers,
        longest=round(min(longest_s, MOST_WINDOW_S) * sfreq),
        average=recipe.reference == "average" and (recipe.cued != "locked" or len(channels) > _FEW_CHANNELS),
    )
