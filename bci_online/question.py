"""What an app asks: some options, of which the person chooses one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

from bci_online.errors import BciError, listing
from bci_online.limits import MOST_OPTION_LETTERS, MOST_OPTIONS

DEFAULT_CONFIDENCE = 0.95
DEFAULT_LEAD_S, _LEAST_LEAD_S, _MOST_LEAD_S = 1.5, 1.0, 20.0
Prior = Mapping[str, float] | Sequence[float]


@dataclass(frozen=True)
class Question:
    """`prior` is how likely each of the `options` is beforehand, and sums to one.

    An option is chosen once its probability reaches `confidence`. Each round is announced `lead_s` before it starts.
    Every new question `allows_for_worse` trials than the calibration's. Those in earlier recordings did not, and are
    repeated as they were asked, since the person followed the rounds that this gave.
    """

    id: str
    options: tuple[str, ...]
    prior: tuple[float, ...]
    confidence: float = DEFAULT_CONFIDENCE
    lead_s: float = DEFAULT_LEAD_S
    allows_for_worse: bool = False


def checked_question(
    question_id: str, options: Sequence[str], prior: Prior | None, confidence: float, lead_s: float
) -> Question:
    """Make a question from a caller's arguments, or refuse them. `prior` holds weights, by option or in order."""
    texts = _checked_options(options)
    if not 0.5 < confidence < 1:
        raise BciError(f"confidence must be above 0.5 and below 1, but is {confidence}.")
    if not _LEAST_LEAD_S <= lead_s <= _MOST_LEAD_S:
        raise BciError(f"The time to read a round must be {_LEAST_LEAD_S:g} to {_MOST_LEAD_S:g} s, but is {lead_s}.")
    weights = _checked_prior(prior, texts)
    return Question(question_id, texts, weights, float(confidence), float(lead_s), allows_for_worse=True)


def _is_showable(option: object) -> bool:
    if not isinstance(option, str) or not option.strip() or len(option) > MOST_OPTION_LETTERS:
        return False
    return not any(letter == "\0" or "\ud800" <= letter <= "\udfff" for letter in option)


def _checked_options(options: Sequence[str]) -> tuple[str, ...]:
    texts = (options,) if isinstance(options, str) else tuple(options)
    if not 2 <= len(texts) <= MOST_OPTIONS:
        raise BciError(f"options must be a list of 2 to {MOST_OPTIONS} texts, but there are {len(texts)}.")
    for number, option in enumerate(texts, 1):
        if not _is_showable(option):
            raise BciError(
                f"Option {number} must be a text of 1 to {MOST_OPTION_LETTERS} letters that is not blank, "
                f"but is {option!r:.40}."
            )
        if option in texts[: number - 1]:
            raise BciError(f"The options must differ, but {option!r} is repeated.")
    return tuple(map(str, texts))


def _checked_prior(prior: Prior | None, options: tuple[str, ...]) -> tuple[float, ...]:
    if isinstance(prior, Mapping):
        if odd := prior.keys() ^ set(options):
            raise BciError(f"prior must name each option and no other, but differs in {listing(map(repr, odd), 4)}.")
        prior = [prior[option] for option in options]
    weights = [1.0] * len(options) if prior is None else list(prior)
    if len(weights) != len(options):
        raise BciError(f"prior must have a weight for each of the {len(options)} options, but has {len(weights)}.")
    if not all(isinstance(weight, Real) and 0 < weight < math.inf for weight in weights):
        raise BciError("Each weight of the prior must be a number above 0. Leave out an option that cannot be meant.")
    shares = [float(weight / max(weights)) for weight in weights]
    return tuple(share / sum(shares) for share in shares)
