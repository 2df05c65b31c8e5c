"""All that the console shows of one session, in one value, so that every tab shows the same."""

from contextlib import suppress
from typing import Any

from pydantic import BaseModel, Field

from bci_online.errors import BciError
from bci_online.events import Learnt
from bci_online.live.calibration import CalibrationInfo
from bci_online.live.info import SessionInfo
from bci_online.service.access import Origins, allowed_origins
from bci_online.service.cursor_runs import CursorRunInfo
from bci_online.service.jobs import Job
from bci_online.service.own_streams import BridgeInfo, SimulatorInfo
from bci_online.service.question_log import QuestionInfo
from bci_online.service.saved_sittings import Interrupted
from bci_online.service.session_host import LoggedDecision, SessionHost
from bci_online.service.state import ServiceState
from bci_online.streams.discovery import StreamListing
from bci_online.study.layout import Asked, Place, split_name

_MOST_QUESTIONS = 20


class Snapshot(BaseModel):
    """For the console, and free to change with it."""

    answers: int = Field(description="How many messages the page had sent on this socket before it was taken.")
    today: str
    command: str = Field(description="That started the service, such as `serve`.")
    session: SessionInfo | None
    draft: dict[str, Any] = Field(description="What has been filled in for the present participant.")
    calibration: CalibrationInfo | None
    interrupted: Interrupted | None = Field(description="The sitting that was under way when the service last stopped.")
    decisions: list[LoggedDecision] = Field(description="The present participant's latest, newest first.")
    learnt: Learnt | None
    questions: list[QuestionInfo] = Field(description="The present participant's latest, newest first.")
    asked: list[Asked] = Field(description="Those that have ended, newest first. For a participant, all of today's.")
    cursor: CursorRunInfo | None
    streams: list[StreamListing]
    simulator: SimulatorInfo
    bridge: BridgeInfo | None
    training: Job | None = Field(description="The latest, unless it has ended and belongs to someone else's sitting.")
    origins: Origins


def _training(service: ServiceState, participant: str | None) -> Job | None:
    if (job := next(reversed(service.jobs.jobs.values()), None)) is None:
        return None
    place = split_name(job.model)[0]
    return job if job.state == "running" or participant in {None, place and place.code, *job.sittings} else None


def _questions(host: SessionHost, now: float) -> list[QuestionInfo]:
    latest = host.questions.latest[-_MOST_QUESTIONS:]
    return [question.as_of(now) for question in reversed(latest) if question.id not in host.questions.of_others]


def _asked(service: ServiceState, participant: str | None, questions: list[QuestionInfo]) -> list[Asked]:
    filed = []
    with suppress(BciError):
        filed = service.study.day(Place(participant, service.recordings.today())).questions if participant else []
    by_id = {own.id: own for own in (*filed, *(question.outcome for question in questions)) if own}
    return sorted(by_id.values(), key=lambda own: -own.unix_s)


def take_snapshot(service: ServiceState, name: str, answers: int = 0) -> Snapshot:
    host, calibration = service.sessions.find(name), service.calibrations.by_session.get(name)
    streams = service.streams.listed(service.network.streams())
    participant = host.session.setup.participant if host else None
    questions = _questions(host, service.clock.now()) if host else []
    return Snapshot(
        answers=answers,
        today=service.recordings.today(),
        command=service.config.command,
        draft=service.drafts.of(participant),
        session=host.info() if host else None,
        calibration=calibration.info() if calibration else None,
        interrupted=next((own for own in service.saved_sittings.listed() if own.session == name), None),
        decisions=list(host.decisions) if host else [],
        learnt=host.learnt if host else None,
        questions=questions,
        asked=_asked(service, participant, questions),
        cursor=service.cursor_runs.info(name),
        streams=[StreamListing.of(found.description) for found in streams],
        simulator=service.streams.simulator_info(),
        bridge=service.streams.bridge_info(),
        training=_training(service, participant),
        origins=Origins(allowed=allowed_origins(service.config), refused=list(service.refused_origins)),
    )
