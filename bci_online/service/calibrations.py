"""The service's calibrations: one for each session at most, which nothing else may disturb."""

import threading
from collections.abc import Callable, Mapping
from datetime import datetime
from itertools import count
from pathlib import Path

from bci_online.errors import ConflictError, NotFoundError
from bci_online.events import Event, Quality
from bci_online.live.calibration import Calibration, Plan, SavedCalibration
from bci_online.service.resources import Resources
from bci_online.service.session_host import SessionHost
from bci_online.study.layout import today

_UNDER_WAY = "a calibration is under way. Wait for it, or stop it first."


class Calibrations:
    """Hold `lock` to use one, and to change a session that one might take meanwhile."""

    def __init__(self, service: Resources, hosts: Callable[[], Mapping[str, SessionHost]]) -> None:
        self._service, self._hosts = service, hosts
        self.by_session = Calibration.remembered(self._folder_of, service.restart_store)
        self.lock = threading.RLock()

    def of(self, session: str) -> Calibration:
        if (calibration := self.by_session.get(session)) is None:
            raise NotFoundError(f"The session {session!r} has had no calibration.")
        return calibration

    def is_cueing(self, session: str) -> bool:
        return session in self.by_session and self.by_session[session].key is not None

    def leave_alone(self, session: str) -> None:
        if self.is_cueing(session):
            raise ConflictError(f"That is not possible now, since {_UNDER_WAY}")

    def observe(self, session: str, event: Event) -> None:
        if isinstance(event, Quality) and self.is_cueing(session):
            self.by_session[session].observe(event)

    def begin(self, host: SessionHost, plan: Plan | None, more_runs: int) -> tuple[Calibration, str]:
        """Start one with a plan, or without, go on with the last. Also returns its key."""
        with self.lock:
            self.leave_alone(host.name)
            calibration = self._new(host, plan) if plan else self.of(host.name)
            key = calibration.begin(host.session, more_runs)
            self.by_session = self.by_session | {host.name: calibration}
            self._service.sittings.settle(host.name)
            host.remember_set_up()
            self.hold_commands()
            host.session.gate.set(practising=calibration.record.plan.feedback)
            host.remember(plan=calibration.record.plan.model_dump())
            if host.subject:
                host.subject.autopilot = False
            return calibration, key

    def end(self, session: str, reason: str) -> None:
        with self.lock:
            if self.is_cueing(session):
                self.of(session).end(self._hosts()[session].session, reason)
                self.hold_commands()

    def tend(self) -> None:
        """Call this now and then."""
        with self.lock:
            for name, calibration in self.by_session.items():
                if calibration.is_abandoned:
                    self.end(name, "The page that showed the cues has gone.")
            self.hold_commands()

    def hold_commands(self) -> None:
        """Pause every session that decodes an amplifier which is being calibrated on. They stay paused afterwards."""
        hosts = list(self._hosts().values())
        calibrated = {_sender(other) for other in hosts if self.is_cueing(other.name)}
        for host in hosts:
            held = self.is_cueing(host.name) or _sender(host) in calibrated - {None}
            host.session.gate.held_by = _UNDER_WAY if held else None
            if held and host.session.state.settings.model and not host.session.gate.controls.paused:
                host.pause()

    def forget(self, participant: str) -> None:
        """Drop their calibrations and interrupted sittings, also those that another service on this folder has kept."""
        with self.lock:
            self._service.restart_store.erase_all_of(participant)
            self._service.sittings.forget(participant)
            self.by_session = {
                name: kept for name, kept in self.by_session.items() if kept.record.participant != participant
            }

    def _folder_of(self, record: SavedCalibration) -> Path:
        service = self._service
        return service.study.root / record.participant / record.day if record.participant else service.config.recordings

    def _new(self, host: SessionHost, plan: Plan) -> Calibration:
        cleaner, folder = host.session.state.feed.cleaner, self._service.recordings.folder_for(host.participant)
        dated = f"{'feedback' if plan.feedback else 'calibration'}-{datetime.now():%Y%m%d-%H%M%S}"
        taken = {calibration.record.stem for calibration in self.by_session.values()}
        stems = (dated if number == 1 else f"{dated}-{number}" for number in count(1))
        stem = next(free for free in stems if free not in taken and not any(folder.glob(f"{free}-run*")))
        stream, machine = (cleaner.description.name, cleaner.description.host) if cleaner else ("", "")
        return Calibration(
            host.name,
            SavedCalibration(
                plan=plan, stem=stem, stream=stream, host=machine, participant=host.participant, day=today()
            ),
            folder,
            self._service.restart_store,
        )


def _sender(host: SessionHost) -> str | None:
    attachment = host.session.state.feed.attachment
    return attachment.found.uid if attachment else None
