"""What `/metrics` shows to Prometheus."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

_LATENCY_BUCKETS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2)


class Instruments:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        own: dict[str, Any] = {"labelnames": ("session",), "registry": registry}
        self.latency = Histogram(
            "bci_latency_seconds",
            "From a window's last sample until its event is sent.",
            buckets=_LATENCY_BUCKETS_S,
            **own,
        )
        self.samples = Counter("bci_samples", "Samples received.", **own)
        self.dropped_samples = Counter("bci_dropped_samples", "Samples lost in gaps, or too stale to decode.", **own)
        self.decisions = Counter("bci_decisions", "Decisions sent, abstentions included.", **own)
        self._clients = Gauge("bci_clients", "Connected WebSocket clients.", **own)
        self._dropped_events = Gauge("bci_dropped_events", "Events that slow clients have lost.", **own)
        self._running = Gauge("bci_session_running", "1 while the session's state is running.", **own)

    def watch(
        self, session: str, clients: Callable[[], float], dropped: Callable[[], float], running: Callable[[], float]
    ) -> None:
        for gauge, read in ((self._clients, clients), (self._dropped_events, dropped), (self._running, running)):
            gauge.labels(session).set_function(read)

    def forget(self, session: str) -> None:
        counters = (self.latency, self.samples, self.dropped_samples, self.decisions)
        for metric in (*counters, self._clients, self._dropped_events, self._running):
            with suppress(KeyError):
                metric.remove(session)

    def text(self) -> bytes:
        return generate_latest(self._registry)
