"""Which of a file's tracks of markers are used."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bci_online.errors import BciError, listing
from bci_online.intake.breaks import Span
from bci_online.intake.markers import Marker, MarkerTrack, marker_key, merged
from bci_online.intake.trials import LEAST_DURATION_S

_SAME_ONSET_S = 0.05
_GDF_TRIAL, _GDF_REJECTED = "768", "1023"
_MOST_UNSHARED = 0.1  # of a marker's occurrences, for two tracks to count as repeating each other


class Labels(NamedTuple):
    """The classes in the file `name`, which has no times. They go in order to the occurrences of the marker `cue`."""

    name: str
    texts: list[str]
    cue: str


def is_bad_span(marker: Marker) -> bool:
    """Whether the marker says, in MNE's way or in GDF's, that a stretch of signal is not to be used."""
    if marker_key(marker.text) == _GDF_REJECTED:
        return (marker.duration_s or 0) >= LEAST_DURATION_S
    return marker.text.lower().startswith("bad") and bool(marker.duration_s)


def bad_spans(markers: Iterable[Marker], sfreq: float) -> list[Span]:
    """A trial that `overlaps` one of these is neither learnt from nor scored."""
    lengths = ((marker.sample, round((marker.duration_s or 0) * sfreq)) for marker in markers if is_bad_span(marker))
    return [(start, start + max(1, length)) for start, length in lengths]


def _with_lasting_rejections(track: MarkerTrack, n_samples: int, sfreq: float) -> MarkerTrack:
    """GDF's mark of a rejected trial may be an instant. Among GDF's trial starts, it lasts until the next."""
    starts = [marker.sample for marker in track.markers if marker_key(marker.text) == _GDF_TRIAL]

    def lasting(marker: Marker) -> Marker:
        if marker_key(marker.text) != _GDF_REJECTED or is_bad_span(marker):
            return marker
        stop = next((start for start in starts if start > marker.sample + LEAST_DURATION_S * sfreq), n_samples)
        return marker._replace(duration_s=(stop - marker.sample) / sfreq)

    return track._replace(markers=tuple(map(lasting, track.markers))) if starts else track


def clashing_keys(tracks: Sequence[MarkerTrack], sfreq: float) -> set[str]:
    """The keys of the markers that several tracks in use send, at different times."""
    used = [track for track in tracks if track.used]
    if len(used) < 2:
        return set()
    together = Counter(marker_key(marker.text) for marker in merged(used, sfreq))
    alone = [Counter(marker_key(marker.text) for marker in track.markers) for track in used]
    return {key for key, count in together.items() if count > (1 + _MOST_UNSHARED) * max(own[key] for own in alone)}


def told_apart(tracks: Sequence[MarkerTrack], sfreq: float) -> list[MarkerTrack]:
    """The tracks, with each marker that several send at different times spelt as `SOURCE:MARKER`."""
    clashing = clashing_keys(tracks, sfreq)

    def spelt(marker: Marker, name: str) -> Marker:
        return marker._replace(text=f"{name}:{marker.text}") if marker_key(marker.text) in clashing else marker

    return [track._replace(markers=tuple(spelt(marker, track.name) for marker in track.markers)) for track in tracks]


def labelled_cues(tracks: Sequence[MarkerTrack], labels: Labels, file: str, sfreq: float) -> MarkerTrack:
    """A track that gives the nth label to the nth occurrence of the cue."""
    markers = merged(tracks, sfreq)
    cues = [marker for marker in markers if marker_key(marker.text) == marker_key(labels.cue)]
    if len(cues) != len(labels.texts):
        held = listing(f"{text[:40]} ({count})" for text, count in Counter(m.text for m in markers).most_common())
        raise BciError(
            f"{labels.name} has {len(labels.texts)} labels, but {file} has the marker {labels.cue} {len(cues)} times. "
            f"Check that they belong together, and that --label-cue names the cue. The markers there are: {held}."
        )
    return MarkerTrack(
        labels.name, tuple(cue._replace(text=text) for cue, text in zip(cues, labels.texts, strict=True))
    )


def settle_tracks(
    embedded: Sequence[MarkerTrack],
    tables: Sequence[MarkerTrack],
    wanted: str | None,
    file: str,
    n_samples: int,
    sfreq: float,
    warnings: list[str],
    labels: Labels | None = None,
) -> tuple[MarkerTrack, ...]:
    """All tracks, with their markers in order and inside the EEG, and each marked as used or not.

    `embedded` are those in the file itself. `wanted` names the only one to use. Without it, each of `tables` replaces
    what it repeats of those before it.
    """
    tracks = _named_apart([_inside(track, n_samples, warnings) for track in (*embedded, *tables)])
    tracks = [_with_lasting_rejections(track, n_samples, sfreq) for track in tracks]
    if labels and wanted is not None and wanted.casefold() == labels.name.casefold():
        tracks.append(labelled_cues(tracks, labels, file, sfreq))
        return _only(tracks, wanted, file)
    settled = list(_only(tracks, wanted, file)) if wanted is not None else tracks[: len(embedded)]
    for table in tracks[len(embedded) :] if wanted is None else ():
        settled = _with_table(settled, table, sfreq, warnings)
    if labels:
        settled = _with_table(settled, labelled_cues(settled, labels, file, sfreq), sfreq, [])
    return tuple(settled)


def _with_table(
    tracks: Sequence[MarkerTrack], table: MarkerTrack, sfreq: float, warnings: list[str]
) -> list[MarkerTrack]:
    return [*(part for track in tracks for part in _replaced(track, table, sfreq, warnings)), table]


def _inside(track: MarkerTrack, n_samples: int, warnings: list[str]) -> MarkerTrack:
    kept = sorted((marker for marker in track.markers if 0 <= marker.sample < n_samples), key=lambda m: m.sample)
    if len(kept) < len(track.markers):
        warnings.append(f"{len(track.markers) - len(kept)} markers lie outside the EEG and are left out.")
    return track._replace(markers=tuple(kept))


def _named_apart(tracks: Sequence[MarkerTrack]) -> list[MarkerTrack]:
    """The tracks, with `#2`, `#3` and so on after names that are repeated."""
    keys = [track.name.casefold() for track in tracks]
    return [
        track._replace(name=f"{track.name}#{earlier + 1}") if (earlier := keys[:index].count(keys[index])) else track
        for index, track in enumerate(tracks)
    ]


def _only(tracks: Sequence[MarkerTrack], wanted: str, file: str) -> tuple[MarkerTrack, ...]:
    """The tracks, with only the `wanted` one marked as used."""
    chosen = [track._replace(used=track.name.casefold() == wanted.strip().casefold()) for track in tracks]
    if not any(track.used for track in chosen):
        held = listing(f"{track.name!r} ({len(track.markers)} markers)" for track in tracks)
        way_out = "Name one of them with --markers." if tracks else "Leave out --markers, or give --marker-file."
        raise BciError(f"{file} has no source of markers named {wanted!r}. Its sources: {held}. {way_out}")
    # Bad signal is bad wherever the cues come from.
    spans = tuple(marker for track in chosen if not track.used for marker in track.markers if is_bad_span(marker))
    return (*chosen, MarkerTrack("bad spans", spans)) if spans else tuple(chosen)


def on_onsets(markers: Sequence[Marker], others: Sequence[Marker], sfreq: float) -> list[bool]:
    """Whether each marker falls on the onset of one of the others, which are in order. Bad spans never do."""
    onsets = np.array([-np.inf, *(marker.sample for marker in others if not is_bad_span(marker)), np.inf])
    reach = max(2, _SAME_ONSET_S * sfreq)
    return [
        bool(onsets[np.searchsorted(onsets, marker.sample - reach)] <= marker.sample + reach)
        and not is_bad_span(marker)
        for marker in markers
    ]


def _repeated_names(track: MarkerTrack, table: MarkerTrack, sfreq: float) -> set[str]:
    """The keys of the track's markers that the table has too, or that mostly fall on the table's onsets."""
    names = {marker_key(marker.text) for marker in table.markers}
    coincide = defaultdict(list)
    for marker, on_onset in zip(track.markers, on_onsets(track.markers, table.markers, sfreq), strict=True):
        coincide[marker_key(marker.text)].append(on_onset)
    return {key for key, on_onset in coincide.items() if key in names or 2 * sum(on_onset) >= len(on_onset)}


def _replaced(track: MarkerTrack, table: MarkerTrack, sfreq: float, warnings: list[str]) -> list[MarkerTrack]:
    """The track, unused if the table repeats any of it, and then what is left of it as a track of its own."""
    repeated = _repeated_names(track, table, sfreq) if track.used else set()
    if not repeated:
        return [track]
    names = {marker_key(marker.text) for marker in table.markers}
    if renamed := sorted({marker.text for marker in track.markers if marker_key(marker.text) in repeated - names}):
        warnings.append(
            f"{table.name} replaces the markers {listing(renamed, 6)}, which have the same onsets. "
            f"To use those instead, give --markers {shlex.quote(track.name)}."
        )
    rest = tuple(marker for marker in track.markers if marker_key(marker.text) not in repeated)
    return [track._replace(used=False), *([MarkerTrack(f"rest of {track.name}", rest)] if rest else [])]
