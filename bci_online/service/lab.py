"""Everything that one service holds: its folders, sessions, training jobs and simulated subject."""

import asyncio
import threading
from collections.abc import Callable, Sequence

import numpy as np

from bci_online.engine.engine import Engine
from bci_online.errors import BciError, listing
from bci_online.events import Decision, Event, Hello, Verdict
from bci_online.limits import MOST_SESSIONS
from bci_online.live.outputs import CueOutlet, LslOutput, OscOutput
from bci_online.live.session import Session, Setup
from bci_online.model.model import Model
from bci_online.recordings.reading import COMPANIONS, READERS
from bci_online.service.config import Config
from bci_online.service.folders import ConflictError, Folder, NotFoundError
from bci_online.service.hub import Hub
from bci_online.service.jobs import Jobs
from bci_online.service.metrics import Instruments
from bci_online.simulation.live_subject import LiveSubject
from bci_online.simulation.simulator import IMAGERY_S
from bci_online.streams.discovery import Directory
from bci_online.streams.lsl import local_clock
from bci_online.streams.marker_feed import TimedMarker

Listener = Callable[[str, Event], None]
_MARKER_TOLERANCE_S = 30.0


def warm_up(model: Model) -> None:
    """Run every compiled loop once, so that the first live window does not wait for a compiler."""
    engine = Engine(model)
    seconds = (
        2 + (max(stage.length for stage in model.stages) + abs(model.cued.start if model.cued else 0)) / model.sfreq
    )
    noise = np.random.default_rng(0).normal(0, 1, (round(seconds * engine.sfreq), len(model.channels)))
    engine.push(noise * np.sqrt(model.baseline.usual[1]), [(round(engine.sfreq), model.cues.markers[0][0])])


class Station:
    """A named session, and all the places that its events go."""

    def __init__(self, name: str, setup: Setup, lab: "Lab") -> None:
        self.name, self.hub, self._lab = name, Hub(lab.loop), lab
        self.session = Session(setup, lab.directory, self)
        self._cues = CueOutlet(name) if lab.config.lsl_output else None
        self._output = self._open_output(self.session.hello())
        meters = lab.instruments
        self._latency, self._decisions = meters.latency.labels(name), meters.decisions.labels(name)
        self._samples, self._dropped = meters.samples.labels(name), meters.dropped_samples.labels(name)
        hub, session = self.hub, self.session
        meters.watch(
            name, lambda: len(hub.subscribers), lambda: hub.n_dropped, lambda: session.status.state == "running"
        )

    @property
    def wants_traces(self) -> bool:
        return self.hub.wants_traces

    def publish(self, events: Sequence[Event]) -> None:
        self.hub.publish(events)  # first, so that the event loop wakes while the other outputs are served
        for event in events:
            if isinstance(event, Hello):
                self._output = None  # gone before its successor takes the name
                self._output = self._open_output(event)
            if self._output:
                self._output.send(event)
            if self._lab.osc:
                self._lab.osc.send(self.name, event)
            if isinstance(event, Verdict):
                self._latency.observe(event.latency_ms / 1000)
            if isinstance(event, Decision):
                self._decisions.inc()
            for listener in self._lab.listeners:
                listener(self.name, event)

    def count_samples(self, received: int, dropped: int) -> None:
        self._samples.inc(received)
        if dropped:
            self._dropped.inc(dropped)

    def mark(self, text: str, timestamp: float | None, duration_s: float | None, meaning: str | None) -> TimedMarker:
        """A client's marker. The name of one of the model's classes stands for that class's cue."""
        now, model, subject = local_clock(), self.session.setup.model, self._lab.subject
        if timestamp is not None and abs(timestamp - now) > _MARKER_TOLERANCE_S:
            raise BciError(
                f"The timestamp is {timestamp - now:+.0f} s from the service's clock. See GET /api/v1/clock."
            )
        name = meaning or text
        if model and (label := model.cues.label_of(text)) is not None:
            name = model.classes[label]
        elif model and text in model.classes:
            text = model.cues.markers[model.classes.index(text)][0]
        marker = TimedMarker(now if timestamp is None else timestamp, text, duration_s)
        self.session.feed.markers.markers.append(marker)
        if self._cues:
            self._cues.send(marker.text, marker.timestamp)
        if (
            subject
            and self.session.feed.name in (subject.name, subject.source_id)
            and (duration_s or name in subject.subject.classes)
        ):
            subject.autopilot = False
            subject.intend(name, duration_s or IMAGERY_S, cued=True)
        return marker

    def close(self) -> None:
        self.session.stop()
        self._cues = self._output = None
        self._lab.loop.call_soon_threadsafe(self.hub.close, 1000, "The session was stopped.")
        self._lab.instruments.forget(self.name)

    def _open_output(self, hello: Hello) -> LslOutput | None:
        return LslOutput(self.name, hello.classes, hello.hop_s) if hello.hop_s and self._lab.config.lsl_output else None


class Lab:
    """`listeners` are given every session's events on its own thread, and must not block."""

    loop: asyncio.AbstractEventLoop

    def __init__(self, config: Config) -> None:
        self.config, self.directory, self.instruments = config, Directory(), Instruments()
        self.models = Folder(config.models, "model", [".bci"], config.named_models)
        self.recordings = Folder(config.recordings, "recording", [".xdf", *READERS, *COMPANIONS])
        self.protocols = Folder(config.protocols, "protocol", [".toml"])
        self.osc = OscOutput(config.osc) if config.osc else None
        self.jobs = Jobs()
        self.stations: dict[str, Station] = {}
        self.subject: LiveSubject | None = None
        self.listeners: list[Listener] = []
        self.lock = threading.RLock()

    def station(self, name: str) -> Station:
        if (station := self.stations.get(name)) is None:
            raise NotFoundError(f"There is no session named {name!r}. There are: {listing(self.stations)}.")
        return station

    def start(self, name: str, setup: Setup) -> Station:
        if setup.model:
            warm_up(setup.model)
        with self.lock:
            if name in self.stations:
                raise ConflictError(f"The session {name!r} exists already. Change it with PATCH, or stop it first.")
            if len(self.stations) >= MOST_SESSIONS:
                raise ConflictError(f"There are {MOST_SESSIONS} sessions, which is the limit. Stop one first.")
            station = Station(name, setup, self)
            self.stations = self.stations | {name: station}
            station.session.start()
        return station

    def stop(self, name: str) -> None:
        with self.lock:
            station = self.station(name)
            self.stations = {other: own for other, own in self.stations.items() if other != name}
            station.close()

    def stop_subject(self) -> None:
        with self.lock:
            if self.subject:
                self.subject.stop()
            self.subject = None

    def close(self) -> None:
        for name in self.stations:
            self.stop(name)
        self.stop_subject()
        self.jobs.close()
        if self.osc:
            self.osc.close()
