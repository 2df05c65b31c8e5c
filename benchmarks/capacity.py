"""How many sessions, and how many clients, one process holds before its latency doubles."""

import json
import socket
from contextlib import ExitStack
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np
from websockets.sync.client import connect

from benchmarks.common import events_url, serving, show, simulated_model
from benchmarks.latency import HOP, open_eeg, pushed_in_turn, wait_for

WARM_UP, N_HOPS = 40, 100


def silent_client(port, stack):
    """A client that costs this process nothing while it measures: the kernel takes what the service sends."""
    own = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
    own.sendall(
        f"GET /api/v1/sessions/default/events HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\nUpgrade: websocket\r\n"
        "Connection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: "
        "AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n".encode()
    )
    assert b"101" in own.recv(64)


def measure(n_sessions, n_clients):
    """The median latency of the client that is served last, the share of a core, and the memory."""
    names = ["default", *(f"s{number}" for number in range(1, n_sessions))]
    outlets, latencies_ms = [open_eeg(f"{name}-{n_sessions}-{n_clients}") for name in names], []
    with serving(simulated_model(), f"default-{n_sessions}-{n_clients}") as (service, port, _), ExitStack() as stack:
        for _ in range(n_clients - 1):
            silent_client(port, stack)
        for name in names[1:]:
            body = json.dumps(
                {"name": name, "stream": f"{name}-{n_sessions}-{n_clients}", "model": "model", "record": True}
            )
            request = Request(
                f"http://127.0.0.1:{port}/api/v1/sessions", body.encode(), {"Content-Type": "application/json"}
            )
            build_opener(ProxyHandler({})).open(request).close()
        sockets = [
            stack.enter_context(connect(f"{events_url(port, name)}?types=window", proxy=None, max_queue=None))
            for name in names
        ]
        for number, sample, pushed in pushed_in_turn(outlets, WARM_UP + N_HOPS):
            if sample == WARM_UP * HOP:
                service.cpu_percent()
            if sample > WARM_UP * HOP:
                latencies_ms.append(1000 * (wait_for(sockets[number], sample)[1] - pushed))
        return float(np.median(latencies_ms)), service.cpu_percent(), round(service.memory_info().rss / 1e6)


def main():
    loads = ((1, 1), (8, 1), (24, 1), (1, 10), (1, 40), (1, 400))
    rows = [(*load, *measure(*load)) for load in loads]
    show(
        ("Sessions", "Clients each", "Median (ms)", "Share of a core (%)", "Memory (MB)", "Ratio"),
        *((*row, row[2] / rows[0][2]) for row in rows),
    )
