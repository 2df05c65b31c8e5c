"""Calibrations. The client that begins one shows its cues, and proves that with the key that it was given."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from bci_online.live.calibration import CalibrationInfo, Plan
from bci_online.service.routes.common import Request, Text, TheService

router = APIRouter(prefix="/calibrations", tags=["calibrations"])


class Beginning(Request):
    plan: Plan | None = Field(default=None, description="Without one, the last calibration goes on.")
    more_runs: int = Field(default=0, ge=0, le=10, description="To add to the last calibration's plan.")
    protocol: Text | None = Field(default=None, description="That it will be trained with. It must fit the stream.")


class Begun(BaseModel):
    key: str
    calibration: CalibrationInfo


class Keyed(Request):
    key: Text


class Run(Keyed):
    recording: bool = Field(description="True begins a run in a new file, and false ends it.")


class Cue(Keyed):
    label: Text
    timestamp: float | None = None


class Ending(Request):
    key: Text | None = Field(default=None, description="Without it, the calibration is stopped whoever runs it.")
    reason: Text | None = None


@router.get("")
def list_calibrations(service: TheService) -> list[CalibrationInfo]:
    """Each session's last one, also from before a restart."""
    return [calibration.info() for calibration in service.calibrations.by_session.values()]


@router.post("/{name}", status_code=201)
def begin_calibration(name: str, request: Beginning, service: TheService) -> Begun:
    """Pauses commands. Until it ends, the session refuses changes, other cues, and to be stopped."""
    key = service.calibrations.begin(name, request.plan, request.more_runs, request.protocol)
    return Begun(key=key, calibration=service.calibrations[name].info())


@router.post("/{name}/beat")
def keep_calibration(name: str, request: Keyed, service: TheService) -> CalibrationInfo:
    """After 15 s without a request that has its key, a calibration ends."""
    calibration = service.calibrations[name]
    calibration.hear(request.key)
    return calibration.info()


@router.put("/{name}/run")
def switch_run(name: str, request: Run, service: TheService) -> CalibrationInfo:
    service.calibrations.switch_run(name, request.key, recording=request.recording)
    return service.calibrations[name].info()


@router.post("/{name}/cues", status_code=204)
async def send_cue(name: str, request: Cue, service: TheService) -> None:
    service.calibrations.cue(name, request.key, request.label, request.timestamp)


@router.post("/{name}/end")
def end_calibration(name: str, request: Ending, service: TheService) -> CalibrationInfo:
    """Every finished trial is kept. Commands stay paused."""
    service.calibrations.end(
        name, request.reason or ("" if request.key else "It was stopped from elsewhere."), request.key
    )
    return service.calibrations[name].info()
