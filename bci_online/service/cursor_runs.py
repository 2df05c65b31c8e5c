"""Running the cursor task in a session. The service cues and scores it, so that a page only has to show it."""

from contextlib import suppress
from dataclasses import dataclass

from pydantic import BaseModel

from bci_online.axes import parse_axes
from bci_online.errors import BciError, ConflictError
from bci_online.evaluation.cursor import CursorScore, CursorTask
from bci_online.events import Control, Event, stops_commands
from bci_online.intake.breaks import SAME_END_S
from bci_online.live.setup import Setup
from bci_online.service.resources import Resources
from bci_online.service.session_host import SessionHost
from bci_online.service.sessions import Sessions
from bci_online.streams.marker_feed import TimedMarker

_UNWATCHED_S = 15.0  # after which a run that nobody shows is ended
_OVERTIME, _RELAXING_S = "BAD_cursor", 1.0  # so that imagery beyond the cued trial is not learnt as doing nothing
_MARKERS = {"hit": "target hit", "miss": "target missed", "cut": "target cut off"}


class CursorRunInfo(BaseModel):
    running: bool
    axes: str | None
    score: CursorScore | None


@dataclass
class _Run:
    task: CursorTask
    host: SessionHost
    setup: Setup  # as it was when the run began
    owns_recording: bool
    watched: float
    is_running: bool = True
    cued_until: float = 0.0
    verdict: str | None = None
    score: CursorScore | None = None

    @property
    def is_still_set_up(self) -> bool:
        now, then = self.host.session.setup, self.setup
        return all(getattr(now, name) == getattr(then, name) for name in ("participant", "axes", "record", "own_cues"))


class CursorRuns:
    """Each session's latest run. Trials begin only while some client has asked for the `cursor` events."""

    def __init__(self, service: Resources, sessions: Sessions) -> None:
        self._service, self._sessions = service, sessions
        self._runs: dict[str, _Run] = {}
        service.listeners.append(self._hear)

    def info(self, session: str) -> CursorRunInfo | None:
        """None if there has been no run, or it was someone else's."""
        run, host = self._runs.get(session), self._sessions.find(session)
        if not (run and run.host is host and host.session.setup.participant == run.setup.participant):
            return None
        return CursorRunInfo(running=run.is_running, axes=run.setup.axes, score=run.score)

    def begin(self, session: str, trials_per_target: int, *, learn: bool) -> None:
        with (host := self._sessions[session]).changing():
            setup, status, info = host.session.setup, host.session.status, self.info(session)
            if info and info.running:
                raise ConflictError("A cursor task is under way. Wait for it, or stop it first.")
            if not (setup.model and setup.axes) or setup.model.why_no_axes(setup.axes):
                raise ConflictError("The cursor task needs a model, and axes made of its classes. Choose those first.")
            if stops_commands(status):
                cause = "Commands are paused." if status.paused else status.held or status.reason
                raise ConflictError(f"The cursor task needs a running session. {cause}")
            file = self._service.recordings.dated("cursor", setup.participant).name
            request = {"own_cues": True, "learn": learn and setup.model.answers_cues}
            self._sessions.change(session, request | ({} if setup.record else {"record": file}))
            if host.subject:
                host.subject.autopilot = False
            cues = setup.model.cues
            task = CursorTask(
                parse_axes(setup.axes), trials_per_target, setup.model.hop_s, cues.imagery_s or cues.usual_s
            )
            run = _Run(task, host, host.session.setup, not setup.record, host.session.clock.now())
            self._runs = self._runs | {session: run}

    def end(self, session: str) -> None:
        if run := self._runs.get(session):
            with run.host.changing(), suppress(BciError):  # the session may have stopped
                was_running, run.is_running, run.score = run.is_running, False, run.task.score()
                if was_running and run.is_still_set_up and run.host is self._sessions.find(session):
                    self._sessions.change(session, {"record": False} if run.owns_recording else {"own_cues": False})

    def tend(self) -> None:
        """Call this now and then."""
        for session, run in self._runs.items():
            is_unwatched = run.host.session.clock.now() - run.watched > _UNWATCHED_S
            if run.is_running and (run.task.is_over or is_unwatched or not run.is_still_set_up):
                self.end(session)

    def _hear(self, session: str, event: Event) -> None:
        run = self._runs.get(session)
        if not (isinstance(event, Control) and run and run.is_running and run.is_still_set_up):
            return
        host, now = run.host, run.host.session.clock.now()
        if is_watched := host.hub.is_wanted("cursor"):
            run.watched = now
        shown, cue = run.task.hear(event, may_begin=is_watched)
        host.hub.publish([shown])
        with suppress(ConflictError):  # too many markers are waiting
            if cue:
                run.cued_until = host.mark(cue, None, run.task.imagery_s, cue).timestamp + run.task.imagery_s
            if shown.verdict and not run.verdict:
                host.session.mark(TimedMarker(now, _MARKERS[shown.verdict]))
                if now > run.cued_until:
                    host.session.mark(
                        TimedMarker(run.cued_until + SAME_END_S, _OVERTIME, now - run.cued_until + _RELAXING_S)
                    )
        run.verdict = shown.verdict
