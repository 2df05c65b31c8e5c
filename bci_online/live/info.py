"""What a session says of itself: its set-up by name, with the values in force, and how it is doing."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import BaseModel, Field, create_model

from bci_online.events import Metrics, State
from bci_online.intake.channels import is_unlabelled
from bci_online.live.session import Session
from bci_online.live.setup import SETTINGS
from bci_online.streams.feed import Feed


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


class _Facts(BaseModel):
    name: str
    state: State
    reason: str
    warnings: list[str]
    without: list[str]
    held: str | None
    chosen_threshold: float | None = Field(description="Without the raise for failed electrodes that `threshold` has.")
    connected: StreamInUse | None
    classes: list[str]
    retraining: bool
    models: list[str] = Field(description="Those that have run, in order. Choose one to go back to it.")
    metrics: Metrics | None = Field(description="The running figures, once there has been a cue.")
    calibrating: bool
    recording: RecordingState | None
    clients: int
    stimulations: int | None = Field(description="Those that clients have reported today, if there is a participant.")


if TYPE_CHECKING:
    SessionInfo = _Facts
else:
    SessionInfo = create_model("SessionInfo", __base__=_Facts, **{name: own.kind for name, own in SETTINGS.items()})


def _stream_in_use(feed: Feed) -> StreamInUse | None:
    if (cleaner := feed.cleaner) is None:
        return None
    names, markers = cleaner.columns.names, feed.markers.connected_to
    measured = {"measured_sfreq": cleaner.tracker.measured_sfreq, "labelled": not is_unlabelled(names)}
    return StreamInUse.model_validate(vars(cleaner.description) | measured | {"channels": names, "markers": markers})


def describe(
    session: Session, name: str, n_clients: int, n_stimulations: int | None, name_of: Callable[[Path], str]
) -> SessionInfo:
    """`name_of` gives a file's name in the service."""
    setup, feed, series, engine = session.setup, session.decoding.feed, session.decoding.series, session.decoding.engine
    model, metrics = setup.model, engine.decider.scoreboard.metrics() if engine else None
    in_force = {"stream": feed.name, "adapt": setup.effective_adapt, "floor": model and model.floor_under(setup)}
    facts = {
        "name": name,
        "chosen_threshold": model and model.threshold_under(setup),
        "connected": _stream_in_use(feed),
        "classes": model.classes if model else [],
        "retraining": bool(session.learner and session.learner.is_busy),
        "models": session.models,
        "metrics": metrics if metrics and metrics.trials + metrics.not_counted else None,
        "calibrating": session.is_calibrating,
        "recording": series and RecordingState.model_validate(series, from_attributes=True),
        "clients": n_clients,
        "stimulations": n_stimulations,
    }
    return SessionInfo.model_validate(setup.named(name_of) | in_force | dict(session.gate.status) | facts)
