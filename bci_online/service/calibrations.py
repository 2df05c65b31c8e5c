"""The service's calibrations: one for each session at most, which nothing else may disturb."""

import threading
from itertools import count
from pathlib import Path

from bci_online.errors import BciError, ConflictError, NotFoundError, listing
from bci_online.events import Event, Quality
from bci_online.intake.channels import Column, match_channels, plan_layout
from bci_online.live.calibration import Calibration, Plan, SavedCalibration
from bci_online.service.resources import Resources
from bci_online.service.session_host import UNDER_WAY, SessionHost
from bci_online.service.sessions import Sessions
from bci_online.training.settings.protocol import Protocol


class Calibrations:
    def __init__(self, service: Resources, sessions: Sessions) -> None:
        self._service, self._sessions, self._lock = service, sessions, threading.Lock()
        self.by_session = Calibration.remembered(self._folder_of, service.restart_store, service.clock)
        service.listeners.append(self._observe)

    def __getitem__(self, session: str) -> Calibration:
        if (calibration := self.by_session.get(session)) is None:
            raise NotFoundError(f"The session {session!r} has had no calibration.")
        return calibration

    def begin(self, session: str, plan: Plan | None, more_runs: int, protocol: str | None = None) -> str:
        """Start one with a plan, or without, go on with the last. Returns its key."""
        with (host := self._sessions[session]).changing(settles=True):
            host.check_not_calibrating()
            if protocol:
                self._check_fits(host, protocol)
            with self._lock:
                calibration = self._new(host, plan) if plan else self[session]
                key = calibration.begin(host.session, more_runs)
                self.by_session = self.by_session | {session: calibration}
            self.hold_commands()
            self._service.drafts.drop(host.session.setup.participant)  # its runs are now the ones to train on
            host.session.set_practising(calibration.record.plan.feedback)
            host.remember(plan=calibration.record.plan.model_dump())
            if host.subject:
                host.subject.autopilot = False
            return key

    def switch_run(self, session: str, key: str, *, recording: bool) -> None:
        calibration = self[session]
        with (host := self._sessions[session]).changing():
            calibration.hear(key)
            if recording:
                calibration.begin_run(host.session)
            elif problem := calibration.end_run(host.session):
                self.end(session, problem)

    def cue(self, session: str, key: str, label: str, timestamp: float | None) -> None:
        calibration, host = self[session], self._sessions[session]
        calibration.hear(key)
        marker = calibration.cue(host.session, label, host.checked_timestamp(timestamp))
        host.send_marker(marker, label, with_start=calibration.record.plan.feedback)

    def end(self, session: str, reason: str, key: str | None = None) -> None:
        """End the one that is under way, if any. With a key, only if it is that one's."""
        if host := self._sessions.find(session):
            with host.changing():
                if host.session.is_calibrating and key in (None, self[session].key):
                    self[session].end(host.session, reason)
                    self.hold_commands()

    def tend(self) -> None:
        """Call this now and then."""
        for name, calibration in self.by_session.items():
            if calibration.is_abandoned:
                self.end(name, "The page that showed the cues has gone.", calibration.key)
        self.hold_commands()

    def hold_commands(self) -> None:
        """Pause every session that decodes an amplifier which is being calibrated on. They stay paused afterwards."""
        with self._lock:
            calibrated = {host.session.sender_uid for host in self._sessions if host.session.is_calibrating} - {None}
            for host in self._sessions:
                held = host.session.is_calibrating or host.session.sender_uid in calibrated
                host.session.hold_pause(UNDER_WAY if held else None)
                if held and host.session.setup.model and not host.session.setup.paused:
                    host.pause()

    def forget(self, participant: str) -> None:
        """Drop their calibrations and interrupted sittings, also those that another service on this folder has kept."""
        with self._lock:
            self._service.restart_store.erase_all_of(participant)
            self._service.saved_sittings.forget(participant)
            self._service.drafts.forget(participant)
            self.by_session = {
                name: kept for name, kept in self.by_session.items() if kept.record.participant != participant
            }

    def _check_fits(self, host: SessionHost, name: str) -> None:
        """Refuse a protocol with which the runs could not be trained on."""
        protocol, cleaner = (
            Protocol.from_file(self._service.protocols.existing(name)),
            host.session.decoding.feed.cleaner,
        )
        if cleaner is None:
            return
        names = cleaner.columns.names
        try:
            named = plan_layout([Column(name) for name in names], protocol.channels).names
            match_channels(named, (*protocol.exclude, *protocol.keep), "The stream")
        except BciError:
            wanted = dict.fromkeys((*(protocol.channels or ()), *protocol.exclude, *protocol.keep))
            raise ConflictError(
                f"The protocol {name} is for the channels {listing(wanted, 24)}, but this stream has "
                f"{listing(names, 24)}. Choose another protocol, or none."
            ) from None

    def _observe(self, session: str, event: Event) -> None:
        if isinstance(event, Quality) and (calibration := self.by_session.get(session)) and calibration.key:
            calibration.observe(event)

    def _folder_of(self, record: SavedCalibration) -> Path:
        service = self._service
        return service.study.root / record.participant if record.participant else service.config.recordings

    def _new(self, host: SessionHost, plan: Plan) -> Calibration:
        service = self._service
        dated = service.recordings.dated("feedback" if plan.feedback else "calibration", host.session.setup.participant)
        taken = {calibration.record.stem for calibration in self.by_session.values()}
        stems = (dated.name if number == 1 else f"{dated.name}-{number}" for number in count(1))
        stem = next(free for free in stems if free not in taken and not any(dated.parent.glob(f"{free}-run*")))
        record = SavedCalibration.of(host.session, plan, stem, service.recordings.today())
        return Calibration(host.name, record, self._folder_of(record), service.restart_store, service.clock)
