"""What the console needs beside the other routes: its snapshots, and the facts in them that only it sets."""

import asyncio
from contextlib import suppress
from functools import partial
from typing import Any

from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from bci_online.errors import BciError
from bci_online.events import EXPENDABLE, Event
from bci_online.model.storage import cohort_members
from bci_online.service.access import Origins, allowed_origins
from bci_online.service.routes.common import Request, Text, TheService
from bci_online.service.routes.files import ModelInfo, get_model
from bci_online.service.snapshot import Snapshot, take_snapshot

router = APIRouter(tags=["service"])


@router.get("/origins")
async def list_origins(service: TheService) -> Origins:
    return Origins(allowed=allowed_origins(service.config), refused=list(service.refused_origins))


@router.post("/trainings/{job_id}/dismiss", status_code=204)
async def dismiss_training(job_id: str, service: TheService) -> None:
    """No tab of the console announces its end any longer."""
    service.jobs.get(job_id).dismissed = True


@router.post("/sessions/{name}/questions/{question_id}/take-back", status_code=204)
async def take_answer_back(name: str, question_id: str, service: TheService) -> None:
    """Note that the answer was not meant, in the question and as a marker in the recording."""
    host = service.sessions[name]
    if not ((question := host.questions.find(question_id)).choice and question.choice.option):
        raise BciError("This question has no answer to take back.")
    host.mark(f"taken back {question_id}", None, None, None)
    question.taken_back = True


class Filled(Request):
    participant: Text | None
    fields: dict[Text, Any]


@router.patch("/drafts", status_code=204)
def change_draft(request: Filled, service: TheService) -> None:
    """Keep fields of the console's forms for a participant's snapshots, until their next calibration begins."""
    if request.participant:
        service.study.home(request.participant)
    service.drafts.change(request.participant, request.fields)


@router.get("/sessions/{name}/cohorts")
def list_fitting_cohorts(name: str, service: TheService) -> list[ModelInfo]:
    """The cohorts' models that can run on the session's stream, newest first."""
    session, found = service.sessions[name].session, []
    for path in filter(cohort_members, service.models.loose.files()):
        with suppress(BciError):
            if not (model := service.opener.open(path)).summary.trials and session.fits(model):
                found.append(get_model(path.name, service))
    return found


@router.get("/snapshots/{name}")
def get_snapshot(name: str, service: TheService) -> Snapshot:
    """A WebSocket at this address gets one twice a second, on a session's news, and for each message that it sends."""
    return take_snapshot(service, name)


@router.websocket("/snapshots/{name}")
async def push_snapshots(socket: WebSocket, name: str, service: TheService) -> None:
    await socket.accept()
    is_due, n_asked = asyncio.Event(), 0
    wake = partial(service.loop.call_soon_threadsafe, is_due.set)

    def hear(session: str, event: Event) -> None:
        if session == name and event.type not in EXPENDABLE:
            wake()

    async def push() -> None:
        with suppress(WebSocketDisconnect, RuntimeError):  # the page has gone
            while True:
                is_due.clear()
                snapshot = await asyncio.to_thread(take_snapshot, service, name, n_asked)
                await socket.send_text(snapshot.model_dump_json())
                await is_due.wait()

    pushing = asyncio.create_task(push())
    service.listeners = [*service.listeners, hear]
    service.on_beat.add(wake)
    try:
        while (await socket.receive())["type"] != "websocket.disconnect":
            n_asked += 1
            is_due.set()
    finally:
        service.on_beat.discard(wake)
        service.listeners = [listener for listener in service.listeners if listener is not hear]
        pushing.cancel()
