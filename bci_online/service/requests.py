"""The requests that set a session up, and how their names become the models and files of a `Setup`."""

from collections.abc import Collection, Mapping
from concurrent.futures import Future
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, create_model

from bci_online.engine.engine import Engine
from bci_online.errors import BciError, ConflictError, listing
from bci_online.limits import MOST_OPENING_S
from bci_online.live.setup import SETTINGS, Setup
from bci_online.model.model import Model
from bci_online.model.storage import same_model
from bci_online.service.resources import Resources
from bci_online.study.history import history
from bci_online.training.checks.advice import looks_swapped

_MOST_EARLIER_RUNS = 4


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


if TYPE_CHECKING:
    SessionChange = Request
else:
    SessionChange = create_model(
        "SessionChange",
        __base__=Request,
        __doc__="Fields that are left out stay, unless what they belong to changes. Null means the default, or none.",
        **{name: (Annotated[own.kind, own.rules], own.default) for name, own in SETTINGS.items()},
    )


def warm_up(model: Model) -> None:
    """Run every compiled loop once, so that the first live window does not wait for a compiler."""
    done: Future[object] = Future()

    def push_noise() -> None:
        n_samples = max(stage.length for stage in model.stages) + abs(model.cued.start if model.cued else 0)
        try:
            engine = Engine(model)
            shape = round((2 + n_samples / model.sfreq) * engine.sfreq), len(model.channels)
            noise = np.random.default_rng(0).normal(0, 1, shape) * np.sqrt(model.baseline.usual[1])
            done.set_result(engine.push(noise, [(round(engine.sfreq), model.cues.markers[0][0])]))
        except Exception as error:
            done.set_exception(error)

    Thread(target=push_noise, name="warm-up", daemon=True).start()  # a lab's own decoder may never return
    try:
        done.result(MOST_OPENING_S)
    except TimeoutError:
        raise BciError(f"The model's decoder gave no answer within {MOST_OPENING_S:g} s, so it is not used.") from None


def _own_runs(model: Model, participant: str | None, service: Resources, growing: Collection[Path]) -> tuple[Path, ...]:
    """The latest runs that a model was trained on, or in which its participant answered the same classes.

    A run whose cues look swapped is left out.
    """
    trained_on = {run.name for run in model.summary.sources}
    if participant is None:
        paths = [path for path in service.recordings.loose.files() if path.name in trained_on]
    else:
        paths = [
            service.recordings.existing(run.name)
            for day in history(service.study, participant, growing)
            for run in day.runs
            if run.file in trained_on or (run.result and run.result.classes == list(model.classes))
            if run.file in trained_on or not (run.result and looks_swapped(run.result.confusion))
        ]
    return tuple(path for path in paths if path not in growing)[-_MOST_EARLIER_RUNS:]


def _file_to_record(name: bool | str, session: str, participant: str | None, service: Resources) -> Path | None:
    if isinstance(name, bool):
        return service.recordings.dated(session, participant).with_suffix(".xdf") if name else None
    path = service.recordings.new(name.removesuffix(".xdf") + ".xdf", participant)
    if service.recordings.owner(path) != participant:
        raise ConflictError("A session records only to its own participant's files.")
    return path


def resolve(
    request: Mapping[str, Any], session: str, present: Setup, service: Resources, growing: Collection[Path]
) -> dict[str, Any]:
    """The fields of `Setup` that a request sets. `growing` are the files that are being recorded."""
    change, participant = dict(request), request.get("participant", present.participant)
    if participant:
        service.study.home(participant)
    if "participant" in request:
        change["blinding"] = service.blind.sitting_of(participant)
        change |= {"axes": None} if change["blinding"] else {}
    if change.get("blinding", present.blinding):
        change.pop("trim", None)
    if "channels" in request:
        change["channels"] = tuple(request["channels"] or ()) or None
    if isinstance(request.get("blank"), list):
        change["blank"] = tuple(request["blank"])
    if "learn_from" in request:
        change["learn_from"] = tuple(service.recordings.existing(name, participant) for name in request["learn_from"])
        if others := {service.recordings.owner(path) for path in change["learn_from"]} - {participant, None}:
            raise ConflictError(f"A session learns only from its own participant's runs, not from {listing(others)}'s.")
    if "record" in request:
        change["record"] = _file_to_record(request["record"], session, participant, service)
    model = present.model
    if "model" in request:
        path = service.models.existing(request["model"], participant) if request["model"] else None
        model = service.opener.open(path) if path else None
        if model and present.model and same_model(model, present.model):
            model = present.model
        elif model:
            warm_up(model)
        change |= {"model": model, "model_name": path and service.study.name_of(path)}
    starts_afresh = not present.learn or model is not present.model or request.keys() & {"stream", "participant"}
    if request.get("learn") and starts_afresh and model and "learn_from" not in request:
        change["learn_from"] = _own_runs(model, participant, service, growing)
    return change
