"""The service's sessions and their calibrations, on top of the resources that they share."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_online.controls import Controls
from bci_online.engine.engine import Engine
from bci_online.errors import BciError, ConflictError, NotFoundError, listing
from bci_online.limits import MOST_SESSIONS
from bci_online.live.settings import SessionSettings
from bci_online.model.model import Model
from bci_online.service.calibrations import Calibrations
from bci_online.service.config import Config
from bci_online.service.resources import Resources
from bci_online.service.session_host import SessionHost


def warm_up(model: Model) -> None:
    """Run every compiled loop once, so that the first live window does not wait for a compiler."""
    engine = Engine(model)
    seconds = (
        2 + (max(stage.length for stage in model.stages) + abs(model.cued.start if model.cued else 0)) / model.sfreq
    )
    noise = np.random.default_rng(0).normal(0, 1, (round(seconds * engine.sfreq), len(model.channels)))
    engine.push(noise * np.sqrt(model.baseline.usual[1]), [(round(engine.sfreq), model.cues.markers[0][0])])


class ServiceState(Resources):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.hosts: dict[str, SessionHost] = {}
        self.calibrations = Calibrations(self, lambda: self.hosts)
        self.listeners.append(self.calibrations.observe)

    def growing_files(self) -> set[Path]:
        tapes = (host.session.state.series for host in self.hosts.values())
        return {series.recorders[-1].path for series in tapes if series and series.recorders and not series.problem}

    def files_in_use(self) -> set[Path]:
        found = self.growing_files() | self.jobs.files_in_use
        for settings in (host.session.state.settings for host in self.hosts.values()):
            found |= set(settings.learn_from if settings.learn else ())
            with suppress(BciError):
                found |= {self.models.existing(settings.model_name)} if settings.model_name else set()
        return found

    def host(self, name: str) -> SessionHost:
        if (host := self.hosts.get(name)) is None:
            raise NotFoundError(f"There is no session named {name!r}. There are: {listing(self.hosts)}.")
        return host

    def start(
        self, name: str, settings: SessionSettings, controls: Controls, paused: bool | None = None
    ) -> SessionHost:
        """Unless `paused` says otherwise, a session starts as the last of its name ended."""
        if settings.model:
            warm_up(settings.model)
        with self.lock:
            if name in self.hosts:
                raise ConflictError(f"The session {name!r} exists already. Change it with PATCH, or stop it first.")
            if len(self.hosts) >= MOST_SESSIONS:
                raise ConflictError(f"There are {MOST_SESSIONS} sessions, which is the limit. Stop one first.")
            paused = self.restart_store.is_paused(name) if paused is None else paused
            host = SessionHost(name, settings, replace(controls, paused=paused), self)
            self.hosts = self.hosts | {name: host}
            host.session.start()
        host.remember_set_up()
        return host

    def stop(self, name: str) -> None:
        with self.lock:
            host = self.host(name)
            self.hosts = {other: kept for other, kept in self.hosts.items() if other != name}
            host.remember_set_up()
            host.close()

    def tend(self) -> None:
        """Call this now and then."""
        with self.calibrations.lock:
            self.calibrations.tend()
            for host in self.hosts.values():
                host.tend()

    def close(self) -> None:
        self.opener.close()  # first, since a change that waits for a model may hold a lock
        for name in self.hosts:
            self.calibrations.end(name, "The service was stopped.")
            with self.calibrations.lock:
                self.stop(name)
        self.stop_subject()
        self.stop_bridge()
        self.jobs.close()
        self.restart_store.close()
        if self.osc:
            self.osc.close()
