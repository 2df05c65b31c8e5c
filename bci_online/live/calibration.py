"""A calibration as the service sees it. One client shows the cues; what counts is what is on disk."""

import re
import secrets
from collections import Counter, deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from bci_online.clock import Clock
from bci_online.engine.recorded_answers import RecordedAnswer, recorded_answers
from bci_online.errors import BciError, ConflictError
from bci_online.events import Quality
from bci_online.intake.markers import marker_key
from bci_online.learning.signal_log import BASELINE
from bci_online.live.coaching import RunScore, what_next
from bci_online.live.restart_store import RestartStore
from bci_online.live.session import Session
from bci_online.live.setup import Text
from bci_online.recordings.session.saved_trials import outline_of
from bci_online.streams.marker_feed import TimedMarker

LEASE_S = 15.0  # of silence from the client that shows the cues, after which it counts as gone
_QUALITY_S, _MOST_RUNS = 5, 50
_LAST_SAMPLES_S, _LOOK_S = 1.5, 0.02
_RESTARTED, SERVICE_STOPPED = "The service stopped during the calibration.", "The service was stopped."
Seconds = Annotated[float, Field(ge=0, le=600)]


class Plan(BaseModel):
    """As in a protocol. Each class is cued with the first of its markers."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    classes: dict[Text, Annotated[list[Text], Field(min_length=1)]] = Field(min_length=2, max_length=16)
    trials_per_class: int = Field(ge=1, le=500, description="In each run.")
    n_runs: int = Field(ge=1, le=_MOST_RUNS)
    imagery_s: float = Field(ge=0.5, le=30)
    baseline_s: Seconds
    pause_s: list[Seconds] = Field(min_length=2, max_length=2)
    feedback: bool = Field(default=False, description="The session's model goes on giving windows and answers.")

    @field_validator("classes")
    @classmethod
    def _distinct(cls, classes: dict[str, list[str]]) -> dict[str, list[str]]:
        if len({marker_key(markers[0]) for markers in classes.values()}) < len(classes):
            raise ValueError("two classes have the same marker")
        return classes


class SavedCalibration(BaseModel):
    """What is kept through a restart. The runs are the files `STEM-runN*.xdf`, and the last began on `day`."""

    version: Literal[1] = 1
    plan: Plan
    stem: str = Field(pattern=r"^[\w-]+$")
    stream: str
    host: str
    source_id: str | None = None
    other_ids: list[str] = Field(default=[], description="Of the amplifiers of that name that were there beside it.")
    participant: str | None = Field(default=None, pattern=r"^[\w-]+$")
    day: str = Field(default="", pattern=r"^[\d-]*$")
    n_runs_begun: int = 0
    reason: str = _RESTARTED

    @classmethod
    def of(cls, session: Session, plan: Plan, stem: str, day: str) -> "SavedCalibration":
        cleaner = session.decoding.feed.cleaner
        stream, host = (cleaner.description.name, cleaner.description.host) if cleaner else ("", "")
        return cls(plan=plan, stem=stem, stream=stream, host=host, participant=session.setup.participant, day=day)

    def name_of(self, run: Path) -> str:
        return f"{self.participant}:{run.parent.name}:{run.name}" if self.participant else run.name


class CalibrationInfo(BaseModel):
    session: str
    state: Literal["cueing", "incomplete", "complete"]
    reason: str = Field(description="Why it is incomplete, if that is known.")
    plan: Plan
    stream: str
    participant: str | None
    day: str = Field(description="On which its last run began.")
    interrupted: bool = Field(description="Whether a stop of the service ended it.")
    saved: dict[str, int] = Field(description="Each class's whole trials, counted in the files as they are now.")
    not_counted: int = Field(description="Trials that a break in the signal cut off.")
    runs_begun: int
    missing: dict[str, int]
    files: list[str] = Field(description="The runs that hold a trial.")
    scores: list[RunScore] = Field(description="Of each run with feedback.")
    advice: str
    bad_channels: dict[str, str] = Field(description="Those that were not good for most of the last five seconds.")


class _Contents(NamedTuple):
    """Of one file: the markers that begin a whole trial, those that begin a broken one, and the answers."""

    whole: Counter[str]
    broken: Counter[str]
    answers: list[RecordedAnswer]


@lru_cache(maxsize=256)
def _contents_of(path: Path, size: int, modified_ns: int, imagery_s: float, is_growing: bool) -> _Contents:
    """While the file grows, a trial that is not whole may only be under way."""
    outline = outline_of(path)
    length = round(imagery_s * ((outline.start and outline.start.sfreq) or 0))
    markers = [marker for marker in outline.markers if not outline.is_bad(marker.sample, marker.sample + length)]
    whole = Counter(marker.text for marker in markers if outline.is_whole(marker, imagery_s))
    broken = Counter(marker.text for marker in markers if not is_growing) - whole
    return _Contents(whole, broken, recorded_answers(outline))


def _score(run: int, parts: Mapping[Path, _Contents], n_classes: int) -> RunScore:
    answers = [answer for contents in parts.values() for answer in contents.answers]
    counted = [answer.decision for answer in answers if answer.counts]
    n_right = sum(decision.label == decision.cue for decision in counted)
    return RunScore.of(next(iter(parts)).name, len(counted), n_right, n_classes, run, len(answers) - len(counted))


class Calibration:
    """While `key` is set, the client that knows it is showing the cues, and the session takes no other orders.

    `folder` is the participant's, with a folder for each day in it, or else that of nobody's recordings.
    """

    def __init__(
        self, name: str, record: SavedCalibration, folder: Path, restart_store: RestartStore, clock: Clock
    ) -> None:
        self.name, self.record = name, record
        self.key: str | None = None
        self._folder, self._store, self._clock = folder, restart_store, clock
        self._heard = self._imagery_end = 0.0
        self._open_run: int | None = None
        self._qualities: deque[Quality] = deque(maxlen=_QUALITY_S)

    @classmethod
    def remembered(
        cls, folder_of: Callable[[SavedCalibration], Path], restart_store: RestartStore, clock: Clock
    ) -> dict[str, "Calibration"]:
        found = {}
        for name, text in restart_store.kept("calibration").items():
            with suppress(ValidationError):
                record = SavedCalibration.model_validate_json(text)
                found[name] = cls(name, record, folder_of(record), restart_store, clock)
        return found

    @property
    def is_abandoned(self) -> bool:
        return self.key is not None and self._clock.now() - self._heard > LEASE_S

    @property
    def _today(self) -> str:
        return f"{self._clock.date():%Y-%m-%d}"

    def begin(self, session: Session, more_runs: int) -> str:
        """Take the session, to start or to make up what is missing. Returns the key."""
        cleaner, record = session.decoding.feed.cleaner, self.record
        if cleaner is None or session.status.state != "running":
            raise ConflictError(f"A calibration needs a running stream. {session.status.reason}")
        if (cleaner.description.name, cleaner.description.host) != (record.stream, record.host):
            raise ConflictError(
                f"This calibration began on {record.stream!r} at {record.host}. Connect to that, or start a new one."
            )
        self._check_sender(session)
        if session.setup.participant != record.participant:
            raise ConflictError(f"This calibration is {record.participant or 'nobody'}'s. Start a new one.")
        if session.series and not session.series.problem:
            raise ConflictError(f"{session.series.name} is being recorded. Stop that first.")
        model, plan = session.setup.model, record.plan
        known = {
            name: model.classes[label]
            for name, texts in plan.classes.items()
            if model and (label := model.cues.label_of(texts[0])) is not None
        }
        if plan.feedback and not (
            model and model.sliding and model.answers_cues and known == {name: name for name in plan.classes}
        ):
            raise ConflictError("Feedback needs a model that has these classes, and gives both windows and answers.")
        self._keep(reason=_RESTARTED, plan=plan.model_copy(update={"n_runs": min(_MOST_RUNS, plan.n_runs + more_runs)}))
        self._note_sender(session)
        session.reserve([markers[0] for markers in record.plan.classes.values()])
        self._qualities.clear()
        self.key, self._heard = secrets.token_hex(8), self._clock.now()
        return self.key

    def hear(self, key: str) -> None:
        if key != self.key:
            reason = "Another page has gone on with it." if self.key else self.record.reason
            raise ConflictError(f"The calibration has ended. {reason}".strip())
        self._heard = self._clock.now()

    def observe(self, quality: Quality) -> None:
        """While no signal arrives at all, that is no fault of a channel."""
        if any(channel.state != "missing" for channel in quality.channels.values()):
            self._qualities.append(quality)

    def begin_run(self, session: Session) -> None:
        self._note_sender(session)
        self._keep(n_runs_begun=self.record.n_runs_begun + 1, day=self._today)
        self._open_run, folder = (
            self.record.n_runs_begun,
            self._folder / (self.record.day if self.record.participant else ""),
        )
        session.change({"record": folder / f"{self.record.stem}-run{self.record.n_runs_begun}.xdf"})
        if self.record.plan.feedback:
            session.mark(TimedMarker(self._clock.now(), BASELINE))

    def cue(self, session: Session, label: str, timestamp: float) -> TimedMarker:
        plan, series = self.record.plan, session.series
        if label not in plan.classes:
            raise BciError(f"{label!r} is not a class of this calibration.")
        if series is None or series.problem:
            raise ConflictError(
                _without_decoding(series.problem) if series and series.problem else "No run has been begun."
            )
        self._imagery_end = timestamp + plan.imagery_s
        return TimedMarker(timestamp, plan.classes[label][0], plan.imagery_s)

    def end_run(self, session: Session) -> str | None:
        """Returns what went wrong with its recording, if anything did."""
        series = session.series
        for _ in range(round(_LAST_SAMPLES_S / _LOOK_S)):  # the last trial's samples may still be on their way
            pipeline = session.decoding.pipeline
            if not (series and pipeline and pipeline.timestamp < self._imagery_end + 0.05):
                break
            self._clock.sleep(_LOOK_S)
        with suppress(BciError):  # a session that has failed has closed its file
            session.change({"record": None})
        self._open_run = None
        return _without_decoding(series.problem) if series and series.problem else None

    def end(self, session: Session, reason: str) -> None:
        problem = self.end_run(session)
        session.reserve([])
        session.set_practising(False)
        session.warn("sender", None)
        self.record.reason, self.key = problem or reason, None
        with suppress(BciError):  # the count does not depend on it
            self._keep()

    def info(self) -> CalibrationInfo:
        plan, record = self.record.plan, self.record
        runs, cues = self._runs(), {name: markers[0] for name, markers in plan.classes.items()}
        parts = {path: contents for run in runs.values() for path, contents in run.items()}
        counts = {name: sum(contents.whole[cue] for contents in parts.values()) for name, cue in cues.items()}
        with_trials = [path for path, contents in parts.items() if any(contents.whole[cue] for cue in cues.values())]
        scored = (_score(number, run, len(cues)) for number, run in runs.items() if plan.feedback)
        scores = [score for score in scored if score.trials]
        missing = {name: max(0, plan.trials_per_class * plan.n_runs - counts[name]) for name in plan.classes}
        incomplete = not self.key and any(missing.values())
        return CalibrationInfo(
            session=self.name,
            state="cueing" if self.key else "incomplete" if incomplete else "complete",
            reason=record.reason if incomplete else "",
            plan=plan,
            stream=record.stream,
            participant=record.participant,
            day=record.day,
            interrupted=incomplete and record.reason in (_RESTARTED, SERVICE_STOPPED),
            saved=counts,
            not_counted=sum(contents.broken[cue] for contents in parts.values() for cue in cues.values()),
            runs_begun=record.n_runs_begun,
            missing=missing,
            files=[record.name_of(path) for path in with_trials],
            scores=scores,
            advice=what_next(scores),
            bad_channels=self._bad_channels() if self.key else {},
        )

    def _runs(self) -> dict[int, dict[Path, _Contents]]:
        """The files of each run, by its number. A run goes on in another file if its amplifier comes back anew."""
        pattern, numbered = re.compile(rf"{self.record.stem}-run(\d+)(?:-(\d+))?\.xdf"), []
        for path in self._folder.glob(f"{'*/' * bool(self.record.participant)}{self.record.stem}-run*.xdf"):
            if match := pattern.fullmatch(path.name):
                numbered.append((int(match[1]), int(match[2] or 1), path))
        runs: dict[int, dict[Path, _Contents]] = {}
        for run, _, path in sorted(numbered):
            with suppress(OSError):
                stat, is_growing = path.stat(), run == self._open_run
                contents = _contents_of(path, stat.st_size, stat.st_mtime_ns, self.record.plan.imagery_s, is_growing)
                runs.setdefault(run, {})[path] = contents
        return runs

    def _check_sender(self, session: Session) -> None:
        """As a session does, take a new source_id for the same amplifier unless the two were seen side by side."""
        attachment, record = session.decoding.feed.attachment, self.record
        source_id = attachment.found.description.source_id if attachment else None
        session.warn("sender", None)
        if attachment is None or record.source_id in (None, source_id):
            return
        began = f"This calibration began on source_id {record.source_id!r}, and this stream's is {source_id!r}."
        if source_id in record.other_ids or record.source_id in attachment.other_ids:
            raise ConflictError(f"{began} That is another amplifier. Connect to the first, or start a new one.")
        session.warn("sender", f"{began} Check that it is the same person.")

    def _note_sender(self, session: Session) -> None:
        if attachment := session.decoding.feed.attachment:
            others = sorted({*self.record.other_ids, *attachment.other_ids})
            self._keep(source_id=attachment.found.description.source_id, other_ids=others)

    def _bad_channels(self) -> dict[str, str]:
        seen = Counter(
            (name, channel.state) for quality in list(self._qualities) for name, channel in quality.channels.items()
        )
        return {name: state for (name, state), count in seen.items() if state != "good" and 2 * count > _QUALITY_S}

    def _keep(self, **changes: object) -> None:
        record = self.record.model_copy(update=changes)
        try:
            self._store.keep("calibration", self.name, record.model_dump_json())
        except OSError as error:
            raise BciError(f"Nothing can be saved in the folder of recordings: {error.strerror}.") from None
        self.record = record


def _without_decoding(problem: str) -> str:
    return problem.removesuffix(" Decoding goes on.")
