"""The service's sessions: starting, changing and stopping them."""

import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bci_online.errors import BciError, ConflictError, NotFoundError, listing
from bci_online.limits import MOST_CLIENTS, MOST_SESSIONS
from bci_online.live.setup import Setup
from bci_online.service.requests import resolve, warm_up
from bci_online.service.resources import Resources
from bci_online.service.session_host import SessionHost
from bci_online.study.layout import split_name

_PUT_ASIDE = "The model {} is no longer in use, since this stream may be another person's. If not, choose it again."
_FILES_A_SESSION, _OTHER_FILES = 90, 150  # descriptors; most are the sockets of LSL's outlets


def _most_sessions(with_outlets: bool) -> int:
    """Raise this process's limit on open files as far as it is needed and allowed, and say how many sessions fit."""
    if sys.platform == "win32":
        return MOST_SESSIONS
    import resource

    needed = MOST_SESSIONS * _FILES_A_SESSION + _OTHER_FILES + MOST_CLIENTS
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    soft, ceiling = (needed if limit == resource.RLIM_INFINITY else min(limit, needed) for limit in (soft, hard))
    if soft < ceiling:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (ceiling, hard))
            soft = ceiling
    return min(MOST_SESSIONS, max(1, (soft - _OTHER_FILES) // (_FILES_A_SESSION if with_outlets else 20)))


class Sessions:
    """A request is a mapping with the fields of `SessionChange` that were given."""

    def __init__(self, service: Resources) -> None:
        self._service, self._lock = service, threading.Lock()
        self._hosts: dict[str, SessionHost] = {}

    def __iter__(self) -> Iterator[SessionHost]:
        return iter(self._hosts.values())

    def find(self, name: str) -> SessionHost | None:
        return self._hosts.get(name)

    def __getitem__(self, name: str) -> SessionHost:
        if (host := self._hosts.get(name)) is None:
            raise NotFoundError(f"There is no session named {name!r}. There are: {listing(self._hosts)}.")
        return host

    def growing_files(self) -> set[Path]:
        return {path for host in self if (series := host.session.series) and (path := series.growing_file)}

    def files_in_use(self) -> set[Path]:
        found = self.growing_files()
        for setup in (host.session.setup for host in self):
            found |= set(setup.learn_from if setup.learn else ())
            with suppress(BciError):
                found |= {self._service.models.existing(setup.model_name)} if setup.model_name else set()
        return found

    def check_not_calibrating_on(self, *stream_names: str) -> None:
        for host in self:
            if host.session.is_on(*stream_names):
                host.check_not_calibrating()

    def start(self, name: str, setup: Setup, paused: bool | None = None) -> SessionHost:
        """Unless `paused` says otherwise, a session starts as the last of its name ended."""
        if setup.model:
            warm_up(setup.model)
        return self._start(name, setup, paused, settles=False)

    def start_as_asked(self, name: str, request: Mapping[str, Any]) -> SessionHost:
        setup = Setup(**resolve(request, name, Setup(), self._service, self.growing_files()))
        return self._start(name, setup, request.get("paused"), settles=setup.model is not None)

    def pause_for(self, name: str, request: Mapping[str, Any]) -> int:
        """Pause if the request asks for that, or brings someone else. Returns how many pauses there were before."""
        host = self[name]
        setup, n_pauses = host.session.setup, host.session.n_pauses
        is_someone_else = request.get("participant", setup.participant) != setup.participant
        if request.get("paused") or (is_someone_else and (setup.participant or setup.model)):
            host.pause()
        return n_pauses

    def change(self, name: str, request: Mapping[str, Any], on_misfit: Callable[[str], None] | None = None) -> None:
        """All but `paused`. Names are looked up in the same turn, so no other change of person can come between."""
        host, request = self[name], {field: value for field, value in request.items() if field != "paused"}
        with host.changing():
            host.check_not_calibrating()
            self.pause_for(name, request)
            change = resolve(request, name, host.session.setup, self._service, self.growing_files())
            old = host.session.setup
            host.session.change(change, on_misfit)
            new = host.session.setup
            if "stream" in request and old.model_name and not new.model and new.participant == old.participant:
                host.session.warn("sitting", _PUT_ASIDE.format(split_name(old.model_name)[1]))
            host.follow_world()

    def stop(self, name: str, *, for_good: bool) -> None:
        """Unless it is for good, its sitting is offered again after a restart."""
        with (host := self[name]).changing():
            host.check_not_calibrating()
            if self.find(name) is not host:
                return
            host.close()
        if for_good:
            self._service.saved_sittings.end(name)
        with self._lock:
            self._hosts = {other: kept for other, kept in self._hosts.items() if kept is not host}

    def follow_worlds(self) -> None:
        for host in self:
            host.follow_world()

    def rename_model(self, old_name: str, new_name: str) -> None:
        self._service.saved_sittings.rename_model(old_name, new_name)
        for host in self:
            host.session.rename_model(old_name, new_name)

    def _start(self, name: str, setup: Setup, paused: bool | None, *, settles: bool) -> SessionHost:
        setup.checked()
        with self._lock:
            if name in self._hosts:
                raise ConflictError(f"The session {name!r} exists already. Change it with PATCH, or stop it first.")
            if len(self._hosts) >= (most := _most_sessions(self._service.config.lsl_output)):
                remedy = "" if most == MOST_SESSIONS else ", or raise the limit on open files (ulimit -n) and restart"
                raise ConflictError(f"There are {most} sessions, which is the limit. Stop one first{remedy}.")
            paused = self._service.restart_store.is_paused(name) if paused is None else paused
            host = SessionHost(name, replace(setup, paused=paused), self._service)
            with host.changing(settles=settles):
                self._hosts = self._hosts | {name: host}
                host.session.start()
        return host
