"""Training models from the recordings that the service holds."""

import hashlib
from typing import TYPE_CHECKING, Annotated, Any, Literal

from fastapi import APIRouter
from pydantic import BaseModel, Field, create_model

from bci_online.decoders.registry import decoder_classes
from bci_online.errors import ConflictError, listing
from bci_online.files import write_new
from bci_online.limits import MOST_CHANNELS, MOST_TRIAL_FILES
from bci_online.model.storage import model_bytes
from bci_online.service.jobs import Job
from bci_online.service.routes.common import Request, Text, TheService
from bci_online.service.state import ServiceState
from bci_online.study.layout import split_name
from bci_online.training.settings.choosing import choose_recipe
from bci_online.training.settings.options import OPTIONS, Kind, Option, overriding
from bci_online.training.settings.protocol import Protocol
from bci_online.training.settings.recipe import Recipe
from bci_online.training.starter import make_starter

router = APIRouter(tags=["training"])
_FIELDS: dict[Kind, Any] = {
    "text": Text,
    "names": list[Text],
    "markers": Text | list[Text],
    "decoder": Text,
    "recipe": Text | dict[Text, Any],
    "span": tuple[float, float],
    "number": Annotated[float, Field(ge=0, le=60)],
    "flag": bool,
}


class Runs(Request):
    """What to train on, and where the model goes."""

    model: Text = Field(description="The name of the new model.")
    recordings: list[Text] = Field(min_length=1, max_length=MOST_TRIAL_FILES)
    earlier: list[Text] = Field(default=[], max_length=64, description="Runs from other days.")
    participant: Text | None = Field(default=None, description="Whose model it is. By default, the runs' owner's.")
    mix_participants: bool = False
    classes: dict[Text, Text | list[Text]] | None = None
    markers: Text | None = None
    protocol: Text | None = None
    channels: list[Text] | None = None
    marker_file: Text | None = Field(default=None, description="A table among the recordings, that gives the markers.")
    label_cue: Text | None = None
    prior: Text | None = Field(default=None, description="A cohort's model to start from.")


def _field(option: Option) -> Any:
    kind = _FIELDS.get(option.kind) or Literal[*option.choices]
    return kind | None, Field(default=None, title=option.title, description=option.help)


if TYPE_CHECKING:
    TrainingRequest = Runs
else:
    TrainingRequest = create_model(
        "TrainingRequest",
        __base__=Runs,
        __doc__="As the options of `bci-online train`. A recipe is a file among the models, or a table of its keys.",
        **{name: _field(option) for name, option in OPTIONS.items()},
    )


class OptionControl(BaseModel):
    """How a form offers one option of the method. `choices` give each value's words."""

    name: str
    kind: Kind
    title: str
    help: str
    choices: dict[str, str]


@router.get("/training-options")
def list_training_options(service: TheService) -> list[OptionControl]:
    recipes = (path.name for path in service.recipes.files() if path.suffix == ".toml")
    at_hand = {"decoder": list(decoder_classes()), "recipe": sorted(recipes)}
    return [
        OptionControl(
            name=name,
            kind=option.kind,
            title=option.title,
            help=option.help,
            choices={**option.choices, **{value: value for value in at_hand.get(option.kind, ())}},
        )
        for name, option in OPTIONS.items()
        if option.overrides == "recipe"
    ]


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
    options = request.model_dump(include=set(OPTIONS))
    recipe = choose_recipe(options, [], service.recipes.existing)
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
    reading = request.model_dump(include={"classes", "channels", "markers", "label_cue"})
    reading["marker_file"] = request.marker_file and service.recordings.marker_file(request.marker_file)
    protocol = protocol.changed(**reading, **overriding("protocol", options))
    arguments = {"recordings": runs, "earlier": earlier, "protocol": protocol, "recipe": recipe}
    arguments |= {"prior": service.models.existing(request.prior, owner)} if request.prior else {}
    return _start(service, request.model, owner, arguments)


class Retraining(Request):
    model: Text = Field(description="The name of the new model.")
    sources: Literal["all", "motor"] | None = None


@router.post("/models/{name}/trainings", status_code=202)
def train_again(name: str, request: Retraining, service: TheService) -> Job:
    """Train on a model's own runs, with its own protocol, recipe and prior, apart from what the request changes."""
    model, owner = service.opener.open(path := service.models.existing(name)), service.models.owner(path)
    runs = service.recordings.runs_of(model, owner)
    arguments = {
        "recordings": [file for run, file in runs if not run.earlier_day],
        "earlier": [file for run, file in runs if run.earlier_day],
        "protocol": Protocol.of_model(model),
        "recipe": Recipe.of_model(model).changed(sources=request.sources),
        "prior": path if model.prior else None,
    }
    return _start(service, request.model, owner, arguments)


def _start(service: ServiceState, name: str, owner: str | None, arguments: dict[str, Any]) -> Job:
    output = service.models.new(name, owner)
    sittings = {host.session.setup.participant for host in service.sessions}
    return service.jobs.start(output, service.study.name_of(output), arguments, sittings)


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
