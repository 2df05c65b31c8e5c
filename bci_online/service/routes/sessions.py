"""Starting, inspecting, changing and stopping sessions."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter
from pydantic import BaseModel, Field

from bci_online.events import State
from bci_online.intake.channels import is_unlabelled
from bci_online.limits import MOST_CHANNELS
from bci_online.live.session import Setup
from bci_online.model.storage import load_model
from bci_online.service.lab import Lab, Station, warm_up
from bci_online.service.routes.common import Request, Text, TheLab

router = APIRouter(prefix="/sessions", tags=["sessions"])


class SessionChange(Request):
    """Fields that are left out stay as they are. Null means the default, or none."""

    stream: Text | None = Field(default=None, description="Name or source_id. By default, the only EEG stream.")
    markers: Text | None = None
    channels: list[Annotated[str, Field(max_length=64)]] | None = Field(default=None, max_length=MOST_CHANNELS)
    model: Text | None = Field(default=None, description="Without a model, a session monitors and records.")
    adapt: bool | None = None
    threshold: float | None = Field(default=None, gt=0, le=1)
    paused: bool = False
    record: bool | Text = Field(
        default=False, description="A file name, true for a name from the date, or false to stop."
    )


class NewSession(SessionChange):
    name: str = Field(default="default", pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$")


class StreamInUse(BaseModel):
    name: str
    sfreq: float
    measured_sfreq: float
    channels: list[str]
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
    stream: str | None
    connected: StreamInUse | None
    model: str | None
    classes: list[str]
    adapt: bool | None
    threshold: float | None
    paused: bool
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


def _describe(station: Station) -> SessionInfo:
    session = station.session
    setup, status, feed, pipeline = session.setup, session.status, session.feed, session.pipeline
    connected = recording = None
    if cleaner := feed.cleaner:
        connected = StreamInUse(
            name=cleaner.description.name,
            sfreq=cleaner.description.sfreq,
            measured_sfreq=cleaner.tracker.measured_sfreq,
            channels=list(cleaner.layout.names),
            labelled=not is_unlabelled(cleaner.layout.names),
            markers=feed.markers.connected_to,
        )
    if setup.record_to:
        recorder = pipeline.recorder if pipeline else None
        name, duration_s = (recorder.path.name, recorder.duration_s) if recorder else (setup.record_to.name, 0.0)
        recording = RecordingState(name=name, duration_s=duration_s, problem=session.recording_problem)
    return SessionInfo(
        name=station.name,
        state=status.state,
        reason=status.reason,
        warnings=status.warnings,
        stream=feed.name,
        connected=connected,
        model=setup.model_name,
        classes=list(setup.model.classes) if setup.model else [],
        adapt=setup.model.adapt if setup.model and setup.adapt is None else setup.adapt,
        threshold=setup.effective_threshold,
        paused=setup.paused,
        recording=recording,
        clients=len(station.hub.subscribers),
    )


def _changes(request: SessionChange, session: str, lab: Lab) -> dict[str, Any]:
    """The fields of `Setup` that a request sets."""
    changes = request.model_dump(exclude_unset=True, exclude={"name"})
    if "channels" in changes:
        changes["channels"] = tuple(request.channels or ()) or None
    if "model" in changes:
        path = lab.models.existing(request.model) if request.model else None
        # One model's threshold means nothing to another.
        changes = {"threshold": None} | changes | {"model": path and load_model(path), "model_name": path and path.name}
    if "record" in changes:
        name = changes.pop("record")
        name = f"{session}-{datetime.now():%Y%m%d-%H%M%S}" if name is True else name
        changes["record_to"] = lab.recordings.new(name.removesuffix(".xdf") + ".xdf") if name else None
    return changes


@router.get("")
def list_sessions(lab: TheLab) -> list[SessionInfo]:
    return [_describe(station) for station in lab.stations.values()]


@router.post("", status_code=201)
def start_session(request: NewSession, lab: TheLab) -> SessionInfo:
    return _describe(lab.start(request.name, Setup(**_changes(request, request.name, lab))))


@router.get("/{name}")
def get_session(name: str, lab: TheLab) -> SessionInfo:
    return _describe(lab.station(name))


@router.patch("/{name}")
def change_session(name: str, request: SessionChange, lab: TheLab) -> SessionInfo:
    """Clients stay connected. A new model, stream or recording starts the engine afresh."""
    station = lab.station(name)
    changes = _changes(request, name, lab)
    if changes.get("model"):
        warm_up(changes["model"])
    station.session.change(**changes)
    return _describe(station)


@router.delete("/{name}", status_code=204)
def stop_session(name: str, lab: TheLab) -> None:
    lab.stop(name)


@router.post("/{name}/reset", status_code=204)
def reset_session(name: str, lab: TheLab, request: Reset | None = None) -> None:
    """Forget the drift learnt so far, or the running accuracy and ITR."""
    request = request or Reset()
    lab.station(name).session.reset(request.adaptation, request.metrics)


@router.post("/{name}/markers", status_code=201)
async def send_marker(name: str, request: NewMarker, lab: TheLab) -> MarkerReceipt:
    """Cue a trial, or note anything else. The marker is recorded, and published on LSL."""
    marker = lab.station(name).mark(request.text, request.timestamp, request.duration_s, request.label)
    return MarkerReceipt(text=marker.text, timestamp=marker.timestamp)
