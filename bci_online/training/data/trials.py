"""The trials of whole recordings: which track gives the cues, where trials end, and which are left out."""

import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np

from bci_online.errors import BciError, listing
from bci_online.intake.blanking import BLANKED, UNENDED_S, Blanks, as_blanked, is_named_by, parse_rule
from bci_online.intake.breaks import is_whole, overlaps, session_breaks
from bci_online.intake.markers import MarkerTrack, marker_key, merged
from bci_online.intake.trials import Trial, find_trials, fits, is_pattern, usual_ends
from bci_online.model.cues import Cues
from bci_online.recordings.recording import Recording

NO_END = "none"
_SAME_CUE_S = 0.5  # a cue that comes by two routes may be this far apart on them
_FEW_TEXTS = 4
_SOUNDS_LIKE_A_START = re.compile(r"(\b|_)(go|start|begin|onset)$", re.IGNORECASE)


@dataclass(frozen=True)
class Cutting:
    """A recording's trials, and those that are left out.

    Those `left_out` are marked as bad, and those `broken` are not whole.
    `ignored` are spans of samples that count neither as imagery nor as doing nothing.
    """

    trials: list[Trial]
    left_out: list[Trial]
    broken: list[Trial]
    ignored: list[tuple[int, int]]
    n_unstarted: int
    blanks: Blanks


def _broken(trials: Sequence[Trial], recording: Recording) -> list[Trial]:
    """The trials that are not whole.

    Another program's file may end with its last trial, and if breaks end most of its trials, it is made of epochs.
    """
    breaks = [(gap, gap) for gap in recording.gaps]
    if recording.session:
        edges = np.flatnonzero(np.diff(np.isnan(recording.samples).all(axis=1), prepend=False, append=False))
        missing = zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True)
        breaks = session_breaks(recording.gaps, missing, len(recording.samples))
    broken = [trial for trial in trials if not is_whole(trial.start, trial.stop, breaks, recording.sfreq)]
    return broken if recording.session or 2 * len(broken) <= len(trials) else []


def cut(recording: Recording, cues: Cues) -> Cutting:
    """Find a recording's trials, leaving out those that overlap a bad span or are not whole."""
    markers, sfreq, n_samples = cues.markers_of(recording), recording.sfreq, len(recording.samples)
    inside = [trial for trial in find_trials(cues.rules, markers, sfreq) if 0 <= trial.start < n_samples]
    bad = cues.bad_spans(markers, sfreq)
    spoilt = [trial for trial in inside if overlaps(trial.start, trial.stop, bad)]
    broken = [trial for trial in _broken(inside, recording) if trial not in spoilt]
    lost = spoilt + broken
    kept = [trial._replace(stop=min(trial.stop, n_samples)) for trial in inside if trial not in lost]
    n_cued = len(find_trials(replace(cues.rules, start=()), markers, sfreq)) if cues.start else 0
    ignored, blanks = sorted(bad + [trial[:2] for trial in lost]), Blanks(cues.blank, sfreq, markers)
    return Cutting(kept, spoilt, broken, ignored, max(0, n_cued - len(inside)), blanks)


def _cues_in(track: MarkerTrack, recording: Recording, cues: Cues) -> list[Trial]:
    markers = cues.markers_of(replace(recording, markers=track.markers))
    return find_trials(replace(cues.rules, start=()), markers, recording.sfreq)


def _unmatched(trials: Sequence[Trial], others: Sequence[Trial], reach: float) -> int:
    """How many of the trials have none of their class among the others, within `reach` samples."""

    def is_matched(trial: Trial) -> bool:
        return any(trial.label == other.label and abs(trial.start - other.start) < reach for other in others)

    return sum(not is_matched(trial) for trial in trials)


def with_one_cue_track(recording: Recording, cues: Cues, warnings: list[str] | None = None) -> Recording:
    """Where two tracks repeat the same cues, keep the first's. Where they give different ones, refuse to choose."""
    tracks = {track.name: track for track in recording.marker_sources if track.used}
    if len(tracks) < 2 or (recording.session and recording.session.model):  # a session has chosen already
        return recording
    found = {name: _cues_in(track, recording, cues) for name, track in tracks.items()}
    repeats = []
    for first, second in combinations(sorted(found, key=lambda name: -len(found[name])), 2):
        more, fewer = found[first], found[second]
        if not {trial.label for trial in more} & {trial.label for trial in fewer}:
            continue
        shared_classes = [trial for trial in more if trial.label in {other.label for other in fewer}]
        reach = _SAME_CUE_S * recording.sfreq
        if _unmatched(fewer, more, reach) + _unmatched(shared_classes, fewer, reach) > 0.1 * len(more):
            raise BciError(
                f"{recording.name} has cues of these classes from both {first!r} ({len(more)}) and {second!r} "
                f"({len(fewer)}), at different times. Choose one with --markers, as in "
                f"--markers {shlex.quote(first.removeprefix('rest of '))}."
            )
        repeats.append(second)
        if warnings is not None:
            warnings.append(
                f"{len(fewer)} cues of {second!r} in {recording.name} are left out, since {first!r} has "
                f"{len(fewer) - _unmatched(fewer, more, reach)} of them too."
            )
    for name in repeats:
        others = tuple(marker for marker in tracks[name].markers if cues.label_of(marker.text) is None)
        tracks[name] = tracks[name]._replace(markers=others)
    return replace(recording, markers=merged(tracks.values(), recording.sfreq)) if repeats else recording


def with_usual_ends(cues: Cues, recordings: Sequence[Recording], warnings: list[str]) -> Cues:
    """Where no end is named, look for a customary one, and say so."""
    if cues.end:
        return cues
    ends = usual_ends(cues.rules, [(cues.markers_of(run), run.sfreq) for run in recordings])
    if not ends:
        return cues
    guessed = replace(cues, end=ends, end_is_guess=True)
    lengths_s = _lengths_s(guessed, recordings)
    in_files = {text for run in recordings for text in run.marker_counts() if cues.rules.among(text, ends)}
    spellings = [*sorted(in_files - set(ends)), *ends]
    warnings.append(
        f"The marker {' or '.join(spellings)} is taken as the end of the imagery, which then lasts "
        f"{span_in_words(lengths_s)}. --end names another, and --end {NO_END} switches that off."
    )
    return guessed


def _lengths_s(cues: Cues, recordings: Sequence[Recording], *, marked: bool = False) -> list[float]:
    return [
        (trial.stop - trial.start) / run.sfreq
        for run in recordings
        for trial in cut(run, cues).trials
        if trial.marked or not marked
    ]


def span_in_words(lengths_s: Sequence[float]) -> str:
    shortest, longest = (f"{pick(lengths_s, default=0):.1f}" for pick in (min, max))
    return f"{shortest} s" if shortest == longest else f"{shortest} to {longest} s"


def settled(cues: Cues, recordings: Sequence[Recording], warnings: list[str]) -> Cues:
    """The cues as these recordings bear them out, for a model to remember. Refuses markers that make no sense."""
    counts = Counter(marker.text for run in recordings for marker in cues.markers_of(run))
    named = [text for texts in (*cues.markers, cues.start, cues.end) for text in texts]
    keys = set(map(marker_key, counts))
    cues = replace(cues, patterns=any(is_pattern(text) and marker_key(text) not in keys for text in named))
    _check_markers(cues, counts, recordings, warnings)
    cues = with_usual_ends(cues, recordings, warnings)
    if lengths_s := _lengths_s(cues, recordings, marked=bool(cues.end)):
        cues = replace(cues, usual_s=round(float(np.median(lengths_s)), 3))
    warnings += absent_blanks(cues.blank, recordings) + remarks(cues, recordings)
    return cues


def _check_markers(cues: Cues, counts: Counter[str], recordings: Sequence[Recording], warnings: list[str]) -> None:
    """Refuse a marker that fits two classes, and a class or start marker that is in no file."""
    there = listing((f"{text[:60]} ({count})" for text, count in counts.most_common()), 40)
    for text in counts:
        if len(labels := cues.rules.labels_of(text)) > 1:
            both = " and ".join(cues.classes[label] for label in labels)
            raise BciError(f"The marker {text[:80]!r} fits the patterns of {both}. Make them narrower.")
    for label, (name, markers) in enumerate(zip(cues.classes, cues.markers, strict=True)):
        matches = {text: count for text, count in counts.items() if cues.label_of(text) == label}
        if not matches and (track := _unused_track_of(cues, label, recordings)):
            raise BciError(
                f"The marker {' or '.join(markers)} of class {name} is only in {track!r}, which is not in use. "
                f"Give --markers {shlex.quote(track)}, or choose among those in use: {there}."
            )
        if not matches:
            raise BciError(
                f"The marker {' or '.join(markers)} of class {name} is in no file. "
                f"The markers there, with their counts, are: {there}.{_pattern_advice(name, markers, counts)}"
            )
        if cues.patterns and len(markers) < len(matches) <= _FEW_TEXTS and min(matches.values()) > 2:
            each = listing(f"{text[:60]} ({count})" for text, count in matches.items())
            warnings.append(f"Each of these begins a trial of {name}: {each}. If one ends it, name that with --end.")
    if cues.start and not any(cues.rules.among(text, cues.start) for text in counts):
        raise BciError(f"The marker {listing(cues.start)} of --start is in no file. The markers there are: {there}.")


def _unused_track_of(cues: Cues, label: int, recordings: Sequence[Recording]) -> str | None:
    unused = (track for run in recordings for track in run.marker_sources if not track.used)
    return next(
        (track.name for track in unused if any(cues.label_of(marker.text) == label for marker in track.markers)),
        None,
    )


def _pattern_advice(name: str, markers: Sequence[str], counts: Counter[str]) -> str:
    pattern = f"*{markers[0]}*"
    if markers[0].isdecimal() or not any(fits(text, pattern) for text in counts):
        return ""
    return f" A pattern matches many at once, as in --classes '{name}={pattern},...'."


def remarks(cues: Cues, recordings: Sequence[Recording]) -> list[str]:
    """What was left out, and what the user may not have meant."""
    cuttings = [cut(run, cues) for run in recordings]
    trials = [trial for cutting in cuttings for trial in cutting.trials]
    found = []
    if count := sum(len(cutting.left_out) for cutting in cuttings):
        times_s = (
            f"{trial.start / run.sfreq:.4g}"
            for run, cutting in zip(recordings, cuttings, strict=True)
            for trial in cutting.left_out
        )
        found.append(
            f"{count} trials overlap spans that are marked as bad, and are left out (at {listing(times_s)} s)."
        )
    if count := sum(len(cutting.broken) for cutting in cuttings):
        found.append(f"A break in the signal cut off {count} of the trials. They are not counted.")
    if count := sum(cutting.n_unstarted for cutting in cuttings):
        found.append(f"{count} cues have no {listing(cues.start)} before the next cue, and are left out.")
    if cues.end not in ((), (NO_END,)) and (count := sum(not trial.marked for trial in trials)):
        found.append(
            f"{count} of {len(trials)} trials have no end marker {' or '.join(cues.end)}, and are taken to last "
            f"{cues.imagery_s or cues.usual_s:g} s unless they state a duration."
        )
    return found + _remarks_on_blanking(cues, recordings, cuttings)


def absent_blanks(rules: Sequence[str], recordings: Sequence[Recording]) -> list[str]:
    texts = Counter(marker.text for run in recordings for marker in run.markers)
    absent = [parse_rule(rule)[0] for rule in rules if not any(is_named_by(text, rule) for text in texts)]
    there = listing(text[:60] for text, _ in texts.most_common())
    return [f"The marker {listing(absent)} is in no file, so it blanks nothing. There are: {there}."] * bool(absent)


def _remarks_on_blanking(cues: Cues, recordings: Sequence[Recording], cuttings: Sequence[Cutting]) -> list[str]:
    lengths_s = [
        (stop - start) / run.sfreq
        for run, cutting in zip(recordings, cuttings, strict=True)
        for start, stop in cutting.blanks.spans
    ]
    if not lengths_s:
        return []
    blanked = (as_blanked(marker, cues.blank) for run in recordings for marker in run.markers)
    is_guess = any(own and own[1:] == (BLANKED, None) for own in blanked) and np.median(lengths_s) >= UNENDED_S
    advice = (
        f" Their markers have no duration, so each is taken to last {UNENDED_S:g} s. Give it as in --blank MARKER:2."
    )
    spans = "1 span is" if len(lengths_s) == 1 else f"{len(lengths_s)} spans are"
    return [f"{spans} blanked, {sum(lengths_s):.0f} s in all.{advice * bool(is_guess)}"]


def possible_start(cues: Cues, recordings: Sequence[Recording], works: bool) -> list[str]:
    """Name a marker that soon follows most cues, if it sounds like a start or if the trials as cut show nothing."""
    if cues.start:
        return []
    delays_s, n_trials = dict[str, list[float]](), 0
    for recording in recordings:
        trials, markers = cut(recording, cues).trials, cues.markers_of(recording)
        n_trials += len(trials)
        for trial in trials:
            within = [
                marker for marker in markers if trial.start + _SAME_CUE_S * recording.sfreq < marker.sample < trial.stop
            ]
            within = [marker for marker in within if not as_blanked(marker, cues.blank)]
            for text, sample in {marker.text: marker.sample for marker in reversed(within)}.items():
                delays_s.setdefault(text, []).append((sample - trial.start) / recording.sfreq)
    common = [text for text, delays in delays_s.items() if len(delays) >= 0.8 * n_trials]
    suspects = [text for text in common if not works or _SOUNDS_LIKE_A_START.search(text)]
    return [
        f"The marker {text!r} comes {span_in_words(delays_s[text])} after the cues. If the imagery begins there, "
        f"give --start {shlex.quote(text)}."
        for text in sorted(suspects, key=lambda text: min(delays_s[text]))[:1]
    ]


def is_sorted_by_class(labels: Sequence[int]) -> bool:
    """Whether the class changes far less often than it would in a mixed order."""
    shares = np.bincount(labels) / max(1, len(labels)) if len(labels) else np.ones(1)
    n_changes = sum(before != after for before, after in pairwise(labels))
    return len(labels) >= 10 and bool(n_changes < 0.3 * len(labels) * (1 - shares @ shares))
