"""Taking up where a participant left off, or where a restart of the service interrupted a session."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter
from pydantic import BaseModel, Field, ValidationError

from bci_online.errors import BciError, ConflictError, NotFoundError
from bci_online.service.routes.boards import BridgeRequest, start_bridge
from bci_online.service.routes.common import SESSION_PATTERN, Request, TheService
from bci_online.service.routes.sessions import (
    NewSession,
    SessionChange,
    SessionInfo,
    change_session,
    get_session,
    start_or_change,
)
from bci_online.service.routes.streams import SimulatorRequest, start_simulator
from bci_online.service.session_host import SessionHost
from bci_online.service.sittings import Sitting
from bci_online.service.state import ServiceState
from bci_online.study.history import history

router = APIRouter(tags=["study"])


class Return(Request):
    session: str = Field(default="default", pattern=SESSION_PATTERN)


class Interrupted(BaseModel):
    session: str
    participant: str | None
    stream: str | None
    model: str | None


def _last_model(service: ServiceState, code: str) -> str | None:
    """The one that last ran, unless one was trained or uploaded since."""
    models = [stored for day in history(service.study, code, service.growing_files()) for stored in day.models]
    known, newest = service.study.participant(code), max(models, key=lambda stored: stored.modified, default=None)
    home = service.study.home(code) / "participant.json"
    if (last := known.model) and not (newest and newest.modified > (known.model_since or home.stat().st_mtime)):
        with suppress(BciError):
            return service.study.name_of(service.models.existing(last))
    return newest.name if newest else None


def _last_sitting(service: ServiceState, code: str) -> Sitting:
    known, model = service.study.participant(code), _last_model(service, code)
    used = known.model_dump(include={"stream", "markers", "channels", "board", "commands", "adapt"})
    of_model = known.model_dump(include={"threshold", "floor"}) if model == known.model else {}
    return Sitting(participant=code, model=model, learn=True, **used, **of_model)


def _model_change(service: ServiceState, sitting: Sitting, name: str) -> SessionChange:
    learns = sitting.learn and service.opener.open(service.models.existing(name)).answers_cues
    fields = sitting.model_dump(include={"model", "threshold", "floor"}) | {"learn": learns}
    if learns and sitting.learn_from is not None:
        fields["learn_from"] = [run for run in sitting.learn_from if service.recordings.has(run)]
    return SessionChange.model_validate(fields)


def _bring_back_stream(service: ServiceState, host: SessionHost, sitting: Sitting) -> None:
    """Start the board or the simulated subject. A board that is open is wired anew, unless another session has it."""
    host.remember_set_up()
    if sitting.difficulty is not None and service.subject is None:
        start_simulator(SimulatorRequest(difficulty=sitting.difficulty), service)
    board, bridge = sitting.board, service.bridge
    if not board or board.get("board") != sitting.stream or board == service.board_request:
        return
    streams_of_others = {other.session.state.feed.name for other in service.hosts.values() if other is not host}
    if bridge and (service.board_request is None or bridge.name in streams_of_others):
        return
    try:
        start_bridge(BridgeRequest.model_validate(board), service)
    except BciError as error:
        raise ConflictError(f"The sitting has begun, but {error} Then start it again, or go to Connect.") from None
    except ValidationError:
        raise ConflictError("The sitting has begun, but its board's settings cannot be read. Go to Connect.") from None
    finally:
        host.remember(board=board)  # in place of the last person's wiring, which was open until now


async def _take_up(service: ServiceState, session: str, sitting: Sitting) -> SessionInfo:
    """The person comes first, so that a model which cannot be used never leaves the last one in their place."""
    fields = sitting.model_dump(include={"commands", "adapt"}, exclude_none=True) | {"participant": sitting.participant}
    if sitting.stream:
        fields |= sitting.model_dump(include={"stream", "markers", "channels"})
    if sitting.model:
        fields["paused"] = True
    await start_or_change(NewSession.model_validate({"name": session, **fields}), service)
    service.sittings.settle(session)
    host = service.host(session)
    if sitting.model:
        try:
            change = await asyncio.to_thread(_model_change, service, sitting, sitting.model)
            await change_session(session, change, service)
            host.has_untried_model = True
        except BciError as error:
            host.say_left_out(sitting.model, error)
    await asyncio.to_thread(_bring_back_stream, service, host, sitting)
    return await get_session(session, service)


@router.post("/participants/{code}/sitting")
async def take_up(code: str, request: Return, service: TheService) -> SessionInfo:
    """Give a session this participant with their stream or board, channel names, last model and settings, paused.

    A model that does not fit the stream is left out, and the session's `warnings` say why.
    """
    return await _take_up(service, request.session, await asyncio.to_thread(_last_sitting, service, code))


@router.get("/sittings")
async def list_interrupted(service: TheService) -> list[Interrupted]:
    """Those that were under way when the service last stopped, until they go on or another takes their place."""
    return [
        Interrupted(session=session, participant=sitting.participant, stream=sitting.stream, model=sitting.model)
        for session, sitting in service.sittings.interrupted.items()
    ]


def _interrupted(service: ServiceState, session: str) -> Sitting:
    if (sitting := service.sittings.interrupted.get(session)) is None:
        raise NotFoundError(f"The session {session!r} has no interrupted sitting.")
    return sitting


@router.post("/sittings/{name}")
async def go_on(name: str, service: TheService) -> SessionInfo:
    """Set the session up as it was, with the model that it had last learnt, paused."""
    sitting, calibration = _interrupted(service, name), service.calibrations.by_session.get(name)
    runs = None if sitting.participant else sitting.learn_from  # a participant's latest are looked up anew
    if runs is not None and calibration and calibration.record.participant is None:
        info = await asyncio.to_thread(calibration.info)
        if info.plan.feedback and info.state == "incomplete":
            runs = list(dict.fromkeys([*runs, *info.files]))
    return await _take_up(service, name, sitting.model_copy(update={"learn_from": runs}))


@router.delete("/sittings/{name}", status_code=204)
def let_go(name: str, service: TheService) -> None:
    _interrupted(service, name)
    service.sittings.end(name)
    if host := service.hosts.get(name):
        host.remember_set_up()
