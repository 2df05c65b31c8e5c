"""Taking up where a participant left off, or where a restart of the service interrupted a session."""

from contextlib import suppress
from functools import partial
from typing import Any

from pydantic import ValidationError

from bci_online.controls import Of
from bci_online.errors import BciError, ConflictError, NotFoundError
from bci_online.live.setup import stored_fields
from bci_online.service.calibrations import Calibrations
from bci_online.service.own_streams import BridgeRequest
from bci_online.service.requests import SessionChange
from bci_online.service.resources import Resources
from bci_online.service.saved_sittings import Sitting
from bci_online.service.session_host import SessionHost
from bci_online.service.sessions import Sessions
from bci_online.simulation.simulator import Subject
from bci_online.study.history import history
from bci_online.study.layout import split_name

_OF_PERSON, _OF_MODEL = set(stored_fields({Of.PERSON})), set(stored_fields({Of.MODEL}))


def _as_request(fields: dict[str, Any]) -> dict[str, Any]:
    try:
        return SessionChange.model_validate(fields).model_dump(exclude_unset=True)
    except ValidationError as error:
        raise BciError(f"The sitting's stored {error.errors()[0]['loc'][0]} cannot be used.") from None


def _say_left_out(host: SessionHost, model: str, reason: object) -> None:
    host.session.warn("sitting", f"The sitting has begun without its last model, {split_name(model)[1]}. {reason}")


class Sittings:
    def __init__(self, service: Resources, sessions: Sessions, calibrations: Calibrations) -> None:
        self._service, self._sessions, self._calibrations = service, sessions, calibrations

    def begin(self, session: str, code: str) -> SessionHost:
        """With what this participant used last."""
        known, model = self._service.study.participant(code), self._last_model(code)
        used = known.model_dump(include={"stream", "board", *_OF_PERSON, *(_OF_MODEL if model == known.model else ())})
        return self._take_up(
            session, Sitting.model_validate(used | {"participant": code, "model": model, "learn": True})
        )

    def go_on(self, session: str) -> SessionHost:
        """With the interrupted one."""
        sitting, calibration = self._interrupted(session), self._calibrations.by_session.get(session)
        runs = None if sitting.participant else sitting.learn_from  # a participant's latest are looked up anew
        if runs is not None and calibration and calibration.record.participant is None:
            info = calibration.info()
            if info.plan.feedback and info.state == "incomplete":
                runs = list(dict.fromkeys([*runs, *info.files]))
        return self._take_up(session, sitting.model_copy(update={"learn_from": runs}))

    def let_go(self, session: str) -> None:
        self._interrupted(session)
        self._service.saved_sittings.end(session)
        if host := self._sessions.find(session):
            host.tend()

    def _interrupted(self, session: str) -> Sitting:
        if (sitting := self._service.saved_sittings.interrupted.get(session)) is None:
            raise NotFoundError(f"The session {session!r} has no interrupted sitting.")
        return sitting

    def _last_model(self, code: str) -> str | None:
        """The one that last ran, unless one was trained or uploaded since."""
        study = self._service.study
        models = [stored for day in history(study, code, self._sessions.growing_files()) for stored in day.models]
        known, newest = study.participant(code), max(models, key=lambda stored: stored.modified, default=None)
        home = study.home(code) / "participant.json"
        if (last := known.model) and not (newest and newest.modified > (known.model_since or home.stat().st_mtime)):
            with suppress(BciError):
                return study.name_of(self._service.models.existing(last))
        return newest.name if newest else None

    def _take_up(self, session: str, sitting: Sitting) -> SessionHost:
        """The person comes first, so that a model which cannot be used never leaves the last one in their place."""
        of_stream = {"stream", "markers", "channels"}
        person = sitting.model_dump(include=_OF_PERSON - of_stream, exclude_none=True)
        person |= sitting.model_dump(include={"participant", *(of_stream if sitting.stream else ())})
        request = _as_request(person | ({"paused": True} if sitting.model else {}))
        found = self._sessions.find(session)
        host = found or self._sessions.start_as_asked(session, request)
        self._sessions.pause_for(session, request)
        with host.changing():
            if found:
                self._sessions.change(session, request)
            self._service.saved_sittings.settle(session)
            if sitting.model:
                try:
                    on_misfit = partial(_say_left_out, host, sitting.model)
                    self._sessions.change(session, self._model_request(sitting, sitting.model), on_misfit)
                except BciError as error:
                    _say_left_out(host, sitting.model, error)
            if sitting.difficulty is not None and self._service.streams.subject is None:
                self._service.streams.start_subject(Subject(difficulty=sitting.difficulty))
            self._bring_back_board(host, sitting)
        return host

    def _model_request(self, sitting: Sitting, name: str) -> dict[str, Any]:
        learns = sitting.learn and self._service.opener.open(self._service.models.existing(name)).answers_cues
        fields = sitting.model_dump(include=_OF_MODEL) | {"learn": learns}
        if learns and sitting.learn_from is not None:
            fields["learn_from"] = [run for run in sitting.learn_from if self._service.recordings.has(run)]
        return _as_request(fields)

    def _bring_back_board(self, host: SessionHost, sitting: Sitting) -> None:
        """A board that is open is wired anew, unless another session has it."""
        streams, board = self._service.streams, sitting.board
        if not board or board.get("board") != sitting.stream or board == streams.board_request:
            return
        if (bridge := streams.bridge) and (
            streams.board_request is None
            or any(other.session.is_on(bridge.name) for other in self._sessions if other is not host)
        ):
            return
        try:
            streams.start_bridge(BridgeRequest.model_validate(board))
        except BciError as error:
            raise ConflictError(f"The sitting has begun, but {error} Then start it again, or go to Connect.") from None
        except ValidationError:
            raise ConflictError(
                "The sitting has begun, but its board's settings cannot be read. Go to Connect."
            ) from None
        finally:
            host.remember(board=board)  # in place of the last person's wiring, which was open until now
