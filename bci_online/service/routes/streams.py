"""The streams on the network, and the simulated subject."""

import math

from fastapi import APIRouter
from pydantic import Field

from bci_online.electrodes import standard_places
from bci_online.errors import ConflictError, NotFoundError
from bci_online.events import Event
from bci_online.service.own_streams import SimulatorInfo
from bci_online.service.routes.common import Request, Text, TheService
from bci_online.service.state import ServiceState
from bci_online.simulation.live_subject import LiveSubject
from bci_online.simulation.player import Intent, strengths_of
from bci_online.simulation.simulator import Subject
from bci_online.streams.discovery import StreamListing

router = APIRouter(tags=["streams"])


class SimulatorRequest(Request):
    autopilot: bool = Field(default=False, description="Whether the subject cues itself.")
    stepped: bool = Field(default=False, description="Start afresh, and advance only on POST /simulator/step.")
    classes: list[Text] = Field(default=list(Subject.classes), max_length=16, description="That it cues itself with.")
    difficulty: float = Field(
        default=Subject.difficulty, ge=0, le=1, description="Used only when the subject is started."
    )
    seed: int | None = Field(
        default=None, ge=0, lt=2**32, description="Of the noise, when the subject is started. Null picks one at random."
    )


class Intended(Request):
    label: Text | dict[Text, float] | None = Field(description="A class, strengths from 0 to 1 by class, or null.")
    duration_s: float = Field(default=10.0, gt=0, le=600)


class Step(Request):
    seconds: float = Field(gt=0, le=60)
    intent: Text | dict[Text, float] | None = Field(
        default=None, description="A class, strengths from 0 to 1 by class, or null to rest. Left out, it stays."
    )
    session: Text | None = Field(default=None, description="Whose events to give, if several use the subject.")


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


def _strengths(intent: Intent, subject: LiveSubject, service: ServiceState) -> dict[str, float]:
    """The subject can imagine its own classes, and those of the models that decode it."""
    models = [model for host in service.sessions if host.subject and (model := host.session.setup.model)]
    classes = [*subject.subject.classes, *(name for model in models for name in model.classes)]
    return strengths_of(intent, dict.fromkeys(classes))


@router.get("/streams")
def list_streams(service: TheService) -> list[StreamListing]:
    return [StreamListing.of(found.description) for found in service.streams.listed(service.network.settled())]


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
    subject = Subject(tuple(request.classes), difficulty=request.difficulty)
    service.streams.start_subject(subject, request.seed, stepped=request.stepped).autopilot = request.autopilot
    service.sessions.follow_worlds()
    return service.streams.simulator_info()


@router.delete("/simulator", status_code=204)
def stop_simulator(service: TheService) -> None:
    _free_subject(service)
    service.streams.stop_subject()
    service.sessions.follow_worlds()


@router.post("/simulator/step")
def step_simulator(request: Step, service: TheService) -> list[Event]:
    """Let a stepped subject and its sessions live that much longer. The answer is the events since the last step."""
    world, subject = service.streams.stepped, service.streams.subject
    if not (world and subject):
        raise ConflictError('No stepped subject is running. Start one with PUT /api/v1/simulator and "stepped": true.')
    names = [host.name for host in service.sessions if host.session.clock is world.clock]
    name = request.session or ("default" if "default" in names or not names else names[0])
    if name not in names:
        raise ConflictError(f"No session {name!r} uses the simulated subject. Start one on {subject.name!r} first.")
    strengths = _strengths(request.intent, subject, service) if "intent" in request.model_fields_set else None
    return world.step(request.seconds, name, lambda: None if strengths is None else subject.hold(strengths, math.inf))


@router.put("/simulator/answer", status_code=204)
def set_answer(request: Answer, service: TheService) -> None:
    """Give the simulated subject an option to have in mind."""
    _subject_to_steer(service).answer = request.option


@router.put("/simulator/intent", status_code=204)
def set_intent(request: Intended, service: TheService) -> None:
    """Make the simulated subject imagine something without a cue. A class alone varies in strength, as attempts do."""
    subject = _subject_to_steer(service)
    strengths = _strengths(request.label, subject, service)
    if isinstance(request.label, dict):
        subject.hold(strengths, request.duration_s)
    else:
        subject.intend(request.label, request.duration_s, cued=False)
