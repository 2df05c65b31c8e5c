"""XDF files, from LabRecorder or from this package, through pyxdf."""

import gzip
import logging
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError, listing
from bci_online.intake.channels import Column
from bci_online.intake.description import JOURNAL_TYPE, Description
from bci_online.intake.markers import marker_key, marker_text
from bci_online.recordings.assembly import Contents, ReadOptions
from bci_online.recordings.journal import replay_journal
from bci_online.recordings.recording import Recording

_ECHO_S = 0.5  # the same text on another stream within this time is an echo, not a second cue


class _Stream(NamedTuple):
    description: Description
    stamps: FloatArray
    values: Any


def _first(element: Any, *path: str) -> Any:
    """Follow pyxdf's nested lists and dictionaries, or give None."""
    for key in path:
        element = (element.get(key) or [None])[0] if isinstance(element, dict) else None
    return element


def _describe(info: dict[str, Any]) -> Description:
    def text(element: Any, key: str) -> str:
        return str(_first(element, key) or "").strip()

    count = int(text(info, "channel_count"))
    entries = (_first(info, "desc", "channels") or _first(info, "desc") or {}).get("channel") or []
    columns = tuple(Column(text(e, "label") or text(e, "name"), text(e, "type"), text(e, "unit")) for e in entries)
    return Description(
        text(info, "name"),
        text(info, "type"),
        float(text(info, "nominal_srate") or 0),
        text(info, "channel_format"),
        columns if len(columns) == count else (Column(),) * count,
    )


def _load(path: Path) -> tuple[list[_Stream], bool]:
    """Returns the streams that have samples, and whether pyxdf had to skip damage."""
    import pyxdf

    errors: list[logging.LogRecord] = []

    def keep_quiet(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record)
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(keep_quiet)
    try:
        with warnings.catch_warnings(), (open if path.suffix.lower() == ".xdf" else gzip.open)(path, "rb") as file:
            warnings.simplefilter("ignore")
            # pyxdf's own dejitter spreads lost samples over the whole run, which moves cues by seconds.
            streams, _ = pyxdf.load_xdf(file, dejitter_timestamps=False)
        found = [_Stream(_describe(s["info"]), s["time_stamps"], s["time_series"]) for s in streams]
    except Exception as error:  # pyxdf fails in many ways on a damaged file
        raise BciError(f"{path.name} could not be read as XDF: it is damaged or of another kind ({error}).") from None
    finally:
        logger.removeFilter(keep_quiet)
    return [stream for stream in found if len(stream.stamps)], bool(errors)


def _choose_eeg(streams: Sequence[_Stream], name: str | None, file: str) -> _Stream:
    named = [s for s in streams if name in (None, s.description.name) and s.description.format != "string"]
    rank = max((s.description.eeg_rank for s in named), default=0)
    best = [s for s in named if s.description.eeg_rank == rank and s.description.sfreq > 0 and (rank or name)]
    if len(best) == 1:
        return best[0]
    held = listing(f"{s.description.name!r} ({s.description.type})" for s in best or streams)
    if best:
        raise BciError(f"{file} has several EEG streams: {held}. Choose one with --stream.")
    raise BciError(f"{file} has no EEG stream{f' named {name!r}' if name else ''}. Its streams with samples: {held}.")


def _markers(streams: Sequence[_Stream]) -> list[tuple[float, str]]:
    rank = max(1, *(stream.description.marker_rank for stream in streams))
    markers: list[tuple[float, str]] = []
    for description, stamps, values in streams:
        if description.marker_rank == rank:
            earlier: dict[str, list[float]] = {}
            for stamp, text in markers:
                earlier.setdefault(marker_key(text), []).append(stamp)
            for stamp, row in zip(stamps.tolist(), values, strict=True):
                text = marker_text(row[description.marker_column])
                if text and not any(abs(stamp - other) < _ECHO_S for other in earlier.get(marker_key(text), ())):
                    markers.append((stamp, text))
    return markers


def read_xdf(path: Path, options: ReadOptions) -> Contents | Recording:
    streams, damaged = _load(path)
    eeg = _choose_eeg(streams, options.stream, path.name)
    contents = Contents(np.asarray(eeg.values), options.sfreq or eeg.description.sfreq, list(eeg.description.columns))
    if damaged:
        contents.warnings.append("The file is cut short or damaged. What could be read is used.")
    for stream in streams:
        if stream.description.type == JOURNAL_TYPE:
            return replay_journal(contents, [row[0] for row in stream.values], path.name, options)
    contents.follow_stamps(eeg.stamps, _markers(streams))
    return contents
