"""Participants, their days and history, and taking up where they left off."""

import asyncio
from contextlib import ExitStack
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse, JSONResponse
from pydantic import BaseModel, Field

from bci_online.errors import BciError
from bci_online.files import scratch
from bci_online.limits import MOST_OPTIONS
from bci_online.service.archives import ZipResponse, files_under
from bci_online.service.jobs import in_worker
from bci_online.service.routes.common import Request, Text, TheService
from bci_online.service.state import ServiceState
from bci_online.study.export import results_csv
from bci_online.study.export_folder import export_study
from bci_online.study.history import DayListing, Overview, history, overview
from bci_online.study.layout import CODE_PATTERN, Notes, Place
from bci_online.study.moving import Binned

router = APIRouter(tags=["study"])


class NewParticipant(Request):
    code: str = Field(max_length=64, description="Never a name.")
    notes: Notes = ""


class Noted(Request):
    notes: Notes


class ParticipantChange(Request):
    """Fields that are left out stay as they are."""

    notes: Notes = ""
    options: list[Text] = Field(default=[], max_length=MOST_OPTIONS, description="The console's list to choose from.")


class Erasure(Request):
    confirm: str = Field(pattern=CODE_PATTERN, description="The code again.")


class ParticipantInfo(BaseModel):
    """`stream`, `channels`, `model` and `plan` are those that were last used."""

    code: str
    notes: str
    stream: str | None
    channels: list[str] | None
    model: str | None
    plan: dict[str, Any] | None
    options: list[str]
    days: list[DayListing]


def _describe(service: ServiceState, code: str) -> ParticipantInfo:
    days = history(service.study, code, service.sessions.growing_files())
    return ParticipantInfo.model_validate(service.study.participant(code).model_dump() | {"code": code, "days": days})


@router.get("/participants")
def list_participants(service: TheService) -> list[Overview]:
    return [overview(service.study, code) for code in service.study.codes()]


@router.post("/participants", status_code=201)
def add_participant(request: NewParticipant, service: TheService) -> ParticipantInfo:
    with service.files_lock:
        service.study.add(request.code, request.notes)
    return _describe(service, request.code)


@router.get("/participants/{code}")
def get_participant(code: str, service: TheService) -> ParticipantInfo:
    return _describe(service, code)


@router.patch("/participants/{code}")
def note_participant(code: str, request: ParticipantChange, service: TheService) -> ParticipantInfo:
    with service.files_lock:
        service.study.change(code, **request.model_dump(exclude_unset=True))
    return _describe(service, code)


@router.put("/participants/{code}/days/{day}")
def note_day(code: str, day: str, request: Noted, service: TheService) -> ParticipantInfo:
    with service.files_lock:
        service.study.note_day(Place(code, day), request.notes)
    return _describe(service, code)


@router.delete("/participants/{code}")
def remove_participant(code: str, service: TheService) -> Binned:
    """To the bin, with all their files."""
    return service.filing.remove_participant(code)


class Erased(BaseModel):
    build_again: list[str] = Field(description="The models whose cohort has learnt from them.")


@router.get("/participants/{code}/cohorts")
def list_cohorts_with(code: str, service: TheService) -> list[str]:
    """The models, other than their own, whose cohort has learnt from this participant."""
    return service.filing.cohorts_with(code)


@router.post("/participants/{code}/erase", status_code=204, responses={200: {"model": Erased}})
def erase_participant(code: str, request: Erasure, service: TheService) -> Response:
    """For good, with whatever of theirs is in the bin. If a cohort has learnt from them, the answer names its models.

    Someone who had the code before stays, and so does a model that mixes them with others, elsewhere.
    """
    if request.confirm != code:
        raise BciError(f"To erase {code} for good, give that code again.")
    service.filing.erase_participant(code)
    models = service.filing.cohorts_with(code)
    return JSONResponse(Erased(build_again=models).model_dump()) if models else Response(status_code=204)


_FILE: dict[str, Any] = {"content": {"application/octet-stream": {}}}


@router.get("/export/results", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def export_results(service: TheService) -> Response:
    return Response(results_csv(service.study), media_type="text/csv")


@router.get("/export/bids", response_class=FileResponse, responses={200: _FILE})
async def export_bids(service: TheService) -> Response:
    """What `bci-online export` writes, as a zip."""
    service.blind.check_may_leave()
    if not await asyncio.to_thread(service.study.has_days):
        raise BciError("There is nothing to export yet. Record a run for a participant, or assign one to them.")
    with ExitStack() as cleanup:
        # Inside the study, where the next start or erasure clears what a kill leaves.
        folder = cleanup.enter_context(scratch(service.study.root))
        await in_worker(export_study, service.study, folder, timeout_s=3600)
        return ZipResponse(await asyncio.to_thread(files_under, folder, folder), "bids.zip", cleanup.pop_all().close)
