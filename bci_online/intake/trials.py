"""Which markers make a trial. The engine follows them as they come, and files go through the same steps."""

from collections.abc import Iterable, MutableSequence, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bci_online.dsp.state import Stateful
from bci_online.intake.markers import ECHO_S, Marker, marker_key
from bci_online.limits import MOST_WINDOW_S

DEFAULT_IMAGERY_S = 4.0
CUE_RESPONSE_S = 0.5  # after a cue, during which the sliding classifier neither learns nor is scored
LEAST_DURATION_S = 0.5  # a shorter annotation marks an instant, not the imagery
END_OF = "end of "  # and a marker's text: what a stream can send in place of that marker's duration
GDF_END = 32768  # added to an event's code, it ends that event
_NEVER = -(2**62)
_FEEDBACK, _TRIAL, _END_OF_TRIAL = "781", "768", "800"


def is_pattern(text: str) -> bool:
    return any(sign in text for sign in "*?[")


def fits(text: str, pattern: str) -> bool:
    """Letter case and spaces do not count. Brackets hold a choice of letters, or stand for themselves."""
    squeezed, wanted = ("".join(given.casefold().split()) for given in (text, pattern))
    readings = (wanted, wanted.replace("[", "[[]"))
    return any(fnmatchcase(spelling, reading) for spelling in (squeezed, marker_key(text)) for reading in readings)


def gdf_end(text: str) -> str | None:
    key = marker_key(text)
    return str(int(key) + GDF_END) if key.isascii() and key.isdecimal() and len(key) < 6 else None


@dataclass(frozen=True)
class TrialRules:
    """`classes` holds each class's markers. `imagery_s` is for trials without an end marker, and `usual_s` for
    those without a duration either. With `end_is_guess`, no end marker makes a trial longer than `imagery_s`.
    """

    classes: tuple[tuple[str, ...], ...]
    start: tuple[str, ...] = ()
    end: tuple[str, ...] = ()
    end_is_guess: bool = False
    imagery_s: float | None = None
    usual_s: float = DEFAULT_IMAGERY_S
    patterns: bool = True

    @cached_property
    def _labels(self) -> dict[str, int]:
        return {marker_key(text): label for label, texts in enumerate(self.classes) for text in texts}

    def among(self, text: str, wanted: Iterable[str]) -> bool:
        key = marker_key(text)
        return any(
            key == marker_key(other) or (self.patterns and is_pattern(other) and fits(text, other)) for other in wanted
        )

    @cached_property
    def _with_track(self) -> tuple[str, ...]:
        return tuple(text for texts in (*self.classes, self.start, self.end) for text in texts if ":" in text)

    def spelt_for(self, text: str, track: str) -> str:
        """A marker as `SOURCE:MARKER` if the rules name it so, as for a code on one of several trigger lines."""
        wanted = [other for other in self._with_track if marker_key(other).startswith(marker_key(f"{track}:"))]
        return f"{track}:{text}" if wanted and self.among(f"{track}:{text}", wanted) else text

    def labels_of(self, text: str) -> list[int]:
        """An exact match comes first, and a start or an end before a class's pattern."""
        if (label := self._labels.get(marker_key(text))) is not None:
            return [label]
        if not self.patterns or text.startswith(END_OF) or self.among(text, self.start + self.end):
            return []
        return [label for label, texts in enumerate(self.classes) if self.among(text, texts)]

    def label_of(self, text: str) -> int | None:
        labels = self.labels_of(text)
        return labels[0] if len(labels) == 1 else None


class Began(NamedTuple):
    """`stated_end` follows from the protocol or a duration, if either says anything."""

    sample: int
    label: int
    stated_end: int | None


class Ended(NamedTuple):
    """The trial that `began` at that sample ends at this one."""

    began: int
    sample: int


class TrialFinder(Stateful):
    """Takes markers one by one, in about the order of their samples."""

    stored_as = {
        "cue": "_cue",
        "cue_label": "_cue_label",
        "cue_end": "_cue_end",
        "awaits_start": "_awaits_start",
        "spare_start": "_spare_start",
        "open": "_open",
        "open_before": "_open_before",
        "next_end": "_next_end",
    }

    def __init__(self, rules: TrialRules, sfreq: float) -> None:
        self._rules, self._sfreq = rules, sfreq
        self._cue, self._cue_label, self._cue_end, self._awaits_start = _NEVER, -1, _NEVER, False
        self._spare_start = _NEVER  # a start that may belong to a class marker that is still on its way
        self._open = self._open_before = _NEVER  # where the last two trials began, until they end
        self._next_end = _NEVER  # of a trial whose own start marker has come, but not yet its cue

    def follow(self, marker: Marker) -> list[Began | Ended]:
        rules, sample, text = self._rules, marker.sample, marker.text
        if text.startswith(END_OF) and not rules.labels_of(text) and not rules.among(text, rules.end):
            return self._end(sample) if self._ends_with(text.removeprefix(END_OF)) else []
        news: list[Began | Ended] = self._end(sample) if rules.among(text, rules.end) else []
        has_duration = (marker.duration_s or 0) >= LEAST_DURATION_S
        own_end = sample + round((marker.duration_s or 0) * self._sfreq) if has_duration else _NEVER
        if (label := rules.label_of(text)) is not None:
            news += self._cued(sample, label, own_end)
        if rules.among(text, rules.start):
            news += self._started(sample, own_end)
        if has_duration and rules.among(gdf_end(text) or "", rules.end):
            is_before_cue = marker_key(text) == _TRIAL and sample - self._open >= ECHO_S * self._sfreq
            if is_before_cue or self._open == _NEVER:
                self._next_end = own_end
            else:
                news += self._end(own_end)
        return news

    def _ends_with(self, text: str) -> bool:
        rules = self._rules
        opens = rules.among(text, rules.start) if rules.start else rules.label_of(text) is not None
        return (opens and not (rules.imagery_s or rules.end)) or rules.among(gdf_end(text) or "", rules.end)

    def _cued(self, sample: int, label: int, own_end: int) -> list[Began | Ended]:
        is_echo = label == self._cue_label and abs(sample - self._cue) < ECHO_S * self._sfreq
        self._cue = sample
        if is_echo:
            return []
        self._cue_label, self._cue_end, self._awaits_start = label, own_end, True
        if not self._rules.start:
            return self._started(sample, own_end)
        return self._started(self._spare_start, _NEVER) if self._spare_start >= sample else []

    def _started(self, sample: int, own_end: int) -> list[Began | Ended]:
        if not self._awaits_start or sample < self._cue - ECHO_S * self._sfreq:
            self._spare_start = sample
            return []
        self._awaits_start, self._spare_start = False, _NEVER
        self._open_before, self._open = self._open, sample
        stated: int | None = own_end if own_end != _NEVER else self._cue_end
        if self._rules.imagery_s:
            stated = sample + round(self._rules.imagery_s * self._sfreq)
        elif own_end == _NEVER and self._cue_end < sample + LEAST_DURATION_S * self._sfreq:
            stated = None
        end, self._next_end = self._next_end, _NEVER
        ended = self._end(end) if end - sample >= ECHO_S * self._sfreq else []
        return [Began(sample, self._cue_label, stated), *ended]

    def _end(self, sample: int) -> list[Began | Ended]:
        """Where one trial follows straight on another, the end that comes with the cue is the earlier one's."""
        if 0 <= sample - self._open < ECHO_S * self._sfreq or sample < self._open:
            began, self._open_before = self._open_before, _NEVER
        else:
            began, self._open, self._open_before = self._open, _NEVER, _NEVER
        if not 0 < sample - began <= MOST_WINDOW_S * self._sfreq:
            return []
        if self._rules.end_is_guess and self._rules.imagery_s:
            sample = min(sample, began + round(self._rules.imagery_s * self._sfreq))
        return [Ended(began, sample)]


class Trial(NamedTuple):
    """Its imagery, in samples. `marked` says that an end marker gave `stop`."""

    start: int
    stop: int
    label: int
    marked: bool = False


def note_boundary(trials: MutableSequence[Trial], news: Began | Ended, usual_length: int) -> None:
    """Add a trial, or end one of the last two."""
    if isinstance(news, Began):
        stop = news.sample + usual_length if news.stated_end is None else news.stated_end
        trials.append(Trial(news.sample, stop, news.label))
    elif ended := [index for index in range(len(trials))[-2:] if trials[index].start == news.began]:
        trials[ended[-1]] = trials[ended[-1]]._replace(stop=news.sample, marked=True)


def find_trials(rules: TrialRules, markers: Iterable[Marker], sfreq: float) -> list[Trial]:
    """Every trial that the engine would answer, in order. Each ends where the next begins, at the latest."""
    finder, trials = TrialFinder(rules, sfreq), list[Trial]()
    for marker in sorted(markers, key=lambda placed: placed.sample):
        for news in finder.follow(marker):
            note_boundary(trials, news, round(rules.usual_s * sfreq))
    nexts = [trial.start for trial in trials[1:]] + [-_NEVER]
    return [trial._replace(stop=min(trial.stop, limit)) for trial, limit in zip(trials, nexts, strict=False)]


_LEAST_SHARE = 0.8
_LONGEST_CUE_S = 1.4  # the Graz arrow shows for 1.25 s, and the imagery goes on


def usual_ends(rules: TrialRules, runs: Sequence[tuple[Sequence[Marker], float]]) -> tuple[str, ...]:
    """The customary end markers that close most trials of these runs, each given as its markers and its rate."""
    own_codes = [code for texts in rules.classes for text in texts if (code := gdf_end(text))]
    start_codes = [code for text in rules.start if (code := gdf_end(text))]
    candidates = (start_codes, [gdf_end(_FEEDBACK)], [_END_OF_TRIAL], [gdf_end(_TRIAL)], own_codes)
    for candidate in (tuple(filter(None, texts)) for texts in candidates if texts):
        trying = replace(rules, end=candidate, end_is_guess=False)
        lengths_s = [
            (trial.stop - trial.start) / sfreq if trial.marked else np.nan
            for markers, sfreq in runs
            for trial in find_trials(trying, markers, sfreq)
        ]
        is_common = bool(lengths_s) and np.mean(np.isfinite(lengths_s)) >= _LEAST_SHARE
        if is_common and np.nanmedian(lengths_s) > _LONGEST_CUE_S:
            return candidate
    return ()
