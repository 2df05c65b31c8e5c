"""What each session was set up with, kept so that a sitting can go on after the service has been restarted."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ValidationError, create_model

from bci_online.controls import Of
from bci_online.live.restart_store import RestartStore
from bci_online.live.setup import stored_fields


class _Sitting(BaseModel):
    participant: str | None = None
    stream: str | None = None
    board: dict[str, Any] | None = None  # the request that put the stream on LSL, if one did
    difficulty: float | None = None  # of the simulated subject, if the stream is that
    model: str | None = None
    learn: bool = False
    learn_from: list[str] | None = None


# The settings, by name, that outlast the moment.
if TYPE_CHECKING:
    Sitting = _Sitting
else:
    Sitting = create_model("Sitting", __base__=_Sitting, **stored_fields({Of.PERSON, Of.MODEL}))


class Interrupted(BaseModel):
    session: str
    participant: str | None
    stream: str | None
    model: str | None
    learn: bool


class SavedSittings:
    """`interrupted` are those that were under way when the service last stopped, by session.

    None goes on by itself, since someone else may be wearing the cap by now. Each stays on disk until it is settled.
    """

    def __init__(self, store: RestartStore) -> None:
        self._store = store
        self._on_disk: dict[str, Sitting] = {}
        self.interrupted: dict[str, Sitting] = {}
        for session, text in store.kept("sitting").items():
            with suppress(ValidationError):
                sitting = Sitting.model_validate_json(text)
                if sitting.stream or sitting.participant:
                    self.interrupted[session] = sitting

    def listed(self) -> list[Interrupted]:
        return [Interrupted(session=session, **dict(sitting)) for session, sitting in self.interrupted.items()]

    def keep(self, session: str, sitting: Sitting) -> None:
        """Note a session's present sitting, unless that would lose an interrupted one with someone's model."""
        old = self.interrupted.get(session)
        if old and (old.participant, old.model) not in ((sitting.participant, sitting.model), (None, None)):
            return
        self.settle(session)
        if self._on_disk.get(session) != sitting:
            with suppress(OSError):  # a sitting can do without
                self._store.keep("sitting", session, sitting.model_dump_json())
                self._on_disk[session] = sitting

    def settle(self, session: str) -> None:
        """The interrupted sitting has been taken up, or another has taken its place."""
        self.interrupted = {other: sitting for other, sitting in self.interrupted.items() if other != session}

    def end(self, session: str) -> None:
        self.settle(session)
        self._on_disk.pop(session, None)
        self._store.forget("sitting", session)

    def forget(self, participant: str) -> None:
        for session, sitting in self.interrupted.items():
            if sitting.participant == participant:
                self.settle(session)

    def rename_model(self, old_name: str, new_name: str) -> None:
        for session, sitting in self.interrupted.items():
            if sitting.model == old_name:
                sitting.model = new_name
                self._store.keep("sitting", session, sitting.model_dump_json())
