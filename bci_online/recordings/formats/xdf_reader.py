"""XDF files, from LabRecorder or from this package, through pyxdf."""

import io
import logging
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError, Remedy, listing
from bci_online.intake.channels import Column
from bci_online.intake.description import JOURNAL_TYPE, Description
from bci_online.intake.marker_streams import STEADY_ROWS, Event, MarkerStream
from bci_online.intake.markers import Marker, MarkerTrack
from bci_online.intake.rates import UNIT_NAMES, ClockEstimate, estimate_clock
from bci_online.intake.sample_clock import SampleClock
from bci_online.intake.trigger_lines import holds_codes, passing_remarks
from bci_online.recordings.assembly import Contents, ReadOptions
from bci_online.recordings.formats.compression import gzip_blocks
from bci_online.recordings.recording import Recording
from bci_online.recordings.session.journal import replay_journal

_LOWEST_IRREGULAR_SFREQ = 30.0  # below this, a stream without a rate holds events rather than a signal
_OVERLAP_S = 1.0  # that jitter may give the streams of an amplifier before and after its restart


class _Stream(NamedTuple):
    description: Description
    stamps: FloatArray
    values: Any
    joins: tuple[int, ...] = ()  # rows at which the sender was started again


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


def _stamped_numbers(file: Any, stream: Any, n_samples: int) -> tuple[int, FloatArray, FloatArray] | None:
    """A chunk in one read, if each of its samples has a stamp. pyxdf takes them one by one, far slower."""
    if stream.fmt == "string" or not n_samples or stream.nchns < 1:
        return None
    sample = np.dtype([("n_stamp_bytes", "u1"), ("stamp", "<f8"), ("values", stream.dtype_le, (stream.nchns,))])
    data = file.read(n_samples * sample.itemsize)
    if len(data) < n_samples * sample.itemsize or not (samples := np.frombuffer(data, sample))["n_stamp_bytes"].all():
        return None
    stream.last_timestamp = samples["stamp"][-1]
    return n_samples, samples["stamp"].astype(np.float64), samples["values"].astype(stream.dtype)


@cache
def _pyxdf() -> Any:
    """pyxdf, made to refuse a chunk that counts more values than our file has bytes. It would make room for them all.

    Only inside pyxdf can that be checked, since it does not go by the lengths that chunks state.
    """
    from pyxdf import pyxdf

    read_samples = pyxdf._read_chunk3

    def read_if_possible(file: Any, stream: Any) -> Any:
        if hasattr(file, "n_bytes"):
            start, n_samples = file.tell(), pyxdf._read_varlen_int(file)
            if max(n_samples, 1) * (1 + max(stream.nchns, 0)) > file.n_bytes:
                raise ValueError("a chunk counts more values than the file could hold")
            if whole := _stamped_numbers(file, stream, n_samples):
                return whole
            file.seek(start)
        return read_samples(file, stream)

    pyxdf._read_chunk3 = read_if_possible
    return pyxdf


def _opened(path: Path) -> Any:
    """The file, unpacked, with its size as `n_bytes`."""
    file: Any = path.open("rb") if path.suffix.lower() == ".xdf" else io.BytesIO(b"".join(gzip_blocks(path)))
    file.n_bytes = file.seek(0, io.SEEK_END)
    file.seek(0)
    return file


def _load(path: Path) -> tuple[list[_Stream], bool]:
    """Load the streams that have samples. Also returns whether pyxdf had to skip damage."""
    errors: list[logging.LogRecord] = []

    def keep_quiet(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record)
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(keep_quiet)
    try:
        with warnings.catch_warnings(), _opened(path) as file:
            warnings.simplefilter("ignore")
            # pyxdf's own dejitter spreads lost samples over the whole run, which moves cues by seconds.
            streams, _ = _pyxdf().load_xdf(file, dejitter_timestamps=False)
        filled = (stream for stream in streams if len(stream["time_stamps"]))
        found = [_Stream(_describe(s["info"]), s["time_stamps"], s["time_series"]) for s in filled]
    except MemoryError:
        raise BciError(f"{path.name} does not fit in the memory that is free. Close other programs.") from None
    except Exception as error:  # pyxdf fails in many ways on a damaged file
        raise BciError(f"{path.name} could not be read as XDF: it is damaged or of another kind ({error}).") from None
    finally:
        logger.removeFilter(keep_quiet)
    return found, bool(errors)


def _joined(streams: Sequence[_Stream]) -> list[_Stream]:
    """Join the streams of one sender.

    A sender that was started again gives a second stream like the first, which begins after that one ends.
    """
    joined: list[_Stream] = []
    for stream in sorted(streams, key=lambda stream: stream.stamps[0]):
        for index, earlier in enumerate(joined):
            if earlier.description == stream.description and stream.stamps[0] > earlier.stamps[-1] - _OVERLAP_S:
                stamps, values = np.r_[earlier.stamps, stream.stamps], np.concatenate([earlier.values, stream.values])
                joined[index] = _Stream(stream.description, stamps, values, (*earlier.joins, len(earlier.stamps)))
                break
        else:
            joined.append(stream)
    return joined


def _is_mistyped_line(stream: _Stream) -> bool:
    """Whether a stream holds codes, though its type does not say so."""
    may_be = stream.description.may_be_trigger_line and not stream.description.marker_rank
    return may_be and all(holds_codes(column) for column in np.asarray(stream.values).T)


def _estimate(stream: _Stream) -> ClockEstimate | None:
    """A stream's clock. Without a rate, only their size tells stamps in milliseconds from events seconds apart."""
    is_seconds = not stream.description.sfreq and not stream.stamps[0] > 1e11
    return estimate_clock(stream.stamps, stream.description.sfreq, 1.0 if is_seconds else None)


def _eeg_rank(stream: _Stream, is_named: bool) -> tuple[bool, int, bool] | None:
    """How surely a stream is the EEG, for comparing it with others. None for one that cannot be."""
    description = stream.description
    sfreq = description.sfreq or (clock.sfreq if (clock := _estimate(stream)) else 0)
    rank = replace(description, sfreq=sfreq).eeg_rank
    if not (rank or is_named) or (not description.sfreq and sfreq < _LOWEST_IRREGULAR_SFREQ):
        return None
    return not _is_mistyped_line(stream), rank, description.sfreq > 0


def _choose_eeg(streams: Sequence[_Stream], name: str | None, file: str) -> _Stream:
    """The stream with this name, or without one, the stream that is most surely the EEG.

    Streams that share a name are told apart as `amp#1` and `amp#2`.
    """
    numeric = _joined([stream for stream in streams if stream.description.format != "string"])
    names = [stream.description.name for stream in numeric]
    numbered = [f"{stream_name}#{names[: index + 1].count(stream_name)}" for index, stream_name in enumerate(names)]
    ranks = {
        index: rank
        for index, stream in enumerate(numeric)
        if name in (None, names[index], numbered[index]) and (rank := _eeg_rank(stream, name is not None))
    }
    best = [index for index, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) == 1:
        return numeric[best[0]]
    if best:
        shown = [numbered[index] if names.count(names[index]) > 1 else names[index] for index in best]
        held = listing(
            f"{label!r} ({numeric[index].description.type})" for label, index in zip(shown, best, strict=True)
        )
        raise BciError(f"{file} has several EEG streams: {held}.", Remedy("Choose one", "stream"))
    if any(stream.description.name == name for stream in streams):
        raise BciError(f"Stream {name!r} of {file} holds markers, not a signal. --stream names the amplifier's stream.")
    held = listing(f"{stream.description.name!r} ({stream.description.type})" for stream in streams)
    raise BciError(f"{file} has no EEG stream{f' named {name!r}' if name else ''}. Its streams with samples: {held}.")


def _events(stream: _Stream, reader: MarkerStream) -> list[Event]:
    rows: Sequence[int] = range(len(stream.stamps))
    if stream.description.sfreq > 0 and stream.description.format != "string":
        # A trigger line rests at 0 nearly always, and only the rows at the edges of a rest tell anything.
        active = np.flatnonzero(np.count_nonzero(stream.values, axis=1))
        near = np.unique(active[:, None] + np.arange(-STEADY_ROWS, 2))
        rows = near[(near >= 0) & (near < len(stream.stamps))].tolist()
    stamps = stream.stamps.tolist()
    return [event for row in rows for event in reader.read(stream.values[row], stamps[row])] + reader.finish()


def _marker_tracks(
    streams: Sequence[_Stream], clock: SampleClock, only: str | None, notes: list[str]
) -> list[MarkerTrack]:
    """One track for each name. `notes` gets what is worth telling about those in use.

    A line of codes whose type does not say so is used only if it is named, or if there are no other markers.
    """
    declared = {stream.description.name for stream in streams if stream.description.marker_rank}
    markers: dict[str, list[Marker]] = {}
    unused = set()
    for stream in streams:
        about = stream.description
        name, reader = about.name or "markers", MarkerStream(about)
        is_named = only is not None and only.casefold() == name.casefold()
        if not (about.marker_rank or (is_named and about.may_be_trigger_line) or _is_mistyped_line(stream)):
            continue
        placed, remarks = clock.place(_events(stream, reader), name)
        if not (about.marker_rank or placed):
            continue
        markers.setdefault(name, []).extend(placed)
        if declared and about.name not in declared and not is_named:
            unused.add(name)
        elif only is None or is_named:
            if not (about.marker_rank or is_named):
                remarks.append(
                    f"Stream {name!r} is of type {about.type!r}, but holds codes, which are taken as markers."
                )
            remarks += passing_remarks(reader.n_passing, name)
            notes += [remark for remark in (*remarks, reader.guess) if remark and remark not in notes]
    return [MarkerTrack(name, tuple(of_track), name not in unused) for name, of_track in markers.items()]


def read_xdf(path: Path, options: ReadOptions) -> Contents | Recording:
    """Read the EEG stream and its markers. A session's file is rebuilt from its journal, as a whole `Recording`."""
    streams, damaged = _load(path)
    eeg = _choose_eeg(streams, options.stream, path.name)
    estimate = _estimate(eeg)
    sfreq = options.sfreq or eeg.description.sfreq or (estimate.sfreq if estimate else 0)
    contents = Contents(np.asarray(eeg.values), sfreq, list(eeg.description.columns), gaps=list(eeg.joins))
    if damaged:
        contents.warnings.append("The file is cut short or damaged. What could be read is used.")
    for stream in streams:
        if stream.description.type == JOURNAL_TYPE:
            session_options = replace(options, markers=None, marker_file=None)
            return replay_journal(contents, [row[0] for row in stream.values], path.name, session_options)
    name = eeg.description.name
    if not (options.sfreq or eeg.description.sfreq):
        contents.warnings.append(f"Stream {name!r} states no rate. Its time stamps show {sfreq:g} Hz; --sfreq sets it.")
        contents.warnings += estimate.doubts() if estimate else []
    if eeg.joins:
        contents.warnings.append(f"Stream {name!r} was started again, and its {len(eeg.joins) + 1} parts are joined.")
    senders = [stream for stream in streams if stream.description != eeg.description]
    if (unit := estimate.units_per_s if estimate else 1.0) != 1:
        contents.warnings.append(f"The time stamps of stream {name!r} are in {UNIT_NAMES[unit]}.")
        for index, stream in enumerate(senders):
            if eeg.stamps[0] <= np.median(stream.stamps) <= eeg.stamps[-1]:  # it shares that clock
                senders[index] = stream._replace(stamps=stream.stamps / unit)
    contents.follow(clock := SampleClock.from_stamps(eeg.stamps / unit, sfreq, estimate))
    contents.tracks = _marker_tracks(senders, clock, options.markers, contents.warnings)
    return contents
