"""Starting, inspecting, changing and stopping sessions."""

import asyncio
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter
from pydantic import BaseModel, Field

from bci_online.controls import Controls, split_off_controls
from bci_online.errors import ConflictError, listing
from bci_online.events import CommandKind, Metrics, State
from bci_online.intake.channels import is_unlabelled
from bci_online.limits import MOST_CHANNELS
from bci_online.live.settings import SessionSettings
from bci_online.model.model import Model
from bci_online.model.storage import same_model
from bci_online.service.routes.common import SESSION_PATTERN, Request, Text, TheService
from bci_online.service.session_host import SessionHost
from bci_online.service.state import ServiceState, warm_up
from bci_online.study.history import history
from bci_online.training.checks.advice import looks_swapped

router = APIRouter(prefix="/sessions", tags=["sessions"])
_MOST_EARLIER_RUNS = 4


class SessionChange(Request):
    """Fields that are left out stay as they are. Null means the default, or none."""

    participant: Text | None = Field(
        default=None,
        description="Who gets its runs and models. A change pauses, ends the recording, and drops model and settings.",
    )
    stream: Text | None = Field(default=None, description="Name or source_id. By default, the only EEG stream.")
    markers: Text | None = None
    channels: list[Annotated[str, Field(max_length=64)]] | None = Field(default=None, max_length=MOST_CHANNELS)
    model: Text | None = Field(default=None, description="Without a model, a session monitors and records.")
    adapt: bool | None = None
    threshold: float | None = Field(default=None, gt=0, le=1)
    floor: float | None = Field(default=None, ge=0, le=1, description="Below it, an answer to a cue is no command.")
    commands: CommandKind = Field(default="self_paced", description="The kind of decision that is a `command`.")
    trust_signal: bool = Field(default=False, description="Go on even if the set-up seems not to be the calibration's.")
    learn: bool = Field(default=False, description="Retrain on cued trials. Choosing a model or stream ends that.")
    learn_from: list[Text] = Field(
        default=[], max_length=64, description="Earlier runs to learn from too. By default, the latest four."
    )
    paused: bool = Field(default=False, description="Left out of a new session, as the last of its name ended.")
    record: bool | Text = Field(
        default=False, description="A file name, true for a name from the date, or false to stop."
    )
    own_cues: bool = Field(default=False, description="Ignore the cues that streams send. It ends with the recording.")


class NewSession(SessionChange):
    name: str = Field(default="default", pattern=SESSION_PATTERN)


class StreamInUse(BaseModel):
    name: str
    sfreq: float
    measured_sfreq: float
    channels: list[str]
    source_id: str
    host: str
    labelled: bool
    markers: str | None


class RecordingState(BaseModel):
    name: str
    duration_s: float
    problem: str | None


class SessionInfo(BaseModel):
    name: str
    state: State
    reason: str
    warnings: list[str]
    participant: str | None
    stream: str | None
    connected: StreamInUse | None
    model: str | None
    classes: list[str]
    adapt: bool | None
    threshold: float | None
    floor: float | None
    commands: CommandKind
    paused: bool
    without: list[str]
    held: str | None
    trust_signal: bool
    learn: bool
    learn_from: list[str]
    retraining: bool
    models: list[str] = Field(description="Those that have run, in order. Choose one to go back to it.")
    metrics: Metrics | None = Field(description="The running figures, once there has been a cue.")
    calibrating: bool
    recording: RecordingState | None
    clients: int


class Reset(Request):
    adaptation: bool = True
    metrics: bool = False


class NewMarker(Request):
    text: Text = Field(description="A marker, or the name of a class.")
    timestamp: float | None = Field(default=None, description="On the service's clock. By default, when it arrives.")
    duration_s: float | None = Field(default=None, gt=0, le=60, description="How long the imagery lasts.")
    label: Text | None = Field(default=None, description="The class meant by a code, for the simulated subject.")


class MarkerReceipt(BaseModel):
    text: str
    timestamp: float
    warning: str | None = Field(default=None, description="Says so if the marker means nothing to the model.")


def _describe(host: SessionHost, service: ServiceState) -> SessionInfo:
    state, status, controls = host.session.state, host.session.gate.status, host.session.gate.controls
    settings, feed, series, connected = state.settings, state.feed, state.series, None
    if cleaner := feed.cleaner:
        connected = StreamInUse(
            name=cleaner.description.name,
            sfreq=cleaner.description.sfreq,
            measured_sfreq=cleaner.tracker.measured_sfreq,
            channels=list(cleaner.layout.names),
            source_id=cleaner.description.source_id,
            host=cleaner.description.host,
            labelled=not is_unlabelled(cleaner.layout.names),
            markers=feed.markers.connected_to,
        )
    return SessionInfo(
        name=host.name,
        state=status.state,
        reason=status.reason,
        warnings=status.warnings,
        participant=settings.participant,
        stream=feed.name,
        connected=connected,
        model=settings.model_name,
        classes=list(settings.model.classes) if settings.model else [],
        adapt=settings.effective_adapt,
        threshold=settings.threshold_under(controls),
        floor=settings.model.floor_under(controls) if settings.model else None,
        commands=controls.commands,
        paused=status.paused,
        without=status.without,
        held=status.held,
        trust_signal=controls.trust_signal,
        learn=settings.learn,
        learn_from=[service.study.name_of(path) for path in settings.learn_from],
        retraining=bool(state.learner and state.learner.is_busy),
        models=state.models,
        metrics=host.metrics,
        calibrating=service.calibrations.is_cueing(host.name),
        recording=RecordingState(name=series.name, duration_s=series.duration_s, problem=series.problem)
        if series
        else None,
        clients=len(host.hub.subscribers),
    )


def _own_runs(model: Model, participant: str | None, service: ServiceState) -> tuple[Path, ...]:
    """The latest runs that a model was trained on, or in which its participant answered the same classes.

    A run whose cues look swapped is left out.
    """
    trained_on, growing = {source.name for source in model.summary.sources}, service.growing_files()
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


def _changes(request: SessionChange, session: str, present: SessionSettings, service: ServiceState) -> dict[str, Any]:
    """The fields of `SessionSettings` and `Controls` that a request sets."""
    changes = request.model_dump(exclude_unset=True, exclude={"name", "paused"})
    participant = changes.get("participant", present.participant)
    if participant:
        service.study.home(participant)
    if "channels" in changes:
        changes["channels"] = tuple(request.channels or ()) or None
    if "learn_from" in changes:
        changes["learn_from"] = tuple(service.recordings.existing(name, participant) for name in request.learn_from)
        if others := {service.recordings.owner(path) for path in changes["learn_from"]} - {participant, None}:
            raise ConflictError(f"A session learns only from its own participant's runs, not from {listing(others)}'s.")
    if "model" in changes:
        path = service.models.existing(request.model, participant) if request.model else None
        model = service.opener.open(path) if path else None
        if model and present.model and same_model(model, present.model):
            model = present.model
        else:
            changes = {"threshold": None, "floor": None} | changes  # one model's mean nothing to another
        changes |= {"model": model, "model_name": path and service.study.name_of(path)}
    model = changes.get("model", present.model)
    starts_afresh = not present.learn or model is not present.model or not {"stream", "participant"}.isdisjoint(changes)
    if request.learn and starts_afresh and model and "learn_from" not in changes:
        changes["learn_from"] = _own_runs(model, participant, service)
    if "record" in changes:
        name = changes.pop("record")
        if name is True:
            changes["record_to"] = (
                service.recordings.folder_for(participant) / f"{session}-{datetime.now():%Y%m%d-%H%M%S}.xdf"
            )
        else:
            changes["record_to"] = (
                service.recordings.new(name.removesuffix(".xdf") + ".xdf", participant) if name else None
            )
            if name and service.recordings.owner(changes["record_to"]) != participant:
                raise ConflictError("A session records only to its own participant's files.")
    return changes


def _change(host: SessionHost, request: SessionChange, service: ServiceState) -> None:
    present = host.session.state.settings
    changes = _changes(request, host.name, present, service)
    if changes.get("model") is not None and changes["model"] is not present.model:
        warm_up(changes["model"])
    with service.calibrations.lock:
        service.calibrations.leave_alone(host.name)
        host.change(changes)


@router.get("")
async def list_sessions(service: TheService) -> list[SessionInfo]:
    return [_describe(host, service) for host in service.hosts.values()]


@router.post("", status_code=201)
def start_session(request: NewSession, service: TheService) -> SessionInfo:
    controls, settings = split_off_controls(_changes(request, request.name, SessionSettings(), service))
    paused = request.paused if "paused" in request.model_fields_set else None
    host = service.start(request.name, SessionSettings(**settings), Controls(**controls), paused)
    if request.model:
        service.sittings.settle(host.name)
        host.remember_set_up()
    return _describe(host, service)


@router.get("/{name}")
async def get_session(name: str, service: TheService) -> SessionInfo:
    return _describe(service.host(name), service)


@router.patch("/{name}")
async def change_session(name: str, request: SessionChange, service: TheService) -> SessionInfo:
    """Clients stay connected. A pause takes effect first, even if the rest is refused, and a resumption last.

    Another model or stream starts the engine afresh, and another stream ends the recording.
    """
    host = service.host(name)
    n_pauses = host.session.gate.n_pauses
    is_someone_else = "participant" in request.model_fields_set and request.participant != host.participant
    if request.paused or (is_someone_else and (host.participant or host.session.state.settings.model)):
        host.pause()
    if request.model_fields_set - {"paused"}:
        await asyncio.to_thread(_change, host, request, service)
    if "paused" in request.model_fields_set and not request.paused:
        host.resume(n_pauses)
    return _describe(host, service)


async def start_or_change(request: NewSession, service: ServiceState) -> SessionInfo:
    if request.name not in service.hosts:
        return await asyncio.to_thread(start_session, request, service)
    change = SessionChange.model_validate(request.model_dump(exclude_unset=True, exclude={"name"}))
    return await change_session(request.name, change, service)


@router.delete("/{name}", status_code=204)
def stop_session(name: str, service: TheService) -> None:
    with service.calibrations.lock:
        service.calibrations.leave_alone(name)
        service.stop(name)
        service.sittings.end(name)


@router.post("/{name}/reset", status_code=204)
def reset_session(name: str, service: TheService, request: Reset | None = None) -> None:
    """Forget the drift learnt so far, or the running accuracy and ITR."""
    request = request or Reset()
    service.host(name).session.reset(request.adaptation, request.metrics)


@router.post("/{name}/markers", status_code=201)
async def send_marker(name: str, request: NewMarker, service: TheService) -> MarkerReceipt:
    """Cue a trial, or note anything else. The marker is recorded, and published on LSL."""
    host = service.host(name)
    service.calibrations.leave_alone(name)
    marker = host.mark(request.text, request.timestamp, request.duration_s, request.label)
    warning = host.session.state.settings.warning_about(marker.text)
    return MarkerReceipt(text=marker.text, timestamp=marker.timestamp, warning=warning)
