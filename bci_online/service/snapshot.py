"""All that the console shows of one session, in one value, so that every tab shows the same."""

from pydantic import BaseModel, Field

from bci_online.events import Learnt
from bci_online.live.calibration import CalibrationInfo
from bci_online.live.info import SessionInfo
from bci_online.service.access import Origins, allowed_origins
from bci_online.service.jobs import Job
from bci_online.service.own_streams import BridgeInfo, SimulatorInfo
from bci_online.service.question_log import QuestionInfo
from bci_online.service.saved_sittings import Interrupted
from bci_online.service.session_host import LoggedDecision
from bci_online.service.state import ServiceState
from bci_online.streams.discovery import StreamListing


class Snapshot(BaseModel):
    """For the console, and free to change with it."""

    answers: int = Field(description="How many messages the page had sent on this socket before it was taken.")
    session: SessionInfo | None
    calibration: CalibrationInfo | None
    interrupted: Interrupted | None = Field(description="The sitting that was under way when the service last stopped.")
    decisions: list[LoggedDecision] = Field(description="The present participant's latest, newest first.")
    learnt: Learnt | None
    question: QuestionInfo | None = Field(description="The latest.")
    streams: list[StreamListing]
    simulator: SimulatorInfo
    bridge: BridgeInfo | None
    trainings: list[Job]
    origins: Origins


def take_snapshot(service: ServiceState, name: str, answers: int = 0) -> Snapshot:
    host, calibration = service.sessions.find(name), service.calibrations.by_session.get(name)
    questions = host.questions.as_of(service.clock.now()) if host else []
    return Snapshot(
        answers=answers,
        session=host.info() if host else None,
        calibration=calibration.info() if calibration else None,
        interrupted=next((own for own in service.saved_sittings.listed() if own.session == name), None),
        decisions=list(host.decisions) if host else [],
        learnt=host.learnt if host else None,
        question=questions[-1] if questions else None,
        streams=[StreamListing.of(found.description) for found in service.network.streams()],
        simulator=service.streams.simulator_info(),
        bridge=service.streams.bridge_info(),
        trainings=list(service.jobs.jobs.values()),
        origins=Origins(allowed=allowed_origins(service.config), refused=list(service.refused_origins)),
    )
