"""Which of a file's sources of markers are used."""

import shlex
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bci_online.errors import BciError, listing
from bci_online.intake.markers import Marker, MarkerSource, marker_key

_SAME_ONSET_S = 0.05


def is_bad_span(marker: Marker) -> bool:
    """Whether the marker says, in MNE's way, that a stretch of signal is not to be used."""
    return marker.text.lower().startswith("bad") and bool(marker.duration_s)


def settle_sources(
    embedded: Sequence[MarkerSource],
    tables: Sequence[MarkerSource],
    wanted: str | None,
    file: str,
    n_samples: int,
    sfreq: float,
    warnings: list[str],
) -> tuple[MarkerSource, ...]:
    """All sources, with their markers in order and inside the EEG, and each marked as used or not.

    `embedded` are those in the file itself. `wanted` names the only one to use. Without it, each of `tables` replaces
    what it repeats of those before it.
    """
    sources = _named_apart([_inside(source, n_samples, warnings) for source in (*embedded, *tables)])
    if wanted is not None:
        return _only(sources, wanted, file)
    settled = sources[: len(embedded)]
    for table in sources[len(embedded) :]:
        settled = [part for source in settled for part in _replaced(source, table, sfreq, warnings)]
        settled.append(table)
    return tuple(settled)


def _inside(source: MarkerSource, n_samples: int, warnings: list[str]) -> MarkerSource:
    kept = sorted((marker for marker in source.markers if 0 <= marker.sample < n_samples), key=lambda m: m.sample)
    if len(kept) < len(source.markers):
        warnings.append(f"{len(source.markers) - len(kept)} markers lie outside the EEG and are left out.")
    return source._replace(markers=tuple(kept))


def _named_apart(sources: Sequence[MarkerSource]) -> list[MarkerSource]:
    """The sources, with `#2`, `#3` and so on after names that are repeated."""
    keys = [source.name.casefold() for source in sources]
    return [
        source._replace(name=f"{source.name}#{earlier + 1}") if (earlier := keys[:index].count(keys[index])) else source
        for index, source in enumerate(sources)
    ]


def _only(sources: Sequence[MarkerSource], wanted: str, file: str) -> tuple[MarkerSource, ...]:
    """The sources, with only the `wanted` one marked as used."""
    chosen = [source._replace(used=source.name.casefold() == wanted.strip().casefold()) for source in sources]
    if not any(source.used for source in chosen):
        held = listing(f"{source.name!r} ({len(source.markers)} markers)" for source in sources)
        way_out = "Name one of them with --markers." if sources else "Leave out --markers, or give --marker-file."
        raise BciError(f"{file} has no source of markers named {wanted!r}. Its sources: {held}. {way_out}")
    # Bad signal is bad wherever the cues come from.
    spans = tuple(marker for source in chosen if not source.used for marker in source.markers if is_bad_span(marker))
    return (*chosen, MarkerSource("bad spans", spans)) if spans else tuple(chosen)


def _repeated_names(source: MarkerSource, table: MarkerSource, sfreq: float) -> set[str]:
    """The keys of the source's markers that the table has too, or that mostly fall on the table's onsets."""
    names = {marker_key(marker.text) for marker in table.markers}
    onsets = np.array([-np.inf, *(marker.sample for marker in table.markers if not is_bad_span(marker)), np.inf])
    reach = max(2, _SAME_ONSET_S * sfreq)
    coincide = defaultdict(list)
    for marker in source.markers:
        nearest_later = onsets[np.searchsorted(onsets, marker.sample - reach)]
        coincide[marker_key(marker.text)].append(nearest_later <= marker.sample + reach and not is_bad_span(marker))
    return {key for key, on_onset in coincide.items() if key in names or 2 * sum(on_onset) >= len(on_onset)}


def _replaced(source: MarkerSource, table: MarkerSource, sfreq: float, warnings: list[str]) -> list[MarkerSource]:
    """The source, unused if the table repeats any of it, and then what is left of it as a source of its own."""
    repeated = _repeated_names(source, table, sfreq) if source.used else set()
    if not repeated:
        return [source]
    names = {marker_key(marker.text) for marker in table.markers}
    if renamed := sorted({marker.text for marker in source.markers if marker_key(marker.text) in repeated - names}):
        warnings.append(
            f"{table.name} replaces the markers {listing(renamed, 6)}, which have the same onsets. "
            f"To use those instead, give --markers {shlex.quote(source.name)}."
        )
    rest = tuple(marker for marker in source.markers if marker_key(marker.text) not in repeated)
    return [source._replace(used=False), *([MarkerSource(f"rest of {source.name}", rest)] if rest else [])]
