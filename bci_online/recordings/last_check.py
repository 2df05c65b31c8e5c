"""The check that every reader's result passes: is this plausible EEG, and is every marker accounted for?"""

import math
import shlex
from collections import Counter
from collections.abc import Sequence

from bci_online.errors import BciError, Remedy, listing
from bci_online.intake.markers import ECHO_S, Marker, MarkerTrack, marker_key
from bci_online.intake.rates import is_usual_rate
from bci_online.intake.units import amplitude_remarks
from bci_online.limits import HIGHEST_SFREQ, LOWEST_SFREQ, MOST_CHANNELS
from bci_online.recordings.markers.tracks import clashing_keys, on_onsets

_MOST_CHANNELS_IN_FILE = 2 * MOST_CHANNELS
_SHORTEST_USEFUL_S = 1.0


def check_shape(name: str, n_samples: int, n_channels: int, sfreq: float) -> None:
    """Refuse a rate, or numbers of channels and samples, that no recording has."""
    if not (math.isfinite(sfreq) and sfreq > 0):
        raise BciError(f"{name} states a rate of {sfreq:g} Hz.", Remedy("Give the right one", "sfreq", example="250"))
    if n_channels > min(n_samples, _MOST_CHANNELS_IN_FILE):
        raise BciError(
            f"{name} comes out as {n_channels} channels of {n_samples} samples ({n_samples / sfreq:.1f} s), which is "
            "no recording.",
            Remedy(
                "Save it whole, with one column for each channel and one row for each sample, or pick the EEG",
                "channels",
            ),
        )


def signal_remarks(n_samples: int, sfreq: float, level_uv: float, *, is_rate_given: bool) -> list[str]:
    """Warnings of a rate, length or amplitude that is possible, but more likely misread."""
    remarks = amplitude_remarks(level_uv)
    if not LOWEST_SFREQ <= sfreq <= HIGHEST_SFREQ:
        remarks.append(
            f"The rate of {sfreq:g} Hz is outside the {LOWEST_SFREQ:g} to {HIGHEST_SFREQ:g} Hz that decoding needs. "
            + ("Check the number given." if is_rate_given else "If it is wrong, give --sfreq.")
        )
    elif not (is_rate_given or is_usual_rate(sfreq)):
        remarks.append(
            f"{sfreq:g} Hz is an unusual rate for an amplifier. Samples may have been lost, or the time stamps may be "
            "wrong. Give the amplifier's own rate with --sfreq."
        )
    if n_samples < _SHORTEST_USEFUL_S * sfreq:
        remarks.append(f"The recording lasts only {n_samples / sfreq:.2g} s. Check that it is whole, and its rate.")
    return remarks


def marker_remarks(
    tracks: Sequence[MarkerTrack], markers: Sequence[Marker], tables: Sequence[str], sfreq: float, *, is_chosen: bool
) -> list[str]:
    """Count the markers of the tracks that are not among `markers`, or that lose their track there.

    `tables` names the tracks that replace what they repeat. With `is_chosen`, the user has named the one to use.
    """
    remarks = []
    if n_echoes := sum(len(track.markers) for track in tracks if track.used) - len(markers):
        remarks.append(f"{n_echoes} markers repeat another within {ECHO_S:g} s, and are merged with it.")
    clashing = clashing_keys(tracks, sfreq)
    if counts := Counter(marker.text for marker in markers if marker_key(marker.text) in clashing):
        text = next(iter(counts))
        senders = [s.name for s in tracks if s.used and marker_key(text) in {marker_key(m.text) for m in s.markers}]
        remarks.append(
            f"{counts.total()} markers ({listing(counts, 4):.100}) are merged from several sources that send them at "
            f"different times: {listing(senders)}. Choose one with --markers, or name it in the class, as in "
            f"--classes {shlex.quote(f'left={senders[0]}:{text:.40}')}."
        )
    in_tables = (marker for track in tracks if track.used and track.name in tables for marker in track.markers)
    replacing = sorted(in_tables, key=lambda marker: marker.sample)
    kept = set(markers)
    for track in () if is_chosen else (track for track in tracks if not track.used):
        unused = [marker for marker in track.markers if marker not in kept]
        if n_unused := len(unused) - sum(on_onsets(unused, replacing, sfreq)):
            remarks.append(
                f"{n_unused} markers of {track.name} are not used. "
                f"To use that source, give --markers {shlex.quote(track.name)}."
            )
    return remarks
