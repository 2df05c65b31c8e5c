"""The service's calibrations: one for each session at most, which nothing else may disturb."""

import threading
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from bci_online.errors import ConflictError, NotFoundError
from bci_online.events import Event, Quality
from bci_online.live.calibration import Calibration, Plan, Record
from bci_online.service.session_host import Station
from bci_online.study.layout import today

if TYPE_CHECKING:
    from bci_online.service.state import Lab

_UNDER_WAY = "a calibration is under way. Wait for it, or stop it first."


class Calibrations:
    """Hold `lock` to use one, and to change a session that one might take meanwhile."""

    def __init__(self, lab: "Lab") -> None:
        self._lab = lab
        self.by_session = Calibration.remembered(self._folder_of, lab.memory)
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

    def begin(self, station: Station, plan: Plan | None, more_runs: int) -> tuple[Calibration, str]:
        """Start one with a plan, or without, go on with the last. Also returns its key."""
        with self.lock:
            self.leave_alone(station.name)
            calibration = self._new(station, plan) if plan else self.of(station.name)
            key = calibration.begin(station.session, more_runs)
            self.by_session = self.by_session | {station.name: calibration}
            self.hold_commands()
            station.session.gate.practising = calibration.record.plan.feedback
            station.remember(plan=calibration.record.plan.model_dump())
            if station.subject:
                station.subject.autopilot = False
            return calibration, key

    def end(self, session: str, reason: str) -> None:
        with self.lock:
            if self.is_cueing(session):
                self.of(session).end(self._lab.station(session).session, reason)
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
        stations = list(self._lab.stations.values())
        calibrated = {_sender(own) for own in stations if self.is_cueing(own.name)}
        for station in stations:
            held = self.is_cueing(station.name) or _sender(station) in calibrated - {None}
            station.session.gate.held_by = _UNDER_WAY if held else None
            if held and station.session.state.setup.model and not station.session.gate.paused:
                station.pause()

    def forget(self, participant: str) -> None:
        """Drop their calibrations, also one that another service on this folder has kept."""
        with self.lock:
            Calibration.erase_all_of(participant, self._lab.memory)
            self.by_session = {
                name: kept for name, kept in self.by_session.items() if kept.record.participant != participant
            }

    def _folder_of(self, record: Record) -> Path:
        lab = self._lab
        return lab.study.root / record.participant / record.day if record.participant else lab.config.recordings

    def _new(self, station: Station, plan: Plan) -> Calibration:
        cleaner, folder = station.session.state.feed.cleaner, self._lab.recordings.folder_for(station.participant)
        dated = f"{'feedback' if plan.feedback else 'calibration'}-{datetime.now():%Y%m%d-%H%M%S}"
        taken = {own.record.stem for own in self.by_session.values()}
        stems = (dated if number == 1 else f"{dated}-{number}" for number in count(1))
        stem = next(own for own in stems if own not in taken and not any(folder.glob(f"{own}-run*")))
        stream, host = (cleaner.description.name, cleaner.description.host) if cleaner else ("", "")
        return Calibration(
            station.name,
            Record(plan=plan, stem=stem, stream=stream, host=host, participant=station.participant, day=today()),
            folder,
            self._lab.memory,
        )


def _sender(station: Station) -> str | None:
    attachment = station.session.state.feed.attachment
    return attachment.found.uid if attachment else None
