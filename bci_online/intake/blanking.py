"""Spans of signal that are known to be spoilt, as by a stimulator. They are not used, but their trials stay."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.dsp.state import State, Stateful
from bci_online.errors import BciError
from bci_online.events import STIMULATION
from bci_online.intake.breaks import Span, overlaps
from bci_online.intake.markers import Marker, is_number, marker_key
from bci_online.intake.trials import END_OF, fits, is_pattern

BLANKED = "blanked span"  # stands beside a lab's own marker, so that a recording is blanked without the option
UNENDED_S = 5.0  # for a marker without a duration, unless its end comes first
LONGEST_S = 60.0
_SETTLING_S = 0.1  # after each span, for the amplifier's own filters. Ours start afresh, and so never ring with it.

Blank = str | Sequence[str] | None  # as a user gives it: MARKER[:SECONDS], or several with commas or in a list


def blank_rules(blank: Blank) -> tuple[str, ...]:
    """One MARKER[:SECONDS] for each marker, checked."""
    rules = tuple(rule.strip() for rule in (blank.split(",") if isinstance(blank, str) else blank or ()))
    for rule in rules:
        parse_rule(rule)
    return rules


@lru_cache(maxsize=256)
def parse_rule(rule: str) -> tuple[str, float | None]:
    """The marker, and the seconds if it gives any."""
    text, colon, seconds = (part.strip() for part in rule.rpartition(":"))
    if rule and not (colon and (is_number(seconds) or is_number(f"0{seconds}"))):
        return rule, None
    if not (text and seconds and 0 < float(seconds) <= LONGEST_S):
        raise BciError(
            f"What to blank must look like stim or stim:2.5, with above 0 and up to {LONGEST_S:g} s, but is {rule!r}."
        )
    return text, float(seconds)


def is_named_by(text: str, rule: str) -> bool:
    wanted = parse_rule(rule)[0]
    return marker_key(text) == marker_key(wanted) or (is_pattern(wanted) and fits(text, wanted))


def as_blanked(marker: Marker, rules: Sequence[str]) -> Marker | None:
    """A `BLANKED` marker or the end of one, if this marker is that under the rules. Later rules come first."""
    text = marker.text.removeprefix(END_OF)
    for rule in (*reversed(rules), STIMULATION, BLANKED):
        if is_named_by(text, rule):
            seconds = parse_rule(rule)[1]
            if text == marker.text:
                return Marker(marker.sample, BLANKED, seconds or marker.duration_s or None)
            return None if seconds else Marker(marker.sample, END_OF + BLANKED)
    return None


def stand_in(marker: Marker, rules: Sequence[str]) -> Marker | None:
    """The marker that must follow this one, so that it is blanked as these rules say by whoever lacks them."""
    return blanked if rules and (blanked := as_blanked(marker, rules)) != as_blanked(marker, ()) else None


class Blanks(Stateful):
    """The blanked `spans` of one stream, in its samples. Markers may come before their samples, or after."""

    def __init__(self, rules: Sequence[str], sfreq: float, markers: Iterable[Marker] = ()) -> None:
        self.rules, self._sfreq = tuple(rules), sfreq
        self.spans: list[Span] = []
        for marker in sorted(markers, key=lambda placed: placed.sample):
            self.follow(marker)

    def follow(self, marker: Marker, n_used: int = 0) -> int | None:
        """Take any marker. Returns the first sample of a span that is announced late, within the `n_used` so far.

        Such a span lasts until now at least, since the filters have heard it.
        """
        if (blanked := as_blanked(marker, self.rules)) is None:
            return None
        settling, spans = math.ceil(_SETTLING_S * self._sfreq), self.spans
        if blanked.text != BLANKED:
            if begun := [index for index, (start, _) in enumerate(spans) if start <= blanked.sample]:
                start, stop = spans[begun[-1]]
                spans[begun[-1]] = start, min(stop, max(blanked.sample + settling, n_used))
            return None
        start = blanked.sample
        stop, unended = (
            start + math.ceil(own_s * self._sfreq) + settling for own_s in (blanked.duration_s or UNENDED_S, UNENDED_S)
        )
        if stop + UNENDED_S * self._sfreq < n_used:
            return None
        if spans[-1:] == [(start, unended)]:  # a stand-in says how long a `stimulation` without a duration lasts
            spans.pop()
        spans.append((start, max(stop, n_used + 1)))
        return start if max(0, start) < n_used else None

    def forget_before(self, sample: int) -> None:
        self.spans = [span for span in self.spans if span[1] > sample]

    def covers(self, first: int, count: int) -> BoolArray:
        """Whether each of these samples is blanked, (count,)."""
        return covered(self.spans, first, count)

    def applied(self, samples: FloatArray, first: int) -> FloatArray:
        """The samples (n_samples, n_channels) from `first` on, with the blanked ones missing."""
        if not (self.spans and overlaps(first, first + len(samples), self.spans)):
            return samples
        return np.where(self.covers(first, len(samples))[:, None], np.nan, samples)

    def at_positions(self, position_of: Callable[[int], int]) -> list[Span]:
        """The spans at the working rate, where the first sample after one may still stand for part of it."""
        return [(position_of(start), position_of(stop) + 1) for start, stop in self.spans]

    def saved_state(self) -> State:
        return {"spans": np.array(self.spans, dtype=np.int64)} if self.spans else {}

    def restore_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.spans = [(start, stop) for start, stop in state["spans"].tolist()] if "spans" in state else []


def covered(spans: Iterable[Span], first: int, count: int) -> BoolArray:
    is_covered = np.zeros(count, dtype=bool)
    for start, stop in spans:
        is_covered[max(0, start - first) : max(0, stop - first)] = True
    return is_covered


def touched(spans: Iterable[Span], starts: IntArray, length: int) -> BoolArray:
    """Whether each window of that length holds part of a span. starts: (n_windows,)."""
    is_touched = np.zeros(len(starts), dtype=bool)
    for start, stop in spans:
        is_touched |= (starts < stop) & (starts + length > start)
    return is_touched
