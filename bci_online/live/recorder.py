"""Recording a live stream to XDF, in a chore of its own, so that a slow or full disk never holds up decoding."""

import logging
from collections import deque
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np

from bci_online.clock import Chore, Clock
from bci_online.dsp.state import State
from bci_online.errors import BciError
from bci_online.events import Decision
from bci_online.intake.description import DECISIONS_TYPE, JOURNAL_TYPE, text_description
from bci_online.recordings.session.journal import Entry, Resumed
from bci_online.recordings.session.xdf_writer import XdfWriter
from bci_online.streams.cleaning import Block, StreamLayout

logger = logging.getLogger(__name__)
_WRITE_S = 0.25
_SYNC_EVERY = 20  # writes between clock offsets and flushes to the device
_MOST_BEHIND_S = 60.0

Item = str | Entry | State | Decision  # a marker's text, something for the journal, or a decision


def _as_text(item: Item) -> str:
    if isinstance(item, str):
        return item
    return (Resumed.of(item) if isinstance(item, dict) else item).model_dump_json()


def check_new(path: Path) -> None:
    if path.suffix.lower() != ".xdf":
        raise BciError(f"Recordings are written as XDF, so {path.name} must end in .xdf.")
    if path.exists():
        raise BciError(f"{path} already exists, and recordings are never overwritten. Choose another name.")


def unused_name(path: Path) -> Path:
    """`run.xdf`, else `run-2.xdf`, and so on."""
    numbered = (path.with_stem(f"{path.stem}-{number}") if number > 1 else path for number in count(1))
    return next(name for name in numbered if not name.exists() and not name.is_symlink())


class Recorder:
    """After a failure, `problem` says what happened and the file stays valid up to that point."""

    def __init__(self, path: Path, layout: StreamLayout, clock: Clock) -> None:
        self.path, self.offset_s, self.n_samples = path, 0.0, 0
        self.problem: str | None = None
        self._sfreq, self._n_written = layout.description.sfreq, 0
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._writer = XdfWriter(path)
        except OSError as error:
            raise BciError(f"{path.name} cannot be recorded: {error.strerror}.") from None
        self._layout = layout
        self._blocks: deque[Block] = deque()
        self._texts: dict[str, deque[tuple[float, Item]]] = {
            kind: deque() for kind in (JOURNAL_TYPE, "Markers", DECISIONS_TYPE)
        }
        self._is_finished, self._task = False, clock.start("recorder", self._run())

    @property
    def duration_s(self) -> float:
        return self._n_written / self._sfreq

    def add_block(self, block: Block) -> None:
        if self.problem is None:
            self._blocks.append(block)
            self.n_samples += len(block.stamps)
            if self.n_samples - self._n_written > _MOST_BEHIND_S * self._sfreq + len(block.stamps):
                self._fail("the disk cannot keep up")

    def add_text(self, timestamp: float, item: Item) -> None:
        if self.problem is None:
            kind = (
                "Markers" if isinstance(item, str) else DECISIONS_TYPE if isinstance(item, Decision) else JOURNAL_TYPE
            )
            self._texts[kind].append((timestamp, item))

    def finish(self) -> None:
        """Write what is left, and close the file. It does not wait for that; `wait` does."""
        self._is_finished = True
        self._task.stop()

    def wait(self) -> None:
        if self._is_finished:
            self._task.stop(wait_s=10)

    def _fail(self, cause: str) -> None:
        self.problem = self.problem or f"Recording to {self.path.name} has stopped: {cause}. Decoding goes on."

    def _run(self) -> Chore:
        writer = self._writer
        try:
            eeg = writer.add_stream(self._layout.description)
            streams = {
                kind: writer.add_stream(
                    text_description(f"bci-online-{kind.removeprefix('bci-online-').lower()}", kind)
                )
                for kind in self._texts
            }
            for round_number in count():
                with suppress(GeneratorExit):  # it has been finished, and writes once more
                    yield _WRITE_S
                last = self._is_finished or self.problem is not None
                self._write(eeg, streams, sync=last or round_number % _SYNC_EVERY == 0 or not self._n_written)
                if not writer.is_at(self.path):
                    self._fail("the file was deleted, moved or changed by another program")
                if last:
                    break
        except OSError as error:
            self._fail(str(error.strerror))
        except Exception:
            logger.exception("Recording failed")
            self._fail("the service's log says why")
        finally:
            with suppress(OSError):
                writer.close()
            self._blocks.clear()

    def _write(self, eeg: int, streams: dict[str, int], sync: bool) -> None:
        # Samples are taken first and written last, so that none is ever on disk without what the journal says of it.
        blocks = [self._blocks.popleft() for _ in range(len(self._blocks))]
        for kind, queue in self._texts.items():
            items = [queue.popleft() for _ in range(len(queue))]
            texts = [_as_text(item) for _, item in items]
            self._writer.write_texts(streams[kind], [timestamp for timestamp, _ in items], texts)
        if not blocks:
            return
        stamps = np.concatenate([block.stamps for block in blocks])
        self._writer.write_samples(eeg, stamps, np.concatenate([block.values for block in blocks]))
        self._n_written += len(stamps)
        if sync:
            self._writer.write_clock_offset(eeg, stamps[-1], self.offset_s)
            for stream in streams.values():
                self._writer.write_clock_offset(stream, stamps[-1] + self.offset_s, 0.0)
            self._writer.sync()


class RecordingSeries:
    """A wish to record to `path`. Each file holds one sender under one model, so it may take several."""

    def __init__(self, path: Path, clock: Clock) -> None:
        self.path, self._clock = path, clock
        self.recorders: list[Recorder] = []
        self._refusal: str | None = None

    @property
    def name(self) -> str:
        return (self.recorders[-1].path if self.recorders else self.path).name

    @property
    def duration_s(self) -> float:
        return self.recorders[-1].duration_s if self.recorders else 0.0

    @property
    def growing_file(self) -> Path | None:
        return self.recorders[-1].path if self.recorders and not self.problem else None

    @property
    def problem(self) -> str | None:
        return self._refusal or (self.recorders[-1].problem if self.recorders else None)

    def next_file(self, layout: StreamLayout) -> Recorder | None:
        try:
            self.recorders.append(Recorder(unused_name(self.path), layout, self._clock))
        except BciError as error:
            self._refusal = f"{error} Decoding goes on."
            return None
        self._refusal = None
        return self.recorders[-1]

    def wait(self) -> None:
        """Until the files that are finished are closed."""
        for recorder in self.recorders:
            recorder.wait()
