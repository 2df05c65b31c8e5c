"""The streams on the network, and the simulated subject."""

from fastapi import APIRouter
from pydantic import Field

from bci_online.electrodes import standard_places
from bci_online.errors import NotFoundError
from bci_online.service.own_streams import SimulatorInfo
from bci_online.service.routes.common import Request, Text, TheService
from bci_online.service.state import ServiceState
from bci_online.simulation.live_subject import LiveSubject
from bci_online.simulation.simulator import Subject
from bci_online.streams.discovery import StreamListing

router = APIRouter(tags=["streams"])


class SimulatorRequest(Request):
    autopilot: bool = Field(default=False, description="Whether the subject cues itself.")
    difficulty: float = Field(
        default=Subject.difficulty, ge=0, le=1, description="Used only when the subject is started."
    )
    seed: int | None = Field(
        default=None, ge=0, lt=2**32, description="Of the noise, when the subject is started. Null picks one at random."
    )


class Intent(Request):
    label: Text | None = Field(description="The class to imagine, or null to relax.")
    duration_s: float = Field(default=10.0, gt=0, le=600)


class Answer(Request):
    option: Text | None = Field(description="What it means in any question that offers this. With null, it rests.")


def _free_subject(service: ServiceState) -> LiveSubject | None:
    """The simulated subject, if it runs. It is refused while it is in a calibration."""
    if subject := service.streams.subject:
        service.sessions.check_not_calibrating_on(subject.name, subject.source_id)
    return subject


def _subject_to_steer(service: ServiceState) -> LiveSubject:
    if (subject := _free_subject(service)) is None:
        raise NotFoundError("No simulated subject is running. Start one with PUT /api/v1/simulator.")
    subject.autopilot = False
    return subject


@router.get("/streams")
def list_streams(service: TheService) -> list[StreamListing]:
    return [StreamListing.of(found.description) for found in service.network.settled()]


@router.get("/electrodes")
def list_electrodes() -> dict[str, list[float]]:
    """The places of the 10-05 electrodes seen from above: Cz is (0, 0), T8 is (1, 0) and Fpz is (0, 1)."""
    return standard_places()


@router.get("/simulator")
def get_simulator(service: TheService) -> SimulatorInfo:
    return service.streams.simulator_info()


@router.put("/simulator")
def start_simulator(request: SimulatorRequest, service: TheService) -> SimulatorInfo:
    """Start a simulated subject on LSL, unless one runs. It follows the markers sent to a session on its stream."""
    _free_subject(service)
    service.streams.start_subject(Subject(difficulty=request.difficulty), request.seed).autopilot = request.autopilot
    return service.streams.simulator_info()


@router.delete("/simulator", status_code=204)
def stop_simulator(service: TheService) -> None:
    _free_subject(service)
    service.streams.stop_subject()


@router.put("/simulator/answer", status_code=204)
def set_answer(request: Answer, service: TheService) -> None:
    """Give the simulated subject an option to have in mind."""
    _subject_to_steer(service).answer = request.option


@router.put("/simulator/intent", status_code=204)
def set_intent(request: Intent, service: TheService) -> None:
    """Make the simulated subject imagine something without a cue."""
    _subject_to_steer(service).intend(request.label, request.duration_s, cued=False)
