"""Training models from the recordings that the service holds."""

import hashlib
from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel, Field

from bci_online.decoders.registry import DEFAULT_DECODER, decoder_classes, make_decoder
from bci_online.errors import ConflictError, listing
from bci_online.files import write_new
from bci_online.limits import MOST_CHANNELS
from bci_online.model.storage import model_bytes
from bci_online.service.jobs import Job
from bci_online.service.routes.common import Request, Text, TheService
from bci_online.study.layout import split_name
from bci_online.training.settings.protocol import Protocol
from bci_online.training.starter import make_starter

router = APIRouter(tags=["training"])
_OF_THE_PROTOCOL = {"classes", "channels", "exclude", "keep", "start", "end", "markers"}


class TrainingRequest(Request):
    """As the options of `bci-online train`."""

    model: Text = Field(description="The name of the new model.")
    recordings: list[Text] = Field(min_length=1, max_length=64)
    earlier: list[Text] = Field(default=[], max_length=64, description="Runs from other days.")
    participant: Text | None = Field(default=None, description="Whose model it is. By default, the runs' owner's.")
    mix_participants: bool = False
    classes: dict[Text, Text | list[Text]] | None = None
    exclude: list[Text] | None = None
    keep: list[Text] | None = None
    start: Text | None = None
    end: list[Text] | None = None
    markers: Text | None = None
    protocol: Text | None = None
    channels: list[Text] | None = None
    decoder: Text = DEFAULT_DECODER
    stop: Literal["fixed", "early"] | None = None
    false_per_min: float = Field(default=1.0, ge=0, le=60)


@router.get("/decoders")
def list_decoders() -> dict[str, str]:
    return {name: (kind.__doc__ or "").split(".")[0] for name, kind in decoder_classes().items()}


class StarterRequest(Request):
    channels: list[Text] = Field(min_length=1, max_length=MOST_CHANNELS)
    classes: dict[Text, Text | list[Text]] | None = None


class Starter(BaseModel):
    name: str


@router.post("/starters", status_code=201)
def add_starter(request: StarterRequest, service: TheService) -> Starter:
    """Save a left/right model that needs no calibration. The same request gives the same model again."""
    file = model_bytes(make_starter(request.channels, Protocol().changed(classes=request.classes)))
    path = service.models.loose.path / f"starter-{hashlib.sha256(file).hexdigest()[:6]}.bci"
    return Starter(name=write_new(path, file).name)


@router.post("/trainings", status_code=202)
def start_training(request: TrainingRequest, service: TheService) -> Job:
    make_decoder(request.decoder)
    protocol = Protocol.from_file(service.protocols.existing(request.protocol)) if request.protocol else Protocol()
    runs, earlier = (
        [service.recordings.existing(name) for name in names] for names in (request.recordings, request.earlier)
    )
    owners = {service.recordings.owner(path) for path in (*runs, *earlier)}
    place = split_name(request.model)[0]
    owner = place.code if place else request.participant or (next(iter(owners)) if len(owners) == 1 else None)
    if owners != {None} and len(owners | {owner}) > 1 and not request.mix_participants:
        whose = listing(sorted(code or "nobody" for code in owners | ({owner} - {None})))
        raise ConflictError(
            f"This model would mix the runs of {whose}. If you mean that, say so with mix_participants."
        )
    arguments = request.model_dump(include={"decoder", "stop", "false_per_min"})
    arguments |= {"recordings": runs, "earlier": earlier}
    arguments["protocol"] = protocol.changed(**request.model_dump(include=_OF_THE_PROTOCOL))
    output = service.models.new(request.model, owner)
    return service.jobs.start(output, service.study.name_of(output), arguments)


@router.get("/trainings")
def list_trainings(service: TheService) -> list[Job]:
    return list(service.jobs.jobs.values())


@router.get("/trainings/{job_id}")
def get_training(job_id: str, service: TheService) -> Job:
    return service.jobs.get(job_id)


@router.delete("/trainings/{job_id}")
def cancel_training(job_id: str, service: TheService) -> Job:
    service.jobs.cancel(job := service.jobs.get(job_id))
    return job
