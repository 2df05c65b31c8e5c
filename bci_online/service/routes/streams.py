"""The streams on the network, and the simulated subject."""

import secrets

from fastapi import APIRouter
from pydantic import BaseModel, Field

from bci_online.electrodes import standard_places
from bci_online.errors import NotFoundError
from bci_online.service.routes.common import Request, Text, TheService
from bci_online.service.state import ServiceState
from bci_online.simulation.live_subject import SIMULATED_STREAM, LiveSubject
from bci_online.simulation.sender import Sending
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


class SimulatorInfo(BaseModel):
    stream: str | None
    autopilot: bool


class Intent(Request):
    label: Text | None = Field(description="The class to imagine, or null to relax.")
    duration_s: float = Field(default=10.0, gt=0, le=600)


class Answer(Request):
    option: Text | None = Field(description="What it means in any question that offers this. With null, it rests.")


def _describe(service: ServiceState) -> SimulatorInfo:
    subject = service.subject
    return SimulatorInfo(stream=subject.name if subject else None, autopilot=bool(subject and subject.autopilot))


def _leave_calibrations_alone(service: ServiceState) -> None:
    for host in service.hosts.values():
        if host.subject:
            service.calibrations.leave_alone(host.name)


@router.get("/streams")
def list_streams(service: TheService) -> list[StreamListing]:
    return [StreamListing.of(found.description) for found in service.directory.settled()]


@router.get("/electrodes")
def list_electrodes() -> dict[str, list[float]]:
    """The places of the 10-05 electrodes seen from above: Cz is (0, 0), T8 is (1, 0) and Fpz is (0, 1)."""
    return standard_places()


@router.get("/simulator")
def get_simulator(service: TheService) -> SimulatorInfo:
    return _describe(service)


@router.put("/simulator")
def start_simulator(request: SimulatorRequest, service: TheService) -> SimulatorInfo:
    """Start a simulated subject on LSL, unless one runs. It follows the markers sent to a session on its stream."""
    _leave_calibrations_alone(service)
    with service.lock:
        if service.subject is None:
            seed = secrets.randbits(32) if request.seed is None else request.seed
            subject = Subject(difficulty=request.difficulty)
            service.subject = LiveSubject(subject, Sending(SIMULATED_STREAM), seed, False)
            service.subject.start()
        service.subject.autopilot = request.autopilot
    return _describe(service)


@router.delete("/simulator", status_code=204)
def stop_simulator(service: TheService) -> None:
    _leave_calibrations_alone(service)
    service.stop_subject()


def _free_subject(service: ServiceState) -> LiveSubject:
    subject = service.subject
    if subject is None:
        raise NotFoundError("No simulated subject is running. Start one with PUT /api/v1/simulator.")
    _leave_calibrations_alone(service)
    subject.autopilot = False
    return subject


@router.put("/simulator/answer", status_code=204)
def set_answer(request: Answer, service: TheService) -> None:
    """Give the simulated subject an option to have in mind."""
    _free_subject(service).answer = request.option


@router.put("/simulator/intent", status_code=204)
def set_intent(request: Intent, service: TheService) -> None:
    """Make the simulated subject imagine something without a cue."""
    _free_subject(service).intend(request.label, request.duration_s, cued=False)
