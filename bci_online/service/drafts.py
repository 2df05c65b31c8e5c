"""What an operator has filled in and not yet started, so that a reload, a restart and a second tab show the same."""

import json
import re
import threading
from contextlib import suppress

from pydantic import BaseModel, JsonValue, ValidationError

from bci_online.errors import BciError
from bci_online.live.restart_store import RestartStore

Fields = dict[str, JsonValue]
_MOST_BYTES = 500_000


class _Draft(BaseModel):
    participant: str | None
    fields: Fields


class Drafts:
    """One for each participant, and one for nobody. Only the console knows what the fields mean."""

    def __init__(self, store: RestartStore) -> None:
        self._store, self._lock = store, threading.Lock()
        self._fields: dict[str | None, Fields] = {}
        for text in store.kept("draft").values():
            with suppress(ValidationError):
                draft = _Draft.model_validate_json(text)
                self._fields[draft.participant] = draft.fields

    def of(self, participant: str | None) -> Fields:
        return self._fields.get(participant, {})

    def change(self, participant: str | None, fields: Fields) -> None:
        with self._lock:
            draft = _Draft(participant=participant, fields=self.of(participant) | fields)
            if len(text := draft.model_dump_json()) > _MOST_BYTES:
                raise BciError("That is too much to keep.")
            self._fields[participant] = draft.fields
            with suppress(OSError):  # it still lasts until a restart
                self._store.keep("draft", participant or "-", text)

    def drop(self, participant: str | None) -> None:
        with self._lock:
            self._fields.pop(participant, None)
            self._store.forget("draft", participant or "-")

    def forget(self, code: str) -> None:
        """Drop this participant's, and any other that names them."""
        for owner, fields in list(self._fields.items()):
            if owner == code or re.search(f'"{code}[":]', json.dumps(fields)):
                self.drop(owner)
