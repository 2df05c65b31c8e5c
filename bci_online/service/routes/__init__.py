"""The routes under /api/v1. They only translate between HTTP and the service."""

from importlib import import_module

from fastapi import APIRouter

from bci_online.service.routes.common import PROBLEMS

_LIVE = ("streams", "boards", "sessions", "questions", "calibrations", "cursor", "events")
_STORED = ("files", "file_actions", "participants", "sittings", "trainings")

API = APIRouter(prefix="/api/v1", responses=PROBLEMS)
for _name in (*_LIVE, *_STORED, "console"):
    API.include_router(import_module(f"{__name__}.{_name}").router)
